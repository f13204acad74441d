"""Each hypothesis's Z in each part of a trial. Once measured, a part is never measured again."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trialsim.contract.data import Cut
from trialsim.contract.decision import Value
from trialsim.contract.draws import Bools
from trialsim.contract.hypotheses import RecordedTest
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.rules.comparisons import NO_INFORMATION
from trialsim.rules.scores import effect_information, score
from trialsim.rules.seamless.series import Part, Series

CUT_SHORT = "follow_up_cut_short"
DEFERRED = "test_deferred"
_SAME_SHARE = 1e-3  # weights are written to about three figures


class Contrast(NamedTuple):
    """An arm against the control, in a stratum or else in everyone."""

    arm: str
    subgroup: str | None

    def __str__(self) -> str:
        return self.arm if self.subgroup is None else f"{self.arm} in {self.subgroup}"

    def suffix(self, plan: Plan) -> str:
        """What tells its columns from the others'."""
        arm = f"_{self.arm}" if len(plan.arms) > 2 else ""
        return arm if self.subgroup is None else f"{arm}_{self.subgroup}"

    def is_open(self, plan: Plan, arms: Sequence[str], eligible: Sequence[str]) -> bool:
        entering = plan.strata if self.subgroup is None else (self.subgroup,)
        return self.arm in arms and all(name in eligible for name in entering)


class Evidence(NamedTuple):
    """One part, or several that were merged because a look was skipped."""

    last: int  # its place among the planned parts
    look: int  # the one at which it ended
    stage: int
    weight: float
    z: Mapping[Contrast, float]  # of those open at its start; -inf if closed before its end
    size: Mapping[Contrast, float]


class _Held(NamedTuple):
    """A look that took place."""

    number: int
    stage: int
    cutoff: float
    arms: tuple[str, ...]
    eligible: tuple[str, ...]


def _held(look: Look, number: int, cutoff: float) -> _Held:
    """An arm is open until it is dropped, and a stratum through any stage in which it entered."""
    plan, everyone = look.plan, look.everyone
    stage = plan.look(number).stage
    first, *later = (each for each in plan.allocations if each.stage == stage)
    in_force = [first, *(each for each in later if each.since < cutoff)][-1]
    eligible = plan.eligible if stage else tuple(plan.strata)
    if len(eligible) < len(plan.strata):
        entered = everyone.stratum[(everyone.entry > first.since) & (everyone.stage == stage)]
        eligible += tuple(name for i, name in enumerate(plan.strata) if (entered == i).any())
    return _Held(number, stage, cutoff, tuple(in_force.weights), eligible)


