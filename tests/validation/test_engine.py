import pytest

from tests.validation.sections import engine
from tests.validation.sections._whole_trials import whole_trial


@pytest.mark.slow
@pytest.mark.parametrize("case", engine.CASES, ids=lambda case: case["id"])
def test_rpact_agrees(case):
    assert [each for each in whole_trial(case, 2000) if not each.agrees] == []


def test_a_slightly_better_drug_is_seen_to_disagree():
    [case] = (each for each in engine.CASES if each["id"] == "futility")
    wrong = case | {"inputs": case["inputs"] | {"hazard_ratio": 0.66}}
    assert not all(each.agrees for each in whole_trial(wrong, 1000))
