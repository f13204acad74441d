"""Fits accrual, pooled or by site, and draws the recruiters from which the engine goes on."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from trialsim.contract.draws import Floats, Ints
from trialsim.contract.plan import Pace
from trialsim.engine.real_trial import Recruiters
from trialsim.live.forecasting.hazards import HALF_A_DAY
from trialsim.live.forecasting.steps import BINS, Categorical, Steps, constant_evidence

_EVEN = Pace((0.0,), (0.0,), 1.0)

# The grid of the site model: the shape of the gamma distribution of rates, their mean as a multiple
# of a crude one, and the time over which sites open as a multiple of the time so far.
_SHAPES = 0.6 * 2.0 ** np.arange(7)
_MEANS = np.geomspace(1 / 6, 4, 64)
_WINDOWS = np.concatenate([np.linspace(0.001, 1, 21), np.geomspace(1.06, 4, 24)])
_WINDOW_PRIOR = np.gradient(_WINDOWS) * np.minimum(_WINDOWS**-3, 1)


class AccrualDraw(NamedTuple):
    """One draw from a fit."""

    recruiters: Recruiters
    site_mean: float  # the rate of a further site; NaN if the number of sites is unknown
    site_shape: float  # inf if further sites are taken to be alike

    def with_sites(self, count: int, opens: float, rng: np.random.Generator) -> Recruiters:
        rate = count * self.site_mean
        if self.site_shape < math.inf:
            rate = rng.gamma(count * self.site_shape, self.site_mean / self.site_shape)
        more = zip(self.recruiters, (opens, math.inf, rate), strict=True)
        return Recruiters._make(np.append(column, value) for column, value in more)


class PooledFit:
    """A Poisson process whose rate, as a multiple of the planned pace, may have changed.

    The latest multiple goes on. Without a plan, the planned pace is constant.
    """

    def __init__(
        self,
        entry: Floats,
        until: float,
        *,
        since: float = 0.0,
        paces: tuple[Pace, ...] = (),
        sites: int | None = None,
    ) -> None:
        def planned(months: Floats) -> Floats:
            each = (pace.by(months) - pace.by(np.array(since)) for pace in paces)
            return sum(each, np.zeros(len(months)))

        if not planned(np.array([until]))[0] > 0:
            paces = (_EVEN,)
        total = max(planned(np.array([until]))[0], HALF_A_DAY)
        # If the first patient started the clock, their entry does not count as an arrival.
        arrivals = entry[1:] if entry[0] == since and len(entry) > 1 else entry
        bins = np.clip((planned(arrivals) / total * BINS).astype(np.int64), 0, BINS - 1)
        self._count, self._total, self._sites = len(arrivals), total, sites
        counts = np.bincount(bins, minlength=BINS).astype(np.float64)
        self._steps = Steps(counts, np.full(BINS, total / BINS))
        evidence = [constant_evidence(self._count, total), self._steps.evidence]
        self._posterior = Categorical.of(np.array(evidence))

        changes = [p.start + month for p in paces for month in p.months if p.start + month > until]
        edges = np.unique([until, *changes, max([until, *changes]) + 1])
        self._opens, self._closes = np.append(0, edges[1:-1]), np.append(edges[1:-1], math.inf)
        self._planned = np.diff(planned(edges)) / np.diff(edges)

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(("constant", "piecewise"), self._posterior.shares.tolist(), strict=True))

    def draw(self, rng: np.random.Generator) -> AccrualDraw:
        is_piecewise = self._posterior.draw(rng) == 1
        if is_piecewise:
            multiple = self._steps.draw(rng)[1][-1]
        else:
            multiple = rng.standard_gamma(self._count) / self._total
        rates = multiple * self._planned
        each = rates[-1] / self._sites if self._sites else math.nan
        return AccrualDraw(Recruiters(self._opens, self._closes, rates), each, math.inf)


class SiteFit:
    """Poisson-gamma recruitment, at sites that open evenly over a window of unknown length.

    The data show neither when a site opened nor the sites that have no patient yet, so both are
    integrated out. `sites` is how many are planned in all, if that is known.
    """

    def __init__(
        self, entry: Floats, site: Ints, until: float, *, sites: int | None = None
    ) -> None:
        self.codes, firsts, self.patients = np.unique(site, return_index=True, return_counts=True)
        # The first site opened before the first entry. If the pace rises evenly, the wait for the
        # first entry is as long as that from the first entry to the fourth.
        self._origin = entry[0] - max(entry[:4][-1] - entry[0], HALF_A_DAY)
        self._first, self._now = entry[firsts] - self._origin, until - self._origin
        self._sites, seen = sites, len(self.codes)
        crude = len(entry) / (self._now - self._first / 2).sum()
        self._means, self._windows = crude * _MEANS, self._now * _WINDOWS
        logs, self._empty = np.empty((2, len(_SHAPES), len(_MEANS), len(_WINDOWS)))
        for i, shape in enumerate(_SHAPES):
            scale = shape / self._means[:, None]
            for j, window in enumerate(self._windows):
                each = self._integral(shape, scale, self.patients, np.minimum(self._first, window))
                logs[i, :, j] = each.sum(axis=1) - seen * math.log(window)
            opened = np.minimum(self._windows, self._now)
            self._empty[i] = np.exp(self._integral(shape, scale, 0, opened)) / self._windows
        self._unopened = np.maximum(1 - 1 / _WINDOWS, 0)
        unseen = self._empty + self._unopened
        if sites is None:  # their number has the prior 1/N
            logs -= seen * np.log1p(-unseen)
        else:
            logs += special.xlogy(sites - seen, unseen)
        self._posterior = Categorical.of((logs + np.log(_WINDOW_PRIOR)).ravel())

    @property
    def weights(self) -> dict[str, float]:
        shares = self._posterior.shares.reshape(self._empty.shape)
        still = float(shares[..., _WINDOWS > 1].sum())
        return {"by site, all open": 1 - still, "by site, still opening": still}

    def draw(self, rng: np.random.Generator) -> AccrualDraw:
        return self.draw_by_site(rng)[0]

    def draw_by_site(self, rng: np.random.Generator) -> tuple[AccrualDraw, Floats]:
        """A draw, and the rate in it of each site that has a patient."""
        at = i, m, j = np.unravel_index(self._posterior.draw(rng), self._empty.shape)
        shape, window, seen = _SHAPES[i], self._windows[j], len(self.codes)
        scale, unseen = shape / self._means[m], self._empty[at] + self._unopened[j]
        rest = self._sites - seen if self._sites else rng.negative_binomial(seen, 1 - unseen)
        unopened = rng.binomial(rest, self._unopened[j] / unseen) if self._unopened[j] else 0

        patients = np.append(self.patients, np.zeros(rest - unopened))
        latest = np.minimum(np.append(self._first, np.full(rest - unopened, self._now)), window)
        # Inverts the integral below, to draw each site's time open.
        power, longest = shape + patients - 1, scale + self._now
        u, least = rng.random(len(power)), longest - latest
        exposure = least * (u + (1 - u) * (least / longest) ** power) ** (-1 / power)
        rates = rng.standard_gamma(shape + patients) / exposure

        opens = self._origin + self._now + (window - self._now) * rng.random(unopened)
        recruiters = Recruiters(
            np.append(0.0, opens),
            np.full(unopened + 1, math.inf),
            np.append(rates.sum(), rng.gamma(shape, 1 / scale, unopened)),
        )
        return AccrualDraw(recruiters, float(self._means[m]), float(shape)), rates[:seen]

    def _integral(
        self, shape: float, scale: Floats, patients: Ints | int, latest: Floats
    ) -> Floats:
        """The log likelihood of a site's patients, summed over openings from 0 to `latest`."""
        power, longest = shape + patients - 1, scale + self._now
        least = longest - latest
        span = np.log(-np.expm1(power * np.log(least / longest)) / power) - power * np.log(least)
        gammas = special.gammaln(shape + patients) - special.gammaln(shape)
        return np.asarray(gammas + shape * np.log(scale) + span)


def drift_at_sites(entry: Floats, site: Ints, until: float) -> float:
    """Z for a rise in the sites' own rates. At steady sites, whatever their rates and openings,
    the entries after each one's first are uniform over the time since then.
    """
    _, firsts, place = np.unique(site, return_index=True, return_inverse=True)
    first = entry[firsts][place]
    later = until > first
    later[firsts] = False
    shares = (entry - first)[later] / (until - first[later])
    return float((shares - 0.5).sum() / math.sqrt(max(len(shares), 1) / 12))
