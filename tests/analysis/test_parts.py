"""A user's rule that is made of the public parts decides as the built-in one does."""

import attrs
import pandas as pd
import pytest

import trialsim
from tests.analysis.models import Hazards
from tests.rules.helpers import PRIOR, at, exponential, run
from trialsim import Decision, RecordedTest, analysis

GIVEN = {"truth": exponential(0.7), "patients": 200, "looks": at("events", 40, 80, 120)}


@attrs.frozen
class Sequential:
    def decide(self, look):
        found = analysis.score(look.data, look.plan, "os")
        bounds = analysis.spending_bound(look, found.size, found.size / 120)
        test = found.recorded("os", "treatment", "z", found.z, bounds["bound"])
        return analysis.conclude(look, [test], {"z": found.z, **bounds})


def test_a_statistic_and_a_boundary_make_a_group_sequential_test():
    ours, theirs = (run(30, rule=r, **GIVEN) for r in (Sequential(), {"use": "group_sequential"}))
    columns = ["look", "z", "bound", "alpha_spent", "action"]
    pd.testing.assert_frame_equal(ours.looks[columns], theirs.looks[columns], atol=1e-5)
    assert ours.trials.last_look.nunique() > 1


@attrs.frozen
class Bayesian:
    model: object

    def prepare(self, plan):
        return Bayesian(analysis.prepare_model(plan, self.model))

    def decide(self, look):
        chance = self.model.probability(look, "treatment", margin=0.9)
        test = RecordedTest("probability", chance, 0.95, 0.2, "os", "treatment", margin=0.9)
        return analysis.conclude(look, [test], {"probability": chance})


def test_a_prepared_model_makes_a_posterior_rule():
    built_in = {"use": "posterior", "model": Hazards(), "margin": 0.9}
    built_in |= {"success": 0.95, "futility": 0.2}
    ours, theirs = (run(10, rule=r, **GIVEN).looks for r in (Bayesian(Hazards()), built_in))
    pd.testing.assert_frame_equal(ours, theirs)


@attrs.frozen
class Foresees:
    parts: tuple = ()

    def prepare(self, plan):
        model = analysis.prepare_model(plan, Hazards(), controls="all")
        test = analysis.final_test(plan, "os", but=lambda rule: isinstance(rule, Foresees))
        return Foresees((model, test))

    def decide(self, look):
        model, test = self.parts
        return Decision.proceed(probability=test.chances(look, model, draws=20)["treatment"])


def test_a_final_test_makes_a_predictive_rule():
    test = {"use": "posterior", "prior": PRIOR, "success": [None, None, 0.95]}
    built_in = {"use": "predictive", "model": Hazards(), "final_test": "design", "draws": 20}
    ours, theirs = (
        run(3, rule=[test, rule | {"name": "p"}], **GIVEN).looks["p.probability"]
        for rule in ({"use": Foresees}, built_in)
    )
    assert ours.equals(theirs)
    assert ours.nunique() > 2


@pytest.mark.parametrize(
    ("name", "parameter", "effect"), [("survival", 0.2, 2), ("binary", 0.2, 0.1)]
)
def test_a_kind_turns_parameters_into_effects(name, parameter, effect):
    kind = analysis.kind_of(trialsim.Endpoint(name))
    assert kind.effect_of(parameter, 0.1) == pytest.approx(effect)
    assert kind.unlink(kind.link(parameter)) == pytest.approx(parameter)
    assert kind.effect_of(parameter, parameter) == kind.no_effect
