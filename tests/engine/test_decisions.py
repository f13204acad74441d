"""Verdicts, actions and claims; lists of rules, observers and blinded looks."""

import numpy as np
import pytest

import trialsim
from tests.engine.helpers import DOSES, EVEN, PFS_OS, Given, months, run, says, stage
from tests.support import SCENARIOS, Spy, assert_mean, scenario
from trialsim import Decision, PluginError, ScenarioError

GO, SUCCESS, FUTILITY = Decision.proceed(), Decision.success(), Decision.futility()
TWO_STAGES = [stage("a", 24, *months(1, 3)), stage("b", 48, *months(6, 30))]


def decide(decisions, **settings):
    if "stages" not in settings:
        settings = {"patients": 120, "looks": months(3, 6, 50), **settings}
    return run(1, decisions, **{"operations": EVEN, **settings})


def by_arm(look, start, end):
    everyone = look.everyone
    between = (everyone.entry > start) & (everyone.entry <= end)
    return np.bincount(everyone.arm[between], minlength=len(everyone.arms)).tolist()


@pytest.mark.parametrize("verdict", ["success", "futility", "inconclusive"])
def test_a_stop_ends_enrolment_and_looks_at_the_action(verdict):
    operations = {**EVEN, "dsmb": {"action": 1}}
    made = decide({1: getattr(Decision, verdict)(z=1.5)}, operations=operations)
    trial = made.trial
    assert (trial.outcome, trial.duration, trial.patients, trial.last_entry) == (verdict, 4, 32, 4)
    assert made.looks[["look", "action", "z"]].values.tolist() == [[1, verdict, 1.5]]
    assert made.results.summary()[verdict].item() == 1


def test_proceed_advances_at_the_end_of_a_stage_and_is_inconclusive_at_the_last():
    made = decide({}, stages=TWO_STAGES)
    assert made.looks.action.tolist() == ["proceed", "advance", "proceed", "inconclusive"]
    assert made.looks.stage.tolist() == ["a", "a", "b", "b"]
    assert [look.ends_stage for look in made.seen] == [False, True, False, True]
    assert [look.is_final for look in made.seen] == [False, False, False, True]


def test_an_early_advance_goes_to_the_first_look_of_the_next_stage():
    made = decide({1: Decision.advance(), 3: Decision.advance()}, stages=TWO_STAGES)
    assert made.held == [(1, 1), (3, 6)]
    assert (made.trial.outcome, made.trial.patients) == ("inconclusive", 48)


def test_a_dropped_arm_takes_patients_until_the_action_and_leaves_the_analysis():
    operations = {**EVEN, "dsmb": {"action": 1.5}}
    made = decide({1: GO.drop("low")}, arms=DOSES, operations=operations)
    last = made.last
    assert by_arm(last, 0, 4.5) == [12, 12, 12]
    assert by_arm(last, 4.5, 99) == [42, 0, 42]
    assert last.arms == ("control", "high")
    assert np.bincount(last.data.arm).tolist() == [54, 54]
    assert (made.trial.selected, made.trial.patients_low, made.trial.analysed) == ("high", 12, 108)


def test_dropping_every_treatment_arm_is_futility():
    trial = decide({1: GO.drop("low"), 2: GO.drop("high")}, arms=DOSES).trial
    assert (trial.outcome, trial.duration) == ("futility", 6)


def test_an_added_arm_is_compared_with_its_concurrent_controls():
    decisions = {1: GO.add("high"), 2: GO.drop("low")}
    last = decide(decisions, arms=DOSES, allocation={"control": 1, "low": 1}).last
    assert [by_arm(last, 0, 3), by_arm(last, 3, 6)] == [[12, 12, 0], [8, 8, 8]]
    for arm, first, end, each in [("high", 3, 15, 44), ("low", 0, 6, 20)]:
        pair = last.concurrent(arm)
        assert pair.arms == ("control", arm)
        assert np.bincount(pair.arm).tolist() == [each, each]
        assert first < pair.entry.min() < pair.entry.max() <= end


def test_allocate_changes_the_ratio_by_name():
    last = decide({1: GO.allocate({"treatment": 3, "control": 1})}).last
    assert [by_arm(last, 0, 3), by_arm(last, 3, 99)] == [[12, 12], [24, 72]]


