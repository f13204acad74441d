import math

import numpy as np
import pytest
from pytest import approx

import trialsim
from tests.rules.helpers import DOSES, at, exponential, run
from tests.support import SCENARIOS, scenario
from tests.validation.sections._success_example import EVIDENCE, PRIORS
from trialsim import ScenarioError
from trialsim.rules import ProbabilityOfSuccess
from trialsim.stats import NormalPrior, efficacy_bounds, probability_of_success

PRIOR = NormalPrior(math.log(0.7), 0.25)
SPONSOR = {
    "name": "pos",
    "use": "probability_of_success",
    "prior": {"hazard_ratio": 0.7, "sd": 0.25},
}
TEST = {"use": "logrank", "success": [2.8, 2.4, 2], "futility": [-0.5, 0]}
DESIGN = {"looks": at("events", 20, 40, 60), "rule": TEST, "observers": [SPONSOR]}
BAD_NEWS = {"name": "rival", "month": 3, "hazard_ratio": 1.3, "events": 400}


def expected(events, success, futility, prior=PRIOR, share=0.5, **options):
    def bounds(zs):
        return [
            z and -z / math.sqrt(n * share * (1 - share)) for z, n in zip(zs, events, strict=False)
        ]

    return probability_of_success(
        prior, events, bounds(success), bounds(futility), allocation=share, **options
    ).probability


def test_the_observer_is_blind_to_the_arms_results():
    for ratio in (0.3, 3):
        looks = run(5, truth=exponential(ratio), **DESIGN).looks
        for look, rows in looks[looks["look"] < 3].groupby("look"):
            wanted = expected([20, 40, 60], TEST["success"], TEST["futility"], passed=look)
            assert rows["pos.probability"].tolist() == approx([wanted] * len(rows))


def test_spent_bounds_follow_the_events_that_the_looks_held():
    design = DESIGN | {"rule": {"use": "group_sequential", "two_sided": True, "alpha": 0.1}}
    late = {"dsmb": {"lock": 1}, "reporting_lag": {"draw": "uniform", "low": 0, "high": 2}}
    looks = run(6, operations=late, allocation={"control": 1, "treatment": 3}, **design).looks
    events = looks.pivot(index="replicate", columns="look", values="events")
    assert events[1].nunique() > 1
    for row in looks[looks["look"] == 2].to_dict("records"):
        held = [events[1][row["replicate"]], row["events"], 60]
        zs = efficacy_bounds(held, 0.05, "obrien_fleming")
        assert row["bound"] == approx(zs[1])
        assert row["pos.probability"] == approx(expected(held, zs, -zs[:2], share=0.75, passed=2))


def test_bounds_that_are_read_from_several_rules_or_given_by_hand_agree():
    by_hand = SPONSOR | {"efficacy_z": TEST["success"], "futility_z": TEST["futility"]}
    halves = [{"use": "logrank", "name": key, key: TEST[key]} for key in ("success", "futility")]
    chances = [
        run(1, **DESIGN | changes).looks["pos.probability"][0]
        for changes in ({}, {"rule": halves}, {"rule": {"use": "maxcombo"}, "observers": [by_hand]})
    ]
    assert chances == approx(chances[:1] * 3)
    ignoring = run(1, **DESIGN | {"observers": [SPONSOR | {"futility_z": [None, None]}]})
    wanted = expected([20, 40, 60], TEST["success"], [None, None], passed=1)
    assert ignoring.looks["pos.probability"][0] == approx(wanted)


def test_pampallona_tsiatis_bounds_are_read():
    looks = run(8, truth=exponential(0.6), **DESIGN | {"rule": {"use": "pampallona_tsiatis"}}).looks
    first = looks.groupby("look").first()
    wanted = expected([20, 40, 60], first["bound"], first["futility_bound"][:2], passed=1)
    assert first["pos.probability"][1] == approx(wanted)


