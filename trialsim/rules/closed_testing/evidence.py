"""Each hypothesis's Z in each part of a trial. Once measured, a part is never measured again."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from trialsim.analysis.comparisons import NO_INFORMATION
from trialsim.analysis.regression import is_modelled
from trialsim.analysis.scores import Score, score, scores_of_all
from trialsim.contract.data import Cut
from trialsim.contract.decision import Value
from trialsim.contract.draws import Bools
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.rules.closed_testing.series import Part, Series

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


Contrasts = tuple[Contrast, ...]


def those_open(
    contrasts: Contrasts, plan: Plan, arms: Sequence[str], eligible: Sequence[str]
) -> Contrasts:
    """Those whose arm is among `arms`, and all of whose patients are `eligible`."""
    entering: set[str | None] = set(eligible)
    if entering.issuperset(plan.strata):
        entering |= {None}
    return tuple([h for h in contrasts if h.arm in arms and h.subgroup in entering])


@attrs.frozen(eq=False)
class Family:
    """The contrasts that are measured together, in the parts of one endpoint's series."""

    series: Series
    contrasts: Contrasts
    columns: tuple[Mapping[Contrast, tuple[str, str]], ...]  # for each part: of the Z, and the size

    @staticmethod
    def of(plan: Plan, series: Series, contrasts: Contrasts, label: str) -> "Family":
        """`label` tells this endpoint's columns from the others'."""
        ends = {h: label + h.suffix(plan) for h in contrasts}
        columns = (
            {h: (f"z_part{k}{end}", f"size_part{k}{end}") for h, end in ends.items()}
            for k in range(1, len(series.parts) + 1)
        )
        return Family(series, contrasts, tuple(columns))


@attrs.define
class PartEvidence:
    """One part, or several that were merged because a look was skipped."""

    last: int  # its place among the planned parts
    look: int  # the one at which it ended
    stage: int
    weight: float
    tested: bool  # the parts up to this one are tested
    allocation: Mapping[str, float]  # as its stage began; the control comes first
    z: dict[Contrast, float]  # of those open at its start; -inf if closed before its end
    size: dict[Contrast, float]


@attrs.define(eq=False)
class _HeldLook:
    """A look that took place."""

    number: int
    stage: int
    cutoff: float
    allocation: Mapping[str, float]  # as its stage began
    open: Contrasts


def _held_look(look: Look, contrasts: Contrasts, number: int, cutoff: float) -> _HeldLook:
    """An arm is open until it is dropped, and a stratum through any stage in which it entered."""
    plan, everyone = look.plan, look.everyone
    stage = plan.looks[number - 1].stage
    first, *later = [each for each in plan.allocations if each.stage == stage]
    arms = tuple(first.weights)
    for each in later:
        if each.since < cutoff:
            arms = tuple(each.weights)
    if number == look.number:
        arms = look.data.patients.arms
    eligible = plan.eligible if stage else tuple(plan.strata)
    if plan.strata and len(eligible) < len(plan.strata):
        entered = everyone.stratum[(everyone.entry > first.since) & (everyone.stage == stage)]
        eligible += tuple(name for i, name in enumerate(plan.strata) if (entered == i).any())
    still_open = those_open(contrasts, plan, arms, eligible)
    return _HeldLook(number, stage, cutoff, first.weights, still_open)


