"""Chooses the model of accrual that suits the data and the plan, and says which it chose."""

import attrs
import numpy as np

from trialsim.contract.data import Cut
from trialsim.contract.draws import Ints
from trialsim.contract.errors import ScenarioError
from trialsim.engine.real_trial import under_way
from trialsim.engine.trial import Trial
from trialsim.live.forecasting.enrolment import PooledFit, SiteFit, drift_at_sites
from trialsim.scenario.operations import Sites

_FEWEST_PATIENTS = 10  # with fewer, a plan is the better guide
_FEWEST_SITES = 3
_DRIFTS = 2.58  # Z, for a two-sided 1%
_STALLED = 7  # mean gaps without an entry, which has a chance below 1 in 1,000


def fit_accrual(
    trial: Trial, data: Cut, site: Ints | None, sites: int | None, planned: bool, notes: list[str]
) -> PooledFit | SiteFit | None:
    """`trial` has run up to the data's cut-off. None leaves accrual to the scenario."""
    entry, cutoff, status = data.entry, data.cutoff, trial.status
    begun = [(s, start) for s, start in status.supplies() if under_way(s.source, start, cutoff)]
    since, until = min((status.accrual_starts[s.since] for s, _ in begun), default=np.inf), cutoff
    stopped = len(entry) >= status.plan.limit or status.resumes > cutoff
    if stopped:
        until = entry[-1]
    else:
        since = max(since, trial.patients.recruiting_since)
    recent = entry[entry >= since]
    if planned and len(recent) < _FEWEST_PATIENTS:
        notes.append("Too few have entered since accrual last began, so it goes on as planned.")
        return None
    if not stopped and until <= entry[0]:
        raise ScenarioError("everyone entered on one day, so the data show no pace of accrual.")
    if not stopped and (cutoff - entry[-1]) * len(recent) > _STALLED * (entry[-1] - since):
        notes.append(
            f"Nobody has entered for {cutoff - entry[-1]:.1f} months. If entries are missing from "
            "the data, or enrolment has closed, the forecast is too late."
        )

    seen = 0 if site is None else len(set(site.tolist()) - {-1})
    if sites is not None and sites < seen:
        raise ScenarioError(f"sites: got {sites}, and the data name {seen}. Give at least that.")
    listed = sum(s.source.count for s, _ in begun if isinstance(s.source, Sites))
    sites = sites or (listed if listed >= max(seen, 1) else None)
    source = begun[0][0].source
    one_wave = (
        len(begun) == 1 and since == 0 and (isinstance(source, Sites) or not source.changes_at)
    )
    if site is not None and seen >= _FEWEST_SITES and one_wave and (planned or not stopped):
        drift = drift_at_sites(entry, site, until)
        if (site < 0).any():
            notes.append(f"{(site < 0).sum():,} patients have no site, so accrual is pooled.")
        elif abs(drift) > _DRIFTS:
            way = "risen" if drift > 0 else "fallen"
            notes.append(
                f"The sites' own rates have {way}, so accrual is pooled, at its latest pace."
            )
        else:
            return SiteFit(entry, site, until, sites=sites)
    paces = tuple(
        attrs.evolve(s.pace, start=status.accrual_starts[s.since] if s.is_pool else start)
        for s, start in begun
    )
    if not planned:
        since = entry[0]  # before that, nothing says that accrual was open
    return PooledFit(recent, until, since=since, paces=paces, sites=sites or seen or None)