def test_a_margin_shifts_the_bounds_and_a_sooner_event_mirrors_them():
    def first(hazard_ratio, test=(), **more):
        observer = SPONSOR | {"prior": {"hazard_ratio": hazard_ratio, "sd": 0.25}}
        rule = {"use": "group_sequential", "futility_z": [0, 0], **dict(test)}
        looks = run(1, **DESIGN | {"rule": rule, "observers": [observer]}, **more).looks
        return looks["pos.probability"][0]

    sooner = {"endpoints": {"os": {"better": "lower"}}}
    assert first(0.7 * 1.2, {"margin": 1.2}) == approx(first(0.7))
    assert first(1 / 0.7, top=sooner) == approx(first(0.7))
    assert first(1 / 0.84, {"margin": 1 / 1.2}, top=sooner) == approx(first(0.7))


def test_a_skipped_look_tells_nothing():
    looks = [{"events": 20}, {"any": [{"events": 40}, {"month": 5}]}, {"events": 60}]
    row = run(1, **DESIGN | {"looks": looks}).looks.iloc[0]
    assert row["look"] == 2
    assert row["pos.probability"] == approx(expected([row["events"], 60], [2.4, 2], [0], passed=1))


@pytest.mark.parametrize(("month", "outcome"), [(2, "inconclusive"), (4, "futility")])
def test_the_blinded_sponsor_stops_once_bad_news_has_come(month, outcome):
    rule = SPONSOR | {"evidence": [BAD_NEWS], "futility": 0.1}
    looks = [{"month": month, "by": "sponsor", "rule": [rule]}, *DESIGN["looks"]]
    results = run(1, looks=looks, rule=TEST)
    prior = PRIOR.update(math.log(1.3), 0.1) if month > 3 else PRIOR
    first = results.looks.iloc[0]
    assert first["pos.probability"] == approx(
        expected([20, 40, 60], TEST["success"], TEST["futility"], prior)
    )
    assert (first["action"] == "futility") == (outcome == "futility")
    assert len(run(1, ignore=True, looks=looks, rule=TEST).looks) > 1


def test_a_sponsors_look_knows_what_the_dsmb_has_passed():
    after = {"wait": 0.1, "after": "previous_look", "by": "sponsor", "rule": [SPONSOR]}
    looks = run(4, **DESIGN | {"looks": [{"events": 20}, after, *at("events", 40, 60)]}).looks
    chances = looks.groupby("look")["pos.probability"].first()
    assert chances[2] == chances[1] != chances[3]


def test_with_the_estimate_disclosed_it_stops_the_poor_trials():
    rule = SPONSOR | {"disclosed": True, "futility": [0.3, None]}
    looks = run(15, truth=exponential(0.8), looks=DESIGN["looks"], rule=[TEST, rule]).looks
    for row in looks[looks["look"] < 3].to_dict("records"):
        estimate = -row["logrank.z"] / math.sqrt(row["events"] / 4)
        options = {"passed": row["look"], "estimate": estimate}
        wanted = expected([20, 40, 60], TEST["success"], TEST["futility"], **options)
        assert (row["pos.probability"], row["pos.hazard_ratio"]) == approx(
            (wanted, math.exp(estimate))
        )
        assert (row["pos.action"] == "futility") == (row["look"] == 1 and wanted < 0.3)
    assert set(looks["pos.action"]) == {"futility", "proceed"}


def test_a_pass_that_the_prior_rules_out_is_recorded_as_nothing():
    certain = SPONSOR | {"prior": {"hazard_ratio": 0.001, "sd": 0.01}}
    assert run(2, **DESIGN | {"observers": [certain]}).looks["pos.probability"].isna().all()


@pytest.mark.parametrize("name", PRIORS)
def test_priors_from_python_are_saved_and_drawn_from(name, tmp_path):
    belief = {"prior": PRIORS[name], "evidence": EVIDENCE}
    truth = exponential({"draw": "belief", **belief})
    made = scenario(truth=truth, **DESIGN | {"observers": [ProbabilityOfSuccess(**belief)]})
    made.save(tmp_path / "saved.yaml")
    assert trialsim.load(tmp_path / "saved.yaml") == made
    levels, pooled = np.array([0.01, 0.5, 0.9]), PRIORS[name].update(math.log(0.287), 0.658)
    assert made.truths["truth"].hazard_ratio.quantile(levels) == approx(
        np.exp(pooled.quantile(levels))
    )