class Gatherer:
    """Collects the evidence at one look, and the columns and flags that go with it."""

    def __init__(self, look: Look, stratified: bool) -> None:
        self.look, self.stratified = look, stratified
        self._parts: dict[tuple[str, Contrast], list[Evidence]] = {}
        self._information: dict[tuple[str, Contrast], float | None] = {}  # of those measured now
        self.values: dict[str, Value] = {}
        self.flags: set[str] = set()
        plan = look.plan
        self._first_stage = plan.stages[plan.stage].analysed.start
        held = [_held(look, record.number, record.cutoff) for record in look.earlier]
        held.append(_held(look, look.number, look.cutoff)._replace(arms=look.arms))
        self._looks = [each for each in held if each.stage >= self._first_stage]
        self._recorded: dict[str, Any] = {}
        for record in look.history:
            self._recorded.update(record.values)

    def evidence(self, series: Series, contrasts: Sequence[Contrast], label: str) -> list[Evidence]:
        """The parts that are complete, in order. `label` marks the endpoint's columns."""
        plan = self.look.plan
        found: list[Evidence] = []
        family, previous = contrasts, 0
        for last, weight, end in self._merged(series):
            part = series.parts[last]
            start = next(each for each in self._looks if each.number > previous)
            family = [h for h in family if h.is_open(plan, start.arms, start.eligible)]
            columns = {
                h: f"_part{last + 1}{label}{h.suffix(plan)}"
                for h in family
                if h.is_open(plan, end.arms, end.eligible)
            }
            if any(f"z{column}" not in self._recorded for column in columns.values()):
                cut = self._cut(series.endpoint, part, end)
                if cut is None:
                    if any(p.tested and p.look == self.look.number for p in series.parts):
                        self.flags.add(DEFERRED)
                    break
                self._measure(series, part, cut, columns, found)
            z, size = dict.fromkeys(family, -math.inf), dict.fromkeys(family, 0.0)
            for h, column in columns.items():
                z[h], size[h] = self._recorded[f"z{column}"], self._recorded[f"size{column}"]
            found.append(Evidence(last, end.number, part.stage, weight, z, size))
            family, previous = list(columns), end.number
        self._parts |= {(series.endpoint, each): found for each in contrasts}
        return found

    def had_rivals(self, endpoint: str, contrast: Contrast) -> bool:
        """Whether its p-value has paid for other arms or subgroups."""
        return len(self._parts[endpoint, contrast][0].z) > 1

    def with_counts(self, test: RecordedTest) -> RecordedTest:
        """With the events or readings of all its parts, and the patients they may come from."""
        look, plan = self.look, self.look.plan
        endpoint, contrast = str(test.endpoint), Contrast(str(test.arm), test.subgroup)
        everyone = look.everyone
        rows = (everyone.arm == 0) | (everyone.arm == plan.arms.index(contrast.arm))
        if self._first_stage:
            rows &= everyone.stage >= self._first_stage
        if contrast.subgroup is not None:
            rows &= everyone.stratum == list(plan.strata).index(contrast.subgroup)
        patients = int(np.count_nonzero(rows))
        size = round(sum(part.size.get(contrast, 0) for part in self._parts[endpoint, contrast]))
        survival = plan.endpoints[endpoint].kind == "survival"
        return test._replace(
            patients=patients,
            events=size if survival else None,
            readings=None if survival else size,
            information=self._information.get((endpoint, contrast)),
        )

    def _merged(self, series: Series) -> Iterator[tuple[int, float, _Held]]:
        """Each part ends at the first look held from its own on, or else its stage's last."""
        ends: dict[_Held, list[int]] = {}
        for i, part in enumerate(series.parts):
            if part.look <= self.look.number:
                own = [each for each in self._looks if each.stage == part.stage]
                end = next((each for each in own if each.number >= part.look), own[-1])
                ends.setdefault(end, []).append(i)
        for end, places in ends.items():
            yield places[-1], sum(series.parts[i].weight for i in places), end

    def _cut(self, endpoint: str, part: Part, end: _Held) -> Cut | None:
        """Everyone's data as of the part's end; None while its patients are being followed."""
        everyone = self.look.everyone
        month = _follow_up_ends(everyone, endpoint, part, end) if part.outlasts else end.cutoff
        if month < everyone.cutoff:
            return everyone.as_of(month)
        if month > everyone.cutoff:
            if self.look.number != self.look.plan.asked[-1]:
                return None
            self.flags.add(CUT_SHORT)
        return everyone

    def _measure(
        self,
        series: Series,
        part: Part,
        cut: Cut,
        columns: Mapping[Contrast, str],
        earlier: list[Evidence],
    ) -> None:
        look, plan = self.look, self.look.plan
        rows: Bools = cut.stage >= self._first_stage
        if series.split == "patients":
            rows = cut.stage == part.stage
            earlier = [each for each in earlier if each.stage == part.stage]
        apart = series.split == "patients" and part.stage > self._first_stage
        for h, column in columns.items():
            own = rows
            if h.subgroup is not None:
                own = rows & (cut.stratum == list(plan.strata).index(h.subgroup))
            arms = plan.arms[0], h.arm
            everything = series.split == "time" and h.subgroup is None and cut is look.everyone
            pair = look.data if everything and arms == look.arms else cut.where(own, arms=arms)
            whole = score(pair, plan, series.endpoint, stratified=self.stratified)
            information = effect_information(whole, pair, plan, series.endpoint)
            pooled = not apart and _is_pooled(series, part, earlier, h, whole.size)
            self._information[series.endpoint, h] = information if pooled else None
            # A score, Z times the root of the size, has independent increments.
            gained = whole.z * math.sqrt(whole.size)
            gained -= sum(each.z[h] * math.sqrt(each.size[h]) for each in earlier)
            size = max(whole.size - sum(each.size[h] for each in earlier), 0)
            if not (size and whole.informative):
                self.flags.add(NO_INFORMATION)
            z = gained / math.sqrt(size) if size and whole.informative else 0.0
            measured = {f"z{column}": z, f"size{column}": size}
            self.values.update(measured)
            self._recorded.update(measured)


def _is_pooled(series: Series, part: Part, earlier: list[Evidence], h: Contrast, size: int) -> bool:
    """Whether combining the parts so far gives the Z of their pooled data, which have this size.

    Only then does one observed effect stand for the combined Z.
    """
    if series.combination == "fisher":
        return part is series.parts[0]
    if not earlier:
        return True
    weight = sum([each.weight for each in series.parts if each.look <= part.look])
    for each in earlier:
        if not size or abs(each.size[h] / size - each.weight / weight) > _SAME_SHARE:
            return False
    return True


def _follow_up_ends(everyone: Cut, endpoint: str, part: Part, end: _Held) -> float:
    """The month; inf if that is still to come."""
    data, follow_up = everyone[endpoint], part.follow_up
    own = everyone.stage == part.stage
    if follow_up is None:  # each patient has one reading, at a fixed time
        return math.inf if (data.pending & own).any() else everyone.cutoff
    if follow_up.wait is not None:
        return end.cutoff + follow_up.wait
    if follow_up.events is None:
        return follow_up.month or 0.0
    dates = np.sort((data.entry + data.time)[own & data.event])
    if len(dates) >= follow_up.events:
        return min(float(dates[follow_up.events - 1]), everyone.cutoff)
    return math.inf if (data.at_risk & own).any() else everyone.cutoff
