"""One graph over endpoints, arms and populations, with group-sequential looks."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats as laws

import trialsim
from tests.support import SCENARIOS, Spy, assert_mean, assert_near, scenario
from trialsim import ScenarioError, stats

TWO_POPULATIONS = SCENARIOS / "two_populations.yaml"
NODES = {  # Maurer and Bretz's example: two doses, each with a primary and a secondary endpoint
    "H1": {"endpoint": "first", "arm": "a", "share": 0.5, "passes_to": {"H2": 0.5, "H3": 0.5}},
    "H2": {"endpoint": "first", "arm": "b", "share": 0.5, "passes_to": {"H1": 0.5, "H4": 0.5}},
    "H3": {"endpoint": "second", "arm": "a", "passes_to": {"H2": 1}},
    "H4": {"endpoint": "second", "arm": "b", "passes_to": {"H1": 1}},
}
ALPHA = 0.2  # so that a few trials show many wins


def two_doses(first, second, **design):
    return scenario(
        arms=["control", "a", "b"],
        patients=180,
        truth=[
            {"use": "continuous", "endpoint": name, "mean": 0, "sd": 1, "difference": difference}
            for name, difference in (("first", first), ("second", second))
        ],
        looks=[{"readings": count, "endpoint": "first"} for count in (60, 120, 180)],
        rule={
            "use": "closed_test",
            "alpha": ALPHA,
            "graph": NODES,
            "weights": [1, 1, 1],
            "stops": False,
        },
        **design,
    )


def weights_in(members):
    """Where the alpha of the others ends up, by a Markov chain that these absorb."""
    passes = np.array([[node["passes_to"].get(to, 0) for to in NODES] for node in NODES.values()])
    shares = np.array([node.get("share", 0) for node in NODES.values()])
    inside = np.isin(list(NODES), members)
    flow = np.linalg.solve(
        np.eye((~inside).sum()) - passes[~inside][:, ~inside], passes[~inside][:, inside]
    )
    return shares[inside] + shares[~inside] @ flow


def by_the_closure_principle(z):
    """The look at which each hypothesis falls, from every intersection's weighted test."""
    fallen = {}
    for size in range(1, 5):
        for members in itertools.combinations(NODES, size):
            crossings = [
                np.flatnonzero(
                    z[name] > stats.efficacy_bounds([1, 2, 3], ALPHA * weight, "obrien_fleming")
                )
                for name, weight in zip(members, weights_in(members), strict=True)
                if weight > 1e-12
            ]
            first = min((looks[0] + 1 for looks in crossings if len(looks)), default=math.inf)
            fallen |= {name: max(first, fallen.get(name, 0)) for name in members}
    return {name: look for name, look in fallen.items() if look < math.inf}


def test_the_graph_rejects_what_the_full_closed_test_rejects_and_when():
    spy = Spy()
    results = trialsim.simulate(
        two_doses({"a": 0.4, "b": 0.25}, 0.3, observers=[spy]), replicates=60
    )
    patterns = set()
    for replicate in range(60):
        z = {}
        for name, node in NODES.items():
            pairs = [
                look.concurrent(node["arm"])[node["endpoint"]]
                for look in spy.looks[3 * replicate :][:3]
            ]
            tests = (
                laws.ttest_ind(p.value[p.arm == 1], p.value[p.arm == 0], alternative="greater")
                for p in pairs
            )
            z[name] = laws.norm.isf([test.pvalue for test in tests])
        own = results.claims[results.claims.replicate == replicate]
        names = {(node["endpoint"], node["arm"]): name for name, node in NODES.items()}
        claimed = {names[row.endpoint, row.arm]: row.look for row in own.itertuples()}
        assert claimed == by_the_closure_principle(z)
        patterns.add(tuple(sorted(claimed.items())))
    assert len(patterns) > 15
    assert results.tests.as_of.notna().any()  # some win came from an earlier look's data


@pytest.mark.slow
def test_the_error_is_kept_where_a_true_win_hands_all_its_alpha_on():
    made = two_doses({"a": 5, "b": 0}, {"a": 5, "b": 0})
    trials = trialsim.simulate(made, replicates=2000).trials
    assert_mean(trials.false_claim.to_numpy(float), ALPHA)


