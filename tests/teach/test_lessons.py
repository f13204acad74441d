"""Each lesson's answer is set against a closed form, or against `simulate`."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import trialsim
from tests.support import assert_mean
from tests.teach.support import assert_near, figure, settings_of
from trialsim.teach.lessons import enrolment, events, overrun, scans, seamless, supply, winner
from trialsim.teach.runs import run, share, with_error

DAYS = 30.4375


def answer(module, **moved):
    return module.answer(settings_of(module.LESSON, **moved), 1)


def test_uneven_sites_enrol_as_the_poisson_gamma_model_says():
    found = answer(enrolment, start_up=0, sites=10, rate=2, unevenness=1)
    shape, rate = 10 * 1, 1 / 2  # of the sum of the sites' rates
    assert figure(found, "months in the plan") == (15,)
    assert_near(found, "months in the simulation", rate * 300 / (shape - 1))
    months = stats.betaprime(300, shape, scale=rate)
    ends = months.ppf([0.05, 0.95])
    error = np.hypot(*np.sqrt(0.05 * 0.95 / enrolment.REPLICATES) / months.pdf(ends))
    assert figure(found, "months span")[0] == pytest.approx(np.ptp(ends), abs=4 * error)
    assert "start-up costs nothing" in found.sentences[1]


def test_start_up_delays_enrolment_by_its_mean():
    """As long as every site opens before the last patient, which at this pace they do."""
    found = answer(enrolment, unevenness=0, rate=0.25)
    assert_near(found, "months in the simulation", 30 + 6 * math.exp(0.5**2 / 2))


def test_the_read_out_is_when_the_expected_deaths_reach_the_target():
    def month(ratio):
        def alive(t, hazard):
            return integrate.quad(lambda entry: 12.5 * math.exp(-hazard * (t - entry)), 0, 16)[0]

        hazards = math.log(2) / 12 * np.array([1, ratio])
        return optimize.brentq(lambda t: sum(alive(t, h) for h in hazards) - 50, 16, 200)

    found = answer(events)
    assert_near(found, "months to the read-out", month(0.6))
    assert_near(found, "months later", month(0.6) - month(1))


def test_the_last_deaths_take_a_harmonic_sum():
    """Once everyone has entered, the wait with n alive is exponential with n times the hazard."""
    found = answer(events, hazard_ratio=1)
    waits = 12 / math.log(2) / np.arange(51, 121)
    error = math.sqrt((waits**2).sum() / events.REPLICATES)
    assert figure(found, "months for the last 70")[0] == pytest.approx(waits.sum(), abs=4 * error)
    assert figure(found, "months later") == (0, 0)


def test_equal_scans_lengthen_the_median_and_keep_the_test_fair():
    found = answer(scans, control=12, treatment=12, median=4)
    # Half have progressed by 17.4 weeks, and the next scan is at 24, within three days.
    median, _ = figure(found, "months is the median")
    assert median == pytest.approx(24 * 7 / DAYS, abs=3 / DAYS + 0.05)
    error = math.sqrt(4 / scans.EVENTS / scans.REPLICATES)
    assert figure(found, "hazard ratio")[0] == pytest.approx(1, abs=4 * error)
    assert "the comparison is fair" in found.sentences[1]


def test_unequal_scans_make_the_false_successes_that_simulate_counts():
    scenario = scans.LESSON.scenario(settings_of(scans.LESSON))
    summary = trialsim.simulate(scenario, replicates=scans.REPLICATES).summary().iloc[0]
    assert figure(answer(scans), "false successes")[0] == round(100 * summary.false_claim, 1)
    assert summary.success_lower > 0.1


def test_the_overrun_is_the_rate_times_the_delay():
    found = answer(overrun, rate=20, dsmb=90, lag=0)
    assert_near(found, "patients enrolled", 20 * 90 / DAYS)
    assert figure(found, "deaths hidden") == (0, 0)


def test_the_hidden_deaths_are_those_in_the_trace():
    scenario = overrun.LESSON.scenario(settings_of(overrun.LESSON))
    [course], table = run(scenario, 1, 1).courses, trialsim.trace(scenario).table
    look = course.looks[0]
    died = table.query("what == 'event'").set_index("patient").month
    heard = table.query("what == 'event reported' and month <= @look['locked']").patient
    late = died[died <= look["cutoff"]].index.difference(heard)
    assert len(late) > 0
    since = died.between(look["cutoff"], look["met"], inclusive="right")
    assert overrun.hidden(course) == (len(late), since.sum())


def test_seamless_saves_what_compare_finds():
    scenario = seamless.LESSON.scenario(settings_of(seamless.LESSON))
    results = trialsim.simulate(scenario, replicates=seamless.REPLICATES, truths=["drug_works"])
    months = results.trials.pivot(index="replicate", columns="design", values="duration")
    found = answer(seamless)
    assert found.figures["months saved if the drug works"] == with_error(
        months.separate - months.seamless
    )
    paused = results.trials.query("design == 'separate'")
    assert_mean(np.minimum(paused.patients_low, paused.patients_high), 80)


def test_seamless_wastes_more_patients_the_faster_it_enrols():
    slow, fast = (answer(seamless, white_space=0, rate=rate) for rate in (10, 100))
    assert figure(slow, "fewer patients if")[0] < 50 < 300 < figure(fast, "more patients if")[0]
    assert "does not pay" in fast.sentences[0]
    assert "sooner" in slow.sentences[0]


def test_supply_loses_the_candidates_that_simulate_counts():
    scenario = supply.LESSON.scenario(settings_of(supply.LESSON))
    trials = trialsim.simulate(scenario, replicates=supply.REPLICATES).trials
    lost = trials.query("design == 'with_shipping'")["drug_supply.lost"]
    assert lost.mean() > 10
    assert answer(supply).figures["candidates turned away"] == with_error(lost, 0)


def test_with_instant_shipping_nobody_is_turned_away():
    found = answer(supply, shipping=0)
    assert figure(found, "candidates turned away") == (0, 0)
    assert_near(found, "months to enrol", supply.PATIENTS / (supply.SITES - 1))


@pytest.mark.parametrize("doses", [1, 4])
def test_the_winner_is_flattered_by_the_mean_of_the_largest_binomial(doses):
    responses = np.arange(26)
    largest = (1 - stats.binom.cdf(responses, 25, 0.4) ** doses).sum()
    found = answer(winner, doses=doses)
    assert_near(found, "points by which phase II ", 100 * largest / 25 - 40)
    assert_near(found, "points by which phase III", 0)


def test_an_error_is_never_shown_as_nothing():
    assert with_error([1.0, 1.06]) == "1.0 ± 0.03"
    assert share(np.zeros(40)) == "0%"
    assert share(np.arange(40) == 0) == "2% ± 2%"