@pytest.mark.parametrize("prior", PRIORS.values())
def test_a_prior_is_a_draw_on_its_own_scale(prior):
    truth = {"use": "continuous", "mean": 0, "sd": 1, "difference": prior}
    drawn = run(60, truth=truth, looks=at("readings", 10)).trials["difference"]
    assert abs(drawn.mean() - prior.mean()) < 4 * prior.sd() / 60**0.5
    with pytest.raises(ScenarioError, match="this draw ranges from -"):
        scenario(truth=exponential(prior))


def test_an_interval_or_events_give_a_studys_error():
    def first(**precision):
        observer = SPONSOR | {"evidence": [{"hazard_ratio": 1, **precision}]}
        return run(1, **DESIGN | {"observers": [observer]}).looks["pos.probability"][0]

    interval = np.exp([-0.1959964, 0.1959964]).tolist()
    others = [first(events=400), first(interval=interval), first(events=800, weight="50%")]
    assert others == approx([first(se=0.1)] * 3)


@pytest.mark.parametrize("keys", [{"futility": 0.2}, {"disclosed": True, "futility": 0.2}])
def test_it_keeps_the_contract(keys):
    made = scenario(looks=DESIGN["looks"], rule=[TEST, SPONSOR | keys])
    assert "no patients" in trialsim.check_plugin(
        made.designs["design"].rule[1].rule, scenario=made
    )


def test_check_gives_the_papers_figures():
    told = " ".join(
        str(trialsim.check(trialsim.load(SCENARIOS / "probability_of_success.yaml"))).split()
    )
    assert "0.783 with the evidence of month 20; 0.705 if it then passes look 1" in told
    assert "futility below 0.2 at look 1" in told


@pytest.mark.parametrize(
    ("keys", "design", "words"),
    [
        ({"prior": {"hazard_ratio": -0.16, "sd": 0.1}}, {}, "hazard_ratio: .* must be above 0"),
        ({"prior": {"hazard_ratio": 0.8}}, {}, "give sd for a normal prior"),
        ({"prior": {"hazard_ratio": 0.8, "width": 0.5, "height": 2}}, {}, "prior: .* below 2"),
        ({"prior": [SPONSOR["prior"]] * 2}, {}, "add up to 2"),
        ({"prior": PRIORS["flat"].update(0, 1)}, {}, "Give the first prior"),
        ({"evidence": [{"hazard_ratio": 0.8}]}, {}, "exactly one of se, interval, events"),
        ({"evidence": [{"hazard_ratio": 0.8, "interval": [0.9, 2]}]}, {}, "does not hold"),
        (
            {"evidence": [BAD_NEWS, {"hazard_ratio": 1, "se": 1, "supersedes": "rival"}]},
            {},
            "no earlier",
        ),
        ({"futility": [0.1]}, {}, "1 thresholds"),
        ({"futility": 20}, {}, "For 20%"),
        ({"efficacy_z": [2]}, {}, "efficacy_z: .* 1 bounds for 3 looks"),
        ({"futility_z": [3, 0]}, {}, "at look 1, futility is not below efficacy"),
        ({}, {"rule": {"use": "maxcombo"}}, "maxcombo decides in a way that cannot be foreseen"),
        ({}, {"rule": {"use": "group_sequential", "gamma": 1}}, "cannot be foreseen"),
        (
            {},
            {"rule": [TEST, SPONSOR | {"name": "open", "disclosed": True, "futility": 0.1}]},
            "foreseen",
        ),
        ({}, {"rule": {"use": "logrank"}}, "no bound for success"),
        (
            {},
            {"rule": [SPONSOR | {"name": "stop", "futility": 0.1}, TEST]},
            "List it after the test",
        ),
        ({}, {"looks": [{"month": 5}, *at("events", 40, 60)]}, "look 1 does not say how many"),
        ({}, {"looks": at("events", 20, 20, 60)}, "Make them rise"),
        ({}, {"arms": DOSES}, "Give two arms"),
    ],
)
def test_bad_input(keys, design, words):
    with pytest.raises(ScenarioError, match=words):
        scenario(**DESIGN | {"observers": [SPONSOR | keys]} | design)
