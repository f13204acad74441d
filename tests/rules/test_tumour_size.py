"""The three rules that foretell a survival trial, and their charts."""

import math

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import trialsim
from tests.outcomes.helpers import LEVEL
from tests.outcomes.test_tumour_size import MODEL
from tests.rules.helpers import DOSES, at, run, watched
from tests.support import SCENARIOS, assert_mean, scenario
from trialsim.contract.preparation import preparation_of
from trialsim.rules.tumour.model import Seen, posterior
from trialsim.rules.tumour.prior import TumourPrior
from trialsim.stats import cox

CENTRE = {key: MODEL[key] for key in ("median", "reference_size", "size_effect", "sigma")}
CENTRE |= {"reduction_effect": 0.9, "log_sigma_sd": 0.15}
WIDTHS = {"median": 0.2, "size_effect": 0.02, "reduction_effect": 0.4}
BAYES = {"use": "tumour_predictive", "prior": CENTRE | {"sd": WIDTHS}, "draws": 100}
COX, TUMOUR = {"use": "cox_wald"}, {"use": "mean_difference"}
KEYWORDS = {"tumour_predictive": "probability", "cox_wald": "z", "mean_difference": "difference"}
TRIAL = {"truth": MODEL, "looks": at("month", 5, 9, 24)}
each_rule = pytest.mark.parametrize("rule", [BAYES, COX, TUMOUR], ids=lambda rule: rule["use"])


def with_prior(**changes):
    return BAYES | {"prior": BAYES["prior"] | changes}


@each_rule
@pytest.mark.parametrize(("arms", "two_sided"), [(DOSES[:2], True), (DOSES, False)])
def test_it_conforms(rule, arms, two_sided):
    given = TRIAL | {"truth": MODEL | {"shrinkage": 0.2}, "arms": arms}
    made = scenario(rule=rule | {"success": 0.6, "two_sided": two_sided}, **given)
    assert "an empty arm" in trialsim.check_plugin(made.designs["design"].rule, scenario=made)


def test_the_cox_and_tumour_scores_are_the_plain_ones():
    rules = [COX | {"name": "cox"}, TUMOUR | {"name": "tumour"}]
    for look, row in watched(2, rule=rules, **TRIAL)[1::3]:
        life, reduction = look.data["os"], look.data["reduction"].value
        assert row["cox.z"] == approx(cox(life.time, life.event, life.arm).z)
        control, treated = (np.nanmean(reduction[life.arm == arm]) for arm in (0, 1))
        assert row["tumour.difference"] == approx(treated - control)


@each_rule
def test_harm_raises_a_two_sided_score_and_is_never_claimed(rule):
    harmful = MODEL | {"shrinkage": {"control": 3, "treatment": 0}, "reduction_effect": 3}
    # A Cox fit needs deaths among the controls too.
    given = {"truth": harmful | {"median": 1}, "looks": at("month", 12, 24)}
    both = run(3, rule=rule | {"success": 0.7, "two_sided": True}, **given)
    assert both.claims.empty and set(both.looks.look) == {1} and both.looks.harm.all()
    assert (both.looks[KEYWORDS[rule["use"]]] > 0.7).all()
    assert (run(3, rule=rule, **given).looks[KEYWORDS[rule["use"]]] <= 0).all()


@pytest.mark.parametrize(
    ("looks", "operations", "endpoints"),
    [
        (at("month", 5, 20), {}, {}),
        ([{"month": 6}, {"events": 40}], {"reporting_lag": 1}, {}),
        (at("month", 8, 30), {"dropout": {"rate": 0.06}}, {"os": {"follow_up": 10}}),
    ],
)
def test_with_the_true_model_predictions_average_to_what_happens(looks, operations, endpoints):
    sure = with_prior(inflation=1e-4) | {"draws": 20}
    given = {"operations": operations, "top": {"endpoints": endpoints}, "looks": looks}
    seen = watched(200, rule=sure, truth=MODEL, **given)
    rule = scenario(rule=sure, truth=MODEL, **given).designs["design"].rule
    gaps = []
    for (first, _), (last, _) in zip(seen[::2], seen[1::2], strict=True):
        early, late = (preparation_of(rule, each.plan).completions(each) for each in (first, last))
        gaps.append([early.z.mean() - late.z[0], early.events.mean() - late.events[0]])
    for gap in np.transpose(gaps):
        assert_mean(gap, 0)


def test_the_reductions_have_the_posterior_of_a_flat_prior():
    look, _ = watched(1, rule=COX, truth=MODEL, looks=at("month", 3))[0]
    life, reduction = look.data["os"], look.data["reduction"].value
    seen, prior = Seen(life, life.baseline["size"] - 8, reduction, 1), normal_prior()
    drawn = posterior(seen, prior, np.array([True]), np.random.default_rng(0), 20_000)
    control, treated = (reduction[seen.read & (life.arm == arm)] for arm in (0, 1))
    test, difference = stats.ttest_ind(treated, control), treated.mean() - control.mean()
    exact = stats.t(test.df, difference, difference / test.statistic)
    assert stats.kstest(drawn.mean_reduction @ [-1, 1], exact.cdf).pvalue > LEVEL


def normal_prior(strata=(), **changes):
    covariance = np.diag(np.square(list(WIDTHS.values()))).tolist()
    return TumourPrior(**CENTRE | {"covariance": covariance} | changes).normal(strata)


