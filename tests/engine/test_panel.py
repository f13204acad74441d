"""Lists of rules, observers, blinded looks and advice that does not bind."""

import pytest

import trialsim
from tests.engine.deciding import FUTILITY, GO, SUCCESS, TWO_STAGES, decide
from tests.engine.helpers import DOSES, EVEN, months, run, says, stage
from tests.support import Spy, assert_mean, scenario
from trialsim import Decision, PluginError, ScenarioError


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


@pytest.mark.slow
def test_a_miss_at_the_end_does_not_cancel_another_rules_success():
    truth = {"use": "exponential", "median": 12, "hazard_ratio": 0.6}
    rules = [{"use": "logrank", "success": 9}, {"use": "group_sequential"}]
    one, other, alone = (
        trialsim.simulate(scenario(truth=truth, rule=rule), replicates=40).trials.outcome.tolist()
        for rule in (rules, rules[::-1], rules[1])
    )
    assert one == other == alone
    assert set(one) == {"success", "futility"}