class EvidenceCollector:
    """At one look, reads the earlier parts from the rule's history and measures the new ones."""

    def __init__(self, look: Look, contrasts: Contrasts, stratified: bool) -> None:
        plan = look.plan
        self.look, self.stratified = look, stratified
        self.first_stage = plan.stages[plan.stage].analysed.start
        self.values: dict[str, Value] = {}  # the columns of the parts that were measured now
        self.flags: set[str] = set()
        # The information on the observed effect, where a Z that was measured now stands for one.
        self.information: dict[tuple[Family, Contrast], float | None] = {}
        self._recorded: dict[str, Any] = {}
        for record in look.history:
            self._recorded |= record.values
        self._held = [
            _held_look(look, contrasts, record.number, record.cutoff)
            for record in look.earlier
            if plan.looks[record.number - 1].stage >= self.first_stage
        ]
        self._held.append(_held_look(look, contrasts, look.number, look.data.cutoff))

    def evidence(self, family: Family) -> list[PartEvidence]:
        """The parts that are complete, in order."""
        series, recorded = family.series, self._recorded
        found: list[PartEvidence] = []
        contrasts: Sequence[Contrast] = family.contrasts
        for start, end, last, weight in self._merged(series):
            part, columns = series.parts[last], family.columns[last]
            z = {h: -math.inf for h in contrasts if h in start.open}
            contrasts = [h for h in z if h in end.open]
            if [h for h in contrasts if columns[h][0] not in recorded]:
                cut = self._cut(series.endpoint, part, end)
                if cut is None:
                    if any(p.tested and p.look == self.look.number for p in series.parts):
                        self.flags.add(DEFERRED)
                    break
                self._measure(family, last, cut, contrasts, found)
            size = dict.fromkeys(z, 0.0)
            for h in contrasts:
                z_column, size_column = columns[h]
                z[h], size[h] = recorded[z_column], recorded[size_column]
            found.append(
                PartEvidence(
                    last, end.number, part.stage, weight, part.tested, end.allocation, z, size
                )
            )
        return found

    def _merged(self, series: Series) -> list[tuple[_HeldLook, _HeldLook, int, float]]:
        """The first and last look of each part that has ended, its planned place, and its weight.

        A part ends at the first look held from its own on, or else at its stage's last. Parts
        that end at the same look are one.
        """
        ends: dict[int, tuple[int, float]] = {}  # by place among the looks held
        for place, part in enumerate(series.parts):
            if part.look > self.look.number:
                break
            for i, held in enumerate(self._held):
                if held.stage == part.stage:
                    end = i
                    if held.number >= part.look:
                        break
            ends[end] = place, ends[end][1] + part.weight if end in ends else part.weight
        merged, start = [], 0
        for end in ends:
            merged.append((self._held[start], self._held[end], *ends[end]))
            start = end + 1
        return merged

    def _cut(self, endpoint: str, part: Part, end: _HeldLook) -> Cut | None:
        """Everyone's data as of the part's end; None while its patients are being followed."""
        everyone = self.look.everyone
        month = _follow_up_ends(everyone, endpoint, part, end) if part.outlasts else end.cutoff
        if month > everyone.cutoff:
            if self.look.number != self.look.plan.asked[-1]:
                return None
            self.flags.add(CUT_SHORT)
        # Each choice of patients copies every endpoint, and only this one is tested.
        cut = Cut(everyone.patients, everyone.cutoff, {endpoint: everyone[endpoint]})
        return cut.as_of(month) if month < cut.cutoff else cut

    def _measure(
        self,
        family: Family,
        place: int,
        cut: Cut,
        contrasts: Sequence[Contrast],
        earlier: list[PartEvidence],
    ) -> None:
        """Record the Z and the size of what this part adds to the `earlier` ones."""
        look, series = self.look, family.series
        part, stages = series.parts[place], cut.patients.stage
        by_patients = series.split == "patients"
        rows = stages == part.stage if by_patients else stages >= self.first_stage
        if by_patients:
            earlier = [each for each in earlier if each.stage == part.stage]
        stages_apart = by_patients and part.stage > self.first_stage
        all_analysed = not by_patients and cut.cutoff == look.data.cutoff
        if part.cohorts:
            scores = self._by_cohort(series.endpoint, part, cut, contrasts)
        else:
            scores = self._scores(series.endpoint, cut, rows, contrasts, all_analysed)
        for h, whole in scores.items():
            # A score, Z times the root of the size, has independent increments.
            gained, size = whole.z * whole.size**0.5, float(whole.size)
            for each in earlier:
                gained -= each.z[h] * each.size[h] ** 0.5
                size -= each.size[h]
            if size > 0 and whole.informative:
                z = gained / size**0.5
            else:
                z, size = 0.0, max(size, 0.0)
                self.flags.add(NO_INFORMATION)
            z_column, size_column = family.columns[place][h]
            self.values[z_column] = self._recorded[z_column] = z
            self.values[size_column] = self._recorded[size_column] = size
            pooled = not stages_apart and _is_pooled(series, place, earlier, h, whole.size)
            self.information[family, h] = whole.effect_information if pooled else None

    def _scores(
        self,
        endpoint: str,
        cut: Cut,
        rows: Bools,
        contrasts: Sequence[Contrast],
        is_all: bool = False,
    ) -> dict[Contrast, Score]:
        """Each contrast's score in these `rows`. With `is_all`, they are the look's own data."""
        look, plan, found, jointly = self.look, self.look.plan, {}, {}
        overall = [h.arm for h in contrasts if h.subgroup is None]
        if len(overall) > 1 and is_modelled(plan, endpoint):
            together = cut.where(rows, arms=(plan.arms[0], *overall))
            jointly = scores_of_all(together, plan, endpoint, stratified=self.stratified)
        for h in contrasts:
            arms = plan.arms[0], h.arm
            if h.subgroup is not None:
                inside = cut.stratum == list(plan.strata).index(h.subgroup)
                pair = cut.where(rows & inside, arms=arms)
            elif jointly:
                found[h] = jointly[h.arm]
                continue
            elif is_all and arms == look.data.patients.arms:
                pair = look.data
            else:
                pair = cut.where(rows, arms=arms)
            found[h] = score(pair, plan, endpoint, stratified=self.stratified)
        return found

    def _by_cohort(
        self, endpoint: str, part: Part, cut: Cut, contrasts: Sequence[Contrast]
    ) -> dict[Contrast, Score]:
        """Each cohort's Z has its planned weight. A look that was skipped joins two of them."""
        held = [each for each in self._held if each.stage == part.stage][:-1]
        first = part.look - len(part.cohorts)
        edges = [0, *(each.number - first for each in held), len(part.cohorts)]
        cohort = np.searchsorted([each.cutoff for each in held], cut.entry)
        found = {h: Score(0.0, 0, False, 0.0, None, 0, None, None) for h in contrasts}
        for k, (start, end) in enumerate(itertools.pairwise(edges)):
            rows, weight = (cohort == k) & (cut.stage == part.stage), sum(part.cohorts[start:end])
            for h, own in self._scores(endpoint, cut, rows, contrasts).items():
                found[h].z += math.sqrt(weight) * own.z
                found[h].size += own.size
                found[h].informative |= own.informative
        return found


