"""Goldilocks, adaptive randomisation, platforms and safety stopping."""

import attrs
import numpy as np
import pytest

import trialsim
from tests.rules.helpers import FLAT, PRIOR, at, exponential, run, watched
from tests.support import SCENARIOS, Spy, assert_mean, scenario
from tests.validation.sections._integrals import difference_below
from trialsim.rules import AdaptiveRandomisation
from trialsim.rules.selection.randomisation import new_shares
from trialsim.scenario.notes import notes

TWO, ARMS = ("control", "treatment"), ("control", "A", "B", "C")
CLOSES = {"wait": 6, "after": "accrual_closes"}
GOLDILOCKS = {"use": "goldilocks", "close_accrual": 0.9, "futility": 0.1}
ADAPTIVE = {"use": "adaptive_randomisation", "control_share": 0.3, "burn_in": 5}
PLATFORM = {"use": "platform", "success": 0.99, "futility": 0.1}
SAFETY = {"use": "safety", "threshold": 0.9}
LOWER = {"endpoints": {"response": {"better": "lower"}}}
KINDS = {
    "survival": (exponential(), {"prior": PRIOR}),
    "piecewise": (exponential(), {"prior": PRIOR, "changes_at": [2]}),
    "binary": ({"use": "binary", "probability": 0.3, "endpoint": "y"}, {"prior": FLAT}),
    "continuous": (
        {"use": "continuous", "mean": 0, "sd": 1, "endpoint": "y"},
        {"prior": {"mean": 0, "sd": 5}},
    ),
}


def rates(*chances, endpoint="response"):
    by_arm = dict(zip(ARMS, chances, strict=True))
    return {"use": "binary", "probability": by_arm, "endpoint": endpoint}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "rule",
    [
        {"use": "posterior", "success": 0.6},
        {"use": "predictive", "success": 0.6, "draws": 20},
        GOLDILOCKS | {"draws": 20},
        ADAPTIVE | {"draws": 20},
        PLATFORM | {"success": 0.6},
        SAFETY,
    ],
    ids=lambda rule: rule["use"],
)
def test_every_rule_conforms(rule, kind):
    truth, model = KINDS[kind]
    endpoint = (
        {"y": {"at": 1, "better": "lower"}} if "endpoint" in truth else {"os": {"follow_up": 9}}
    )
    made = scenario(
        arms=ARMS[:3] if rule["use"] in ("adaptive_randomisation", "platform") else TWO,
        rule=rule | model,
        truth=truth,
        top={"endpoints": endpoint},
        looks=[{"patients": 60}, CLOSES],
    )
    assert "an empty arm" in trialsim.check_plugin(made.designs["design"].rule, scenario=made)


@pytest.mark.slow
def test_goldilocks_closes_accrual_follows_up_and_claims_only_at_the_end():
    results = run(
        60,
        patients=200,
        truth=exponential(0.5) | {"median": 4},
        operations={"dsmb": {"lock": 1}},
        looks=[*at("patients", 80, 140), CLOSES],
        rule=GOLDILOCKS | {"prior": PRIOR, "draws": 50},
        observers=[{"use": "logrank"}],
    )
    looks, trials = results.looks, results.trials.set_index("replicate")
    closing = looks[looks.probability_now > 0.9].set_index("replicate")
    final = looks[looks.look == 3].set_index("replicate")
    assert 0 < len(closing) < len(final)
    assert (trials.patients[closing.index] == closing.randomised).all()
    assert np.allclose(final.cutoff[closing.index], closing.acted + 6)
    assert (final.patients.drop(closing.index) == 200).all()
    assert ((final.action == "success") == (final["logrank.z"] > 1.959964)).all()
    assert set(results.claims.look) == {3}


def test_a_dsmb_may_overrule_goldilocks_futility_but_not_a_safety_stop():
    given = {"truth": {"use": "binary", "probability": 0.3}, "top": LOWER}
    given |= {"operations": {"dsmb": {"follows": 0.8}}, "looks": [{"patients": 20}, CLOSES]}
    hopeless = GOLDILOCKS | {"prior": FLAT, "close_accrual": 1, "futility": 1}
    assert_mean(run(300, rule=hopeless, **given).trials.looks == 1, 0.8)
    unsafe = SAFETY | {"prior": FLAT, "threshold": 0}
    assert set(run(30, rule=unsafe, **given).trials.looks) == {1}


