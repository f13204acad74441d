"""Regions: their limits, and their use by models, lists, triggers, rules and results."""

import numpy as np
import pandas as pd
import pytest

import trialsim
from tests.engine.helpers import run, stage
from tests.support import Spy, scenario
from trialsim import Decision, ScenarioError, stats
from trialsim.scenario.compiled import compiled

SITES = [
    {"region": "east", "count": 4, "rate": 2},
    {"region": "west", "count": 2, "rate": 1, "opens": 3},
    {"region": "east", "count": 1, "rate": 1},
]
REGIONAL = {"sites": SITES}
STRATA = {"strata": {"young": 0.5, "old": 0.5}}
LATE = [{"month": 300}]


def limited(**limits):
    return REGIONAL | {"regions": limits}


def exponential(ratio, median=12):
    return {"use": "exponential", "median": median, "hazard_ratio": ratio}


def by_region(east, west):
    return {"use": "regions", "models": {"east": east, "west": west}}


def test_naming_regions_changes_no_row():
    nameless = [{k: v for k, v in group.items() if k != "region"} for group in SITES]
    assert run(5, operations=REGIONAL).looks.equals(run(5, operations={"sites": nameless}).looks)


@pytest.mark.parametrize(
    "screening", [{}, {"failure": 0.4, "takes": {"draw": "exponential", "mean": 2}}]
)
@pytest.mark.parametrize(
    ("limits", "east"),
    [
        ({"east": {"cap": 40}}, 40),
        ({"east": {"cap": "33.5%"}}, 33),
        ({"west": {"minimum": 55}}, 45),
        ({"west": {"minimum": 0.555}}, 44),
    ],
)
def test_a_limit_is_met_exactly_and_costs_time(limits, east, screening):
    free = run(10, operations=REGIONAL | {"screening": screening}, looks=LATE).trials
    trials = run(10, operations=limited(**limits) | {"screening": screening}, looks=LATE).trials
    assert (trials.patients == 100).all()
    assert trials.patients_in_east.between(east - bool(screening) * 2, east).all()
    assert (trials.last_entry > free.last_entry).all()


def test_a_share_follows_a_resized_trial():
    decisions = {1: Decision.proceed().resize(patients=200)}
    made = run(1, decisions, operations=limited(east={"cap": "30%"}), looks=[{"month": 20}, *LATE])
    assert (made.trial.patients, made.trial.patients_in_east) == (200, 60)


@pytest.mark.parametrize(("analyse", "first"), [("all", range(31, 41)), ("stage", [20])])
def test_a_share_is_of_the_stages_that_are_analysed_together(analyse, first):
    stages = [stage("one", 40, {"patients": 40}), stage("two", 60, *LATE, analyse=analyse)]
    east = run(operations=limited(east={"cap": "50%"}), stages=stages).last.everyone.region == 0
    assert east[:40].sum() in first
    assert east.sum() == 50


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"operations": limited(east={"cap": 40}, west={"cap": "50%"})}, "room for 90 patients"),
        ({"operations": limited(east={"minimum": 60}, west={"minimum": 0.5})}, "add up to 110"),
        ({"operations": limited(east={"minimum": 60, "cap": 50})}, "east.minimum.*allow 50"),
        ({"operations": limited(north={"cap": 40})}, "unknown region 'north'"),
        ({"operations": {"sites": [*SITES, {"count": 1, "rate": 1}]}}, "sites.3.*needs a region"),
        ({"operations": REGIONAL, "top": {"strata": {"east": 1}}}, "a stratum has this name"),
        ({"operations": REGIONAL, "looks": [{"events": 9, "strata": ["east"]}]}, "is a region"),
        (
            {
                "operations": REGIONAL,
                "truth": {"use": "regions", "models": {"east": exponential(1)}},
            },
            "region 'west' has no model",
        ),
        (
            {
                "operations": {
                    "sites": [SITES[0], SITES[1] | {"cap": 5}],
                    "regions": {"east": {"cap": 80}},
                }
            },
            "room for 90",
        ),
        (
            {
                "operations": {
                    "sites": [SITES[0], SITES[1] | {"stage": "two"}],
                    "regions": {"east": {"cap": 30}},
                },
                "stages": [stage("one", 40, {"patients": 40}), stage("two", 60, *LATE)],
            },
            "needs 40 by the end of one",
        ),
    ],
)
def test_what_cannot_be_is_refused_at_load(settings, told):
    with pytest.raises(ScenarioError, match=told):
        scenario(**settings)


