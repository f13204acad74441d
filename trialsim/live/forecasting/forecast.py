"""When will enrolment end, and the Nth event be reported? And will the trial succeed?"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from trialsim import activity
from trialsim.contract.errors import ScenarioError
from trialsim.contract.units import MOST_PATIENTS, SHARE, Quantity
from trialsim.live.calendar import When
from trialsim.live.data import TrialData
from trialsim.live.forecasting.basis import plain_basis, planned_basis
from trialsim.live.forecasting.forecaster import Forecaster
from trialsim.live.forecasting.hazards import MODELS
from trialsim.live.forecasting.outlook import Forecast, Outlook
from trialsim.live.forecasting.projection import NO_CHANGE, Projection
from trialsim.live.forecasting.recruiting import fit_accrual
from trialsim.live.forecasting.remarks import remarks
from trialsim.live.readers.reading import read_data
from trialsim.scenario.operations import MOST_SITES
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments


@activity.doing("Forecasting")
def forecast(
    data: TrialData | Any,
    *,
    events: int | None = None,
    patients: int | None = None,
    cutoff: When | None = None,
    endpoint: str | None = None,
    sites: int | None = None,
    lag: str | float | None = None,
    scans: str | float | None = None,
    follow_up: str | float | None = None,
    models: Sequence[str] | str | None = None,
    scenario: Scenario | None = None,
    design: str | None = None,
    truth: str | None = None,
    earlier: Any = None,
    acted: Mapping[int, When] | None = None,
    overruled: Sequence[int] | None = None,
    passed: int | None = None,
    level: float = 0.9,
    replicates: int = 1000,
    seed: int = 1,
) -> Forecast:
    """Fit accrual, events and dropout to a trial's data, and simulate the rest of the trial.

    `data` come from `read_data`, or are a file or data frame that it reads without options.
    `patients` and `sites` are those planned in all; without `patients`, enrolment has closed.
    `lag` is for data that count no news as event-free, `scans` is the interval between those
    that date the events, and `follow_up` is the longest that a patient is followed.

    A `scenario` adds the dates of its looks and the chance of success. `earlier`, `acted` and
    `overruled` are as for `decide`; without records, `passed` is the last look that the trial is
    known to have got past.
    """
    data = _opened(data, cutoff)
    events, patients = _count("events", events), _count("patients", patients)
    sites = None if sites is None else arguments.whole_number("sites", sites, 1, MOST_SITES)
    passed = _count("passed", passed, least=0)
    level = arguments.number("level", level, SHARE)
    replicates = arguments.replicates_in_memory(replicates, round(2 / (1 - level)) - 1)
    if patients is not None and not len(data) <= patients <= MOST_PATIENTS:
        raise ScenarioError(
            f"patients: got {patients:,}, and {len(data):,} have entered. Give the number planned "
            f"in all, up to {MOST_PATIENTS:,}."
        )
    history: dict[str, Any] = {"earlier": earlier, "acted": acted, "overruled": overruled}
    if scenario is None:
        _refuse_without_scenario(passed=passed, design=design, truth=truth, **history)
        basis = plain_basis(data, endpoint, events, patients)
    else:
        scenario = arguments.without_sweep(arguments.a_scenario(scenario))
        basis = planned_basis(
            data, scenario, endpoint, patients, design_name=design, truth_name=truth, **history
        )
        if events is not None:
            basis.data.survival(basis.endpoint)  # which refuses a reading
    projection = Projection(
        basis.with_follow_up(scans, follow_up),
        models=arguments.some_of("model", models, MODELS) or MODELS,
        lag=None if lag is None else arguments.number("lag", lag, Quantity("time", low=0)),
        seed=arguments.whole_number("seed", seed, 0),
    )
    data, planned = basis.data, scenario is not None
    forecaster = Forecaster(projection, scenario, truth, events, passed, replicates)
    notes = remarks(data, projection, planned=planned, closed=not planned and patients is None)
    if planned or (patients or 0) > len(data):
        projection.accrual = fit_accrual(
            forecaster.so_far(), data.cut, data.site, sites, planned, notes
        )
    simulate = functools.partial(forecaster.simulated, notes=notes)
    outlook = Outlook(data, projection, simulate, simulate(NO_CHANGE))
    return Forecast(outlook, target=forecaster.target, level=level)


def _opened(given: Any, cutoff: When | None) -> TrialData:
    if not isinstance(given, TrialData):
        data = read_data(given, cutoff=cutoff)
    else:
        data = given if cutoff is None else given.as_of(cutoff)
    if not data.entry_known:
        raise ScenarioError(
            "a forecast needs each patient's date of entry. Name its column with --column "
            "entry=NAME."
        )
    return data


def _count(name: str, given: int | None, least: int = 1) -> int | None:
    return None if given is None else arguments.whole_number(name, given, least)


def _refuse_without_scenario(**options: object) -> None:
    for name, value in options.items():
        if value or value == 0:
            raise ScenarioError(f"{name} goes with a scenario. Give one with --scenario.")
