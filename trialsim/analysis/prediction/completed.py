"""Whole trials that go on from a cut, with the missing outcomes drawn from a posterior."""

import math
from collections.abc import Iterator

import numpy as np

from trialsim.analysis.posteriors.conjugate import pooled_sd
from trialsim.analysis.posteriors.joint import Parameters
from trialsim.analysis.prediction.completion import Future, batch_size, dropout_rate
from trialsim.contract.data import Cut, Patients, ReadingData, SurvivalData
from trialsim.contract.draws import Ints
from trialsim.contract.endpoints import kind_of
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.hidden_columns import months_of_leaving, visit_months
from trialsim.contract.kinds.kind import ReadingKind
from trialsim.contract.look import Look
from trialsim.stats.survival.imputation import followed_on


def completed_trials(
    look: Look,
    endpoint: str,
    arms: tuple[str, ...],
    drawn: Parameters,
    coming: Future,
    rng: np.random.Generator,
) -> Iterator[Cut]:
    """One trial for each draw, with all its patients followed to the end.

    `drawn` has a column for each of `arms`.
    """
    plan, data = look.plan, look.everyone[endpoint]
    patients = _with_those_to_come(look, coming, rng)
    column = np.array([arms.index(arm) if arm in arms else -1 for arm in plan.arms])[patients.arm]
    column[patients.stage < plan.stages[plan.stage].analysed.start] = -1  # they are never analysed
    # A group is an arm, or an arm in a stratum; -1 is for those who are left as they stand.
    values, group = drawn.values, column
    if values.ndim == 3:
        group = np.where(column < 0, -1, column * values.shape[2] + patients.stratum)
        drawn = drawn._replace(values=values.reshape(len(values), -1))
    finish = _events if isinstance(data, SurvivalData) else _readings
    for each in finish(look, endpoint, patients, group, drawn, rng):
        yield Cut(patients, math.inf, {endpoint: each})


def _with_those_to_come(look: Look, coming: Future, rng: np.random.Generator) -> Patients:
    plan, now, count = look.plan, look.everyone.patients, len(coming.arm)
    arm = np.array([plan.arms.index(name) for name in look.arms])[coming.arm]
    stratum = np.zeros(count, np.int64)
    if plan.strata:
        shares = np.array(
            [plan.strata[name] if name in plan.eligible else 0 for name in plan.strata]
        )
        stratum = rng.choice(len(shares), count, p=shares / shares.sum())
    region = None
    if plan.regions:  # in the shares so far
        region = np.append(now.region, rng.choice(now.region, count))
    return Patients(
        now.arms,
        now.strata,
        np.append(now.arm, arm),
        np.append(now.entry, coming.entry),
        np.append(now.stratum, stratum),
        np.append(now.stage, np.full(count, plan.stage)),
        FrozenDict(),
        plan.regions,
        region,
    )


def _events(
    look: Look,
    endpoint: str,
    patients: Patients,
    group: Ints,
    drawn: Parameters,
    rng: np.random.Generator,
) -> Iterator[SurvivalData]:
    data, new = look.everyone[endpoint], len(patients) - len(look.everyone.entry)
    follow_up = look.plan.endpoints[endpoint].follow_up or math.inf
    so_far, had = np.pad(data.time, (0, new)), np.pad(data.event, (0, new))
    left = np.pad(months_of_leaving(data), (0, new), constant_values=math.inf)
    going = ~had & np.isinf(left) & (group >= 0)
    dropout = dropout_rate(data, data.midpoint, data.entry + follow_up > look.cutoff)
    hazards = drawn.values[:, None, :] if drawn.pieces is None else drawn.pieces
    means, edges = 1 / np.maximum(hazards, 1e-290), np.array([0.0, *drawn.changes_at])
    size = batch_size(len(patients))
    for first in range(0, len(means), size):
        batch = means[first : first + size]
        time, event = np.tile(so_far, (len(batch), 1)), np.tile(had, (len(batch), 1))
        for own in np.unique(group[going]):
            rows = np.flatnonzero(going & (group == own))
            to_event = rng.standard_exponential((len(batch), len(rows)))
            to_dropout = rng.exponential(1 / dropout, to_event.shape) if dropout else to_event[:0]
            twice = np.ascontiguousarray(batch[:, :, [own, own]])  # the kernel takes two arms
            arm = np.zeros_like(rows)
            time[:, rows], event[:, rows] = followed_on(
                so_far[rows], had[:0], arm, twice, edges, to_event, to_dropout, follow_up
            )
        for times, events in zip(time, event, strict=True):
            leaves = np.where(going & ~events, patients.entry + times, left)
            yield SurvivalData(patients, times, events, times, leaves)


def _readings(
    look: Look,
    endpoint: str,
    patients: Patients,
    group: Ints,
    drawn: Parameters,
    rng: np.random.Generator,
) -> Iterator[ReadingData]:
    data, about = look.everyone[endpoint], look.plan.endpoints[endpoint]
    kind, new = kind_of(about), len(patients) - len(data.entry)
    assert isinstance(kind, ReadingKind)
    value = np.pad(data.value, (0, new), constant_values=math.nan)
    date = np.pad(visit_months(data), (0, new), constant_values=math.inf)
    rows = np.flatnonzero(np.isinf(date) & (group >= 0))
    date[rows] = patients.entry[rows] + (about.at or 0)
    # As many of them go missing as have so far.
    kept = np.count_nonzero(data.read) / np.count_nonzero(~data.pending)
    sds = drawn.sds
    if sds is None:
        read = np.flatnonzero(data.read & (group[: len(data.entry)] >= 0))
        sds = np.full(len(drawn.values), pooled_sd(value[read], group[read]))
    for parameters, sd in zip(drawn.values, sds, strict=True):
        values, readings = value.copy(), kind.draw(parameters[group[rows]], sd, rng)
        values[rows] = np.where(rng.random(len(rows)) < kept, readings, math.nan)
        yield ReadingData(patients, values, date)
