import pytest

import trialsim
from tests.rules.helpers import FLAT, HISTORY, PRIOR, at, run
from tests.support import scenario
from trialsim.rules import Posterior
from trialsim.stats import BetaMixture, GammaMixture, NormalMixture, map_prior

BINARY = {"truth": {"use": "binary", "probability": 0.3}, "looks": at("readings", 30)}
SCORE = {"truth": {"use": "continuous", "mean": 0, "sd": 2}, "looks": at("readings", 30)}
GAMMA = GammaMixture([0.78, 0.22], [153.75, 3.12], [51.86, 0.89])
TRIALS = [{"events": e, "exposure": f"{t} years"} for e, t in ((54, 70), (31, 52), (80, 101))]


def probabilities(prior, **given):
    return run(3, rule={"use": "posterior", "prior": prior}, **given).looks.probability.tolist()


@pytest.mark.parametrize(
    ("fitted", "written", "given"),
    [
        ({"mixture": GAMMA, "unit": "years"}, HISTORY, {}),
        (
            BetaMixture([0.7, 0.3], [12, 1], [28, 1]),
            [{"weight": 0.7, "successes": 12, "failures": 28}, {"weight": 0.3, **FLAT}],
            BINARY,
        ),
        (NormalMixture([1], [-1], [0.5]), {"mean": -1, "sd": 0.5}, SCORE),
    ],
)
def test_a_mixture_from_python_is_its_components_and_can_be_saved(fitted, written, given, tmp_path):
    expected = probabilities(written, **given)
    assert probabilities(fitted, **given) == pytest.approx(expected)
    made = scenario(rule=Posterior(prior={"control": fitted, "treatment": written}), **given)
    made.save(tmp_path / "saved.yaml")
    looks = trialsim.simulate(trialsim.load(tmp_path / "saved.yaml"), replicates=3).looks
    assert looks.probability.tolist() == pytest.approx(expected)


def test_a_history_stands_for_its_fitted_mixture_inline_or_as_a_file(tmp_path):
    fit = map_prior([54, 31, 80], [70, 52, 101], 0.5).fit(2)
    rows = [
        {"weight": 0.8 * weight, "events": shape, "exposure": f"{rate} years"}
        for weight, shape, rate in zip(fit.weights, fit.shapes, fit.rates, strict=True)
    ]
    vague = {"weight": 0.2, **PRIOR}
    expected = probabilities({"control": [*rows, vague], "treatment": PRIOR})
    (tmp_path / "old.csv").write_text("events,exposure\n54,70 years\n31,52 years\n80,101 years\n")
    for trials in (TRIALS, str(tmp_path / "old.csv")):
        history = {"weight": 0.8, "history": {"trials": trials, "tau_scale": 0.5}}
        prior = {"control": [history, vague], "treatment": PRIOR}
        assert probabilities(prior) == pytest.approx(expected)
    made = scenario(rule={"use": "posterior", "prior": prior})
    made.save(tmp_path / "saved.yaml")
    assert "MAP of 3 trials" in " ".join(
        str(trialsim.check(trialsim.load(tmp_path / "saved.yaml"))).split()
    )


@pytest.mark.parametrize(
    ("rule", "given", "told"),
    [
        ({"prior": GAMMA}, {}, "must name the time unit"),
        ({"prior": {"control": GAMMA, "treatment": PRIOR}}, {}, "must name the time unit"),
        ({"prior": {"mixture": GAMMA, "unit": "yrs"}}, {}, "years"),
        ({"prior": BetaMixture([1], [1], [1])}, {}, "events: 1, exposure"),
        ({"prior": FLAT}, SCORE, "mean: 0, sd: 10"),
        ({"prior": {"mean": 0}}, SCORE, "mean and sd"),
        ({"prior": {"history": {"trials": TRIALS, "tau_scale": 0.5}}}, BINARY, "of that kind"),
        ({"prior": {"history": {"trials": TRIALS, "tau_scale": 0.5}, **PRIOR}}, {}, "alone"),
        ({"prior": {"pieces": [PRIOR, PRIOR]}}, {}, "2 pieces, and the rule has 1"),
        ({"prior": PRIOR, "changes_at": [3]}, {}, "a horizon beyond 3 months"),
        ({"prior": PRIOR, "changes_at": [3], "horizon": 2}, {}, "a horizon beyond 3 months"),
        ({"prior": PRIOR, "changes_at": [6, 3], "horizon": 9}, {}, "in order"),
        ({"prior": PRIOR, "horizon": 9}, {}, "Add changes_at"),
        ({"prior": PRIOR, "sd": 2}, {}, "for a continuous endpoint"),
        ({"prior": FLAT, "changes_at": [3]}, BINARY, "for a survival endpoint"),
    ],
)
def test_a_prior_that_does_not_fit_is_refused(rule, given, told):
    with pytest.raises(trialsim.ScenarioError, match=told) as refusal:
        scenario(rule={"use": "posterior", **rule}, **given)
    assert "rule" in refusal.value.at
