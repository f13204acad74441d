"""What `decide` says of the effect, and how the closed report shows the tests."""

import math

import numpy as np
import pytest

import trialsim
from tests.release import figures
from tests.rules.helpers import DOSES, PRIOR, at, exponential
from tests.support import ROOT, Spy, scenario
from trialsim import Decision, stats
from trialsim.live.recommendation import grounds_of
from trialsim.live.recorded_tests import by_hypothesis

TEST = {"use": "group_sequential", "spending": "pocock"}
THREE = at("events", 20, 40, 60)


def decided(folder, **given):
    """Each look of one simulated trial, as a real trial's."""
    folder.mkdir(exist_ok=True)
    made, found = scenario(**{"looks": THREE} | given), []
    for number in trialsim.simulate(made, replicates=1, progress=False).looks.look:
        file = folder / f"{number}.csv"
        trialsim.export_data(made, file, look=number, layout="durations")
        found.append(trialsim.decide(made, trialsim.read_data(file), earlier=found[-1:], seed=1))
    return found


def rows(made, method):
    return [row for row in made.record["inference"]["rows"] if row["method"] == method]


def shown(made):
    return by_hypothesis(made.record, grounds_of(made).design)


def notes(made):
    return " ".join(made.record["inference"]["notes"])


def test_every_look_has_repeated_intervals_and_the_last_has_the_rest(tmp_path):
    rule = TEST | {"margin": 1.1}
    first, second, last = decided(tmp_path, rule=rule)
    assert rows(first, "median_unbiased") == rows(second, "median_unbiased") == []
    assert rows(last, "repeated")[:2] == rows(second, "repeated")
    assert "approximate" not in notes(last) and "selection among arms" in notes(last)
    asked = scenario(looks=THREE, rule=rule | {"adjusted_estimates": True})
    simulated = trialsim.simulate(asked, replicates=1, progress=False).estimates
    expected = simulated.query("not after_overrun and (method == 'repeated' or look == 3)")
    keys = ["estimate", "lower", "upper"]
    found = [[row[key] for key in keys] for row in last.record["inference"]["rows"]]
    assert found == pytest.approx(np.exp(expected[keys].to_numpy()))
    (final,) = rows(last, "median_unbiased")
    assert f"{final['lower']:#.4g} to {final['upper']:#.4g}" in repr(last)
    assert "os for treatment against 1.1" in repr(last)


def test_a_win_ends_the_test_even_if_the_trial_goes_on(tmp_path):
    looks = decided(tmp_path, truth=exponential(0.1), rule=TEST | {"stops": False})
    (won,) = rows(looks[0], "median_unbiased")
    assert rows(looks[2], "median_unbiased") == [won] and won["upper"] < 1
    assert won["p"] == pytest.approx(math.erfc(looks[0].statistics["z"] / math.sqrt(2)) / 2)


def test_a_stop_by_another_rule_is_said_to_support_no_claim(tmp_path):
    rule = [TEST, {"use": "logrank", "futility": [None, 9]}]
    last = decided(tmp_path, rule=rule)[-1]
    assert (last.look, len(rows(last, "median_unbiased"))) == (2, 1)
    assert "support no claim" in notes(last)
    last = decided(tmp_path / "own", rule=TEST | {"futility_z": [None, 2]})[-1]
    assert (last.look, len(rows(last, "median_unbiased"))) == (2, 1)
    assert "support no claim" not in notes(last)


def test_a_dropped_arm_has_its_figures_when_it_is_dropped(tmp_path):
    rule = TEST | {"futility_z": [0, None], "multiplicity": "bonferroni"}
    truth = exponential({"low": 5, "high": 0.5})
    first = decided(tmp_path, arms=DOSES, truth=truth, rule=rule)[0]
    (row,) = rows(first, "median_unbiased")
    assert (row["arm"], row["level"]) == ("low", 0.975) and row["estimate"] > 1


def test_a_weighted_test_has_only_a_p_value(tmp_path):
    looks = decided(tmp_path, rule=TEST | {"gamma": 1})
    held = ([each.statistics[key] for each in looks] for key in ("information", "z", "bound"))
    (row,) = looks[-1].record["inference"]["rows"]
    assert row["estimate"] is None and row["p"] == stats.sequential_inference(*held).p
    assert "only a p-value" in repr(looks[-1]).replace("\n", " ")


@pytest.mark.parametrize("better", ["higher", "lower"])
def test_a_restricted_mean_is_on_its_own_scale(better, tmp_path):
    rule = {"use": "restricted_mean", "tau": 3, "min_followed": 5, "spending": "pocock"}
    looks = decided(tmp_path, rule=rule, top={"endpoints": {"os": {"better": better}}})
    for look, row in zip(looks, rows(looks[-1], "repeated"), strict=True):
        difference, reach = look.statistics["difference"], look.statistics["bound"]
        reach *= look.statistics["se"]
        assert (row["lower"], row["upper"]) == pytest.approx(
            (difference - reach, difference + reach)
        )


