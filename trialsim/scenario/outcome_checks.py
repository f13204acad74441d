"""Checks what an outcome model declares and returns, and makes up patients to try it on."""

import functools
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from trialsim.contract.data import Patients, sealed
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import Endpoint
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.kinds import KINDS
from trialsim.contract.plugins import OutcomeModel


@functools.lru_cache(maxsize=16)
def made_up_patients(
    arms: tuple[str, ...], strata: tuple[str, ...], regions: tuple[str, ...]
) -> Patients:
    """A few on each arm in each stratum, without baseline values."""
    rows = np.arange(4 * len(arms) * max(len(strata), 1))
    stratum = rows // len(arms) % max(len(strata), 1)
    columns = map(sealed, (rows % len(arms), rows / 2, stratum, np.zeros_like(rows)))
    region = sealed(rows % len(regions)) if regions else None
    return Patients(arms, strata, *columns, FrozenDict(), regions, region)  # type: ignore[call-arg, arg-type]


@functools.lru_cache(maxsize=256)
def made_up_uniforms(count: int, name: str) -> Floats:
    return sealed(np.random.default_rng(list(name.encode())).random(count))


def declared_by(
    model: OutcomeModel, earlier: list[Mapping[str, Endpoint]]
) -> Mapping[str, Endpoint]:
    declared = model.endpoints() if callable(getattr(model, "endpoints", None)) else None
    if not (
        isinstance(declared, Mapping)
        and declared
        and all(isinstance(each, Endpoint) and each.kind in KINDS for each in declared.values())
    ):
        raise ScenarioError(
            "an outcome model needs an endpoints method that returns, for example, "
            f'{{"os": Endpoint("survival")}}; the other kinds are {listed(list(KINDS)[1:])}.'
        )
    for name in declared:
        if any(name in each for each in earlier):
            raise ScenarioError(
                f"two models give the endpoint '{name}'. Name one differently, as in endpoint: pfs."
            )
    return declared


def checked_columns(
    made: object, declared: Mapping[str, Endpoint], count: int
) -> dict[str, Floats]:
    if not isinstance(made, Mapping) or made.keys() != declared.keys():
        raise ScenarioError(
            f"outcomes must return a dict with the keys {listed(declared)}, as endpoints declares."
        )
    return {
        name: checked_column(name, made[name], count, str(each.kind), each.visits)
        for name, each in declared.items()
    }


def checked_column(
    name: str, made: Any, count: int, kind: str, visits: Sized | None = None
) -> Floats:
    column, shape, wanted = np.array(made, dtype=np.float64), [count], "one value a patient"
    if kind == "repeated":
        shape.append(len(visits or ()))
        wanted = f"a row a patient, and a column for each of the endpoint's {shape[1]} visits"
    if list(column.shape) != shape:
        raise ScenarioError(f"'{name}' has the shape {column.shape}; give {wanted}.")
    good, wanted = KINDS[kind].is_outcome(column), KINDS[kind].outcome_wanted
    if np.count_nonzero(good) < good.size:
        bad = column[~good][0]
        raise ScenarioError(
            f"'{name}' has the value {'NaN' if np.isnan(bad) else bad}; give {wanted}."
        )
    return column