def test_an_arm_of_weight_zero_stays_in_the_analysis():
    last = decide({1: GO.allocate({"control": 1, "low": 0, "high": 1})}, arms=DOSES).last
    assert np.bincount(last.data.arm).tolist() == [56, 8, 56]
    assert np.bincount(last.concurrent("low").arm).tolist() == [8, 8]


@pytest.mark.parametrize(("size", "patients"), [(200, 200), (30, 30), (10, 24)])
def test_resize_patients(size, patients):
    made = decide({1: GO.resize(patients=size)})
    assert made.last.data.entry == pytest.approx(np.arange(1, patients + 1) / 8)


def test_resize_reopens_a_full_trial():
    entry = decide({2: GO.resize(patients=26)}, patients=24).last.data.entry
    assert entry[23:] == pytest.approx([3, 6.125, 6.25])


def test_resize_events_at_the_last_look_or_a_named_one():
    looks = [{"events": 10}, {"events": 20}, {"any": [{"events": 30}, {"month": 999}]}]
    made = decide({1: GO.resize(events=70).resize(events=25, look=2)}, looks=looks)
    assert made.looks.events.tolist() == [10, 25, 70]
    assert made.last.plan.look(3).target("events") == 70


def test_resize_with_an_advance_applies_to_the_stage_that_starts():
    stages = [stage("a", 24, *months(3)), stage("b", 48, {"events": 30})]
    for verdict in (Decision.advance(), GO):
        trial = decide({1: verdict.resize(patients=60, events=84)}, stages=stages).trial
        assert (trial.patients, trial.events, trial.flagged) == (84, 84, False)


def test_an_amendment_lasts_for_one_trial_only():
    def sometimes(look):
        if look.number == 1 and look.rng.random() < 0.5:
            return Decision.proceed(grew=True).resize(patients=150).drop("low")
        return Decision.proceed(grew=False)

    made = run(30, script=sometimes, arms=DOSES, looks=months(2, 99))
    grew = made.looks.grew.to_numpy(bool)[::2]
    assert 0 < grew.sum() < 30
    assert (made.trials.patients == np.where(grew, 150, 100)).all()
    assert (made.trials.selected.notna() == grew).all()


@pytest.mark.parametrize(
    "decisions",
    [
        {1: GO.pause(months=3)},
        {1: GO.pause(), 2: GO.resume()},
        {1: GO.pause(months=3).resume()},
    ],
)
def test_a_rule_pauses_accrual(decisions):
    assert decide(decisions).last.data.entry[23:25] == pytest.approx([3, 6.125])


def test_a_rule_that_never_resumes_leaves_a_flagged_trial():
    made = decide({1: GO.pause()}, truth=Given("os", 2), looks=[*months(3), {"events": 50}])
    assert (made.trial.patients, made.trial.duration, made.trial.flagged) == (24, 5, True)


def test_closing_accrual_lasts_for_the_stage():
    assert decide({1: GO.close_accrual()}).looks.patients.tolist() == [24, 24, 24]
    made = decide({1: GO.close_accrual()}, stages=TWO_STAGES)
    assert made.looks.patients.tolist() == [8, 8, 32, 56]


def test_flags_reach_the_results():
    assert (
        decide({1: GO.flag("odd"), 2: GO.flag("no_information")}).trial.flag
        == "no_information, odd"
    )


@pytest.mark.parametrize(
    ("decision", "says"),
    [
        (GO.drop("lwo"), "low"),
        (GO.drop("control"), "treatment arm"),
        (GO.add("other"), "other"),
        (GO.allocate({"control": 1, "low": 1}), "high"),
        (GO.allocate(dict.fromkeys(DOSES, 0)), "weight 0"),
        (GO.restrict("men"), "men"),
        (GO.resize(events=10), "0 counts of events"),
        (GO.resize(events=10, look=9), "9"),
        (SUCCESS, "must name its arm"),
        (SUCCESS.claim(arm="low", endpoint="pfs"), "pfs"),
        ("success", "for a decision"),
    ],
)
def test_a_decision_that_does_not_fit_names_the_look_and_replicate(decision, says):
    with pytest.raises(PluginError, match=rf"(?s)look 1.*{says}.*replicate 0"):
        decide({1: decision}, arms=DOSES)


