"""What a design may claim, and the ways in which some of those claims can be false."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import attrs

from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import listed
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan
from trialsim.scenario.scenario import Scenario
from trialsim.study.batch import Batch, Job

_ALL_SUBSETS_UP_TO = 4  # tested effects; beyond that, the subsets are too many
_PILOT_TRIALS = 500
_MOST_INFERRED_MARGINS = 4  # on one endpoint


class AuditedEffect(NamedTuple):
    """One arm's effect on one endpoint, in a stratum that has claims of its own or in the rest."""

    endpoint: str
    arm: str
    subgroup: str | None


Pattern = dict[AuditedEffect, float]  # the effects that are null, each at its margin


def no_effect(plan: Plan, endpoint: str) -> float:
    return kind_of(plan.endpoints[endpoint]).no_effect


def with_margin(claim: Claim, plan: Plan) -> Claim:
    """A claim that gives no margin gets that of no effect, unless the trial has only one arm."""
    if claim.margin is not None or len(plan.arms) == 1:
        return claim
    return attrs.evolve(claim, margin=no_effect(plan, str(claim.endpoint)))


@attrs.frozen
class Questions:
    plan: Plan
    known: tuple[Claim, ...]  # those that a rule declares, or that a pilot trial made
    guessed: tuple[Claim, ...] = ()  # those that a rule which declares nothing might make

    @property
    def claims(self) -> tuple[Claim, ...]:
        return self.known + self.guessed

    @property
    def subgroups(self) -> list[str | None]:
        """The strata that have claims of their own, and None for all the others together."""
        own = [name for name in self.plan.strata if any(c.subgroup == name for c in self.claims)]
        return [*own] if own and len(own) == len(self.plan.strata) else [*own, None]

    def strata_in(self, subgroup: str | None) -> list[str | None]:
        if subgroup is not None:
            return [subgroup]
        own = self.subgroups
        return [name for name in self.plan.strata if name not in own] or [None]

    def effects_in(self, claim: Claim) -> list[AuditedEffect]:
        subgroups = [claim.subgroup] if claim.subgroup in self.plan.strata else self.subgroups
        return [AuditedEffect(self.source_of(claim), str(claim.arm), each) for each in subgroups]

    def source_of(self, claim: Claim) -> str:
        """A central review has the true effect of the endpoint that it reads again."""
        return self.plan.endpoints[str(claim.endpoint)].reviews or str(claim.endpoint)

    def margins(self) -> dict[AuditedEffect, list[float]]:
        """Each effect that is tested, with the margins that it is tested against."""
        found: dict[AuditedEffect, set[float]] = defaultdict(set)
        for claim in self.claims:
            if claim.margin is not None:
                for effect in self.effects_in(claim):
                    found[effect].add(float(claim.margin))
        return {effect: sorted(margins) for effect, margins in found.items()}

    def patterns(self) -> Iterator[Pattern]:
        """Each makes some claim false. Those with the most null effects come first."""
        margins = self.margins()
        needs = [set(self.effects_in(claim)) for claim in self.claims]
        for subset in _subsets(list(margins)):
            if any(needed.issubset(subset) for needed in needs):
                for i in range(max(len(margins[effect]) for effect in subset)):
                    yield {each: margins[each][min(i, len(margins[each]) - 1)] for each in subset}

    def in_words(self, pattern: Pattern) -> str:
        """As in `no effect on os for low` or `cure at -0.1`."""
        arms_of: dict[tuple[str, float, tuple[str | None, ...]], list[str]] = defaultdict(list)
        for endpoint, arm, margin in dict.fromkeys((*e[:2], m) for e, m in pattern.items()):
            places = [
                s for s in self.subgroups if pattern.get(AuditedEffect(endpoint, arm, s)) == margin
            ]
            arms_of[endpoint, margin, tuple(places)].append(arm)
        # If one part names its arms or strata, all do, or those might seem to hold for the others.
        every_arm = len(self.plan.arms) - 1
        some_arms = any(len(arms) < every_arm for arms in arms_of.values())
        some_strata = any(len(key[-1]) < len(self.subgroups) for key in arms_of)
        told = []
        for (endpoint, margin, subgroups), arms in arms_of.items():
            what = endpoint
            if some_arms:
                what += f" for {listed(arms) if len(arms) < every_arm else 'every arm'}"
            if len(subgroups) < len(self.subgroups):
                what += f" in {listed(name for s in subgroups for name in self.strata_in(s))}"
            elif some_strata:
                what += " in everyone"
            none = len(self.plan.arms) > 1 and margin == no_effect(self.plan, endpoint)
            told.append(f"no effect on {what}" if none else f"{what} at {margin:g}")
        return listed(told)


def _subsets(effects: Sequence[AuditedEffect]) -> list[tuple[AuditedEffect, ...]]:
    if len(effects) <= _ALL_SUBSETS_UP_TO:
        sizes = range(len(effects), 0, -1)
        return [each for size in sizes for each in itertools.combinations(effects, size)]
    # Each endpoint, arm, subgroup or single effect is null alone, or is alone in working.
    groups: dict[object, list[AuditedEffect]] = defaultdict(list)
    for effect in effects:
        for key in (*enumerate(effect), effect[:2], effect):
            groups[key].append(effect)
    found = [tuple(effects)]
    for group in groups.values():
        inside = set(group)
        found += [tuple(group), tuple(each for each in effects if each not in inside)]
    return sorted(filter(None, dict.fromkeys(found)), key=len, reverse=True)


def declared(plan: Plan, claims: Iterable[Claim]) -> Questions:
    return Questions(plan, tuple(dict.fromkeys(with_margin(claim, plan) for claim in claims)))


def piloted(plan: Plan, pilot: Scenario, design_name: str) -> Counter[Claim]:
    """How often each claim is made in a few trials under each truth."""
    batch = Batch(pilot, Job(seed=0, obey="binding", designs=(design_name,)))
    made: Counter[Claim] = Counter()
    for cell in batch.cells:
        for replicate in range(math.ceil(_PILOT_TRIALS / len(batch.cells))):
            trial = batch.trial(cell, replicate)
            made.update(with_margin(claim, plan) for claim in trial.status.claims)
    return made


def inferred(known: Questions, made: Counter[Claim]) -> Questions:
    """Every endpoint and arm, in the subgroups and at the margins that some trials claimed."""
    plan = known.plan
    seen: list[Claim] = []
    guessed = []
    for endpoint in plan.endpoints:
        own = [claim for claim, _ in made.most_common() if claim.endpoint == endpoint]
        margins = list(dict.fromkeys(claim.margin for claim in own))[:_MOST_INFERRED_MARGINS]
        own = [claim for claim in own if claim.margin in margins]
        seen += own
        for arm in plan.arms[1:] or plan.arms:
            guessed.append(with_margin(Claim(endpoint, arm), plan))
            guessed += [attrs.evolve(claim, arm=arm) for claim in own]
    sure = tuple(dict.fromkeys([*known.known, *seen]))
    return Questions(plan, sure, tuple(c for c in dict.fromkeys(guessed) if c not in sure))