def test_the_prior_takes_a_covariance_and_two_inflations():
    covariance = 0.01 * np.eye(5) + 0.002
    given = {"covariance": covariance.tolist(), "inflation": (4, 9), "stratum_effect": {"c": -0.5}}
    prior = normal_prior(("a", "b", "c"), **given)
    assert prior.mean == approx([math.log(9), 0, -0.5, -0.02, 0.9, math.log(0.95)])
    assert np.linalg.inv(prior.precision)[:5, :5] == approx(4 * covariance)
    assert np.linalg.inv(prior.precision)[5] == approx([0] * 5 + [9 * 0.15**2])


@pytest.mark.parametrize("last", [{"month": 24}, {"events": 60}])
def test_with_no_deaths_the_prior_answers_and_cox_scores_nothing(last):
    rules = [each | {"name": each["use"], "two_sided": True} for each in (BAYES, COX, TUMOUR)]
    slow = MODEL | {"median": 1e4}
    first = run(5, rule=rules, truth=slow, looks=[{"month": 3}, last]).looks.query("look == 1")
    assert (first.events == 0).all() and first["tumour_predictive.probability"].gt(0).all()
    assert (first["cox_wald.z"] == 0).all() and not first["cox_wald.informative"].any()


@each_rule
def test_before_any_scan_or_death_the_look_is_flagged(rule):
    given = {"truth": MODEL | {"median": 100}, "looks": at("month", 1, 200)}
    results = run(2, rule=rule | {"futility": 0.5}, **given)
    first = results.looks.query("look == 1")
    assert (first.action == "proceed").all() and not first.informative.any()
    assert results.trials.flag.str.contains("no_information").all()


def test_a_death_on_the_day_of_entry_and_a_lost_baseline_scan_give_numbers():
    look, _ = watched(1, rule=COX, **TRIAL)[1]
    rule, life = scenario(rule=BAYES, **TRIAL).designs["design"].rule, look.data["os"]
    first_death = np.arange(len(life.time)) == life.event.argmax()
    sizes = {"size": np.where(first_death, np.nan, life.baseline["size"])}
    patients = attrs.evolve(life.patients, baseline=sizes)
    odd = attrs.evolve(life, patients=patients, time=np.where(first_death, 0, life.time))
    data = attrs.evolve(look.data, endpoints={"os": odd, "reduction": look.data["reduction"]})
    assert np.isfinite(
        preparation_of(rule, look.plan).completions(attrs.evolve(look, data=data)).se
    ).all()


STRATA = {"top": {"strata": {"fit": 0.5, "frail": 0.5}}}


@pytest.mark.parametrize(
    ("rule", "given", "at", "told"),
    [
        (BAYES, {"truth": None}, "reading", "needs a continuous endpoint"),
        (TUMOUR, {"truth": None}, "rule", "needs a binary or continuous"),
        (BAYES, {"looks": at("readings", 50)}, "rule", "cannot foresee"),
        (BAYES, {"top": {"endpoints": {"os": {"better": "lower"}}}}, "rule", "remove its better"),
        (BAYES | {"success": 70}, {}, "success", "write 0.7"),
        (BAYES, STRATA, "sd", "Add stratum_effect"),
        (with_prior(stratum_effect={"fit": 1}), STRATA, "stratum_effect", "first stratum"),
        (with_prior(sd=None), {}, "prior", "exactly one of sd, covariance"),
        (with_prior(sd=None, covariance=np.eye(3)), STRATA, "covariance", "median, frail, size"),
        (with_prior(inflation=[1, 2, 3]), {}, "inflation", "give 2"),
        (with_prior(log_sigma_sd=0), {}, "log_sigma_sd", "out of range"),
    ],
)
def test_a_rule_that_does_not_fit_is_refused_at_load(rule, given, at, told):
    with pytest.raises(trialsim.ScenarioError, match=told) as refusal:
        scenario(rule=rule, **TRIAL | given)
    assert refusal.value.at[-1] == at


def test_a_truth_without_sizes_is_named():
    with pytest.raises(trialsim.ScenarioError, match="Did you mean 'size'"):
        run(1, rule=BAYES | {"baseline": "sise"}, **TRIAL)


def chart_rows(chart):
    spec = chart.to_dict()
    return spec["data"].get("values") or spec["datasets"][spec["data"]["name"]]


def test_the_chart_shows_the_very_predictions_that_the_rule_made():
    made = trialsim.load(SCENARIOS / "tumour_size.yaml")
    made = made.set({"designs.real": None, "designs.prior_widths": None})
    looks = trialsim.simulate(made, replicates=1).looks.query("truth == 'target'")
    shares = {}
    for row in chart_rows(trialsim.chart(trialsim.trace(made), "predictions")):
        significant = (row["top"] - row["bottom"]) * (row["ending"] != "Not significant")
        shares[row["title"]] = shares.get(row["title"], 0) + significant
        assert row["final"] == approx(looks["bayes.hazard_ratio"].iloc[-1])
    assert list(shares.values()) == approx(looks["bayes.probability"][:3].tolist())
    with pytest.raises(trialsim.ScenarioError, match="no prediction was made"):
        trialsim.chart(trialsim.trace(scenario()), "predictions")


def test_the_roc_chart_marks_each_threshold_on_its_curve():
    final = {"month": 24, "rule": {"use": "logrank", "success": 1}}
    given = TRIAL | {"looks": [{"month": 9}, final], "observers": [COX | {"success": 1}]}
    results = run(60, **given)
    rows = chart_rows(trialsim.chart(results, "roc", truth="truth"))
    assert {row["panel"] for row in rows} == {"design, truth, look 1"}
    (mark,) = [(row["x"], row["y"]) for row in rows if row["x"] is not None]
    assert mark in [(row["false_positive"], row["true_positive"]) for row in rows]
    with pytest.raises(trialsim.ScenarioError, match="unknown design"):
        trialsim.chart(results, "roc", design="other")