@pytest.mark.parametrize(
    ("keys", "best", "expected"),
    [
        ({}, {"A": 0.64, "B": 0.32, "C": 0.04}, [0.3, 0.3577, 0.2529, 0.0894]),
        ({"exponent": 1}, {"A": 1, "B": 0, "C": 0}, [0.3, 0.6, 0.05, 0.05]),
        ({"exponent": 0}, {"A": 1, "B": 0, "C": 0}, [0.3, *[0.7 / 3] * 3]),
        ({"exponent": 1}, {"A": 0.75, "B": 0.25}, [0.3, 0.35, 0.35 / 3, 0.7 / 3]),
        ({"exponent": 1}, {"A": 0.927, "B": 0.073, "C": 0}, [0.3, 0.6, 0.05, 0.05]),
        (
            {"exponent": 1, "control_competes": True},
            {"control": 0.1, "A": 0.45, "B": 0.225, "C": 0.225},
            [0.3, 0.35, 0.175, 0.175],
        ),
        (
            {"exponent": 1, "control_competes": True},
            {"control": 0.4, "A": 0.3, "B": 0.2, "C": 0.1},
            [0.4, 0.3, 0.2, 0.1],
        ),
    ],
)
def test_shares_worked_by_hand(keys, best, expected):
    rule = AdaptiveRandomisation(prior=FLAT, control_share=0.3, burn_in=5, **keys)
    assert list(new_shares(rule, ARMS, best).values()) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("truth", "model", "top"),
    [
        (rates(0.1, 0.1, 0.95, 0.1), {"prior": FLAT}, None),
        (rates(0.9, 0.9, 0.05, 0.9), {"prior": FLAT}, LOWER),
        (
            {"use": "exponential", "median": 1, "hazard_ratio": {"A": 1, "B": 0.05, "C": 1}},
            {"prior": {"events": 1, "exposure": "1 month"}, "changes_at": [1], "horizon": 2},
            None,
        ),
        (
            {"use": "continuous", "mean": 0, "sd": 1, "difference": {"A": 0, "B": 3, "C": 0}},
            {"prior": {"mean": 0, "sd": 5}},
            None,
        ),
    ],
)
def test_after_the_burn_in_the_best_arm_gains_and_the_control_keeps_its_share(truth, model, top):
    spy, rule = Spy(), ADAPTIVE | model | {"burn_in": 20, "exponent": 1}
    given = {"arms": ARMS, "truth": truth, "top": top, "looks": at("patients", 40, 80, 280)}
    run(10, patients=280, rule=rule, observers=[spy], **given)
    arm = np.array([look.data.arm for look in spy.looks if look.is_final])
    assert all(list(np.bincount(each[:80])) == [20] * 4 for each in arm)
    assert_mean(arm[:, 80:].ravel() == 0, 0.3)
    assert_mean(arm[:, 80:].ravel() == 2, 0.6)


def platform(replicates, truth, *, how=run, operations=None, ignore=False, **keys):
    return how(
        replicates,
        arms=ARMS,
        patients=400,
        allocation={"control": 1, "A": 1},
        truth=truth,
        operations=operations,
        looks=at("patients", 80, 160, 240, 400, arms=ARMS),
        rule=PLATFORM | {"prior": FLAT, "endpoint": "response"} | keys,
        ignore=ignore,
    )


def traced(replicates, *, ignore, **given):
    return " ".join(trialsim.trace(scenario(**given)).text().split())


def test_arms_take_turns_in_a_slot():
    results = platform(5, rates(0.5, 0, 1, 0))
    for _, looks in results.looks.groupby("replicate"):
        judged = looks[[f"probability_{arm}" for arm in "ABC"]].notna()
        assert judged.to_numpy().tolist() == np.eye(3, dtype=bool).tolist()
        assert list(looks.action) == ["proceed", "proceed", "futility"]
    assert list(results.claims.arm) == ["B"] * 5
    assert set(results.trials.outcome) == {"success"}
    assert set(platform(5, rates(0.5, 0, 1, 0), stops=True).trials.looks) == {2}


def test_a_late_arm_meets_only_its_concurrent_controls():
    for look, row in platform(3, rates(0.5, 0, 0.5, 0.5), how=watched):
        if look.number == 2:
            late = look.everyone.where(np.arange(160) >= 80)
            expected = 1 - difference_below(attrs.evolve(look, data=late), "B", FLAT, 0)
            assert row["probability_B"] == pytest.approx(expected, abs=1e-6)


