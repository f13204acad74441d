"""A user writes `fit`, and gets stopping, selection, allocation and prediction."""

import math
import re

import attrs
import numpy as np
import pytest

import trialsim
from tests.analysis.models import Hazards, Means, Rates, Scripted
from tests.rules.helpers import DOSES, FLAT, PRIOR, at, exponential, run
from tests.support import SCENARIOS, scenario
from trialsim import PluginError, ScenarioError
from trialsim.analysis import JointPosterior
from trialsim.study.plugins.plugin_files import own_classes

DRAWS = 4000
KINDS = {
    "survival": (Hazards(), {"prior": PRIOR}, exponential(0.8)),
    "binary": (Rates(), {"prior": FLAT}, {"use": "binary", "probability": 0.3, "difference": 0.1}),
    "continuous": (
        Means(),
        {"prior": {"mean": 0, "sd": 2}},
        {"use": "continuous", "mean": 0, "sd": 1, "difference": 0.2},
    ),
}
CLOSES = {"wait": 12, "after": "accrual_closes"}
RULES = {
    "posterior": {},
    "predictive": {"draws": DRAWS},
    "goldilocks": {"draws": DRAWS, "alpha": 0.0125, "close_accrual": 1},
    "select_dose": {"threshold": 1},
    "adaptive_randomisation": {"control_share": 0.3, "burn_in": 5, "draws": DRAWS},
    "platform": {},
}


def level(data, rng, value=0.05, **keywords):
    return JointPosterior.from_draws(
        rng.uniform(value, 2 * value, (50, len(data.arms))), **keywords
    )