def test_a_trigger_counts_one_regions_events():
    data = run(operations=REGIONAL, looks=[{"events": 5, "regions": ["west"]}]).last.data["os"]
    assert data.event[data.region == 1].sum() == 5 < data.event.sum()


@pytest.mark.parametrize(
    ("by", "is_balanced"), [(["stratum", "region"], [True] * 2), (["stratum"], [False] * 2)]
)
def test_lists_are_stratified_by_region_beside_the_strata(by, is_balanced):
    made = run(20, operations=REGIONAL, top=STRATA, randomisation="stratified", stratify_by=by)
    worst = [
        max(
            abs((2 * d.arm - 1)[(d.region == r) & (d.stratum == s)].sum())
            for s in (0, 1)
            for d in [look.data for look in made.seen]
        )
        for r in (0, 1)
    ]
    assert [each <= 1 for each in worst] == is_balanced


def test_a_stratified_test_and_an_adjusted_one_use_the_regions():
    spy = Spy()
    rules = [{"use": "group_sequential", "stratified": True}, spy]
    z = run(operations=REGIONAL, top=STRATA, rule=rules).looks["group_sequential.z"][0]
    data = spy.looks[0].data["os"]
    cells = data.region + 2 * data.stratum
    assert z == pytest.approx(stats.logrank(data.time, data.event, data.arm, strata=cells).z)
    analysis = {"os": {"covariates": ["region"]}}
    made = run(operations=REGIONAL, analysis=analysis, observers=[{"use": "effect"}])
    data = made.last.data["os"]
    fit = stats.cox(data.time, data.event, data.arm, strata=data.region)
    assert made.results.estimates.estimate[0] == pytest.approx(fit.log_hr, abs=1e-6)


def test_each_region_has_its_own_hazard_and_effect():
    truth = by_region(exponential(0.5, median=6), exponential(1.0, median=18))
    made = run(150, operations=limited(east={"cap": "50%"}), truth=truth, patients=400, looks=LATE)
    found = made.results.by_region().set_index("region")
    for name, ratio in (("east", 0.5), ("west", 1.0)):
        assert found.effect[name] == pytest.approx(ratio, abs=4 * found.effect_se[name])
    data = made.last.data["os"]
    west = data.time[(data.region == 1) & (data.arm == 0)]
    assert west.mean() == pytest.approx(18 / np.log(2), rel=4 / len(west) ** 0.5)


def test_a_claim_is_judged_in_its_region_and_overall_by_their_range():
    inner = {"use": "subgroups", "models": {"young": exponential(0.4), "old": exponential(0.9)}}
    made = scenario(operations=REGIONAL, top=STRATA, truth=by_region(inner, exponential(1.0)))
    truth = compiled(made).truths["truth"]
    effects = [truth.effect("os", "treatment", s) for s in ("east", "west", "young", None)]
    assert effects == [pytest.approx(0.6), 1.0, (0.4, 1.0), pytest.approx((0.6, 1.0))]
    claims = Decision.success().claim(subgroup="west").claim(subgroup="east").claim()
    made = made.set("designs.design.rule", Spy(lambda look: claims))
    assert trialsim.simulate(made, replicates=1).claims["false"].tolist() == [True, False, False]


def test_results_by_region_are_those_of_the_last_looks_data():
    made = run(operations=REGIONAL, truth=exponential(0.6), patients=200, looks=[{"events": 120}])
    data, row = made.last.data["os"], made.trials.iloc[0]
    ratios = []
    for code, name in enumerate(("east", "west")):
        own = data.region == code
        ratios.append(stats.cox(data.time[own], data.event[own], data.arm[own]).log_hr)
        assert np.log(row[f"effect_in_{name}"]) == pytest.approx(ratios[-1])
        assert row[f"counted_in_{name}"] == data.event[own].sum()
    overall = stats.cox(data.time, data.event, data.arm).log_hr
    for keeps in (0, 0.5, 1):
        agrees = [each <= keeps * overall for each in ratios]
        assert made.results.by_region(keeps=keeps).consistent.tolist() == [*agrees, all(agrees)]


