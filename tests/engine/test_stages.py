"""Stages: their sizes, who belongs to which, and what they cost."""

import numpy as np
import pytest

from tests.engine.helpers import DOSES, EVEN, Given, Tagged, months, rows, run, stage, traced
from tests.support import Proceed, assert_mean, scenario
from trialsim import Decision, simulate


def program(first=None, second=None, *, cutoff=3, decisions=None, operations=None, **design):
    """16 patients fill stage a by month 2, and the sponsor acts a month after each cut-off."""
    stages = [
        stage("a", 16, *months(cutoff)) | (first or {}),
        stage("b", 40, *months(50)) | (second or {}),
    ]
    operations = {**EVEN, "dsmb": {"action": 1}, **(operations or {})}
    return run(1, decisions, truth=Given("os", 3), operations=operations, stages=stages, **design)


CONTINUE = {"when_full": "continue"}


def test_a_full_stage_pauses_until_the_sponsor_advances():
    data = program().last.data
    assert data.entry == pytest.approx([*np.arange(1, 17) / 8, *(4 + np.arange(1, 41) / 8)])
    assert data.stage.tolist() == [0] * 16 + [1] * 40


def test_a_continuing_stage_uses_up_the_next_and_keeps_those_seen_by_its_look():
    made = program(CONTINUE)
    assert made.looks[["patients", "randomised", "overrun"]].values.tolist() == [
        [24, 32, 8],
        [56, 56, 0],
    ]
    assert made.last.data.entry == pytest.approx(np.arange(1, 57) / 8)
    assert made.last.data.stage.tolist() == [0] * 24 + [1] * 32


def test_nobody_both_informs_a_selection_and_counts_as_new():
    first, second = program(CONTINUE, {"analyse": "stage"}).seen
    assert [*first.data.entry, *second.data.entry] == second.everyone.entry.tolist()
    assert len(second.data.entry) == 32


def test_overrun_on_a_dropped_arm_uses_up_the_next_stage_too():
    made = program(CONTINUE, decisions={1: Decision.advance().drop("low")}, arms=DOSES)
    everyone = made.last.everyone
    assert made.trial.patients == 56
    assert (everyone.arm[24:32] == 1).any()
    assert not (everyone.arm[32:] == 1).any()
    assert everyone["os"].event.all()  # the dropped arm stays in follow-up


def test_a_stage_that_advances_early_does_not_pass_its_places_on():
    made = program(cutoff=0.5)
    assert made.trial.patients == 12 + 40
    assert made.last.data.stage.tolist() == [0] * 4 + [1] * 48


def test_a_stage_can_be_empty_if_enrolment_ended_before_the_selection():
    second = {"analyse": "stage", "looks": [{"events": 20}]}
    made = program(CONTINUE, second, cutoff=10)
    assert made.looks[["patients", "events", "cutoff"]].values.tolist() == [
        [56, 56, 10],
        [0, 0, 11],
    ]
    assert made.trial.flag == "out_of_reach"


@pytest.mark.parametrize("first", [{}, CONTINUE])
def test_the_design_caps_the_program(first):
    assert program(first, patients=30).trial.patients == 30
    grow = {1: Decision.advance().resize(patients=500)}
    assert program(first, decisions=grow, patients=70).trial.patients == 70


def test_continuing_stops_at_the_first_stage_that_pauses():
    stages = [
        stage("a", 8, *months(9), **CONTINUE),
        stage("b", 8, *months(12)),
        stage("c", 8, *months(20)),
    ]
    assert run(operations=EVEN, stages=stages).looks.patients.tolist() == [16, 16, 24]


@pytest.mark.parametrize(("first", "before"), [({}, 16), (CONTINUE, 32)])
def test_white_space_delays_accrual(first, before):
    entry = program(first, {"white_space": 9}).last.data.entry
    assert entry[before - 1 : before + 1] == pytest.approx([before / 8, 13.125])


def test_white_space_may_be_drawn():
    made = program(second={"white_space": {"draw": "uniform", "low": 6, "high": 24}})
    drawn = made.trials["b.white_space"].item()
    assert 6 < drawn < 24
    assert made.last.data.entry[16] == pytest.approx(4.125 + drawn)


def test_an_action_during_white_space_does_not_move_its_end():
    second = {"white_space": 9, "looks": months(6, 50)}
    made = program(second=second, decisions={2: Decision.proceed().resize(patients=50)})
    assert made.last.data.entry[16:] == pytest.approx(13 + np.arange(1, 51) / 8)