def test_an_empty_platform_waits_for_the_next_arm():
    for look, _ in platform(3, rates(0.5, 0, 0, 0), how=watched, available={"B": 50, "C": 30}):
        if look.number == 2:
            assert look.arms == ("control", "C")
            assert look.everyone.entry[79] < 30 <= look.everyone.entry[80]


def test_an_arm_is_judged_between_its_least_and_most_outcomes():
    assert set(platform(3, rates(0.5, 1, 0, 0), min_outcomes=100).claims.look) == {2}
    told = platform(1, rates(0.5, 1, 0, 0), min_outcomes=100, how=traced)
    assert told.count("A has too few outcomes") == 1
    spent = platform(3, rates(0.5, 0.5, 0.5, 0.5), success=1, futility=0, max_outcomes=150).looks
    assert set(spent.look[spent.probability_B.notna()]) == {3, 4}


@pytest.mark.parametrize(
    ("keys", "ignore", "looks"), [({}, False, 1), ({}, True, 2), ({"binding": True}, True, 1)]
)
def test_a_win_does_not_end_an_arm_whose_drop_is_ignored(keys, ignore, looks):
    rule = PLATFORM | {"prior": FLAT} | keys
    given = {"arms": ARMS, "truth": rates(0.5, 1, 0, 0), "looks": at("month", 10, 20)}
    results = run(2, patients=200, rule=rule, ignore=ignore, **given)
    assert list(results.trials.looks) == [looks] * 2
    assert list(results.claims.arm) == ["A"] * 2
    assert set(results.trials.outcome) == {"success"}


def test_a_toxic_arm_is_not_claimed():
    truth = [rates(0.1, 1, 1, 0), rates(0, 1, 0, 0, endpoint="toxicity")]
    safety = SAFETY | {"prior": FLAT, "endpoint": "toxicity", "limit": 0.3}

    def how(replicates, **given):
        return run(replicates, top={"endpoints": {"toxicity": {"better": "lower"}}}, **given)

    results = platform(3, truth, how=how, safety=safety)
    assert list(results.claims.arm) == ["B"] * 3
    assert set(results.trials.flag) == {"safety"}


@pytest.mark.parametrize("follows", [0, 0.5, 1])
def test_the_control_keeps_its_share_as_arms_come_and_go(follows):
    adaptive = ADAPTIVE | {"prior": FLAT}
    given = {"operations": {"dsmb": {"follows": follows}}, "randomisation": adaptive, "slots": 2}
    shares = [
        allocation.weights["control"] / sum(allocation.weights.values())
        for look, _ in platform(10, rates(0.4, 0.1, 0.4, 0.3), how=watched, **given)
        for allocation in look.plan.allocations[1:]
    ]
    assert len(shares) > 10
    assert max(shares) == pytest.approx(0.3)
    # An arm that the DSMB keeps takes min_share on top.
    assert min(shares) >= 0.3 / (1 if follows == 1 else 1 + 3 * 0.05) - 1e-12


def test_safety_drops_only_the_harmful_arm_and_serves_a_single_arm():
    rule = SAFETY | {"prior": FLAT, "threshold": 0.999}
    given = {"top": LOWER, "looks": at("patients", 60, 100)}
    for look, _ in watched(3, arms=ARMS, truth=rates(0, 0, 1, 0), rule=rule, **given):
        assert look.arms == (ARMS if look.number == 1 else ("control", "A", "C"))
    for chance, outcome in ((0.05, "inconclusive"), (0.9, "futility")):
        truth = {"use": "binary", "probability": chance}
        alone = run(3, arms=["only"], truth=truth, rule=rule | {"limit": 0.3}, **given)
        assert set(alone.trials.outcome) == {outcome}


INTERIM = {"looks": [{"patients": 50}, CLOSES]}
MANY = {"arms": ARMS, **INTERIM}
BINARY = {"truth": {"use": "binary", "probability": 0.3}, **INTERIM}
CONTINUOUS = {"truth": KINDS["continuous"][0], **INTERIM}


