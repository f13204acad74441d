"""A real trial's data, as they were understood."""

import datetime
import textwrap
from collections.abc import Mapping

import attrs
import numpy as np

from trialsim.contract.data import Cut, SurvivalData, sealed
from trialsim.contract.draws import Ints
from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.hidden_columns import arms_if_known
from trialsim.contract.repeated_data import CountData, VisitData
from trialsim.files.sheet import Sheet
from trialsim.live.calendar import DAY, Calendar, When
from trialsim.live.readers.labels import Groups


@attrs.frozen(kw_only=True)
class Provenance:
    """Where the data came from, and how they were read. `provenance_of(data)` gives it."""

    calendar: Calendar
    files: Mapping[str, str]  # the SHA-256 of each
    columns: Mapping[str, str]  # those that the user named, by role
    how: Mapping[str, str]  # from which columns each thing was read
    sheet: Sheet  # of the patients, whose other columns may hold readings and baseline values
    spellings: Mapping[str, Groups]  # the arms and strata, with every spelling kept apart
    dropout_known: Mapping[str, bool]  # for each time to an event
    random_key: str | None  # of a simulated trial
    start_is_stated: bool
    cutoff_is_stated: bool
    arms: Mapping[str, str] = attrs.Factory(dict)  # the scenario's arm for each of the file's


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class TrialData:
    """One row a patient, in order of entry. Times are months, and month 0 is `start`."""

    cut: Cut  # as a rule sees it
    ids: tuple[str, ...]
    sites: tuple[str, ...]
    site: Ints | None  # each patient's place in `sites`; -1 if it is not known
    control: str | None  # None if nothing says which arm that is
    entry_known: bool  # if not, everyone enters at month 0
    dropout_known: bool  # for every endpoint; if not, some who are at risk may have dropped out
    notes: tuple[str, ...]  # whatever was assumed, or left out
    _provenance: Provenance = attrs.field(alias="_provenance")

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def start(self) -> datetime.date | None:
        """The date of month 0, or None if the data have no dates."""
        return self._provenance.calendar.start

    @property
    def cutoff(self) -> float:
        """The month by which the data are dated."""
        return self.cut.cutoff

    @property
    def blinded(self) -> bool:
        """Whether the data lack the arms."""
        return arms_if_known(self.cut.patients) is None

    @property
    def arms(self) -> tuple[str, ...]:
        """The names of the codes in `cut.arm`."""
        return self.cut.arms

    @property
    def endpoints(self) -> tuple[str, ...]:
        """The names that `cut` holds."""
        return tuple(self.cut)

    def survival(self, endpoint: str | None = None) -> SurvivalData:
        """A time-to-event endpoint; by default the only one."""
        names = [name for name in self.cut if isinstance(self.cut[name], SurvivalData)]
        if not names:
            raise self._provenance.sheet.error(
                "no time to an event was found. Name its columns, as in --column end=NAME (or "
                "time=NAME) --column event=NAME. The columns: "
                f"{', '.join(self._provenance.sheet.cells)}."
            )
        if endpoint is None and len(names) > 1:
            raise ScenarioError(
                f"the data hold {listed(names)}. Say which, as in --endpoint {names[0]}."
            )
        for name in names:
            if endpoint is None or name.casefold() == endpoint.casefold():
                found: SurvivalData = self.cut[name]
                return found
        raise ScenarioError(unknown("endpoint", endpoint, names))

    def month(self, when: When) -> float:
        """The month of a date, or of a time such as '18 months'."""
        return self._provenance.calendar.month(when)

    def date(self, month: float) -> datetime.date:
        """The date on which a month falls."""
        return self._provenance.calendar.date(month)

    def as_of(self, when: When) -> "TrialData":
        """The data cut back to an earlier date or month. What is dated on that day stays."""
        month, told = self.month(when), self._provenance.calendar.told
        if not self.entry_known:
            raise ScenarioError(
                "data without dates of entry cannot be cut back. Name their column with "
                "--column entry=NAME, or leave the cut-off out."
            )
        if not self.cut.entry[0] <= month <= self.cutoff:
            raise ScenarioError(
                f"the cut-off, {told(month)}, must lie between the first entry, "
                f"{told(self.cut.entry[0])}, and {told(self.cutoff)}."
            )
        whole = _clipped_to(self.cut, month) if self._provenance.calendar.dated else self.cut
        cut = whole.as_of(month)
        count, lost = len(cut.entry), _events(self.cut) - _events(cut)
        note = (
            f"Cut back to {told(month)}, which leaves out {len(self) - count:,} later patients "
            f"and {lost:,} later events."
        )
        sheet = self._provenance.sheet.take(np.arange(count))
        return attrs.evolve(
            self,
            cut=cut,
            ids=self.ids[:count],
            site=None if self.site is None else sealed(self.site[:count]),
            notes=(*self.notes, note),
            _provenance=attrs.evolve(self._provenance, sheet=sheet, cutoff_is_stated=True),
        )

    def summary(self, *, pooled: bool = False) -> str:
        """What was understood. `pooled` leaves out the arms."""
        lines = [
            textwrap.fill(text, 100, initial_indent=f"{head:<11} ", subsequent_indent=" " * 12)
            for head, text in facts_of(self, pooled=pooled)
        ]
        return "\n".join(lines)

    __repr__ = summary