def test_a_dropped_arm_keeps_what_it_passed_on_and_wins_nothing_more():
    def drop(look):
        return trialsim.Decision.proceed().drop("a") if look.number == 1 else None

    made = two_doses({"a": 5, "b": 0}, {"a": -5, "b": 0})
    made = made.set("designs.design.rule", [made.get("designs.design.rule"), Spy(drop)])
    made = made.set("designs.design.looks", [{"month": month} for month in (6, 12, 30)])
    results = trialsim.simulate(made, replicates=1)
    last = results.tests.query("look == 3 and endpoint == 'first'")
    assert list(last.arm) == ["b"]
    assert last.bound.item() == pytest.approx(
        stats.efficacy_bounds([1, 2, 3], 0.75 * ALPHA, "obrien_fleming")[2]
    )


def test_it_stops_when_nothing_more_can_be_won():
    lost = two_doses(-5, 5).set(
        {
            "designs.design.rule.stops": True,
            "designs.design.rule.graph.H1.looks": [1],
            "designs.design.rule.graph.H2.looks": [1],
            "designs.design.rule.graph.H1.weights": [1],
            "designs.design.rule.graph.H2.weights": [1],
        }
    )
    trial = trialsim.simulate(lost, replicates=1).trials.iloc[0]
    assert (trial.outcome, trial.last_look) == ("futility", 1)
    for stops, last_look in ((True, 1), ("all", 3)):
        won = two_doses({"a": 5, "b": -5}, 5).set("designs.design.rule.stops", stops)
        trial = trialsim.simulate(won, replicates=1).trials.iloc[0]
        assert (trial.outcome, trial.last_look) == ("success", last_look)


def test_the_subgroups_final_os_bounds_lie_between_2_and_2_2():
    results = trialsim.simulate(trialsim.load(TWO_POPULATIONS), replicates=10, truths=["target"])
    table = results.decision_table().query("look == 2 and subgroup == 'high'")
    wanted = [
        stats.efficacy_bounds([296, 346], alpha, "obrien_fleming")[1] for alpha in (0.02, 0.025)
    ]
    assert list(table.z) == pytest.approx(wanted) and table.z.between(2.0, 2.2).all()
    assert list(table.given) == ["nothing else won", "H1 won"]


@pytest.mark.slow
def test_the_subgroups_powers_are_those_of_the_normal_theory():
    pfs = laws.norm.sf(laws.norm.isf(0.005) + math.log(0.65) * math.sqrt(376 / 4))
    deaths = np.array([296, 346])
    correlation = math.sqrt(deaths[0] / deaths[1])
    z = laws.multivariate_normal(
        -math.log(0.69) * np.sqrt(deaths / 4), [[1, correlation], [correlation, 1]]
    )
    alone, helped = (
        1 - z.cdf(stats.efficacy_bounds(deaths, alpha, "obrien_fleming")) for alpha in (0.02, 0.025)
    )
    results = trialsim.simulate(trialsim.load(TWO_POPULATIONS), replicates=1000, truths=["target"])
    table = results.by_hypothesis().query("subgroup == 'high'")
    assert_near(table.iloc[0], "claimed", pfs)
    assert_near(table.iloc[1], "claimed", pfs * helped + (1 - pfs) * alone)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("share: 0.8", "share: 0.9", r"line 34: .*graph: .*the shares of alpha add up to 1\.1"),
        ("{H3: 0.5, H4: 0.5}", "{H3: 0.7, H4: 0.5}", r"line 37: .*H2 would pass on 1\.2 times"),
        ("{H4: 1}", "{H5: 1}", r"line 38: .*H3.passes_to.H5: .*unknown hypothesis 'H5'"),
        ("{H4: 1}", "{H3: 1}", r"line 38: .*cannot pass alpha to itself"),
        ("H3: {endpoint: pfs,", "H3: {endpoint: pfs, subgroup: high,", "the same hypothesis as H1"),
        ("{H3: 0.5, H4: 0.5}", "{H1: 1}", "line 38: .*no alpha ever reaches H3"),
        ("stops: false", "subgroups: [high]", "Remove subgroups"),
        ("H3: {endpoint: pfs,", "H3: {endpoint: pfs, arm: control,", "'control' is the control"),
    ],
)
def test_a_faulty_graph_is_refused_with_its_line(old, new, words, tmp_path):
    (tmp_path / "graph.yaml").write_text(TWO_POPULATIONS.read_text().replace(old, new))
    with pytest.raises(ScenarioError, match=words):
        trialsim.load(tmp_path / "graph.yaml")
