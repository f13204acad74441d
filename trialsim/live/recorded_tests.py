"""The tests that a trial's closed records hold, by hypothesis and look."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from trialsim.contract.hypotheses import ADJUSTED_Z, Claim, RecordedTest, Z, claim_name
from trialsim.live.record import Record
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.stats import normal


class RecordedHistory(NamedTuple):
    """One rule's tests of one hypothesis, by one statistic."""

    name: str
    statistic: str
    looks: dict[int, RecordedTest]  # by number


def by_hypothesis(record: Record, design: CompiledDesign) -> list[RecordedHistory]:
    """At this look and those before it."""
    arms, found = design.plan.arms, dict[tuple[Any, ...], RecordedHistory]()
    several_rules = len(design.rules) > 1
    later: dict[int, list[RecordedTest]] = {}
    # The latest first, since its tests tell what the columns of an older record mean.
    for each in (record, *reversed(record["earlier"])):
        for place in design.asked_at[each["look"] - 1]:
            rule = design.rules[place]
            answer = each["answers"][rule.name]
            tests = [RecordedTest(**test) for test in answer.get("tests", ())]
            later.setdefault(place, []).extend(tests)
            for test in tests or _from_columns(answer, later[place], arms):
                name = _name(test, len(arms) > 2)
                if several_rules:
                    name += f", by {'observer' if rule.observes else 'rule'} {rule.known_as}"
                # A closed test's Z is adjusted only at the looks where its arm has rivals.
                statistic = Z if test.statistic == ADJUSTED_Z else test.statistic
                new = RecordedHistory(name, statistic, {})
                found.setdefault((place, name, statistic), new).looks[each["look"]] = test
    return [each._replace(looks=dict(sorted(each.looks.items()))) for each in found.values()]


def _name(test: RecordedTest, several_arms: bool) -> str:
    if test.endpoint is None:
        return test.arm or "the trial"
    return claim_name(test.claim, name_arm=several_arms and test.arm is not None)


def _from_columns(
    answer: Mapping[str, Any], later: Sequence[RecordedTest], arms: Sequence[str]
) -> Iterator[RecordedTest]:
    """Records of 0.1.0 hold no tests, and a plugin need not record any. Their columns may tell."""
    known = [(suffix, test) for test in later for suffix in _suffixes(test, len(arms) > 2)]
    claims = {suffix: test.claim for suffix, test in known}
    found = list(_with_bounds(answer))
    if not found:  # a threshold rule kept its statistic, but no threshold
        found = [
            (suffix, RecordedTest(test.statistic, answer["values"][test.statistic + suffix]))
            for suffix, test in known
            if test.statistic + suffix in answer["values"]
        ]
    for suffix, test in found:
        numbers = test.value, test.bound, test.futility
        if all(each is None or isinstance(each, float) for each in numbers):
            about = claims.get(suffix, Claim(arm=suffix[1:] or arms[-1]))
            yield test._replace(**attrs.asdict(about))


def _with_bounds(answer: Mapping[str, Any]) -> Iterator[tuple[str, RecordedTest]]:
    """Each Z beside a bound, and each closed test's p beside its level, by the columns' ending."""
    values, words = answer["values"], answer["rule"]
    was_closed_test = "tests" not in answer and words.startswith("closed_test:")
    for column, value in values.items():
        suffix = column[1:]
        if column == f"z{suffix}" and f"bound{suffix}" in values:
            bounds = values[f"bound{suffix}"], values.get(f"futility_bound{suffix}")
            yield suffix, RecordedTest(Z, value, *bounds)
        elif was_closed_test and column == f"p{suffix}" and f"level{suffix}" in values:
            statistic = ADJUSTED_Z if " intersections" in words else Z
            level = values[f"level{suffix}"]
            yield suffix, RecordedTest(statistic, normal.z_of(value), normal.z_of(level))


def _suffixes(test: RecordedTest, several_arms: bool) -> tuple[str, str]:
    """Its columns' endings, for a rule with one endpoint and for a rule with several."""
    parts = test.arm if several_arms else None, test.subgroup
    suffix = "".join(f"_{part}" for part in parts if part)
    return suffix, f"_{test.endpoint}{suffix}"