def test_timing_shows_what_a_limit_and_a_late_region_cost():
    made = scenario(operations=limited(west={"minimum": 50}), looks=[{"patients": 100}])
    levers = trialsim.timing(made, replicates=40).tornado().set_index("lever")
    assert levers.more["regional minimum"] == pytest.approx(
        12 / 2, abs=4 * levers.more_se["regional minimum"]
    )
    assert levers.more["time to open a site in west"] > 0


@pytest.mark.parametrize("layout", ["durations", "adam"])
def test_a_real_trials_regions_are_read(layout, tmp_path):
    made = scenario(operations=REGIONAL, rule={"use": "group_sequential", "stratified": True})
    files = trialsim.export_data(made, tmp_path / "cut.csv", layout=layout)
    simulated = trialsim.simulate(made, replicates=1).looks.z[0]
    close = 0.03 if layout == "adam" else 1e-9  # in whole days, a few times tie
    found = trialsim.decide(made, trialsim.read_data(*files))
    assert found.statistics["z"] == pytest.approx(simulated, abs=close)


def test_a_real_trials_regions_may_be_spelled_otherwise_and_never_guessed(tmp_path):
    made = scenario(operations=REGIONAL, rule={"use": "group_sequential", "stratified": True})
    table = pd.read_csv(trialsim.export_data(made, tmp_path / "cut.csv")[0])

    def z(table, **options):
        return trialsim.decide(made, trialsim.read_data(table, **options)).statistics["z"]

    renamed = table.assign(area=table.region.str.upper() + " ").drop(columns="region")
    assert z(renamed, columns={"region": "area"}) == z(table)
    with pytest.raises(ScenarioError, match="--column region=NAME"):
        z(renamed)
    with pytest.raises(ScenarioError, match=r"rows \d+.*regions are east and west"):
        z(table.replace("west", "south"))


@pytest.mark.slow
def test_a_forecast_and_an_audit_take_regions(tmp_path):
    truth = by_region(exponential(0.6), exponential(0.8, median=20))
    test = {"use": "group_sequential", "stratified": True}
    made = scenario(operations=limited(east={"cap": 70}), truth=truth, rule=test)
    data = trialsim.read_data(*trialsim.export_data(made, tmp_path / "cut.csv", month=6))
    assert "in their shares so far" in " ".join(
        str(trialsim.forecast(data, scenario=made, replicates=50)).split()
    )
    found = trialsim.audit(made, replicates=400, progress=False)
    assert (len(found.screened), len(found.not_built)) == (7, 0)


@pytest.mark.parametrize(
    "process",
    [
        {"use": "site_capacity", "places": 1, "held_for": 2},
        {"use": "site_capacity", "places": 1, "held_for": 2, "when_full": "lose"},
        {"use": "drug_supply", "stock": 1, "reorder_at": 0, "shipping": 2},
    ],
)
@pytest.mark.parametrize("takes", [0, 0.5])
def test_those_who_queue_do_not_count_towards_a_minimum(process, takes):
    sites = [{"region": "few", "count": 2, "rate": 4}, {"region": "many", "count": 20, "rate": 1}]
    operations = {"sites": sites, "regions": {"few": {"minimum": 40}}, "processes": [process]}
    operations["screening"] = {"failure": 0.1, "takes": takes}
    trials = run(5, operations=operations, looks=[{"patients": 100}]).results.trials
    assert (set(trials.patients_in_few), trials.flagged.any()) == ({40}, False)


def test_a_resize_that_leaves_too_few_places_for_a_minimum_is_flagged():
    looks = [{"patients": 40}, {"month": 99}]
    for size, is_flagged in ((50, True), (100, False)):
        smaller = {1: Decision.proceed().resize(patients=size)}
        made = run(1, smaller, operations=limited(west={"minimum": 50}), looks=looks)
        assert (made.trial.flag == "minimum_missed") == is_flagged


def test_a_regions_patients_are_those_of_the_trial_that_the_last_look_analyses():
    stages = [stage("one", 60, {"patients": 60}), stage("two", 80, {"month": 99}, analyse="stage")]
    made = run(operations=REGIONAL, stages=stages)
    assert made.trial.patients_in_west == made.last.data.region.sum()
    assert made.results.by_region().patient_share.sum() == pytest.approx(1)
