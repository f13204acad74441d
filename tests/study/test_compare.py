import attrs
import numpy as np
import pytest

import trialsim
from tests.support import SCENARIOS, scenario
from trialsim import Decision, ScenarioError, ScenarioWarning


@attrs.frozen
class Below:
    level: float

    def decide(self, look):
        return Decision.success() if look.rng.random() < self.level else Decision.futility()


COINS = scenario(rule=Below(0.5)).with_rules({"rarer": Below(0.3), "twin": Below(0.5)})
SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")


@pytest.mark.slow
def test_differences_and_disagreement_match_closed_forms():
    results = trialsim.simulate(COINS, replicates=2000)
    table = trialsim.compare(results).set_index(["design", "against"])
    assert list(table.index) == [("design", "rarer"), ("design", "twin"), ("rarer", "twin")]
    row = table.loc["design", "rarer"]
    assert abs(row.success - 0.2) < 4 * row.success_se
    assert row.success_se == pytest.approx((row.success * (1 - row.success) / 1999) ** 0.5)
    assert (row.disagree, row.only_design, row.only_against) == (row.success, row.success, 0)
    for replicate in row.replay:
        ends = [trialsim.trace(COINS, design=d, replicate=replicate) for d in ("design", "rarer")]
        assert ["Outcome: success" in str(end) for end in ends] == [True, False]
    assert len(row.replay) == 5


def test_a_design_compared_with_itself_differs_by_exactly_zero():
    twins = SEAMLESS.set({"designs": dict.fromkeys(["one", "other"], SEAMLESS.designs["seamless"])})
    table = trialsim.compare(trialsim.simulate(twins, replicates=20))
    numbers = table.drop(columns=["truth", "design", "against", "replicates", "replay"])
    assert numbers.shape == (4, 16)
    assert not numbers.to_numpy().any()


@pytest.mark.slow
def test_paired_errors_match_the_spread_over_seeds():
    rule = {"use": "logrank", "success": [2.0, 1.5]}
    truth = {"use": "exponential", "median": 12, "hazard_ratio": 0.7}
    one = scenario(truth=truth, rule=rule, looks=[{"events": 25}, {"events": 50}])
    pair, seeds = one.with_rules({"other": {**rule, "success": [1.5, 1.9]}}), 40
    rows = [trialsim.compare(trialsim.simulate(pair, replicates=100, seed=s)) for s in range(seeds)]
    for name in ("success", "patients", "duration", "disagree"):
        spread = np.std([row[name][0] for row in rows], ddof=1)
        reported = np.sqrt(np.mean([row[f"{name}_se"][0] ** 2 for row in rows]))
        assert abs(np.log(reported / spread)) < 4 / np.sqrt(2 * (seeds - 1)), name


@pytest.mark.parametrize(
    ("at", "path"),
    [
        ("separate.futility", "stages.1.looks.0.rule"),
        ("separate.3", "stages.1.looks.1.rule"),
        ("separate.phase2", "stages.0.rule"),
        ("designs.separate.stages.phase3.looks.final.rule", "stages.1.looks.1.rule"),
    ],
)
def test_a_rule_is_dropped_into_a_named_place(at, path):
    made = SEAMLESS.with_rules({"mine": Below(0.1)}, at=at)
    assert list(made.designs) == ["separate", "mine"]
    expected = SEAMLESS.set(f"designs.separate.{path}", Below(0.1)).designs["separate"]
    assert (made.designs["mine"], made.designs["separate"]) == (
        expected,
        SEAMLESS.designs["separate"],
    )


@pytest.mark.parametrize(
    ("at", "words"), [("seamless", "never be asked"), ("seamless.futilty", "'seamless.futility'")]
)
def test_a_place_that_would_change_nothing_is_refused(at, words):
    with pytest.raises(ScenarioError, match=words):
        SEAMLESS.with_rules({"mine": Below(0.1)}, at=at)


def test_separate_runs_are_paired_over_the_replicates_that_they_share():
    together = trialsim.compare(
        trialsim.simulate(COINS, replicates=50, designs=["design", "rarer"])
    )
    one = trialsim.simulate(scenario(rule=Below(0.5)), replicates=80)
    other = trialsim.simulate(scenario(rule=Below(0.3)), replicates=50)
    apart = trialsim.compare(one, other)
    assert (apart.design[0], apart.against[0]) == ("design (1)", "design (2)")
    assert apart.drop(columns=["design", "against"]).equals(
        together.drop(columns=["design", "against"])
    )


@pytest.mark.parametrize(
    ("other", "seed", "words"),
    [
        (COINS, 2, r"different seeds \(1 and 2\)"),
        (COINS.set("truths.truth.median", 11), 1, "define truth differently"),
        (COINS.set("truths", {"renamed": COINS.truths["truth"]}), 1, "different truths"),
        (COINS.set("sweep", {"truths.truth.median": [11, 13]}), 1, "different sweeps"),
    ],
)
def test_results_from_other_seeds_or_truths_are_compared_without_pairing(other, seed, words):
    one, two = (
        trialsim.simulate(s, replicates=n, seed=k, designs=[design], progress=False)
        for s, k, n, design in ((COINS, 1, 20, "design"), (other, seed, 30, "rarer"))
    )
    with pytest.warns(ScenarioWarning, match=f"without pairing.*{words}"):
        table = trialsim.compare(one, two)
    mine, theirs = one.summary().iloc[0], two.summary()
    for name in ("success", "duration", "patients"):
        np.testing.assert_allclose(table[name], mine[name] - theirs[name])
        error = np.hypot(mine[f"{name}_se"], theirs[f"{name}_se"])
        np.testing.assert_allclose(table[f"{name}_se"], error)
    assert (table.paired.any(), table.disagree.notna().any()) == (False, False)


def test_only_the_truth_that_was_edited_loses_its_pairing():
    both = scenario().set("truths.same", {"use": "exponential", "median": 5})
    runs = [trialsim.simulate(s, replicates=5) for s in (both, both.set("truths.truth.median", 9))]
    with pytest.warns(ScenarioWarning, match="without pairing"):
        table = trialsim.compare(*runs).set_index("truth")
    assert table.paired.to_dict() == {"same": True, "truth": False}
    assert table.duration_se["same"] == 0 < table.duration_se["truth"]


def test_runs_with_other_doses_are_not_paired():
    curve = {"curve": "emax", "ed50": 1, "times": 0.5}
    dosed = scenario(
        truth={"use": "exponential", "median": 12, "hazard_ratio": curve}, top={"doses": [0, 1]}
    )
    runs = [trialsim.simulate(s, replicates=5) for s in (dosed, dosed.set("doses.1", 3))]
    with pytest.warns(ScenarioWarning, match="without pairing"):
        assert not trialsim.compare(*runs).paired.any()


def test_sweeps_that_differ_are_matched_on_the_values_that_they_share():
    path = "truths.truth.median"
    grids = [scenario().set("sweep", {path: values}) for values in ([5, 10], [20, 10])]
    with pytest.warns(ScenarioWarning, match="different sweeps"):
        table = trialsim.compare(
            *(trialsim.simulate(g, replicates=3, progress=False) for g in grids)
        )
    assert table[[path, "duration"]].to_numpy().tolist() == [[10, 0]]


def test_a_run_that_ignored_stops_is_named_for_that():
    runs = [
        trialsim.simulate(scenario(), replicates=2, ignore_non_binding=flag)
        for flag in (False, True)
    ]
    assert trialsim.compare(*runs).against[0] == "design (2), non-binding stops ignored"
