"""Hears a design's rules in simulated trials, and sets each test beside the observed effect."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from trialsim.analysis.comparisons import recorded, with_schoenfeld
from trialsim.analysis.scores import observed
from trialsim.contract.data import Cut, SurvivalData, consulted_in
from trialsim.contract.decision import Decision
from trialsim.contract.endpoints import Endpoint, benefit_sign, kind_of
from trialsim.contract.hypotheses import ADJUSTED_Z, RecordedTest, Z
from trialsim.contract.look import Look
from trialsim.contract.subgroups import rows_in, subgroups_of
from trialsim.engine.rows import Row
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.study.risk_sets import AtRisk, at_risk

UNKNOWN = ""  # the statistic of a rule that records no test


class Heard(NamedTuple):
    """One test in one trial."""

    truth: str
    replicate: int
    test: RecordedTest
    benefit: float | None = None  # the observed log hazard ratio or difference; more is better
    se: float | None = None
    at_risk: AtRisk | None = None  # on a time to event
    evenly_allocated: bool = False  # the arm and its control, in all that the look analyses


class _Observed(NamedTuple):
    """The last fields of `Heard`."""

    benefit: float | None = None
    se: float | None = None
    at_risk: AtRisk | None = None
    evenly_allocated: bool = False


def benefit_at(margin: float | None, endpoint: Endpoint) -> float:
    """A margin on the scale of `Heard.benefit`."""
    if margin is None:
        return 0.0
    logged = kind_of(endpoint).is_ratio and margin > 0
    return benefit_sign(endpoint) * (math.log(margin) if logged else margin)


def z_of(heard: Heard, endpoint: Endpoint | None) -> float | None:
    """The test's own Z, or else that of the observed effect against the test's margin."""
    test = heard.test
    if test.statistic in (Z, ADJUSTED_Z):
        return test.value
    if endpoint is None or heard.benefit is None or heard.se is None:
        return None
    return (heard.benefit - benefit_at(test.margin, endpoint)) / heard.se


class Listener:
    """Hears the obeyed rules of one design, under every truth."""

    def __init__(self, design: CompiledDesign) -> None:
        self.design = design
        self.looks: list[Row] = []
        self._heard: dict[tuple[int, int], list[Heard]] = {}  # by look and rule
        self._claimed_margins: dict[int, set[float | None]] = {}

    def hear(self, truth: str, replicate: int) -> Callable[[PreparedRule, Look, Decision], None]:
        return functools.partial(self._hear, truth, replicate)

    def _hear(
        self, truth: str, replicate: int, rule: PreparedRule, look: Look, said: Decision
    ) -> None:
        if rule.observes:
            return
        place = next(i for i, each in enumerate(self.design.rules) if each.at == rule.at)
        read = set(consulted_in(look.everyone))
        effect = functools.cache(functools.partial(_observed, look))
        tests = said.tests
        if not tests and not look.blinded and rule.hypotheses != ():
            endpoint = read.pop() if len(read) == 1 else look.endpoint
            tests = _inferred(look, said, endpoint or self.design.main_endpoint, effect)
            self._claimed_margins.setdefault(place, set()).update(c.margin for c in said.claims)
        for test in (test for test in tests if test.value is not None):
            found = _Observed() if test.as_of else effect(test.endpoint, test.arm, test.subgroup)
            heard = Heard(truth, replicate, test, *found)
            self._heard.setdefault((test.as_of or look.number, place), []).append(heard)

    def at(self, look: int, place: int) -> list[Heard]:
        """The tests of a look's data. Those that were inferred take the margin of the claims."""
        heard, margins = self._heard.get((look, place), []), self._claimed_margins.get(place, set())
        if len(margins) != 1 or None in margins:
            return heard
        (margin,) = margins
        return [each._replace(test=each.test._replace(margin=margin)) for each in heard]

    def paths(self, count: int) -> Iterator[Row]:
        """In the first trials, look by look: the Z of the arm that does best on each question."""
        best: dict[tuple[Any, ...], float] = {}
        for look, place in sorted(self._heard):
            for each in (each for each in self.at(look, place) if each.replicate < count):
                test = each.test
                z = z_of(each, self.design.plan.endpoints.get(str(test.endpoint)))
                if z is not None and math.isfinite(z):
                    key = (
                        each.truth,
                        each.replicate,
                        look,
                        test.endpoint,
                        test.subgroup,
                        test.margin,
                    )
                    best[key] = max(z, best.get(key, z))
        names = "truth", "replicate", "look", "endpoint", "subgroup", "margin"
        for key, z in best.items():
            yield {"design": self.design.name, **dict(zip(names, key, strict=True)), "z": z}


def _observed(look: Look, endpoint: str | None, arm: str | None, subgroup: str | None) -> _Observed:
    plan = look.plan
    known = (
        endpoint is not None and arm in plan.arms[1:] and subgroup in (None, *subgroups_of(plan))
    )
    if look.blinded or not known:
        return _Observed()
    pair: Cut = look.concurrent(str(arm))
    if subgroup is not None:
        pair = pair.where(rows_in(pair.patients, subgroup))
    data = pair[str(endpoint)]
    risk = at_risk(data) if isinstance(data, SurvivalData) else None
    analysed = plan.stages[plan.look(look.number).stage].analysed
    weights = [each.weights for each in plan.allocations if each.stage in analysed]
    even = all(each.get(str(arm), 0) in (0, each.get(plan.arms[0])) for each in weights)
    found = observed(pair, plan, str(endpoint))
    if found is None or not found.se > 0:
        return _Observed(None, None, risk, even)
    return _Observed(
        benefit_sign(plan.endpoints[str(endpoint)]) * found.value, found.se, risk, even
    )


def _inferred(
    look: Look, said: Decision, endpoint: str, effect: Callable[..., _Observed]
) -> tuple[RecordedTest, ...]:
    """What a rule that records no test seems to have tested: the arm that is doing best."""
    effects = {arm: effect(endpoint, arm, None) for arm in look.arms[1:]}
    zs = {
        arm: benefit / se
        for arm, (benefit, se, *_) in effects.items()
        if benefit is not None and se
    }
    if not zs:
        return ()
    arm = max(zs, key=zs.__getitem__)
    pair = look.concurrent(arm)
    z, bound, futility = (
        said.values.get(f"{name}_{arm}", said.values.get(name))
        for name in ("z", "bound", "futility_bound")
    )
    bound, futility = (each if isinstance(each, float) else None for each in (bound, futility))
    if isinstance(z, float) and (bound, futility) != (None, None):
        return (with_schoenfeld(recorded(pair, endpoint, Z, z, bound, futility), pair),)
    # Only the verdict is known, so it is given a value on the right side of made-up bounds.
    side = 0.0
    if said.claims:
        side = 1.0
    elif said.verdict == "futility":
        side = -1.0
    return (recorded(pair, endpoint, UNKNOWN, side, 0.5, -0.5),)