def test_a_claim_need_not_stop_the_trial_and_is_made_once():
    pfs = GO.claim(endpoint="pfs")
    made = decide({1: pfs, 2: pfs, 3: FUTILITY}, truth=PFS_OS)
    claims = made.results.claims[["look", "acted", "endpoint", "arm"]]
    assert claims.values.tolist() == [[1, 3, "pfs", "treatment"]]
    assert [len(look.claims) for look in made.seen] == [0, 1, 1]
    assert (made.trial.outcome, made.trial.duration) == ("success", 50)


@pytest.mark.parametrize(
    ("last", "outcome"),
    [
        (SUCCESS.claim(endpoint="os", arm="low"), "success"),
        (SUCCESS.claim(endpoint="os", arm="high"), "inconclusive"),
        (FUTILITY, "futility"),
        (GO, "inconclusive"),
    ],
)
def test_success_needs_every_required_claim_for_one_arm(last, outcome):
    decisions = {1: GO.claim(endpoint="pfs", arm="low"), 3: last}
    made = decide(decisions, arms=DOSES, truth=PFS_OS, requires=["pfs", "os"])
    assert made.trial.outcome == outcome


def test_a_bare_success_claims_the_one_open_arm_on_the_endpoint_of_its_look():
    looks = [{"events": 5, "endpoint": "os"}, {"events": 40, "endpoint": "pfs"}]
    made = decide({1: GO.drop("low"), 2: SUCCESS}, arms=DOSES, truth=PFS_OS, looks=looks)
    assert made.results.claims[["endpoint", "arm"]].values.tolist() == [["pfs", "high"]]
    with pytest.raises(PluginError, match="must name its endpoint"):
        decide({1: SUCCESS}, truth=PFS_OS)


def survival(ratio):
    return {"use": "exponential", "median": 12, "hazard_ratio": ratio}


def binary(difference):
    return {"use": "binary", "probability": 0.3, "difference": difference}


@pytest.mark.parametrize(
    ("truth", "better", "margin", "false"),
    [
        (survival(0.7), "higher", None, False),
        (survival(1), "higher", None, True),
        (survival(1.2), "higher", None, True),
        (survival(1.2), "higher", 1.3, False),
        (survival(1.3), "higher", 1.3, True),
        (survival(0.9), "higher", 0.9, True),
        (survival(1.2), "lower", None, False),
        (survival(0.7), "lower", None, True),
        (binary(0.1), "higher", None, False),
        (binary(0), "higher", None, True),
        (binary(-0.05), "higher", -0.1, False),
        (binary(-0.1), "higher", -0.1, True),
        (binary(-0.1), "lower", None, False),
        ({"models": [Given("os", 3)], "effects": {"os": 1}}, "higher", None, True),
    ],
)
def test_the_true_effect_and_the_margin_say_whether_a_claim_is_false(truth, better, margin, false):
    top = {"endpoints": {"response" if "difference" in truth else "os": {"better": better}}}
    made = decide({1: SUCCESS.claim(margin=margin)}, truth=truth, top=top)
    assert made.results.claims["false"].item() == made.trial.false_claim == false


def test_a_claim_about_an_unknown_effect_is_not_counted_as_true():
    made = decide({1: SUCCESS}, truth=Given("os", 3))
    assert made.trials.false_claim.isna().all()
    assert made.results.summary().false_claim.isna().all()


def test_one_false_claim_among_true_ones_is_a_family_wise_error():
    truth = survival({"low": 1, "high": 0.7})
    high = SUCCESS.claim(arm="high")
    assert not decide({1: high}, arms=DOSES, truth=truth).trial.false_claim
    assert decide({1: high.claim(arm="low")}, arms=DOSES, truth=truth).trial.false_claim