@pytest.mark.parametrize("better", ["higher", "lower"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("use", RULES)
def test_a_model_agrees_with_its_conjugate_twin(use, kind, better):
    model, prior, truth = KINDS[kind]
    endpoint = {"survival": "os", "binary": "response", "continuous": "score"}[kind]
    if kind == "continuous" and use not in ("select_dose",):
        prior = prior | {"sd": 1}
    given = {"arms": DOSES, "truth": truth, "patients": 600, "looks": [{"patients": 420}, CLOSES]}
    given["top"] = {"endpoints": {endpoint: {"better": better}}}
    theirs, ours = (
        run(2, rule={"use": use, **RULES[use], **keys}, **given).looks.query("look == 1")
        for keys in (prior, {"model": model})
    )
    columns = [name for name in theirs if name.startswith(("probability", "best"))]
    assert columns
    # Both may have draws, and a model's are drawn from again. A pooled SD moves a mean's a little.
    allowed = 4 * 0.5 * math.sqrt(3 / DRAWS)
    np.testing.assert_allclose(ours[columns], theirs[columns], atol=allowed)


def test_a_model_is_fitted_once_a_look_to_all_the_arms_that_share_controls():
    model = Scripted(level)
    run(1, arms=DOSES, looks=at("events", 20, 50), rule={"use": "posterior", "model": model})
    assert [cut.arms for cut in model.cuts] == [DOSES, DOSES]


@pytest.mark.parametrize(
    ("controls", "expected"),
    [("concurrent", [("control", "low"), ("control", "high")]), ("all", [DOSES])],
)
def test_a_late_arm_is_fitted_with_its_own_controls_unless_all_are_asked_for(controls, expected):
    model = Scripted(lambda data, rng: level(data, rng, size=len(data.entry)))
    rule = {"use": "platform", "model": model, "controls": controls, "slots": 2}
    given = {"arms": DOSES, "allocation": {"control": 1, "low": 1}, "patients": 200}
    last = run(1, looks=at("month", 8, 40), rule=rule, **given).looks.iloc[-1]
    cuts = model.cuts[1:]
    assert [cut.arms for cut in cuts] == expected
    assert (cuts[-1].entry.min() > 8) == (controls == "concurrent")
    assert last["size" if controls == "all" else "size_high"] == len(cuts[-1].entry)


def test_another_rule_changes_none_of_a_models_draws():
    rule = {"use": "posterior", "name": "mine", "model": Hazards(100)}
    alone, second = (
        run(3, rule=rules).looks["mine.probability"]
        for rules in ([rule], [rule | {"name": "other"}, rule])
    )
    assert alone.equals(second)


def test_a_model_may_read_other_endpoints_and_cannot_spoil_the_data():
    def meddling(data, rng):
        data["pfs"].event.setflags(write=True)
        data["pfs"].event[:] = False
        return level(data, rng)

    truth = {"use": "pfs_os", "pfs_median": 6, "os_median": 12, "kendall": 0.5}
    given = {"truth": truth, "looks": at("events", 40, endpoint="os")}
    test = {"use": "logrank", "endpoint": "pfs"}
    first = {"use": "posterior", "model": Scripted(meddling)}
    after, alone = (run(2, rule=rules, **given).looks for rules in ([first, test], [test]))
    assert after["logrank.z"].equals(alone["logrank.z"])
    assert run(1, rule=first, **given).looks.probability.notna().all()


def test_diagnostics_are_recorded_at_each_look_and_summarised():
    def script(data, rng):
        return level(data, rng, r_hat=1 + len(data.entry) / 1000, ok=np.True_, sampler="nuts")

    rule = [{"use": "posterior", "name": "bayes", "model": Scripted(script)}]
    results = run(6, looks=at("events", 10, 50), rule=rule)
    r_hat, table = results.looks["bayes.r_hat"], results.diagnostics().set_index("diagnostic")
    assert r_hat.tolist() == (1 + results.looks.patients / 1000).tolist()
    assert list(table.index) == ["bayes.r_hat", "bayes.ok"]
    row = table.loc["bayes.r_hat"]
    assert (row.fits, row.lowest, row.highest) == (12, r_hat.min(), r_hat.max())
    assert row["mean"] == pytest.approx(r_hat.mean())
    assert row.lowest_replicate == results.looks.replicate[r_hat.idxmin()]
    assert run(2).diagnostics().empty


@pytest.mark.parametrize(
    ("draws", "told"),
    [
        (np.ones((100, 3)), r"shape \(100, 3\).*control and treatment"),
        (np.ones((2, 100)), r"shape \(2, 100\)"),
        (np.ones(100), r"shape \(100,\)"),
        (np.ones((5, 2)), "only 5 draws"),
        (np.full((100, 2), [1, np.nan]), "a draw for treatment is NaN"),
        (np.full((100, 2), [-0.1, 1]), "a draw for control is -0.1.*hazard"),
        ([["a", "b"]], "array of numbers"),
    ],
)
def test_bad_draws_name_the_model_the_look_and_the_replay(draws, told):
    model = Scripted(lambda data, rng: JointPosterior.from_draws(draws))
    with pytest.raises(PluginError, match=told) as caught:
        run(1, rule={"use": "posterior", "model": model})
    assert re.search(r"(?s)at look 1: model 'Scripted'.*trialsim.trace\(", str(caught.value))


@pytest.mark.parametrize(
    ("script", "told"),
    [
        (lambda data, rng: level(data, rng, 0.7), "probability from 0 to 1"),
        (lambda data, rng: np.ones((50, 2)), "fit returned a ndarray"),
        (lambda data, rng: level(data, rng, probability=1), "the keyword 'probability'"),
        (lambda data, rng: level(data, rng, r_hat=math.nan), "'r_hat' is NaN"),
        (lambda data, rng: 1 / 0, r"(?s)ZeroDivisionError.*test_model_plugins.py, line \d+"),
    ],
)
def test_other_faults_of_a_model_are_named(script, told):
    rule = {"use": "posterior", "model": Scripted(script)}
    with pytest.raises(PluginError, match=told):
        run(1, truth=KINDS["binary"][2], looks=at("readings", 50), rule=rule)


def test_a_model_that_has_nothing_to_say_decides_nothing():
    rule = {"use": "posterior", "model": Scripted(lambda data, rng: None), "success": 0}
    assert set(run(2, rule=rule).trials.flag) == {"no_information"}


@pytest.mark.parametrize("use", RULES)
def test_a_prior_and_a_model_together_are_refused(use):
    rule = {"use": use, **RULES[use], "model": Hazards()}
    given = {"arms": DOSES, "looks": [{"patients": 50}, CLOSES]}
    with pytest.raises(ScenarioError, match=r"rule\.model: .*prior or model, not both"):
        scenario(rule=rule | {"prior": PRIOR}, **given)
    with pytest.raises(ScenarioError, match=r"rule\.dating: .*goes with prior"):
        scenario(rule=rule | {"dating": "detection"}, **given)


@pytest.mark.parametrize("later", [1e-9, 0.1])
def test_predictions_use_a_models_pieces(later):
    """If the hazard all but ends, no more events come, and nothing is left to chance."""

    def script(data, rng):
        pieces = np.tile([[0.1, 0.1], [later, later]], (100, 1, 1))
        return JointPosterior.from_draws(pieces[:, 0]).with_pieces(pieces, [1e-6])

    rule = {"use": "predictive", "model": Scripted(script), "alpha": 0.5}
    looks = run(8, rule=rule, looks=at("month", 12, 60)).looks.query("look == 1")
    assert looks.probability.isin([0, 1]).all() == (later < 0.1)


MODEL_FILE = """
import attrs, trialsim
from trialsim.analysis import JointPosterior

@trialsim.register("steady")
@attrs.frozen
class Steady:
    "Knows its hazards."
    hazard: trialsim.Rate = 0.05

    def fit(self, data, endpoint, rng):
        return JointPosterior.from_draws(rng.uniform(0, self.hazard, (99, len(data.arms))))
"""


@pytest.mark.slow
def test_a_model_loads_travels_is_listed_and_is_fingerprinted(tmp_path):
    def loaded(text):
        (tmp_path / "steady.py").write_text(text, "utf-8")
        trialsim.load_plugin(tmp_path / "steady.py")
        rule = {"use": "posterior", "model": {"use": "steady", "hazard": "3 per year"}}
        return trialsim.load(SCENARIOS / "survival.yaml").set("designs.three_looks.rule", rule)

    made = loaded(MODEL_FILE)
    assert "steady: model, from" in str(trialsim.list_plugins(name="steady"))
    made.save(tmp_path / "saved.yaml")
    assert trialsim.load(tmp_path / "saved.yaml").designs["three_looks"].rule.model.hazard == 0.25
    here = trialsim.simulate(made, replicates=20, out=tmp_path / "run")
    assert trialsim.simulate(made, replicates=20, workers=2).looks.equals(here.looks)
    with pytest.raises(ScenarioError, match="plugin source"):
        trialsim.simulate(
            loaded(MODEL_FILE.replace("99", "98")), replicates=40, out=tmp_path / "run"
        )


def test_a_librarys_estimator_inside_a_rule_is_no_plugin():
    class Estimator:
        def fit(self, x, y, weights=None):
            return self

    @attrs.frozen
    class Holds:
        estimator: object

        def decide(self, look):
            return trialsim.Decision.proceed()

    assert own_classes(scenario(rule=Holds(Estimator()))) == [Holds]


def test_a_models_threshold_is_calibrated_by_replay():
    rule = {"use": "posterior", "model": Hazards(200), "success": 0.9}
    made = scenario(rule=rule, truth=exponential())
    tuned = trialsim.calibrate(
        made, "designs.design.rule.success", error=0.1, replicates=400, progress=False
    )
    assert abs(tuned.scenario.designs["design"].rule.success - 0.9) < 4 * math.sqrt(0.09 / 400)