@pytest.mark.parametrize(
    ("rule", "given", "told"),
    [
        (GOLDILOCKS, {"looks": at("events", 20, 50)}, "after: accrual_closes"),
        (GOLDILOCKS, {"looks": [CLOSES]}, "no interim look"),
        (GOLDILOCKS | {"success": 0.9}, INTERIM, "unknown key 'success'"),
        (GOLDILOCKS | {"close_accrual": [0.9] * 3}, INTERIM, "Give one for each"),
        (GOLDILOCKS | {"close_accrual": [None]}, INTERIM, "no look has a threshold"),
        (ADAPTIVE, INTERIM, "control_competes: true"),
        (ADAPTIVE, {"arms": ARMS}, "Add interim looks"),
        (ADAPTIVE | {"min_share": 0.25}, MANY, "Lower control_share or min_share"),
        (ADAPTIVE | {"burn_in": 60}, MANY, "for each arm"),
        (PLATFORM | {"slots": 2}, MANY, "3 treatment arms are open"),
        (PLATFORM | {"available": {"A": 3}}, MANY, "leave it out"),
        (PLATFORM | {"available": {"Z": 3}}, MANY, "unknown arm"),
        (PLATFORM | {"min_outcomes": 9, "max_outcomes": 8}, MANY, "Raise it"),
        (PLATFORM | {"safety": {"use": "effect"}}, MANY, "write use: safety"),
        (PLATFORM, {"arms": ["only"]}, "Add a second arm"),
        (SAFETY | {"prior": FLAT}, BINARY, "better: lower"),
        (SAFETY | {"limit": 0.3}, {}, "use tolerance"),
        (SAFETY | {"tolerance": -1}, {}, "tolerance.*a hazard ratio above 0"),
        (SAFETY | {"tolerance": 0.8}, {}, "favours the treatment.*Write 1.25"),
        (SAFETY | {"prior": FLAT, "tolerance": -0.1}, BINARY | {"top": LOWER}, "Write 0.1"),
        (SAFETY | KINDS["continuous"][1] | {"tolerance": 2}, CONTINUOUS, "Write -2"),
        (PLATFORM, MANY | {"allocation": {"control": 1, "A": 1, "B": 0}}, "'B' has a weight of 0"),
        (GOLDILOCKS | {"method": "normal", "prior": None}, INTERIM, "knows only the events"),
        (PLATFORM | {"prior": FLAT, "horizon": 3}, BINARY, "for a survival endpoint"),
        (SAFETY, {"arms": ["only"]}, "Add a second arm"),
    ],
)
def test_a_rule_that_does_not_fit_is_refused_at_load(rule, given, told):
    with pytest.raises(trialsim.ScenarioError, match=told) as refusal:
        scenario(rule={"prior": PRIOR} | rule, **given)
    assert "rule" in refusal.value.at


TOXICITY = SAFETY | {"prior": FLAT, "limit": 0.2}


def read_late(**more):
    return BINARY | {"top": {"endpoints": {"response": {"better": "lower", "at": 6, **more}}}}


@pytest.mark.parametrize(
    ("rule", "given", "told"),
    [
        (TOXICITY, read_late(), "counts as a toxicity"),
        (TOXICITY, read_late(if_lost="missing"), None),
        (PLATFORM | {"prior": FLAT, "safety": TOXICITY}, read_late(), "counts as a toxicity"),
        (ADAPTIVE | {"burn_in": 25}, MANY, "can expect 25 patients"),
        (ADAPTIVE | {"burn_in": 10}, MANY, None),
        (PLATFORM, MANY | {"looks": at("events", 20, 40)}, "look 2 counts only the open arms"),
        (PLATFORM, MANY | {"looks": at("events", 20, 40, arms=ARMS)}, None),
    ],
)
def test_what_would_mislead_is_noted(rule, given, told):
    found = notes(scenario(rule={"prior": PRIOR} | rule, **given))
    assert [told in note for note in found] == [True] * bool(told)


@pytest.mark.parametrize(
    "rule", [{"use": "predictive"}, GOLDILOCKS, ADAPTIVE | {"control_competes": True}]
)
@pytest.mark.parametrize("kind", ["survival", "continuous"])
def test_a_real_trial_takes_more_draws(rule, kind):
    truth, model = KINDS[kind]
    made = scenario(rule=rule | model | {"draws": 1}, truth=truth, **INTERIM)
    look = watched(1, truth=truth, **INTERIM)[0][0]
    ready = made.designs["design"].rule.prepare(look.plan)
    for live in (False, True):
        said = ready.decide(attrs.evolve(look, plan=attrs.evolve(look.plan, live=live))).values
        assert (0 < said.get("probability", said.get("best_control")) < 1) == live


@pytest.mark.parametrize("name", ["goldilocks", "platform"])
def test_the_scenarios_survive_saving(name, tmp_path):
    made = trialsim.load(SCENARIOS / f"{name}.yaml")
    made.save(tmp_path / "saved.yaml")
    again = trialsim.load(tmp_path / "saved.yaml")
    first, second = (trialsim.simulate(each, replicates=2).looks for each in (made, again))
    assert first.equals(second)