def test_claims_and_estimates_are_judged_by_the_truth_drawn_for_their_replicate():
    truth = survival({"draw": "lognormal", "median": 1, "sigma": 0.3})
    made = run(40, {1: SUCCESS.estimate(-0.2, 0.1, "log_hazard_ratio")}, truth=truth)
    drawn = made.trials.hazard_ratio
    assert 0 < (drawn > 1).sum() < 40
    assert made.trials.false_claim.tolist() == (drawn > 1).tolist()
    assert made.results.estimates.query("not after_overrun")["true"].tolist() == pytest.approx(
        np.log(drawn).tolist()
    )


def listed(**decisions):
    return [{"name": name, "use": Spy(says({1: each}))} for name, each in decisions.items()]


@pytest.mark.parametrize(
    ("first", "second", "action"),
    [
        (GO, FUTILITY, "futility"),
        (SUCCESS, FUTILITY, "success"),
        (FUTILITY, SUCCESS, "futility"),
        (Decision.advance(), FUTILITY, "advance"),
        (FUTILITY, Decision.advance(), "futility"),
    ],
)
def test_the_first_listed_rule_that_ends_something_wins(first, second, action):
    made = decide({}, stages=TWO_STAGES, rule=listed(one=first, two=second))
    row = made.looks.iloc[0]
    assert [row.action, row["one.action"], row["two.action"]] == [
        action,
        first.verdict,
        second.verdict,
    ]
    assert made.trial.outcome == ("inconclusive" if action == "advance" else action)


def test_the_actions_claims_and_columns_of_listed_rules_add_up():
    rules = listed(
        ratio=Decision.proceed(z=1).allocate({"control": 1, "low": 1, "high": 3}).claim(arm="high"),
        safety=Decision.proceed(z=2).drop("low").resize(patients=64),
    )
    made = decide({}, arms=DOSES, rule=rules)
    trial = made.trial
    assert (trial.patients_control, trial.patients_low, trial.patients_high) == (18, 8, 38)
    assert made.looks[["ratio.z", "safety.z"]].iloc[0].tolist() == [1, 2]
    assert trial.outcome == "success"


@pytest.mark.parametrize("rule", [None, Spy()])
@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
def test_observers_are_recorded_and_never_obeyed(rule):
    observers = listed(keen=Decision.success(z=3), meddler=GO.close_accrual().flag("odd"))
    made = decide({}, rule=rule, observers=observers)
    assert made.trials.equals(decide({}).trials)
    assert made.looks[["keen.action", "keen.z"]].iloc[0].tolist() == ["success", 3]
    assert made.results.claims.empty


def test_a_look_uses_its_own_rule_then_that_of_its_stage_then_that_of_the_design():
    own, of_stage = Spy(), Spy()
    stages = [
        stage("a", 9, {"month": 1, "rule": own}, *months(2), rule=of_stage),
        stage("b", 9, *months(3)),
    ]
    made = decide({}, stages=stages)
    numbers = [[look.number for look in looks] for looks in (own.looks, of_stage.looks, made.seen)]
    assert numbers == [[1], [2], [3]]


def blinded(decision):
    sponsor, observer = Spy(lambda look: decision), Spy()
    made = decide(
        {1: Decision.proceed(z=2.2)},
        looks=[*months(1), {"month": 4, "by": "sponsor", "rule": sponsor}, *months(50)],
        observers=[{"name": "observer", "use": observer}],
        operations={**EVEN, "dsmb": {"lock": 0.5, "meeting": 1, "action": 0.25}},
    )
    assert [look.number for look in made.seen + observer.looks] == [1, 3, 1, 3]
    return made, sponsor.looks[0]


def test_a_blinded_look_shows_no_arms_and_no_closed_results():
    made, look = blinded(Decision.proceed(pooled=1).resize(patients=150))
    for data in (look.data, look.everyone, look.data["os"], look.data.as_of(2)["os"]):
        with pytest.raises(ScenarioError, match="blinded"):
            data.arm  # noqa: B018
    with pytest.raises(ScenarioError, match="blinded"):
        look.concurrent("treatment").arm  # noqa: B018
    assert [(record.action, dict(record.values)) for record in look.earlier] == [("proceed", {})]
    assert [dict(record.values).get("pooled") for record in made.last.earlier] == [None, 1]
    assert made.trial.patients == 150
    assert made.looks.acted[1] == 4.75  # no meeting


