import pytest
from scipy import stats

from tests.outcomes.helpers import LEVEL, TWO, assert_share, sample
from trialsim.outcomes import Binary, Continuous


@pytest.mark.parametrize(
    ("model", "control", "treated", "difference"),
    [
        (Binary(probability={"control": 0.2, "treatment": 0.3}), 0.2, 0.3, 0.1),
        (Binary(probability=0.2, odds_ratio=4), 0.2, 0.5, 0.3),
        (Binary(probability=0.7, difference=-0.1), 0.7, 0.6, -0.1),
        (Binary(probability=0.7, difference=0.3), 0.7, 1, 0.3),
        (Binary(probability=0.0, odds_ratio=4), 0, 0, 0),
        (Binary(probability=1.0, odds_ratio=0.1), 1, 1, 0),
    ],
)
def test_binary(model, control, treated, difference):
    assert_share(sample(model)["response"], control)
    assert_share(sample(model, "treatment")["response"], treated)
    assert model.effect("response", "treatment", TWO, None) == difference


def test_a_responder_still_responds_on_a_better_arm():
    control, treated = (sample(Binary(probability=0.2, odds_ratio=2), arm) for arm in TWO)
    assert (treated["response"] >= control["response"]).all()


@pytest.mark.parametrize(
    "fields", [{"mean": 10.2, "difference": -0.1}, {"mean": {"control": 10.2, "treatment": 10.1}}]
)
def test_continuous(fields):
    model = Continuous(sd={"control": 1, "treatment": 2}, **fields)
    for arm, law in zip(TWO, [stats.norm(10.2, 1), stats.norm(10.1, 2)], strict=True):
        assert stats.kstest(sample(model, arm)["score"], law.cdf).pvalue > LEVEL
    assert model.effect("score", "treatment", TWO, None) == -0.1


def test_describe():
    assert Binary(probability=0.2, odds_ratio=4).describe(TWO) == [
        "response, control: probability 20%",
        "response, treatment: probability 50%, difference +0.3",
    ]
    assert Continuous(mean=10, sd=2, difference=-1.5).describe(TWO) == [
        "score, control: mean 10, SD 2",
        "score, treatment: mean 8.5, SD 2, difference -1.5",
    ]
