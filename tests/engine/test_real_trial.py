"""Starting the engine from a trial that is under way."""

import attrs
import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.support import SCENARIOS, assert_mean, scenario
from trialsim import Endpoint
from trialsim.engine.real_trial import HeldLook, Recruiters, State
from trialsim.engine.resume import resumed
from trialsim.engine.setup import Setup
from trialsim.engine.trial import Trial
from trialsim.scenario.compiled import compiled


@attrs.frozen
class FromScratch:
    def endpoints(self):
        return {"os": Endpoint("survival")}

    def outcomes(self, patients, u):
        return {"os": -10 * np.log1p(-u("os"))}


@attrs.frozen
class Memoryless(FromScratch):
    forgets_entry: bool = False

    def outcomes_given(self, data, u):
        return {"os": data["os"].time * (not self.forgets_entry) - 10 * np.log1p(-u("os"))}


def setup_of(made, design="design", truth="truth"):
    return Setup(compiled(made).designs[design], compiled(made).truths[truth], truth, 1, "all")


def heard(setup, replicate=0):
    """A simulated trial, and for each of its looks the data and what was answered."""
    looks = {}

    def listen(seat, look, decision):
        looks.setdefault(look.number, (look.everyone, {}))[1][seat.name] = decision

    return Trial(setup, replicate, listener=listen).run(), looks


@pytest.mark.slow
@pytest.mark.parametrize("design", ["seamless", "separate"])
@pytest.mark.parametrize("replicate", range(3))
def test_deciding_on_a_simulated_trials_cuts_gives_its_own_rows(design, replicate):
    setup = setup_of(trialsim.load(SCENARIOS / "seamless.yaml"), design, "high_dose_works")
    simulated, looks = heard(setup, replicate)
    earlier = ()
    for row, (number, (data, answers)) in zip(simulated.rows.looks, looks.items(), strict=True):
        state = State(data, (*earlier, HeldLook(number, data.cutoff)))
        decided = resumed(setup, replicate, state).run(looks=len(state.looks)).rows.looks[-1]
        for key in row.keys() - {"randomised", "overrun", "cost"}:  # these lie after the cut-off
            assert decided[key] == row[key], key
        earlier += (HeldLook(number, data.cutoff, answers),)


def under_way(model=Memoryless(), month=5, **given):
    made = scenario(truth=model, **{"looks": [{"month": month}, {"events": 60}], **given})
    data, answers = heard(setup_of(made))[1][1]
    return setup_of(made), State(data, (HeldLook(1, month, answers),))


def test_the_rest_of_accrual_takes_a_gamma_time():
    setup, state = under_way()
    left = 100 - len(state.data.entry)
    trials = [resumed(setup, r, state).run() for r in range(400)]
    assert_mean(np.array([each.patients.entry[-1] for each in trials]), 5 + left / 10)
    for each in trials[:5]:
        assert list(each.patients.entry[: 100 - left]) == list(state.data.entry)
        assert list(each.patients.arm[: 100 - left]) == list(state.data.arm)
        assert each.patients.entry[100 - left] > 5
        assert [row["events"] for row in each.rows.looks] == [state.data["os"].event.sum(), 60]


def test_with_accrual_over_the_target_is_an_order_statistic_of_those_at_risk():
    setup, state = under_way(month=12, operations={"accrual": {"rate": 50}}, patients=70)
    at_risk, wanted = state.data["os"].at_risk.sum(), 60 - state.data["os"].event.sum()
    ends = np.array([resumed(setup, r, state).run().clock.now for r in range(400)])
    share_dead = 1 - np.exp(-(ends - 12) / 10)
    assert stats.kstest(share_dead, stats.beta(wanted, at_risk - wanted + 1).cdf).pvalue > 1e-4


def test_what_the_data_hold_stays_and_nothing_else_is_reported_by_their_cut_off():
    operations = {"reporting_lag": 2, "dropout": {"rate": 0.05}, "dsmb": {"lock": 1}}
    setup, state = under_way(month=9, operations=operations, patients=200)
    seen, count = state.data["os"], len(state.data.entry)
    for replicate in range(20):
        os = resumed(setup, replicate, state).run().patients.survival["os"]
        assert list(os.reported[:count] <= 9) == list(seen.event)
        assert list(os.time[:count][seen.event]) == list(seen.time[seen.event])
        assert np.isinf(os.time[:count][~seen.event & ~seen.at_risk]).all()