@pytest.mark.parametrize("use", ["maxcombo", "closed_test"])
def test_other_rules_have_none(use, tmp_path):
    assert decided(tmp_path, rule={"use": use})[-1].record["inference"] == {"rows": [], "notes": []}


def after_release(folder, data="next_cut.csv"):
    own = folder / "scenario.yaml"
    made = trialsim.load(own) if own.exists() else figures.scenario(folder.name)
    return trialsim.decide(made, trialsim.read_data(folder / data), earlier=folder)


def test_records_of_the_first_release_give_the_earlier_looks():
    made = after_release(ROOT / "tests" / "formats" / "closed_record_1", "data.csv")
    columns = [each["statistics"] for each in (*made.record["earlier"], made.record)]
    held = [[each[key] for each in columns] for key in ("information", "z", "bound")]
    assert rows(made, "median_unbiased")[0]["p"] == stats.sequential_inference(*held).p
    assert [row["look"] for row in rows(made, "repeated")] == [1, 2, 3]
    assert "approximate" in notes(made)
    (only,) = shown(made)
    assert [[test.value, test.bound] for test in only.looks.values()] == np.transpose(
        held[1:]
    ).tolist()
    assert only.looks[1].futility == 1.5


def test_one_rules_old_column_is_not_taken_for_anothers_test():
    """Look 1's probability is the selection's, on PFS, and look 2's is for futility on OS."""
    made = after_release(figures.HERE / "records" / "seamless")
    assert "probability_high" in made.record["earlier"][0]["statistics"]
    assert [list(each.looks) for each in shown(made)] == [[2]]


@pytest.mark.parametrize(
    ("rule", "compared"),
    [
        (TEST | {"multiplicity": "bonferroni", "futility_z": [-3, -3]}, 4),
        ({"use": "closed_test"}, 4),
        ({"use": "posterior", "prior": PRIOR, "futility": 0.001}, 2),
    ],
)
def test_earlier_looks_without_tests_join_the_same_hypotheses(rule, compared, tmp_path):
    last = decided(tmp_path, arms=DOSES, rule=rule)[-1]

    def found():
        return [(e.name, k, *test[:compared]) for e in shown(last) for k, test in e.looks.items()]

    recorded = found()
    for each in last.record["earlier"]:
        del each["answers"][""]["tests"]
    assert found() == recorded and len(recorded) == 6


def test_closed_tests_and_bayesian_thresholds_are_drawn_by_hypothesis(tmp_path):
    rule = [{"use": "closed_test"}, {"use": "posterior", "prior": PRIOR, "futility": 0.001}]
    last = decided(tmp_path, arms=DOSES, rule=rule)[-1]
    chart = trialsim.chart(last, "bounds").to_dict()
    panels = {" ".join(each["title"]["text"]): each["data"] for each in chart["concat"]}
    uses = [each["use"] for each in rule]
    assert list(panels) == [f"os for {arm}, by rule {use}" for use in uses for arm in DOSES[1:]]
    points = panels["os for low, by rule closed_test"]
    points = points.get("values") or chart["datasets"][points["name"]]
    bounds = [each["value"] for each in points if each["what"] == "Efficacy bound"]
    assert bounds == pytest.approx(stats.efficacy_bounds([1, 2, 3], 0.025, "obrien_fleming"))


def test_a_plugin_that_records_only_columns_is_still_drawn(tmp_path):
    plugin = Spy(lambda look: Decision.proceed(z=0.5 * look.number, bound=2, zone="a"))
    made = scenario(looks=THREE, rule=plugin)
    trialsim.export_data(made, tmp_path / "1.csv", look=1)
    (only,) = shown(trialsim.decide(made, trialsim.read_data(tmp_path / "1.csv")))
    assert only.looks[1][:3] == ("z", 0.5, 2)


def test_only_the_closed_report_shows_them_and_names_stay_text(tmp_path):
    last = decided(tmp_path, arms=("control", "<b>new</b>"), rule=TEST)[-1]
    trialsim.write_closed_report(last, tmp_path / "closed.html")
    trialsim.write_open_report(last, tmp_path / "open.html")
    closed, opened = ((tmp_path / f"{each}.html").read_text("utf-8") for each in ("closed", "open"))
    p = f"{rows(last, 'median_unbiased')[0]['p']:.3g}"
    assert f">{p}<" in closed and "overrun" in closed and "<b>new" not in closed
    assert "median-unbiased" in closed and "median-unbiased" not in opened
