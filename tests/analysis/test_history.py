import pickle

import numpy as np
import pytest
from pytest import approx

import trialsim
from tests.rules.helpers import HISTORY, VAGUE
from tests.support import FAULTS, SCENARIOS, scenario
from tests.validation.sections._go_nogo_priors import PUBLISHED
from trialsim import ScenarioError, ScenarioWarning
from trialsim.analysis.posteriors import history
from trialsim.rules import History
from trialsim.stats import map_prior_binary, map_prior_normal

EVENTS, YEARS = [544, 620, 429], [177, 205, 155]
LUNG = {"events": EVENTS, "exposure": [f"{each} years" for each in YEARS]}
RATES = {"successes": [3, 12], "patients": [20, 40]}
MEANS = {"mean": [1, 3], "se": [1, 2]}


def borrowing(trials, **keys):
    prior = {
        "control": {"history": {"trials": trials, "tau_scale": 0.5, **keys}},
        "treatment": VAGUE,
    }
    return scenario(rule={"use": "go_nogo", "go_margin": 0.86, "prior": prior})


@pytest.mark.parametrize(
    ("exposure", "unit"),
    [
        (LUNG["exposure"], None),
        (YEARS, "years"),
        ([177 * 365.25, "205 years", "1860 months"], "days"),
    ],
)
def test_hazards_are_per_month_however_the_exposure_is_written(exposure, unit):
    fit = History(trials={"events": EVENTS, "exposure": exposure}, tau_scale=0.5**0.5, unit=unit)
    assert fit.mixture().shapes == approx([155.8, 3.302], rel=2e-3)
    assert fit.mixture().rates == approx([12 * 52.62, 12 * 0.948], rel=2e-3)


def test_rates_and_means_and_their_vague_components():
    rates = History(trials=RATES, tau_scale=1, robust=0.2, components=3)
    assert rates.mixture() == map_prior_binary([3, 12], [20, 40], 1).fit(3).robustify(0.2)
    trials = {"mean": [1, 3], "sd": [10, 8], "patients": [100, 16]}
    means = History(trials=trials, tau_scale=2, robust=0.1, sd=9)
    assert means.mixture() == map_prior_normal([1, 3], [1, 2], 2).fit(2).robustify(0.1, sd=9)
    assert means.describe().startswith("MAP of 2 trials (worth ")


def test_a_csv_file_serves_and_is_fitted_once(tmp_path, monkeypatch):
    file = tmp_path / "earlier.csv"
    file.write_text("Study,Events,Exposure\nA,544,177\nB,620,205\nC,429,155\n")
    made, inline = borrowing(str(file), unit="years"), borrowing(LUNG)
    made.save(tmp_path / "saved.yaml")
    file.unlink()
    assert trialsim.load(tmp_path / "saved.yaml") == made
    history._fitted.cache_clear()
    monkeypatch.setattr(history, "map_prior", None)
    in_a_worker = pickle.loads(pickle.dumps(made)).set("designs.design.patients", 100)
    ours, theirs = (trialsim.simulate(s, replicates=5).looks for s in (in_a_worker, inline))
    assert ours["probability"].tolist() == approx(theirs["probability"].tolist())


def test_a_truth_is_drawn_from_a_prior():
    truth = {"use": "exponential", "hazard": {"draw": "prior", "of": HISTORY}}
    levels = np.array([1e-6, 0.03, 0.11, 0.5, 0.9, 0.999])
    draw = scenario(truth=truth).truths["truth"].hazard
    assert 12 * draw.quantile(levels) == approx(PUBLISHED.quantile(levels), rel=1e-4)


def test_the_charts_show_the_trials_and_the_prior_in_use():
    stress = trialsim.load(SCENARIOS / "go_nogo_stress.yaml")
    earlier = stress.get("designs.map.rule.prior.control.history")
    (rows,) = trialsim.chart(earlier, "forest").to_dict()["datasets"].values()
    assert [row["name"] for row in rows[:3]] == ["INTEREST", "ZODIAC", "REVEL"]
    assert [row["value"] for row in rows] == approx([*np.divide(EVENTS, YEARS), 2.9597], rel=1e-4)
    (rows,) = trialsim.chart(earlier, "fit").to_dict()["datasets"].values()
    assert {row["name"] for row in rows} == {"MAP prior", "The prior in use (KL 0.073)"}


def test_the_roc_chart_has_a_curve_for_each_design_and_statistic():
    results = trialsim.simulate(trialsim.load(SCENARIOS / "go_nogo.yaml"), replicates=30)
    chart = trialsim.chart(results, "error_rates", statistic=["benefit", "z"])
    (rows,) = chart.to_dict()["datasets"].values()
    curves = {row["curve"].partition(" (")[0] for row in rows}
    assert curves == {"map: benefit", "vague: benefit", "logrank: z"}
    (rows,) = trialsim.chart(results, "error_rates").to_dict()["datasets"].values()
    assert {row["curve"].partition(":")[0] for row in rows} == set(results.trials["design"])
    with pytest.raises(ScenarioError, match="name a column"):
        trialsim.chart(trialsim.simulate(scenario(), replicates=2), "error_rates")


def test_a_single_trial_is_warned_of():
    with pytest.warns(ScenarioWarning, match="one trial says nothing"):
        borrowing([{"events": 41, "exposure": "13 years"}])


@pytest.mark.parametrize(
    ("trials", "keys", "words"),
    [
        (
            {"events": EVENTS, "exposure": YEARS},
            {},
            "row 1, column 'exposure': this has no time unit",
        ),
        (LUNG, {"mu_mean": 1}, "mu_mean: a log hazard depends on the time unit"),
        ({**LUNG, "name": ["A", "B", "Total"]}, {}, "row 3: a total would count"),
        (LUNG, {"mu_sd": 1}, "Add mu_mean"),
        ({**LUNG, "events": [1, -1, 1]}, {}, "row 2, column 'events'"),
        ({"events": EVENTS, "years": YEARS}, {}, "unknown column 'exposure'"),
        ({"deaths": EVENTS}, {}, "Give events and exposure; successes"),
        (LUNG, {"tau_scale": 50}, "logarithmic scale"),
        (LUNG, {"sd": 1}, "only a history of means"),
        (RATES, {}, "survival endpoint"),
        (RATES, {"unit": "years"}, "only a history of events"),
        ({**RATES, "successes": [0.15, 0.3]}, {}, "whole number"),
        ({**RATES, "successes": [3, 41]}, {}, "row 2, column 'successes'"),
        (MEANS, {"robust": 0.2}, "Add sd"),
    ],
)
def test_bad_input(trials, keys, words):
    with pytest.raises(ScenarioError, match=words):
        borrowing(trials, **keys)


@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
def test_a_history_whose_elir_diverges_is_worth_a_positive_size_by_a_named_method():
    made = trialsim.load(FAULTS / "negative-ess.yaml")
    history = made.get("designs.d.rule.prior.control.history")
    size = history.mixture().ess("moment")
    assert 0 < size < 75  # the patients of its three trials
    assert f"worth {size:.2g} patients by the moment method" in " ".join(
        trialsim.check(made).split()
    )