def _is_pooled(
    series: Series, place: int, earlier: list[PartEvidence], h: Contrast, size: int
) -> bool:
    """Whether combining the parts so far gives the Z of their pooled data, which have this size.

    Only then does one observed effect stand for the combined Z.
    """
    if series.combination == "fisher":
        return place == 0
    if not earlier:
        return True
    weight = sum([part.weight for part in series.parts[: place + 1]])
    for each in earlier:
        if not size or abs(each.size[h] / size - each.weight / weight) > _SAME_SHARE:
            return False
    return True


def _follow_up_ends(everyone: Cut, endpoint: str, part: Part, end: _HeldLook) -> float:
    """The month; inf if that is still to come."""
    follow_up = part.follow_up
    if follow_up is None:  # each patient has one reading, at a fixed time
        pending = everyone[endpoint].pending & (everyone.stage == part.stage)
        return math.inf if pending.any() else everyone.cutoff
    if follow_up.wait is not None:
        return end.cutoff + follow_up.wait
    if follow_up.events is None:
        return follow_up.month or 0.0
    data, own = everyone[endpoint], everyone.stage == part.stage
    dates = np.sort((data.entry + data.time)[own & data.event])
    if len(dates) >= follow_up.events:
        return min(float(dates[follow_up.events - 1]), everyone.cutoff)
    return math.inf if (data.at_risk & own).any() else everyone.cutoff