@pytest.mark.parametrize(
    ("second", "month"),
    [
        ({"looks": [{"events": 24}]}, 8),
        ({"looks": [{"events": 24}], "analyse": "stage"}, 10),
        ({"looks": [{"events": 24, "stages": ["b"]}]}, 10),
        ({"looks": [{"events": 24, "stages": ["a", "b"]}], "analyse": "stage"}, 8),
        ({"looks": [{"events": 16, "stages": ["a"]}], "analyse": "stage"}, 5),
        ({"looks": [{"patients": 24}], "analyse": "stage"}, 7),
        ({"looks": [{"wait": 2, "after": "stage_starts"}], "white_space": 9}, 6),
        ({"looks": [{"wait": 2, "after": "accrual_closes"}]}, 11),
        ({"looks": [{"wait": 2, "after": "previous_look"}]}, 5),
    ],
    ids=str,
)
def test_triggers_in_a_later_stage(second, month):
    assert program(second=second).last.cutoff == month


def test_a_stage_allocation_leaves_out_dropped_arms():
    second = {"allocation": {"control": 1, "low": 3, "high": 3}}
    made = program(second=second, decisions={1: Decision.advance().drop("low")}, arms=DOSES)
    assert np.bincount(made.last.everyone.arm[16:]).tolist() == [10, 0, 30]
    assert made.trial.selected == "high"


def test_operations_are_overridden_by_the_design_and_then_by_each_stage():
    stages = [
        stage("a", 8, *months(2)),
        stage("b", 8, *months(10), operations={"dsmb": {"action": 3}}),
        stage("c", 8, *months(20)),
    ]
    made = scenario(operations={"dsmb": {"action": 1}}, stages=stages, rule=Proceed())
    made = made.set("designs.design.operations", {"dsmb": {"action": 2}})
    assert simulate(made, replicates=1).looks.acted.tolist() == [4, 13, 23]


def test_seamless_and_separate_programs_meet_the_same_patients():
    tags = []
    for first, second in [(CONTINUE, {}), ({}, {"white_space": 9})]:
        stages = [stage("a", 30, *months(5), **first), stage("b", 40, *months(99), **second)]
        sites = {"sites": [{"count": 10, "rate": 1}], "screening": {"failure": 0.3}}
        data = run(truth=Tagged(), operations=sites, stages=stages).last.data
        tags.append((data.baseline["tag"].tolist(), data.arm.tolist()))
    assert tags[0] == tags[1]


def test_a_pause_between_stages_keeps_arrivals_poisson():
    stages = [stage("a", 10, *months(5)), stage("b", 200, *months(8))]
    made = run(600, operations={"screening": {"failure": 0.5}}, stages=stages)
    assert_mean(np.array([look.data.stage.sum() for look in made.seen[1::2]]), 15)


def test_costs_add_up_at_each_action():
    costs = {"patient": 1000, "screen_failure": 30, "site": 500, "site_month": 7, "month": 11}
    sites = [{"count": 3, "rate": 4}, {"count": 2, "rate": 4, "opens": 6}]
    settings = {
        "operations": {
            "sites": sites,
            "screening": {"failure": 0.3, "takes": 0.5},
            "dsmb": {"action": 1},
            "costs": costs,
        },
        "looks": months(3, 19),
    }
    made, table = run(**settings), traced(**settings)
    for look, opened, site_months in zip(made.looks.itertuples(), (3, 5), (12, 88), strict=True):
        failures = (rows(table, "screen failure").month <= look.acted).sum()
        variable = 1000 * look.randomised + 30 * failures
        assert look.cost == pytest.approx(
            variable + 500 * opened + 7 * site_months + 11 * look.acted
        )
    assert made.trial.cost == made.looks.cost.iloc[-1]


def test_each_stage_pays_its_own_prices():
    later = {"operations": {"costs": {"patient": 100, "month": 2}}}
    made = program(CONTINUE, later, operations={"costs": {"patient": 10, "month": 1}})
    assert made.looks.cost.tolist() == [324, 324 + 24 * 100 + 47 * 2]


def test_a_value_drawn_for_a_later_stage_has_its_own_draw_and_column():
    def pool(low, high):
        return {
            "accrual": {"rate": {"draw": "uniform", "low": low, "high": high}, "spacing": "even"}
        }

    later = stage("b", 10, {"patients": 20}, operations=pool(10, 20))
    made = run(200, operations=pool(1, 2), stages=[stage("a", 10, {"patients": 10}), later])
    first, second = 10 / np.diff(made.looks.cutoff.to_numpy().reshape(-1, 2), prepend=0).T
    assert made.trials["accrual.rate"].to_numpy() == pytest.approx(first)
    assert_mean((first - 1.5) * (second - 15), 0)
