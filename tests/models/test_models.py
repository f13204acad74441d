"""That each model agrees with brute force is in the validation's tests."""

import numpy as np
import pytest

import trialsim
from tests.rules.helpers import DOSES, FLAT, PRIOR, at, exponential, run
from tests.support import scenario
from trialsim import ScenarioError

RATES = {"truth": {"use": "binary", "probability": 0.3}, "looks": at("readings", 20, 90)}
STRATA = {"top": {"strata": {"a": 0.5, "b": 0.3, "c": 0.2}}}
HISTORY = {"historical": {"successes": 30, "patients": 100}, "prior": FLAT}
PROPORTIONAL = {"use": "proportional_hazards", "baseline": PRIOR, "changes_at": [3, 9]}
BORROWS = {"use": "hierarchical", "across": "subgroups", "sd": 1, "tau_scale": 0.5}
MODELS = {
    "power_prior": ({"use": "power_prior", "power_prior": [1, 1], **HISTORY}, RATES),
    "commensurate": ({"use": "commensurate", "tau_scale": 0.5, **HISTORY}, RATES),
    "proportional_hazards": (PROPORTIONAL, {"arms": DOSES}),
    "baskets": (BORROWS, RATES | STRATA | {"arms": ["drug"]}),
    "robust baskets": (BORROWS | {"use": "exnex"}, RATES | STRATA | {"arms": ["drug"]}),
}


def posterior(model, given, **keys):
    if "arms" in given and len(given["arms"]) == 1:
        keys = {"against": 0.3, "subgroups": "all", **keys}
    return scenario(rule={"use": "posterior", "model": model, **keys}, **given)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_built_in_model_conforms_and_covers_under_its_prior(name, tmp_path):
    made = posterior(*MODELS[name], success=0.95, estimates=True)
    model = made.designs["design"].rule.model
    assert "coverage under its own prior" in trialsim.check_plugin(
        model, scenario=made, strict=True
    )
    made.save(tmp_path / "saved.yaml")
    assert trialsim.load(tmp_path / "saved.yaml").designs == made.designs


@pytest.mark.parametrize(("power", "control"), [(0, (1, 1)), (0.5, (16, 36)), (1, (31, 71))])
def test_a_fixed_power_is_a_conjugate_prior(power, control):
    model = {"use": "power_prior", "power": power, **HISTORY}
    prior = {"control": dict(zip(FLAT, control, strict=True)), "treatment": FLAT}
    ours, theirs = (
        run(3, rule={"use": "posterior", **keys}, **RATES).looks.probability
        for keys in ({"model": model}, {"prior": prior})
    )
    np.testing.assert_allclose(ours, theirs)


@pytest.mark.parametrize("name", ["power_prior", "commensurate"])
def test_controls_that_differ_from_the_history_borrow_less(name):
    """The arms are alike at 0.6, and the history has 0.3."""
    given = RATES | {"truth": {"use": "binary", "probability": 0.6}, "looks": at("readings", 100)}
    whole = {"use": "power_prior", "power": 1, **HISTORY}
    wary, fooled = (
        run(30, rule={"use": "posterior", "model": model}, **given).looks.probability.mean()
        for model in (MODELS[name][0], whole)
    )
    assert wary < 0.85 < 0.95 < fooled


def test_one_hazard_ratio_finds_futility_sooner_than_a_hazard_for_each_piece():
    given = {"truth": exponential(1.3), "patients": 300, "looks": at("events", 60, 200)}
    rule = {"use": "predictive", "draws": 100}
    one, each = (
        run(25, rule=rule | keys, **given).looks.query("look == 1").probability
        for keys in ({"model": PROPORTIONAL}, {"prior": PRIOR, "changes_at": [3, 9]})
    )
    assert one.mean() < each.mean() / 1.5


def test_a_normal_approximation_on_few_outcomes_is_flagged():
    rule = {"use": "posterior", "model": BORROWS | {"across": "arms"}}
    few, many = (
        run(
            2, arms=DOSES, rule=rule, patients=300, **RATES | {"looks": at("readings", size)}
        ).trials
        for size in (15, 300)
    )
    assert (set(few.flag), many.flagged.any()) == ({"sparse_data"}, False)


@pytest.mark.parametrize(
    ("model", "given", "told"),
    [
        (BORROWS, RATES, r"model\.across: .*two or more strata"),
        (BORROWS | {"across": "arms"}, RATES, "two or more treatment arms"),
        (BORROWS, RATES | STRATA | {"arms": DOSES}, "borrows for one treatment"),
        (BORROWS | {"sd": 100}, RATES | STRATA, "log scale"),
        (BORROWS | {"relative_to": {"a": 0.1}}, RATES | STRATA, "subgroups without controls"),
        (MODELS["commensurate"][0], {}, "these are binary data, and 'os' is survival"),
        ({"use": "power_prior", **HISTORY}, RATES, "power"),
        ({"use": "commensurate", "tau_scale": 1, "prior": FLAT, "historical": {}}, RATES, "give"),
        (PROPORTIONAL, RATES, "needs a survival endpoint"),
        (PROPORTIONAL | {"changes_at": [9, 3]}, {}, "must rise"),
        (PROPORTIONAL, {"allocation": {"control": 0, "treatment": 1}}, "takes no patients"),
        ({"use": "hierarchic"}, {}, "Did you mean 'hierarchical'"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_at_load(model, given, told):
    with pytest.raises(ScenarioError, match=told):
        posterior(model, given)
