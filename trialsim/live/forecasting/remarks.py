"""What a forecast has assumed, in words."""

from collections.abc import Iterator

import numpy as np

from trialsim.contract.draws import mean
from trialsim.contract.units import DAYS_PER_MONTH
from trialsim.live.data import TrialData
from trialsim.live.forecasting.hazards import HazardFit
from trialsim.live.forecasting.projection import Projection

_FEW_EVENTS = 20


def remarks(data: TrialData, projection: Projection, *, planned: bool, closed: bool) -> list[str]:
    notes = list(_on_contact(data, projection))
    if closed:
        notes.append(f"Nobody else is to enter. If more than {len(data):,} are, give --patients.")
    fit = projection.fits.get(projection.endpoint)
    if isinstance(fit, HazardFit) and 0 < fit.events < _FEW_EVENTS:
        notes.append(f"With only {fit.events} so far, the events say little of the hazard's shape.")
    if planned:
        notes += _on_scenario(data, projection)
    elif not data.blinded:
        notes.append("Each arm has its own hazard, though none is shown. To pool, give --blinded.")
    return notes


def _on_contact(data: TrialData, projection: Projection) -> Iterator[str]:
    contact = projection.contacts.get(projection.endpoint)
    if contact is None:
        return
    given_up = np.count_nonzero(contact.dropped & data.cut[projection.endpoint].at_risk)
    if contact.lost_after is not None and given_up:
        days = round(contact.lost_after * DAYS_PER_MONTH - 0.5)
        unseen = f"unseen for over {days:,} days" if days else "not seen on the cut-off date"
        yield (
            f"The data do not say who has dropped out, so those {unseen} "
            f"({given_up:,}) are taken to have. Set that time with --lost-after."
        )
    if projection.lag is None:
        yield "Events are taken to be reported as late as the scenario says."
    elif np.isnan(contact.lag).all():
        yield "Nobody in the data is still in follow-up."
    elif (days := round(mean(projection.lag) * DAYS_PER_MONTH)) > 0:
        source = (
            "as given" if projection.stated_lag else "judging by how long patients have gone unseen"
        )
        unit = "days" if days > 1 else "day"
        yield f"An event takes {days:,} {unit} on average to be reported, {source}."
    else:
        yield (
            "The dates of last contact show no reporting lag. If there is one, because no news "
            "counts as event-free, give it with --lag."
        )


def _on_scenario(data: TrialData, projection: Projection) -> Iterator[str]:
    yield "The data take the place of the scenario's dropout, and of accrual that has begun."
    design = projection.design
    if any(own.admits for own in design.processes):
        yield "No process holds a candidate up here: the pace so far stands for any that do."
    if design.plan.regions:
        yield (
            "New patients come from the regions in their shares so far. Regional caps and "
            "minimums are not applied to them, and each region has the same hazard."
        )
    if data.start is not None and data.cut.entry[0] == 0:
        yield "The scenario's month 0 is taken as the first entry. If it is earlier, give --start."
    if projection.fits and len(projection.design.plan.endpoints) > 1:
        yield (
            "Each endpoint is fitted alone. A chance of success that rests on their correlation "
            "is approximate."
        )
    if not data.blinded and len(data.arms) > 1:
        yield "This forecast uses results by arm. Show it only to those who may see them."