def test_a_blinded_look_cannot_claim():
    with pytest.raises(PluginError, match="blinded"):
        blinded(SUCCESS)


@pytest.mark.parametrize(
    ("decision", "obeyed", "ignoring"),
    [
        (FUTILITY.non_binding(), (1, DOSES), (4, DOSES)),
        (FUTILITY, (1, DOSES), (1, DOSES)),
        (FUTILITY.non_binding().drop("low"), (1, DOSES), (4, ("control", "high"))),
        (GO.drop("low", binding=False), (4, ("control", "high")), (4, DOSES)),
    ],
)
@pytest.mark.parametrize("at", [1, 2], ids=["interim", "end of stage"])
def test_a_run_can_ignore_what_is_non_binding(decision, obeyed, ignoring, at):
    for ignore, (number, arms) in [(False, obeyed), (True, ignoring)]:
        last = decide({at: decision}, arms=DOSES, stages=TWO_STAGES, ignore_non_binding=ignore).last
        assert (last.number, last.arms) == (at if number == 1 else number, arms)


def test_an_ignored_stop_lets_a_later_listed_rule_be_heard():
    rules = listed(futility=FUTILITY.non_binding(), efficacy=SUCCESS)
    assert decide({}, rule=rules, ignore_non_binding=True).trial.outcome == "success"


def test_non_binding_futility_at_the_final_look_is_still_futility():
    assert decide({3: FUTILITY.non_binding()}, ignore_non_binding=True).trial.outcome == "futility"


def test_a_reason_is_built_only_when_somebody_reads_it():
    built = []
    rule = Spy(lambda look: GO.because(lambda: built.append(1) or "all is well"))
    made = scenario(rule=rule)
    trialsim.simulate(made, replicates=3)
    assert not built
    assert "all is well" in trialsim.trace(made).text()


def test_each_rule_look_and_replicate_has_its_own_random_numbers():
    def coin(look):
        return Decision.proceed(coin=look.rng.random() - 0.5)

    rules = [{"name": name, "use": Spy(coin)} for name in "ab"]
    coins = run(200, rule=rules, looks=months(1, 2)).looks[["a.coin", "b.coin"]].to_numpy().ravel()
    assert len(set(coins)) == 800
    assert_mean(coins, 0)


@pytest.mark.parametrize("trigger", [{"events": 40, "endpoint": "pfs"}, {"month": 20}])
def test_a_bare_success_claims_the_endpoint_that_the_rule_read(trigger):
    truth = {
        "use": "pfs_os",
        "pfs_median": 5,
        "os_median": 12,
        "kendall": 0.5,
        "os_hazard_ratio": 0.6,
    }

    def reading(*names):
        rule = Spy(
            lambda look: [look.concurrent("treatment")[n] for n in names] and Decision.success()
        )
        return trialsim.simulate(scenario(truth=truth, looks=[trigger], rule=rule), replicates=2)

    assert reading("os").claims[["endpoint", "false"]].to_numpy().tolist() == [["os", False]] * 2
    with pytest.raises(trialsim.PluginError, match="could be about os and pfs"):
        reading("pfs", "os")


def test_a_miss_at_the_end_does_not_cancel_another_rules_success():
    truth = {"use": "exponential", "median": 12, "hazard_ratio": 0.6}
    rules = [{"use": "logrank", "success": 9}, {"use": "group_sequential"}]
    one, other, alone = (
        trialsim.simulate(scenario(truth=truth, rule=rule), replicates=40).trials.outcome.tolist()
        for rule in (rules, rules[::-1], rules[1])
    )
    assert one == other == alone
    assert set(one) == {"success", "futility"}


def test_the_log_tells_only_of_pauses_that_were_in_force():
    seamless = trialsim.load(SCENARIOS / "seamless.yaml")
    told = {
        d: str(trialsim.trace(seamless, design=d, truth="high_dose_works"))
        for d in seamless.designs
    }
    assert "stage phase3 starts" in told["seamless"]
    assert not any(words in told["seamless"] for words in ("no accrual", "resumes", "pause"))
    assert "no accrual until month" in " ".join(told["separate"].split())
