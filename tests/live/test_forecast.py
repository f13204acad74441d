"""Forecasts from a trial's data, against closed forms and plain simulations."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import trialsim
from tests.live import plain_trials as plain
from tests.support import SCENARIOS, Spy, scenario
from trialsim import Decision, ScenarioError, forecast, read_data
from trialsim.report.forecast_views import forecast_views


def trial_at(events=150, *, blinded=True, seed=0, **made):
    trial = plain.Plain.of(np.random.default_rng(seed), **made)
    day = trial.reported(events)
    return read_data(trial.file(day, blinded=blinded), cutoff=plain.date_of(day))


def cohort(times, cutoff, *, arm=None, unseen=0.0, **columns):
    """Everyone enters at month 0, and nobody drops out."""
    times = np.asarray(times, dtype=float)
    table = {"entry_months": 0 * times, "time_months": np.minimum(times, cutoff - unseen)}
    table |= {"event": (times <= cutoff - unseen) * 1, **columns}
    if arm is not None:
        table["arm"] = np.array(["control", "treatment"])[arm]
    return read_data(pd.DataFrame(table), cutoff=cutoff)


def evenly_exponential(count, hazard):
    return -np.log1p(-(np.arange(count) + 0.5) / count) / hazard


def assert_share(found, expected, count):
    assert abs(found - expected) <= 4 * math.sqrt(expected * (1 - expected) / count)


def test_the_next_events_follow_the_gamma_posteriors_predictive_law():
    data = cohort(evenly_exponential(200, 0.05), 6)
    seen, rng = data.survival(), np.random.default_rng(0)
    events, exposure, at_risk = seen.event.sum(), seen.time.sum(), seen.at_risk.sum()
    made = forecast(data, events=100, models="exponential", replicates=600)
    hazard, loss = rng.gamma(events, 1 / exposure, 50_000), rng.gamma(0.5, 1 / exposure, 50_000)
    for months in (6, 8, 11):
        share = hazard / (hazard + loss) * -np.expm1(-(hazard + loss) * months)
        expected = stats.binom.sf(99 - events, at_risk, share).mean()
        assert_share(made.chance_by(6 + months), expected, 600)
    assert made.lower < made.median < made.upper
    assert made.chance_by(made.lower) == pytest.approx(0.05, abs=0.002)
    assert made.chance_by(made.upper) == pytest.approx(0.95, abs=0.002)


def test_stale_contacts_are_a_lag_and_neither_dropouts_nor_event_free_time():
    times = evenly_exponential(200, 0.05)
    fresh = forecast(cohort(times, 6), events=100, replicates=39)
    stale = forecast(cohort(times, 8, unseen=2), events=100, replicates=39)
    assert (stale.lower, stale.upper) == pytest.approx((fresh.lower + 2, fresh.upper + 2))
    assert "61 days" in " ".join(stale.notes)


def test_a_stated_lag_mends_data_that_count_no_news_as_event_free():
    times = evenly_exponential(200, 0.05)
    honest = forecast(cohort(times, 8, unseen=2), events=100, replicates=39)
    mended = forecast(cohort(np.where(times > 6, 99, times), 8), events=100, lag=2, replicates=39)
    assert mended.median == pytest.approx(honest.median, rel=0.01)


def test_the_end_of_enrolment_is_beta_prime_at_a_steady_rate():
    entry = np.arange(201) / 20
    table = pd.DataFrame({"entry_months": entry, "time_months": 10 - entry, "event": 0})
    made = forecast(read_data(table, cutoff=10, event_value=1), patients=301, replicates=400)
    # The chance that the rate has changed widens the law a little, but leaves its middle.
    assert_share(made.chance_by(10 + 10 * stats.betaprime(100, 200).median()), 0.5, 400)
    assert (made.target, made.never) == ("End of enrolment", 0)
    assert set(made.fans()["counted"]) == {"patients"}  # no event has been seen, so none is drawn


def test_a_trial_that_has_barely_begun_goes_on_from_a_truth_and_is_not_given_up():
    table = plain.Plain.of(np.random.default_rng(0)).file(20).assign(event=0)
    made = trialsim.load(SCENARIOS / "survival.yaml")
    found = forecast(read_data(table, event_value=1), scenario=made, truth="target", replicates=99)
    # The target is lost if dropout is over half as fast as events, which are near 0.048 a month.
    assert_share(found.never, stats.gamma(0.5, scale=1 / 60).sf(0.024), 99)


def test_a_target_that_dropout_may_put_out_of_reach():
    times, left = evenly_exponential(100, 0.1), np.arange(100) % 5 == 0
    data = cohort(np.where(left, 99, times), 8, dropout=left * 1)
    seen, rng = data.survival(), np.random.default_rng(0)
    events, at_risk = seen.event.sum(), seen.at_risk.sum()
    made = forecast(data, events=70, models="exponential", replicates=400)
    share = rng.beta(events, left.sum(), 50_000)
    assert_share(made.never, stats.binom.cdf(69 - events, at_risk, share).mean(), 400)
    assert made.upper is None
    lost = forecast(data, events=81, replicates=19)
    assert (lost.lower, lost.median, lost.never) == (None, None, 1)
    assert "never" in repr(lost)
    assert len(lost.fans()) > 0


def test_nobody_has_an_event_after_their_follow_up_ends():
    made = forecast(cohort(evenly_exponential(100, 0.1), 6), events=75, follow_up=7, replicates=39)
    assert made.never == 1


def test_a_target_that_has_been_reached_has_its_date():
    data = trial_at(lag=1)
    seen = data.survival()
    made = forecast(data, events=100, patients=600, replicates=19)
    date = data.date(np.sort((seen.entry + seen.time)[seen.event])[99])
    assert made.lower == made.median == made.upper == date
    assert "reached already" in made.notes[-1]


def test_the_next_event_comes_after_the_cut_off_day():
    data = trial_at()
    made = forecast(data, events=int(data.survival().event.sum()) + 1, replicates=39)
    assert made.lower == data.date(data.cutoff) + datetime.timedelta(1)


def test_a_seed_fixes_the_forecast_and_the_order_of_rows_does_not_matter():
    trial = plain.Plain.of(np.random.default_rng(0), lag=1)
    day = trial.reported(150)
    options = {"events": 400, "patients": 600, "cutoff": plain.date_of(day), "replicates": 19}
    table = trial.file(day)
    first, again = (forecast(each, **options).milestones() for each in (table, table[::-1]))
    assert first.equals(again)
    assert not first.equals(forecast(table, seed=2, **options).milestones())


def test_the_fans_are_the_data_until_the_cut_off():
    data = trial_at(lag=1)
    fans = forecast(data, events=400, patients=600, replicates=19).fans()
    now = fans[fans["month"] == data.cutoff].set_index("counted")
    assert now.loc["patients", "q5"] == now.loc["patients", "q95"] == len(data)
    assert now.loc["events", "q5"] == now.loc["events", "q95"] == data.survival().event.sum()
    assert fans[fans["counted"] == "patients"]["q95"].max() == 600


def months_left(made, data):
    return data.month(made.milestones()["median"][0]) - data.cutoff


def test_what_ifs_change_the_pace_on_the_same_draws():
    data = trial_at(60)
    made = forecast(data, patients=600, sites=50, replicates=39)
    left = months_left(made, data)
    assert months_left(made.what_if(pace=2), data) == pytest.approx(left / 2, abs=0.05)
    assert months_left(made.what_if(more_sites=25), data) == pytest.approx(left / 1.5, abs=0.05)
    later = made.what_if(more_sites=50, start_up="2 months")
    assert months_left(later, data) == pytest.approx(2 + (left - 2) / 2, abs=0.05)
    assert made.what_if(pace=0).never == 1
    with pytest.raises(ScenarioError, match="--sites"):
        forecast(data, patients=600, replicates=19).what_if(more_sites=20)


def test_sites_are_fitted_one_by_one():
    data = trial_at(60, accrual=plain.at_sites)
    made = forecast(data, patients=600, sites=80, replicates=39)
    sites = made.sites()
    assert sites["patients"].sum() == len(data)
    assert ((sites["lower"] < sites["rate"]) & (sites["rate"] < sites["upper"])).all()
    faster = months_left(made.what_if(more_sites=80), data) / months_left(made, data)
    assert faster == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({}, "nothing to forecast"),
        ({"events": 500}, "--patients"),
        ({"events": 200, "patients": 100}, "have entered"),
        ({"events": 0}, "events: got 0"),
        ({"events": 200.5}, "whole number"),
        ({"events": 200, "level": 90}, "level"),
        ({"events": 200, "replicates": 5}, "19 or more"),
        ({"events": 200, "lag": "soon"}, "lag"),
        ({"events": 200, "models": "weibul"}, "Did you mean 'weibull'"),
        ({"events": 200, "endpoint": "pfs"}, "unknown endpoint"),
        ({"events": 200, "truth": "target"}, "--scenario"),
        ({"events": 200, "passed": 0}, "--scenario"),
        ({"events": 200, "cutoff": "1999-01-01"}, "first entry"),
        ({"events": 200, "scenario": "survival.yaml"}, "trialsim.load"),
    ],
)
def test_bad_options_are_refused(options, told):
    with pytest.raises(ScenarioError, match=told):
        forecast(trial_at(), **options)


def test_data_without_events_or_entries_are_refused():
    table = pd.DataFrame({"time_months": [1, 2, 3], "event": [1, 0, 1]})
    with pytest.raises(ScenarioError, match="date of entry"):
        forecast(table, events=3)
    empty = read_data(table.assign(entry_months=[0, 1, 2], event=0), event_value=1)
    with pytest.raises(ScenarioError, match="no event"):
        forecast(empty, events=3)


def one_test(truth, looks, **design):
    rule = {"use": "logrank", "success": 1.96}
    return scenario(truth=truth, patients=400, looks=looks, **{"rule": rule, **design})


def two_arms(ratio, cutoff=6, blinded=False):
    times = np.concatenate([evenly_exponential(200, 0.05), evenly_exponential(200, 0.05 * ratio)])
    return cohort(times, cutoff, arm=None if blinded else np.repeat([0, 1], 200))


def z_so_far(data):
    seen = data.survival()
    return trialsim.stats.logrank(seen.time, seen.event, seen.arm).z, seen.event.sum()


def test_unblinded_the_chance_of_success_is_the_predictive_power():
    data, made = two_arms(0.8), one_test(None, [{"events": 200}])
    z, events = z_so_far(data)
    share = events / 200
    expected = stats.norm.cdf((z - 1.96 * math.sqrt(share)) / math.sqrt(1 - share))
    found = forecast(data, scenario=made, replicates=400)
    assert_share(found.success()["success"].item(), expected, 400)
    assert "by arm" in " ".join(found.notes)


def test_with_a_truth_it_is_the_conditional_power():
    truth = {"use": "exponential", "hazard": 0.05, "hazard_ratio": 0.6}
    data, made = two_arms(1), one_test(truth, [{"events": 200}])
    z, events = z_so_far(data)
    rest = 200 - events
    total = z * math.sqrt(events) - math.log(0.6) * rest / 2
    expected = stats.norm.cdf((total - 1.96 * math.sqrt(200)) / math.sqrt(rest))
    found = forecast(data, scenario=made, truth="truth", replicates=400)
    assert_share(found.success()["success"].item(), expected, 400)


def test_a_success_in_every_future_is_shown_with_its_limit():
    found = forecast(two_arms(0.1), scenario=one_test(None, [{"events": 200}]), replicates=40)
    assert list(forecast_views(found))[-1].rows[0][1] == "1.000 (>0.911)"  # 0.025 ** (1 / 40)


def test_blinded_it_is_the_power_given_that_the_interim_was_passed():
    def decide(look):
        z = trialsim.stats.logrank(look.data["os"].time, look.data["os"].event, look.data.arm).z
        if look.is_final:
            return Decision.success() if z > 1.96 else Decision.futility()
        return Decision.proceed() if z > 1.2 else Decision.futility()

    truth = {"use": "exponential", "median": 99, "hazard_ratio": 0.75}  # its median is not used
    made = one_test(truth, [{"events": 80}, {"events": 200}], rule=Spy(decide))
    drift, correlation = -math.log(0.75) * np.sqrt([80, 200]) / 2, math.sqrt(80 / 200)
    both = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf(
        drift - [1.2, 1.96]
    )
    data = two_arms(1, blinded=True)
    after = forecast(data, scenario=made, replicates=400).success().iloc[0]
    assert_share(after["futures"] / 400, stats.norm.cdf(drift[0] - 1.2), 400)
    assert_share(after["success"], both / stats.norm.cdf(drift[0] - 1.2), after["futures"])
    before = forecast(data, scenario=made, passed=0, replicates=19).success().iloc[0]
    assert before["futures"] == 19


def test_blinded_data_give_no_chance_under_an_effect_that_changes():
    truth = {
        "use": "piecewise_exponential",
        "changes_at": [4],
        "hazard": [0.05],
        "hazard_ratio": [1, 0.5],
    }
    found = forecast(
        two_arms(1, blinded=True), scenario=one_test(truth, [{"events": 200}]), replicates=19
    )
    assert found.success().empty
    assert "one hazard ratio" in " ".join(found.notes)


def test_the_looks_have_the_dates_of_their_events_and_the_dsmbs_delays():
    made = trialsim.load(SCENARIOS / "survival.yaml").set("operations.dsmb.action", "10 days")
    found = forecast(trial_at(200, lag=1), scenario=made, events=300, replicates=19)
    dates = found.milestones().set_index("milestone")["median"]
    assert dates["Event 300"] == dates["Look 2 (300 os events)"] < dates["Look 3 (400 os events)"]
    assert dates["Action on look 2"] - dates["Event 300"] == datetime.timedelta(10)
    assert list(found.success()["effect"]) == ["no_effect", "target"]


def test_a_trial_that_its_rules_would_have_stopped_has_no_chance_to_give():
    found = forecast(
        two_arms(0.2), scenario=one_test(None, [{"events": 50}, {"events": 200}]), replicates=19
    )
    assert math.isnan(found.success()["success"].item())
    assert "always end" in found.notes[-1]


def test_a_last_look_that_is_out_of_reach_has_no_date():
    made = one_test(None, [{"events": 390}], top={"endpoints": {"os": {"follow_up": 12}}})
    assert forecast(two_arms(1), scenario=made, replicates=19).never == 1


def test_readings_are_fitted_and_give_the_beta_binomial_chance():
    def decide(look):
        return (
            Decision.success()
            if np.nansum(look.data["response"].value) >= 14
            else Decision.futility()
        )

    truth = {"use": "binary", "probability": 0.9}
    made = scenario(
        truth=truth, arms=["only"], patients=40, looks=[{"readings": 40}], rule=Spy(decide)
    )
    table = pd.DataFrame({"entry_months": np.arange(20) / 4, "response": [1] * 6 + [0] * 14})
    found = forecast(read_data(table, cutoff=5), scenario=made, replicates=400)
    assert_share(found.success()["success"].item(), stats.betabinom.sf(7, 20, 6.5, 14.5), 400)


def test_blinded_data_are_refused_if_a_past_look_may_have_resized_the_trial():
    def decide(look):
        more = look.number == 1 and look.data.arm[0] == 0
        return Decision.proceed().resize(events=250) if more else Decision.proceed()

    made = one_test(None, [{"events": 50}, {"events": 200}], rule=Spy(decide))
    with pytest.raises(ScenarioError, match="may have amended"):
        forecast(two_arms(1, blinded=True), scenario=made, replicates=19)


def test_a_recorded_decision_stands_and_the_forecast_goes_on_from_it():
    def decide(look):
        return Decision.proceed().resize(events=int(look.rng.integers(150, 300)))

    made = one_test(None, [{"month": 3}, {"events": 200}], rule=Spy(decide))
    first = trialsim.decide(made, two_arms(1, cutoff=3))
    del made.designs["design"].rule.looks[:]
    forecast(two_arms(1), scenario=made, earlier=first, replicates=19)
    asked = made.designs["design"].rule.looks
    assert {look.number for look in asked} == {2}
    assert len({int(look.data["os"].event.sum()) for look in asked}) == 1
    with pytest.raises(ScenarioError, match="closed records"):
        forecast(two_arms(1, blinded=True), scenario=made, earlier=first)
