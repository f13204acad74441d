import functools

import attrs
import numpy as np
import pytest

import trialsim
from tests.support import SCENARIOS, Spy
from trialsim import ScenarioError
from trialsim.rules.mixture import rule as seamless_mixture
from trialsim.rules.mixture.rule import SeamlessMixture

RULE = "designs.published.rule"


@functools.cache
def published():
    made = trialsim.load(SCENARIOS / "seamless_mixture.yaml")
    designs = {"published": made.designs["published"]}
    return made.set({"optimize": None, "designs": designs, "truths": {"H1": made.truths["H1"]}})


def run(replicates=1, **changes):
    return trialsim.simulate(published().set(changes), replicates=replicates)


def scripted(monkeypatch, shares, **fields):
    """One trial whose futures give these shares by month, and an even split otherwise."""
    spy = Spy()
    monkeypatch.setattr(
        SeamlessMixture,
        "_predict",
        lambda self, look, *_: seamless_mixture._Shares(*shares.get(look.cutoff, (0.5, 0.5))),
    )
    results = run(**{RULE: SeamlessMixture(**fields), "designs.published.observers": [spy]})
    return results, spy.looks


@pytest.mark.parametrize(
    ("shares", "fields", "expected"),
    [
        ({8: (1, 0.5)}, {}, (8, "success")),
        ({8: (0, 1)}, {}, (8, "success")),
        ({10: (0, 0.9)}, {}, (10, "futility")),
        ({10: (0.3, 0)}, {}, (10, "futility")),
        ({12: (0.9, 0.78)}, {}, (12, "futility")),
        ({12: (0.5, 0.8), 16: (0.98, 0.98), 20: (0.9, 1)}, {}, (20, "success")),
        ({16: (0, 0.1)}, {"gate": "expand"}, (16, "futility")),
        ({8: (1, 0.7), 10: (0.98, 1)}, {"success_in": "both", "success": 0.98}, (10, "success")),
        ({8: (0, 0.5), 10: (0, 0.04)}, {"futility_in": "both", "futility": 0.04}, (10, "futility")),
    ],
)
def test_the_first_rule_that_applies_decides(monkeypatch, shares, fields, expected):
    trial = scripted(monkeypatch, shares, **fields)[0].trials.iloc[0]
    assert (trial.duration, trial.outcome) == expected


@pytest.mark.parametrize("month", [8, 10, 12])
def test_expanding_speeds_accrual_nine_months_later_as_predicted(monkeypatch, month):
    results, looks = scripted(monkeypatch, {month: (0.5, 0.8)})
    months = np.array([8, 10, *range(12, 73, 4)])
    assert results.looks.cutoff.tolist() == months.tolist()
    expected = np.minimum(20 * months + 10 * np.maximum(months - month - 9, 0), 900)
    assert results.looks.patients.tolist() == expected.tolist()
    entered = looks[-1].data.entry
    for look in looks:
        if look.cutoff >= month:
            foreseen = seamless_mixture._entrants(look).entry
            assert foreseen == pytest.approx(entered[len(look.data.entry) :], abs=0.051)
    last = results.looks.iloc[-1]
    assert (last.action == "success") == (last.p > 0.98)


def test_a_look_without_information_is_flagged_and_decides_nothing():
    looks = "designs.published.stages.phase2.looks"
    early = run(5, **{looks: [{"month": 0.01}, {"month": 3}, {"month": 4.9}]})
    assert early.looks.action.tolist() == ["proceed", "proceed", "inconclusive"] * 5
    assert early.looks.if_closed.isna().all()
    immortal = run(**{"truths.H1.hazard": 1e-9, f"{RULE}.gate": "expand"})
    assert (immortal.trials.outcome[0], immortal.trials.duration[0]) == ("inconclusive", 72)
    assert "no_information" in immortal.trials.flag[0]


@pytest.mark.parametrize("chance", [0, 1])
def test_an_empty_class_takes_its_hazard_from_the_prior(chance):
    looks = run(5, **{"truths.H1.probability": chance}).looks
    interims = looks[looks.cutoff < 72]
    assert interims[["if_closed", "if_completed"]].stack().between(0, 1).sum() == 2 * len(interims)


@pytest.mark.parametrize("method", ["fast", "nested"])
def test_it_conforms(method):
    rule = SeamlessMixture(method=method, draws=4, inner_draws=50)
    trialsim.check_plugin(rule, scenario=published().set(RULE, rule))


@pytest.mark.parametrize("strata", [{}, {"a": 0.5, "b": 0.3, "c": 0.2}])
def test_it_takes_any_strata_and_a_single_stage(strata):
    design = {"patients": 300, "looks": [{"month": 12}, {"month": 40}], "rule": SeamlessMixture()}
    truth = {"truths.H1.stratum_ratio": None, "truths.H1.hazard_ratio": 0.3}
    assert (
        run(5, strata=strata, designs={"one": design}, **truth).trials.outcome == "success"
    ).all()


def test_a_real_trial_is_decided_by_the_nested_sampler(monkeypatch):
    look = scripted(monkeypatch, {})[1][0]
    monkeypatch.undo()
    rule = SeamlessMixture(draws=5)
    assert rule.decide(look).values["p"] is None
    live = attrs.evolve(look, plan=attrs.evolve(look.plan, live=True))
    assert rule.prepare(live.plan).method == "nested"
    assert 0 < rule.prepare(live.plan).decide(live).values["p"] < 1


def test_the_priors_reach_the_sampler():
    """If treatment is known to change nothing, neither arm can be shown to be better."""
    prior = {"treatment_variance": 1e-8, "successes": 16e8, "failures": 84e8}
    rule = {"use": "seamless_mixture", "method": "nested", "draws": 5, "prior": prior}
    looks = run(3, **{RULE: rule, "truths.H1.hazard_ratio": 0.3}).looks
    assert looks.action.tolist() == ["futility"] * 3
    assert looks.p.between(0.43, 0.57).all()


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({f"{RULE}.futility": 1}, "must be below success"),
        ({f"{RULE}.threshold": 1}, "below 1"),
        ({f"{RULE}.expand": 40}, "out of range"),
        ({f"{RULE}.prior": {"treatment_variance": 100}}, "method: nested"),
        ({f"{RULE}.prior": {"exposure": "0 months"}}, "above 0"),
        ({f"{RULE}.reading": "os"}, r"rule\.reading.*needs a binary"),
        ({"truths.H1": {"use": "exponential", "median": 12}}, "needs a binary"),
        ({"designs.published.stages.phase3.looks.-1": {"events": 700}}, "last look a month"),
        ({"designs.published.stages.phase3.analyse": "stage"}, "both stages together"),
        ({"arms": ["standard", "experimental", "c"], "truths.H1.probability": 0.2}, "two arms"),
        ({"endpoints": {"local_control": {"window": 0.5}}}, "no window"),
        ({"endpoints": {"os": {"follow_up": 24}}}, "remove its follow_up"),
    ],
)
def test_a_design_that_it_does_not_fit_is_refused(changes, told):
    with pytest.raises(ScenarioError, match=told):
        published().set(changes)
