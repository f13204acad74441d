"""The tests that a trial's closed records hold, by hypothesis and look."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from trialsim.contract.hypotheses import ADJUSTED_Z, Claim, RecordedTest, Z, claim_name
from trialsim.live.record import Record
from trialsim.stats import normal


class Tested(NamedTuple):
    """One rule's tests of one hypothesis, by one statistic."""

    name: str
    statistic: str
    looks: dict[int, RecordedTest]  # by number


def by_hypothesis(record: Record) -> list[Tested]:
    """At this look and those before it."""
    arms, found = record["rule"]["arms"], dict[tuple[Any, ...], Tested]()
    later: dict[str, list[RecordedTest]] = {}
    # The latest first, since its tests tell what the columns of an older record mean.
    for each in (record, *reversed(record["earlier"])):
        for rule, answer in each["answers"].items():
            tests = [RecordedTest(**test) for test in answer.get("tests", ())]
            later.setdefault(rule, []).extend(tests)
            for test in tests or _from_columns(answer, later[rule], arms):
                name = _name(rule, answer["observer"], test, len(arms) > 2)
                # A closed test's Z is adjusted only at the looks where its arm has rivals.
                statistic = Z if test.statistic == ADJUSTED_Z else test.statistic
                new = Tested(name, statistic, {})
                found.setdefault((name, statistic), new).looks[each["look"]] = test
    return [each._replace(looks=dict(sorted(each.looks.items()))) for each in found.values()]


def _name(rule: str, observer: bool, test: RecordedTest, several_arms: bool) -> str:
    if test.endpoint is None:
        name = test.arm or "the trial"
    else:
        name = claim_name(test.claim, name_arm=several_arms and test.arm is not None)
    return f"{name}, by {'observer' if observer else 'rule'} {rule}" if rule else name


def _from_columns(
    answer: Mapping[str, Any], later: Sequence[RecordedTest], arms: Sequence[str]
) -> Iterator[RecordedTest]:
    """Records of 0.1.0 hold no tests, and a plugin need not record any. Their columns may tell."""
    known = {suffix: test for test in later for suffix in _suffixes(test, len(arms) > 2)}
    found = dict(_with_bounds(answer))
    for suffix, test in known.items():  # a threshold rule kept its statistic, but no threshold
        if test.statistic + suffix in answer["values"] and suffix not in found:
            found[suffix] = RecordedTest(test.statistic, answer["values"][test.statistic + suffix])
    for suffix, test in found.items():
        numbers = test.value, test.bound, test.futility
        if all(each is None or isinstance(each, float) for each in numbers):
            about = known[suffix].claim if suffix in known else Claim(arm=suffix[1:] or arms[-1])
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
