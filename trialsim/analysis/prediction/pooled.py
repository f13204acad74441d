"""The chance that one comparison ends with a pooled test that passes, for each kind of endpoint."""

import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy  # loads scipy.special on first use, which spares other runs a slow import

from trialsim.analysis.posteriors.beliefs import Proportions
from trialsim.analysis.posteriors.conjugate import Conjugate, count_readings, summarise
from trialsim.analysis.posteriors.joint import Parameters
from trialsim.analysis.posteriors.keys import AnyModel
from trialsim.analysis.posteriors.prepared import draws_at, fit_for
from trialsim.analysis.prediction.completion import (
    Ending,
    future,
    imputed,
    readings_to_come,
    still_to_count,
)
from trialsim.contract.data import SurvivalData
from trialsim.contract.look import Look
from trialsim.stats import logrank, predictive_proportions, proportions_z
from trialsim.stats.normal_means import completed_t, pooled_t
from trialsim.stats.sequential.predictive import predictive_normal
from trialsim.stats.survival.completions import analyse_completions


@attrs.frozen(eq=False)
class PooledTest:
    """The log-rank test, the pooled Z test or Student's t test, at one-sided `alpha`."""

    endpoint: str
    sign: int  # of a Z that favours the treatment
    alpha: float
    bound: float  # that the final Z must pass
    model: AnyModel | None  # None for the normal approximation with a flat prior
    draws: int

    def chance(self, pair: Look, end: Ending) -> float | None:
        """`pair.data` holds one arm and its controls. None without information."""
        return POOLED[pair.plan.endpoints[self.endpoint].kind](self, pair, end)


def _drawn(test: PooledTest, pair: Look) -> Parameters | None:
    """From the posterior, with a column for the control and one for the arm."""
    model, size = test.model, draws_at(pair, test.draws)
    if isinstance(model, Conjugate):
        belief = model.posteriors(pair.data)
        return belief.sample(pair.rng, size) if belief else None
    if model is None or (fit := fit_for(model, pair, pair.arms[-1])) is None:
        return None
    drawn, both = fit.sample(size), [0, fit.arms.index(pair.arms[-1])]
    pieces = None if drawn.pieces is None else drawn.pieces[:, :, both]
    return drawn._replace(values=fit.overall(drawn.values)[:, both], pieces=pieces)


def _survival(test: PooledTest, look: Look, end: Ending) -> float | None:
    endpoint, sign, bound = test.endpoint, test.sign, test.bound
    data: SurvivalData = look.data[endpoint]
    now = logrank(data.time, data.event, data.patients.arm)
    if not now.informative:
        return None
    to_come, events = None, None
    if end.target is not None:
        to_come = still_to_count(look, end.target, look.everyone[endpoint].event)
        events = now.events + to_come
    if look.ends_stage or to_come == 0:
        return float(sign * now.z > bound)
    if test.model is None:
        return predictive_normal(sign * now.z, now.events / (events or math.inf), bound)
    if (drawn := _drawn(test, look)) is None:
        return None
    coming, follow_up = future(look, end), look.plan.endpoints[endpoint].follow_up or math.inf
    so_far = test.model.times(data) if isinstance(test.model, Conjugate) else data.midpoint
    hazards = drawn.values[:, None] if drawn.pieces is None else drawn.pieces
    trials = imputed(look, data, so_far, coming, hazards, drawn.changes_at, follow_up)
    date = coming.month if coming.month < math.inf else None
    z = np.concatenate([analyse_completions(*t, events=events, date=date).z for t in trials])
    return float(np.mean(sign * z > bound))


def _binary(test: PooledTest, look: Look, end: Ending) -> float | None:
    endpoint, sign, bound, model = test.endpoint, test.sign, test.bound, test.model
    successes, read = count_readings(look.data[endpoint])
    if not read.all():
        return None
    z = sign * proportions_z(successes, read)
    if look.ends_stage:
        return float(z > bound)
    remaining = readings_to_come(look, endpoint, end)
    if model is None:
        return predictive_normal(z, read.sum() / (read + remaining).sum(), bound)
    if isinstance(model, Conjugate):  # the sum over all outcomes is exact
        belief = model.posteriors(look.data)
        assert isinstance(belief, Proportions)
        control, treatment = belief.arms[::sign]  # where lower is better, they change places
        return predictive_proportions(
            control, treatment, successes[::sign], read[::sign], remaining[::sign], bound
        )
    if (drawn := _drawn(test, look)) is None:
        return None
    ones = successes + look.rng.binomial(remaining, drawn.values)
    return float(np.mean(sign * proportions_z(ones.T, read + remaining) > bound))


def _continuous(test: PooledTest, look: Look, end: Ending) -> float | None:
    endpoint, sign = test.endpoint, test.sign
    readings = summarise(look.data[endpoint])
    if not (readings.counts.all() and readings.vary):
        return None
    t, read = sign * float(pooled_t(*readings)), readings.counts.sum()
    if look.ends_stage:
        return float(t > -scipy.special.stdtrit(read - 2, test.alpha))
    remaining = readings_to_come(look, endpoint, end)
    bound = -scipy.special.stdtrit(read + remaining.sum() - 2, test.alpha)
    if test.model is None:
        return predictive_normal(t, read / (read + remaining.sum()), bound)
    if (drawn := _drawn(test, look)) is None:
        return None
    sds = drawn.sds
    if sds is None:
        sds = np.full(len(drawn.values), math.sqrt(readings.squares / readings.freedom))
    final = completed_t(readings, remaining, drawn.values, sds, look.rng)
    return float(np.mean(sign * final > bound))


POOLED: dict[str | None, Callable[[PooledTest, Look, Ending], float | None]] = {
    "survival": _survival,
    "binary": _binary,
    "continuous": _continuous,
}
