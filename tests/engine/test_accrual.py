"""Pools, sites, screening and randomisation."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.engine.helpers import EVEN, Tagged, assert_share, months, rows, run, stage, traced
from tests.support import assert_mean
from trialsim import Decision

STRATA = {"strata": {"positive": 0.3, "negative": 0.7}}
GAMMA = {"draw": "gamma", "mean": 0.3, "shape": 2}


def assert_moments(values, mean, variance):
    assert_mean(values, mean)
    assert_mean((values - mean) ** 2, variance)


def filled(replicates, patients, **settings):
    return run(replicates, patients=patients, looks=[{"patients": patients}], **settings)


def test_poisson_accrual_time_is_gamma():
    assert_moments(filled(1000, 50).trials.duration, 5, 0.5)


def test_poisson_gamma_accrual_time():
    time = filled(2000, 500, operations={"sites": [{"count": 100, "rate": GAMMA}]}).trials.duration
    assert_moments(time, 16.750, 1.407**2)
    for share, quantile in [(0.05, 14.556), (0.5, 16.683), (0.95, 19.173)]:
        assert_share(time <= quantile, share)


def test_staggered_sites_give_the_poisson_gamma_count():
    groups = [(10, 0), (5, 4), (15, 9), (20, 13)]
    sites = [{"count": count, "rate": GAMMA, "opens": opens} for count, opens in groups]
    trials = run(1500, operations={"sites": sites}, patients=200, looks=months(12)).trials
    exposure = np.repeat([12, 8, 3], [10, 5, 15])
    mean = 0.3 * exposure.sum()
    assert_moments(trials.patients, mean, mean + 0.3**2 / 2 * (exposure**2).sum())
    assert (trials.sites == 30).all()


def test_a_share_of_sites_stays_empty():
    sites = {"sites": [{"count": 500, "rate": GAMMA}]}
    table = traced(operations=sites, patients=3000, looks=months(12))
    assert_share(~np.isin(np.arange(1, 501), rows(table, "randomised").site), 0.1276)


def test_drawn_openings_and_ramp_up_at_sites():
    sites = [{"count": 10, "rate": 1, "opens": {"draw": "uniform", "low": 0, "high": 6}}]
    made = run(600, operations={"sites": sites, "ramp_up": 4}, patients=200, looks=months(10))
    assert_mean(made.trials.patients, 10 * (10 - 3 - 2))


def test_a_site_enrols_only_once_open_and_in_proportion_to_its_rate():
    sites = [{"count": 1, "rate": 300, "opens": 1}, {"count": 1, "rate": 100}]
    table = traced(operations={"sites": sites}, patients=2000, looks=months(9))
    entered = rows(table, "randomised")
    assert (entered[entered.month < 1].site == 2).all()
    assert_share(entered[entered.month > 1].site == 1, 0.75)


@pytest.mark.parametrize("takes", [0, 1, {"draw": "exponential", "mean": 1}])
def test_caps_count_the_randomised_and_survive_a_pause(takes):
    operations = {
        "sites": [{"count": 4, "rate": 5, "cap": 6}, {"count": 1, "rate": 0.5}],
        "screening": {"failure": 0.3, "takes": takes},
        "processes": [{"use": "clinical_hold", "at": {"patients": 8}, "lasts": 0.5}],
    }
    for replicate in range(5):
        table = traced(replicate, operations=operations, patients=40, looks=[{"patients": 40}])
        by_site = rows(table, "randomised").site.value_counts().sort_index()
        assert by_site.tolist() == [6, 6, 6, 6, 16]


def test_full_sites_end_the_trial_with_a_flag():
    trial = filled(1, 40, operations={"sites": [{"count": 4, "rate": 5, "cap": 6}]}).trial
    assert (trial.patients, trial.flagged, trial.duration) == (24, True, trial.last_entry)


def two_stages(**second):
    first = stage("a", 10, {"month": 3, "name": "early"}, {"month": 6})
    return [first, stage("b", 200, *months(60), **second)]


def opened(table):
    return rows(table, "site opens").month.tolist()


def test_sites_open_with_a_stage_or_after_the_action_on_a_look():
    sites = [
        {"count": 1, "rate": 5},
        {"count": 1, "rate": 5, "opens": 0.5, "after": "early"},
        {"count": 1, "rate": 5, "opens": 2, "stage": "b"},
    ]
    table = traced(
        operations={"sites": sites, "dsmb": {"action": 1}}, stages=two_stages(white_space=4)
    )
    assert opened(table) == [0, 4.5, 9]  # the new site starts up during the white space
    later = rows(table, "randomised").iloc[10:]
    assert later.month.min() > 11
    assert set(later.site) == {1, 2, 3}


def test_sites_do_not_open_if_the_trial_stops_at_their_look():
    sites = [{"count": 1, "rate": 5}, {"count": 3, "rate": 5, "after": "early"}]
    made = run(1, {1: Decision.futility()}, operations={"sites": sites}, stages=two_stages())
    assert made.trial.sites == 1


def test_sites_open_though_their_look_is_skipped():
    sites = [{"count": 1, "rate": 5}, {"count": 1, "rate": 5, "after": "late"}]
    looks = [{"events": 90, "name": "late"}, *months(2, 9)]
    assert opened(traced(operations={"sites": sites}, looks=looks)) == [0, 2]


def test_sites_open_though_an_early_advance_passes_their_look_by():
    sites = [{"count": 1, "rate": 5}, {"count": 3, "rate": 5, "after": "late"}]
    stages = [stage("a", 10, *months(2), {"month": 5, "name": "late"}), stage("b", 9, *months(20))]
    made = run(1, {1: Decision.advance()}, operations={"sites": sites}, stages=stages)
    assert made.trial.sites == 4


def test_a_stage_with_its_own_sites_replaces_the_earlier_ones():
    old = [{"count": 2, "rate": 5}, {"count": 1, "rate": 5, "opens": 8}]
    new = {"sites": [{"count": 2, "rate": 5, "opens": 1}]}
    table = traced(operations={"sites": old}, stages=two_stages(operations=new))
    assert opened(table) == [0, 0, 7, 7]
    assert set(rows(table, "randomised").iloc[10:].site) == {4, 5}


def test_a_stage_can_change_from_sites_to_a_pool_whose_clock_starts_with_it():
    pool = {"accrual": {"rate": [0, 50], "changes_at": [2]}}
    sites = {"sites": [{"count": 2, "rate": 5}]}
    made = run(300, operations=sites, stages=two_stages(operations=pool, white_space=1))
    assert_mean(made.trials.last_entry, 6 + 1 + 2 + 200 / 50)


def test_even_spacing_follows_a_changing_rate():
    accrual = {"rate": [2, 4], "changes_at": [1], "spacing": "even"}
    entry = filled(1, 5, operations={"accrual": accrual}).last.data.entry
    assert entry == pytest.approx([0.5, 1, 1.25, 1.5, 1.75])


def test_a_drawn_rate_is_one_number_for_the_trial():
    accrual = {"rate": {"draw": "uniform", "low": 5, "high": 15}, "spacing": "even"}
    trials = filled(300, 20, operations={"accrual": accrual}).trials
    assert trials.duration.to_numpy() == pytest.approx(20 / trials["accrual.rate"].to_numpy())
    assert_moments(trials["accrual.rate"], 10, 100 / 12)


@pytest.mark.parametrize("screening", [{}, {"failure": 0.4}])
def test_over_spreads_everyone_uniformly(screening):
    made = filled(500, 9, operations={"accrual": {"over": 12}, "screening": screening})
    entry = np.array([look.data.entry for look in made.seen])
    assert entry.max() < 12
    assert_moments(entry.ravel(), 6, 12)
    assert_mean(entry[:, -1], 12 * 9 / 10)


def test_over_with_even_spacing_ends_on_time():
    entry = filled(1, 4, operations={"accrual": {"over": 12, "spacing": "even"}}).last.data.entry
    assert entry == pytest.approx([3, 6, 9, 12])


def test_nobody_enters_while_the_rate_is_zero():
    accrual = {"rate": [5, 0, 15], "changes_at": [1, 2]}
    made = run(600, operations={"accrual": accrual}, looks=months(3))
    entry = np.concatenate([look.data.entry for look in made.seen])
    assert not ((entry > 1) & (entry < 2)).any()
    assert_moments(made.trials.patients, 20, 20)


def test_a_last_rate_of_zero_ends_with_a_flag():
    trials = run(20, operations={"accrual": {"rate": [5, 0], "changes_at": [2]}}).trials
    assert trials.flag.str.contains("accrual_ran_dry").all()
    assert (trials.events == trials.patients).all()


def test_screen_failures_slow_accrual_and_screening_delays_it():
    made = filled(800, 30, operations={"screening": {"failure": 0.25, "takes": 2}})
    assert_mean(made.trials.duration, 2 + 30 / 7.5)
    # Screening goes on until the last patient is randomised.
    assert_mean(made.trials.screened, 30 / 0.75 + 2 * 10)


def test_drawn_screening_times_thin_the_count_as_in_a_queue():
    screening = {"takes": {"draw": "exponential", "mean": 2}}
    made = run(600, operations={"screening": screening}, looks=months(3))
    expected = 10 * (3 - 2 * (1 - math.exp(-1.5)))
    assert_moments(made.trials.patients, expected, expected)
    assert all((np.diff(look.data.entry) >= 0).all() for look in made.seen)


def test_a_pause_turns_away_those_whose_screening_ends_in_it():
    operations = {**EVEN, "screening": {"takes": 1}}
    pause = {1: Decision.proceed().pause(months=0.5625)}
    entry = run(1, pause, operations=operations, looks=months(2, 4)).last.data.entry
    # Four of the eight in screening finish after it; new candidates arrive only once it is over.
    assert entry[7:14] == pytest.approx([2, 2.625, 2.75, 2.875, 3, 3.6875, 3.8125])


def test_restricting_entry_to_a_subgroup_slows_accrual_to_its_share():
    restrict = {1: Decision.proceed().restrict("positive")}
    made = run(500, restrict, top=STRATA, patients=200, looks=months(2, 12))
    counts = made.looks.pivot(index="replicate", columns="look", values="patients")
    assert_mean(counts[2] - counts[1], 0.3 * 10 * 10)
    assert_mean(made.trials.screened, 120)
    finals = [look.data for look in made.seen if look.is_final]
    assert not any(data.stratum[data.entry > 2].any() for data in finals)
    assert_share(np.concatenate([data.stratum[data.entry < 2] for data in finals]) == 0, 0.3)


def test_a_restricted_trial_meets_the_same_candidates():
    settings = {"top": STRATA, "truth": Tagged(), "patients": 400, "looks": months(2, 12)}
    free = run(**settings).last.data
    some = run(1, {1: Decision.proceed().restrict("positive")}, **settings).last.data
    kept = (free.entry <= 2) | (free.stratum == 0)
    assert some.baseline["tag"].tolist() == free.baseline["tag"][kept].tolist()
    assert some.entry == pytest.approx(free.entry[kept])


def test_a_size_computed_in_floating_point_loses_nobody():
    size = 3263.9999999999995
    assert filled(1, size).trial.patients == 3264
    assert (
        run(1, {1: Decision.proceed().resize(patients=size)}, looks=months(1, 999)).trial.patients
        == 3264
    )


TWO_TO_ONE = {"allocation": {"treatment": 2, "control": 1}}


def test_simple_randomisation_is_binomial():
    trials = filled(800, 90, randomisation="simple", **TWO_TO_ONE).trials
    assert_moments(trials.patients_treatment, 60, 20)


def test_blocks_balance_and_every_order_is_equally_likely():
    blocks = filled(1, 18000, block_size=6, **TWO_TO_ONE).last.data.arm.reshape(-1, 6)
    assert (blocks.sum(axis=1) == 4).all()
    _, counts = np.unique(blocks, axis=0, return_counts=True)
    assert len(counts) == 15
    assert stats.chisquare(counts).pvalue > 2 * stats.norm.sf(4)


def test_stratified_blocks_balance_within_each_stratum():
    data = filled(1, 400, top=STRATA, randomisation="stratified", block_size=4).last.data
    lists = [data.arm[data.stratum == stratum] for stratum in (0, 1)]
    for arm in lists:
        assert (np.cumsum(2 * arm - 1)[3::4] == 0).all()
    assert (lists[0][:40] != lists[1][:40]).any()


def test_weights_that_fit_no_block_still_give_their_shares():
    arm = filled(1, 20000, allocation={"control": 1, "treatment": math.sqrt(2)}).last.data.arm
    assert_share(arm == 0, 1 / (1 + math.sqrt(2)))


def test_everyone_at_once_is_screened_at_once():
    operations = {"accrual": {"over": 0}, "screening": {"takes": 1}}
    trial = filled(1, 20, operations=operations).trial
    assert (trial.duration, trial.patients, trial.screened) == (1, 20, 20)


def test_a_full_stage_has_not_run_dry_though_its_sites_are_capped():
    sites = [{"count": 2, "rate": 9, "cap": 5}, {"count": 9, "rate": 9, "stage": "b"}]
    stages = [stage("a", 10, *months(5), when_full="continue"), stage("b", 100, *months(50))]
    trial = run(1, {1: Decision.futility()}, operations={"sites": sites}, stages=stages).trial
    assert (trial.patients, trial.flagged) == (10, False)