def provenance_of(data: TrialData) -> Provenance:
    return data._provenance


def facts_of(data: TrialData, *, pooled: bool = False) -> list[tuple[str, str]]:
    """What was understood, as headings and their texts. `pooled` leaves out the arms."""
    cut, provenance = data.cut, provenance_of(data)
    how, told = provenance.how, provenance.calendar.told
    entered = f", who entered from {told(cut.entry[0])} to {told(cut.entry[-1])}"
    facts = [
        ("Files", ", ".join(provenance.files)),
        ("Encoding", how["encoding"]),
        ("Patients", f"{len(data):,}{entered if data.entry_known else ''} ({how['entry']})"),
        ("Cut-off", told(data.cutoff) if data.entry_known else ""),
        ("Arms", "blinded" if data.blinded else "" if pooled else _arms_in_words(data)),
    ]
    if data.site is not None:
        facts.append(("Sites", f"{len(set(data.site.tolist()) - {-1})} ({how['site']})"))
    if cut.patients.strata:
        facts.append(("Strata", f"{_sizes(cut.stratum, cut.patients.strata)} ({how['stratum']})"))
    if cut.patients.regions:
        facts.append(("Regions", _sizes(cut.region, cut.patients.regions)))
    facts += [("Endpoint", f"{name}: {_counts(data, name)} ({how[name + '.']})") for name in cut]
    if not data.endpoints:
        facts.append(("Endpoint", "no time to an event was found"))
    facts += [("Dates", how.get("dates", "")), *(("Note", note) for note in data.notes)]
    return [(head, text) for head, text in facts if text]


def _arms_in_words(data: TrialData) -> str:
    control = f"the control is {data.control}" if data.control else "the control is not known"
    return f"{_sizes(data.cut.arm, data.arms)} ({provenance_of(data).how['arm']}); {control}"


def _counts(data: TrialData, endpoint: str) -> str:
    seen = data.cut[endpoint]
    if isinstance(seen, CountData):
        return f"{seen.count.sum():,.0f} events in {seen.exposure.sum() / 12:,.1f} patient-years"
    if not isinstance(seen, SurvivalData):
        read, pending = seen.read.sum(), seen.pending.sum()
        told = f"{read:,} read, {pending:,} pending, {len(data) - read - pending:,} missing"
        if not isinstance(seen, VisitData):
            return told
        earlier = listed(f"{count:,}" for count in (~np.isnan(seen.values[:, :-1])).sum(axis=0))
        return f"{told} at the last visit, and {earlier} read before it"
    events, at_risk = seen.event.sum(), seen.at_risk.sum()
    if not tells_who_left(data, endpoint):
        return f"{events:,} events, {at_risk:,} censored"
    return f"{events:,} events, {at_risk:,} in follow-up, {len(data) - events - at_risk:,} left"


def tells_who_left(data: TrialData, endpoint: str) -> bool:
    """Whether there is anything to say of who has left an endpoint's follow-up."""
    seen = data.cut[endpoint]
    return provenance_of(data).dropout_known[endpoint] or not (seen.event | seen.at_risk).all()


def _clipped_to(cut: Cut, cutoff: float) -> Cut:
    """A duration in rounded months may overshoot the cut-off by hours, so it is moved onto it."""
    endpoints = {name: cut[name] for name in cut}
    for name, data in endpoints.items():
        if isinstance(data, SurvivalData):
            most = cutoff - data.entry
            time = np.where((data.time > most) & (data.time < most + DAY / 2), most, data.time)
            free = np.minimum(data.last_free, time)
            endpoints[name] = attrs.evolve(data, time=sealed(time), last_free=sealed(free))
    return Cut(cut.patients, cut.cutoff, endpoints)


def _events(cut: Cut) -> int:
    return sum(int(cut[name].event.sum()) for name in cut if isinstance(cut[name], SurvivalData))


def _sizes(codes: Ints, names: tuple[str, ...]) -> str:
    counts = np.bincount(codes[codes >= 0], minlength=len(names))
    return ", ".join(f"{count:,} in '{name}'" for name, count in zip(names, counts, strict=True))