@pytest.mark.parametrize(
    ("model", "told"),
    [(Memoryless(forgets_entry=True), "from entry"), (FromScratch(), "Give it outcomes_given")],
)
def test_a_model_that_cannot_go_on_is_refused(model, told):
    setup, state = under_way(model, month=9)
    with pytest.raises(trialsim.ScenarioError, match=told):
        resumed(setup, 0, state).run()


def test_dropout_that_ages_goes_on_from_where_each_patient_is():
    operations = {"dropout": {"time": {"draw": "weibull", "median": 10, "shape": 3}}}
    setup, state = under_way(month=9, operations=operations)
    seen, law = state.data["os"], stats.weibull_min(3, scale=10 / np.log(2) ** (1 / 3))
    trials = [resumed(setup, r, state).run() for r in range(40)]
    left = np.array([each.patients.dropout["os"][: len(seen.time)] for each in trials])
    further = (law.sf(left) / law.sf(seen.time))[:, seen.at_risk]
    assert stats.kstest(further.ravel(), "uniform").pvalue > 1e-4


def test_a_second_reader_keeps_the_dropout_of_the_endpoint_that_it_reviews():
    ages = {"time": {"draw": "weibull", "median": 10, "shape": 3}}
    setup, state = under_way(
        {"use": "exponential", "median": 12, "endpoint": "pfs"},
        top={"endpoints": {"central": {"reviews": "pfs"}}},
        operations={"scans": {"every": 1}, "dropout": {"time": 99, "endpoints": {"pfs": ages}}},
        looks=[{"month": 5}, {"month": 20}],
    )
    left = resumed(setup, 0, state).run().patients.dropout
    new = slice(len(state.data.entry), None)
    assert left["central"][new].tolist() == left["pfs"][new].tolist() != []


def recruiters(*rows):
    return Recruiters(*np.array(rows, dtype=float).T.copy())


@pytest.mark.parametrize(
    "operations",
    [
        {"accrual": {"rate": 10}},
        {"sites": [{"count": 10, "rate": 1}]},
        {"accrual": {"rate": 20}, "screening": {"failure": 0.5, "takes": 1}},
    ],
)
def test_a_real_trials_recruiters_replace_the_scenarios(operations):
    setup, state = under_way(operations=operations, patients=300)
    state = attrs.evolve(state, recruiters=recruiters((0, 6, 30), (6, np.inf, 4)))
    entries = [resumed(setup, r, state).run().patients for r in range(200)]
    for month, expected in ((5.5, 15), (6, 30), (11, 50)):
        more = np.array([each.randomised(month) - len(state.data.entry) for each in entries])
        assert_mean(more, expected)


def test_sites_that_cannot_have_opened_yet_are_added_to_the_real_ones():
    sites = [{"count": 10, "rate": 1}, {"count": 5, "rate": 4, "opens": 7}]
    setup, state = under_way(operations={"sites": sites}, patients=300)
    state = attrs.evolve(state, recruiters=recruiters((0, np.inf, 3)))
    by_ten = [resumed(setup, r, state).run().patients.randomised(10) for r in range(200)]
    assert_mean(np.array(by_ten) - len(state.data.entry), 5 * 3 + 3 * 20)


def test_a_later_stages_own_accrual_replaces_the_real_recruiters():
    later = {"accrual": {"rate": 50, "spacing": "even"}}
    stages = [
        {"name": "a", "patients": 80, "looks": [{"month": 5}, {"patients": 80}]},
        {"name": "b", "patients": 100, "looks": [{"patients": 180}], "operations": later},
    ]
    setup = setup_of(scenario(truth=Memoryless(), stages=stages))
    cut = Trial(setup, 0).run().database.cut(5, 5)
    state = State(cut, recruiters=recruiters((0, np.inf, 1)))
    entry = resumed(setup, 0, state).run().patients.entry
    assert entry[79] > 5 + (80 - len(cut.entry)) / 3
    assert np.diff(entry[80:]) == pytest.approx(1 / 50)


def test_a_known_lag_is_the_patients_own():
    setup, state = under_way(month=9, operations={"reporting_lag": 2})
    lag = np.where(state.data.arm == 0, 5.0, np.nan)
    trial = resumed(setup, 0, attrs.evolve(state, lag=lag)).run()
    assert list(trial.patients.lag[: len(lag)]) == list(np.nan_to_num(lag, nan=2))


def test_a_look_without_a_record_is_held_when_it_fell_due():
    made = scenario(truth=Memoryless(), looks=[{"events": 10}, {"month": 9}, {"events": 60}])
    simulated, looks = heard(setup_of(made))
    again = resumed(setup_of(made), 1, State(looks[2][0])).run()
    assert again.rows.looks[0]["cutoff"] == simulated.rows.looks[0]["cutoff"] < 9
