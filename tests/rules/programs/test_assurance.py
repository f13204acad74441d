import numpy as np
import pytest
from pytest import approx
from scipy import stats

import trialsim
from tests.rules.helpers import VAGUE, at, exponential, run, watched
from tests.support import scenario
from trialsim import ScenarioError
from trialsim.stats import NormalMixture, probability_of_success

RULE = {"use": "assurance", "go": 0.6, "prior": VAGUE}
TEST = {"use": "logrank", "success": [3, 2], "futility": [0]}
BOTH = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5}


def program(rule=RULE, second=(), **third):
    two = {"name": "two", "patients": 60, "looks": at("events", 40), "rule": rule, **dict(second)}
    three = {"name": "three", "patients": 200, "analyse": "stage", "rule": TEST}
    return {"stages": [two, {**three, "looks": at("events", 80, 160), **third}]}


@pytest.mark.parametrize(
    ("better", "between_sd", "events"), [("higher", 0, 160), ("lower", 0.3, 160), ("higher", 0, 20)]
)
def test_it_is_the_power_of_phase_iii_averaged_over_the_f_posterior(better, between_sd, events):
    """The last case is the hardest for the nodes: phase III is the smaller trial."""
    third = {
        "allocation": {"control": 1, "treatment": 2},
        "looks": at("events", events / 2, events),
    }
    design = program(RULE | {"between_sd": between_sd}, **third)
    errors = (np.array([events / 2, events]) * 2 / 9) ** -0.5
    bounds = [events / 2, events], [-3, -2] * errors, [0]
    for look, row in watched(2, top={"endpoints": {"os": {"better": better}}}, **design):
        if look.number == 1:
            data, x = look.data["os"], np.linspace(-2.5, 2.5, 101)
            shape = 0.01 + np.bincount(data.arm, data.event)
            mean = shape / (0.12 + np.bincount(data.arm, data.time))
            mass = np.exp(x) * stats.f.pdf(np.exp(x), *2 * shape[::-1], scale=mean[1] / mean[0])
            effects = x if better == "higher" else -x
            posterior = NormalMixture(mass / mass.sum(), effects, [between_sd or 1e-9] * len(x))
            wanted = probability_of_success(posterior, *bounds, allocation=2 / 3).probability
            assert row["assurance"] == approx(wanted, abs=2e-4)


@pytest.mark.parametrize("otherwise", ["stop", "advance"])
def test_go_starts_phase_iii_and_claims_nothing(otherwise):
    rule = RULE | {"no_go": 0.3, "if_indeterminate": otherwise}
    results = run(40, truth=exponential(0.8), **program(rule))
    chance = results.looks.query("look == 1").reset_index()["assurance"]
    go, no_go = chance > 0.6, chance <= 0.3
    assert min(go.sum(), no_go.sum(), (~go & ~no_go).sum()) > 0
    assert ((results.trials["stage"] == "three") == (go if otherwise == "stop" else ~no_go)).all()
    assert set(results.trials["outcome"][no_go]) == {"futility"}
    assert results.claims["look"].min() > 1


def test_it_can_watch_another_rule_and_the_sponsor_can_follow_phase_iii():
    sponsor = {
        "name": "pos",
        "use": "probability_of_success",
        "prior": {"hazard_ratio": 0.7, "sd": 0.2},
    }
    design = program({"use": "go_nogo", "go_margin": 5, "prior": VAGUE})
    looks = run(3, truth=exponential(0.75), observers=[RULE, sponsor], **design).looks
    assert (looks["assurance.assurance"].notna() == (looks["look"] == 1)).all()
    assert (looks["pos.passing"][looks["look"] == 1] == 1).all()
    assert (looks["pos.passing"][looks["look"] == 2] < 1).all()


def test_too_few_events_are_no_go_for_phase_iii():
    results = run(3, **program(second={"looks": at("month", 1)}))
    assert set(results.trials["outcome"]) == {"inconclusive"}
    assert set(results.trials["stage"]) == {"two"}


def test_it_keeps_the_contract():
    made = scenario(**program())
    assert "no patients" in trialsim.check_plugin(
        made.get("designs.design.stages.0.rule"), scenario=made
    )


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"rule": RULE}, "Give it to the stage before"),
        (program(analyse="all"), "count twice"),
        (program(RULE | {"no_go": 0.7}), "no_go: .* Swap them"),
        (program(rule=RULE | {"go": 60}), "For 60%"),
        (program(looks=at("month", 20, 30)), "look 2 does not say how many events"),
        (
            program(
                second={"looks": at("events", 40, endpoint="pfs")},
                looks=at("events", 80, 160, endpoint="os"),
            )
            | {"truth": BOTH},
            "tests os, and this rule learns of pfs",
        ),
    ],
)
def test_bad_input(design, words):
    with pytest.raises(ScenarioError, match=words):
        scenario(**design)
