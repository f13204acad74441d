"""The shipped processes that admit. Erlang's formula is in the validation."""

import numpy as np
import pytest

import trialsim
from tests.engine.helpers import DOSES, EVEN, run
from tests.support import scenario
from trialsim import Decision, ScenarioError

CAPACITY = {"use": "site_capacity", "places": 5, "held_for": 1}
KITS = {"use": "drug_supply", "stock": 3, "reorder_at": 1, "shipping": 2}
SITES = {"sites": [{"count": 4, "rate": 3}]}
LATE = [{"month": 200}]


def test_those_who_queue_enter_in_order_as_places_come_free():
    made = run(operations={**EVEN, "processes": [CAPACITY]}, looks=LATE)
    assert made.last.data.entry.tolist() == [k // 5 + (k % 5 + 1) / 8 for k in range(100)]


def test_those_who_find_no_place_are_lost_and_counted():
    trial = run(
        operations={**EVEN, "processes": [CAPACITY | {"when_full": "lose"}]}, looks=LATE
    ).trials
    assert trial["site_capacity.lost"][0] == trial.screened[0] - 100 > 50


@pytest.mark.parametrize("when_out", ["queue", "lose"])
def test_no_kit_is_given_that_was_not_delivered(when_out):
    operations = SITES | {"processes": [KITS | {"when_out": when_out}]}
    looks = [{"month": 6}, {"month": 12}, *LATE]
    decisions = {1: Decision.proceed().drop("low"), 2: Decision.proceed().pause(months=3)}
    trials = run(30, decisions, arms=DOSES, operations=operations, looks=looks).trials
    kits = trials.filter(like="drug_supply.").rename(columns=lambda name: name.split(".")[1])
    assert (kits.used == trials.patients).all()
    assert (kits.delivered == kits.used + kits.left).all()
    assert (kits.found_out > 0).all()
    assert (kits.lost > 0).all() == (when_out == "lose")


def test_a_site_cannot_use_more_kits_than_could_have_reached_it():
    operations = {"sites": [{"count": 1, "rate": 30}], "processes": [KITS]}
    data = run(operations=operations, looks=LATE).last.data
    for arm in (0, 1):  # a fourth kit was ordered only once the second was used
        entry = data.entry[data.arm == arm]
        assert np.all(entry[3:] >= entry[:-3] + 2 - 1e-9)


def test_ample_supply_and_capacity_change_nothing():
    ample = [KITS | {"stock": 200}, CAPACITY | {"places": 200}]
    plain, supplied = (run(5, operations=SITES | {"processes": each}) for each in ([], ample))
    assert plain.looks.equals(supplied.looks)


def test_their_keys_are_levers_and_are_said_back():
    made = scenario(
        operations=SITES | {"processes": [KITS | {"stock": 4}, CAPACITY | {"places": 2}]}
    )
    levers = trialsim.timing(made, replicates=30).tornado().set_index("lever")
    assert levers.loc["shipping time", "less"] < 0 < levers.loc["shipping time", "more"]
    assert {"places at a site", "kits at a site"} <= set(levers.index)
    assert "stocks 4 kits of each arm" in trialsim.check(made)


def test_a_reorder_level_at_the_stock_is_refused():
    with pytest.raises(ScenarioError, match="reorder_at: this must be below stock"):
        scenario(operations={"processes": [KITS | {"reorder_at": 3}]})
