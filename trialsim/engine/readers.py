"""When each reader of the scans would call a progression, which need not be when it occurred."""

import numpy as np
from scipy import special

from trialsim.contract.data import Patients
from trialsim.contract.plugins import Uniforms
from trialsim.contract.units import for_each_arm
from trialsim.engine.tables import Columns
from trialsim.scenario.compiled_design import CompiledDesign


def as_called(true: Columns, patients: Patients, design: CompiledDesign, u: Uniforms) -> Columns:
    """The outcomes, with a column for each reader. Nobody mistakes the date of a death."""
    called = dict(true)
    for name in design.readers:
        endpoint = design.plan.endpoints[name]
        occurs = time = true[endpoint.reviews or name]
        if endpoint.time_ratio is not None:
            time = time * np.array(for_each_arm(endpoint.time_ratio, patients.arms))[patients.arm]
        if endpoint.noise:
            time = time * np.exp(endpoint.noise * special.ndtri(u(f"reader {name}")))
        if endpoint.includes:
            death = true[endpoint.includes]
            time = np.where(occurs < death, np.minimum(time, death), occurs)
        called[name] = time
    return called
