"""Filings, launches and net present value. The closed forms are in the validation."""

import math

import numpy as np
import pytest
from scipy import integrate

import trialsim
from tests.engine.helpers import DOSES, stage
from tests.support import Spy, assert_near, scenario
from tests.validation.sections import program
from trialsim import Decision, ScenarioError, ScenarioWarning, stats
from trialsim.report.timing_views import TimingViews
from trialsim.report.views import Views

SALES = {"currency": "M", "discount_rate": 0.1, "peak_sales": 600, "exclusivity_ends": 168}
FULL = {"full": {"needs": "os", "takes": 12}}
COSTS = {"costs": {"patient": 0.1, "month": 1}}
TEST = {"use": "group_sequential"}


def valued(value=None, **settings):
    truth = {"use": "exponential", "median": 12, "hazard_ratio": 0.6}
    settings = {"operations": COSTS, "truth": truth, "rule": TEST} | settings
    return scenario(
        top={"value": SALES | {"filings": FULL} | (value or {}), "start": "2027-01-01"}, **settings
    )


def first(made):
    return trialsim.simulate(made, replicates=1).trials.iloc[0]


@pytest.mark.parametrize("figure", program.closed_forms(), ids=lambda figure: figure.name)
def test_a_closed_form(figure):
    assert figure.agrees


def test_each_cost_is_discounted_from_when_it_falls_at_its_stages_price():
    prices = {"patient": 3, "screen_failure": 0.5, "site": 7, "site_month": 0.2, "month": 1}
    sites = [{"count": 6, "rate": 2, "opens": {"draw": "uniform", "low": 0, "high": 25}}]
    operations = {"sites": sites, "screening": {"failure": 0.3, "takes": 1}, "costs": prices}
    doubled = {"costs": {key: 2 * price for key, price in prices.items()}}
    stages = [stage("one", 40, {"month": 12}), stage("two", 60, {"month": 40}, operations=doubled)]
    made = valued(operations=operations, stages=stages, rule=Spy())
    table = trialsim.trace(made).table

    def worth(month):
        return (1 + (month > 12)) * 1.1 ** (-month / 12)

    def flowing(since):
        return integrate.quad(worth, since, 40, points=[12])[0]

    opened = table.month[table.what == "site opens"]
    items = {"randomised": 3, "screen failure": 0.5, "site opens": 7}
    expected = sum(
        price * worth(table.month[table.what == what]).sum() for what, price in items.items()
    )
    expected += flowing(0) + 0.2 * sum(map(flowing, opened))
    assert first(made).discounted_cost == pytest.approx(expected)
    undiscounted = first(made.set("value.discount_rate", 0))
    assert undiscounted.discounted_cost == pytest.approx(undiscounted.cost)


@pytest.mark.parametrize("rate", [0, 0.1])
@pytest.mark.parametrize("ends", [{"exclusivity_ends": 100}, {"exclusivity_lasts": 30}])
def test_approvals_are_weighed_by_their_chances(rate, ends):
    filings = {
        "early": {
            "needs": "response",
            "takes": 6,
            "approval": 0.7,
            "market": 0.4,
            "withdrawn_after": 3,
        },
        "full": {"needs": "os", "takes": 12, "approval": 0.8},
    }
    value = {"filings": filings, "discount_rate": rate, "exclusivity_ends": None} | ends
    row = program.valued({30: "response", 48: "os"}, **value)

    def sales(launch, *spans):
        def flow(month):
            return 50 * min((month - launch) / 48, 1) * (1 + rate) ** (-month / 12)

        end = ends.get("exclusivity_ends") or launch + 30
        return sum(
            share * integrate.quad(flow, a, min(b, end), points=[launch + 48])[0]
            for a, b, share in spans
        )

    both, early = sales(36, (36, 60, 0.4), (60, 999, 1)), sales(36, (36, 60, 0.4))
    expected = 0.56 * both + 0.14 * early + 0.24 * sales(60, (60, 999, 1))
    assert row.discounted_sales == pytest.approx(expected)
    assert (row.launch, row.launch_chance) == (36, pytest.approx(0.94))


def test_without_a_claim_there_is_no_launch_and_the_value_is_the_costs():
    row = first(valued(rule=Spy()))
    assert math.isnan(row.launch)
    assert (row.npv, row.launch_chance, row.month_worth) == (-row.discounted_cost, 0, 0)


def test_a_conditional_filing_that_a_full_one_overtakes_never_launches():
    filings = FULL | {"slow": {"needs": "response", "takes": 40, "withdrawn_after": 0}}
    row = program.valued({30: "response", 48: "os"}, filings=filings)
    assert (row.launch, row.npv) == (60, program.valued({48: "os"}, filings=FULL).npv)


@pytest.mark.parametrize(
    ("need", "claim", "launches"),
    [
        ("os", {"margin": 1.3}, True),
        ({"endpoint": "os", "margin": 1}, {"margin": 1.3}, False),
        ({"endpoint": "os", "margin": 1.3}, {}, True),
        ({"endpoint": "os", "arm": "high"}, {}, False),
        ("os", {"subgroup": "young"}, False),
        ({"endpoint": "os", "subgroup": "young"}, {"subgroup": "young"}, True),
    ],
)
def test_a_filing_needs_its_own_claim(need, claim, launches):
    made = valued(arms=DOSES, rule=Spy(lambda look: Decision.success().claim(arm="low", **claim)))
    made = made.set({"strata": {"young": 0.5, "old": 0.5}, "value.filings.full.needs": [need]})
    assert first(made).launch_chance == launches


def test_one_arm_must_have_all_that_a_filing_needs():
    truth = [{"use": "exponential", "median": 12}, {"use": "binary", "probability": 0.3}]
    for arm, chance in (("low", 1), ("high", 0)):
        won = Decision.success().claim(endpoint="os", arm="low").claim(endpoint="response", arm=arm)
        filings = {"filings": {"both": {"needs": ["os", "response"], "takes": 1}}}
        made = valued(filings, arms=DOSES, truth=truth, rule=Spy(lambda look, won=won: won))
        assert first(made).launch_chance == chance


def test_the_peak_follows_the_observed_effect():
    spy = Spy(lambda look: Decision.success())
    table = {"endpoint": "os", "effects": [0.1, 2], "sales": [1000, 50]}
    by_effect, level = (first(valued({"peak_sales": peak}, rule=spy)) for peak in (table, 1))
    data = spy.looks[0].data["os"]
    ratio = math.exp(stats.cox(data.time, data.event, data.arm).log_hr)
    assert by_effect.discounted_sales == pytest.approx(
        level.discounted_sales * (1050 - 500 * ratio)
    )


def test_exclusivity_may_end_on_a_date():
    dated = first(
        valued({"exclusivity_ends": "2039-01-01"}, rule=Spy(lambda _: Decision.success()))
    )
    by_month = first(
        valued({"exclusivity_ends": "12 years"}, rule=Spy(lambda _: Decision.success()))
    )
    assert dated.npv == by_month.npv


@pytest.fixture(scope="module")
def two_sizes():
    made = valued()
    return made.set("designs.large", {"patients": 200, "looks": [{"events": 150}], "rule": TEST})


def test_the_summary_the_comparison_and_the_tables_agree(two_sizes, tmp_path):
    results = trialsim.simulate(two_sizes, replicates=200, out=tmp_path / "run")
    npv = results.trials.groupby("design", sort=False).npv.mean()
    stored = trialsim.load_results(tmp_path / "run")
    assert (
        stored.summary().npv.tolist() == stored.value().npv.tolist() == pytest.approx(npv.tolist())
    )
    gain = trialsim.compare(results, measure="npv").npv[0]
    assert gain == pytest.approx(npv["design"] - npv["large"])
    (view,) = Views(results).differences(trialsim.compare(results))
    assert (view.headers[-1], view.rows[0][-1].split()[0]) == ("npv, M", f"{gain:+,.1f}")
    trials = results.trials.query("design == 'design'")
    won = trials.discounted_sales[trials.outcome == "success"]
    assert results.value().point_worth[0] == pytest.approx(won.mean() / 100)


def test_a_month_is_worth_what_a_months_delay_takes_away(two_sizes):
    now, later = (
        trialsim.simulate(two_sizes.set("value.filings.full.takes", t), replicates=30)
        for t in (12, 13)
    )
    np.testing.assert_allclose(now.trials.npv - later.trials.npv, now.trials.month_worth, atol=1e-9)
    timing = trialsim.timing(two_sizes, replicates=30, measure="npv", change=1 / 12)
    lever = timing.tornado().query("lever == 'claim to launch'")
    assert lever.more.tolist() == pytest.approx((-now.value().month_worth).tolist())
    assert "Value added by moving one lever, in M" in TimingViews(timing).tornado().title
    assert "What moves the value" in trialsim.chart(timing, "tornado").to_json()


@pytest.mark.parametrize(
    "grid", [{"designs.design.size": [40, 300, 3000]}, {"designs.design.rule.success": [9, 2, 8]}]
)
def test_optimize_finds_the_most_valuable_point(grid):
    made = valued(rule={"use": "logrank", "success": 2})
    found = trialsim.optimize(made, grid=grid, maximize="npv", replicates=100, progress=False)
    ((path, values),) = grid.items()
    assert found.best == {path: values[1]}
    assert_near(
        trialsim.simulate(found.scenario, replicates=100).summary().iloc[0],
        "npv",
        found.table.npv[0],
    )


@pytest.mark.parametrize(
    ("value", "told"),
    [
        ({"filings": {"full": {"needs": "pfs", "takes": 1}}}, "needs: unknown endpoint 'pfs'"),
        (
            {"filings": {"a": {"needs": {"endpoint": "os", "margin": 0.8}, "takes": 1}}},
            "no design can make",
        ),
        ({"filings": {}}, "at least one"),
        ({"currency": None}, "currency"),
        ({"discount_rate": 10}, "For 10%, write 0.1"),
        ({"exclusivity_lasts": 100}, "exactly one of"),
        ({"exclusivity_ends": "2020-01-01"}, "must come after it"),
        (
            {"peak_sales": {"endpoint": "os", "effects": [0.8, 0.6], "sales": [1, 2]}},
            "must increase",
        ),
        (
            {"peak_sales": {"endpoint": "os", "effects": [-0.5, 0], "sales": [1, 2]}},
            "hazard ratio above 0",
        ),
    ],
)
def test_a_value_that_cannot_be_is_refused_at_load(value, told):
    with pytest.raises(ScenarioError, match=told):
        valued(value)


def test_the_measure_needs_a_value(two_sizes):
    plain = two_sizes.set("value", None)
    for use in (
        lambda: trialsim.compare(trialsim.simulate(plain, replicates=2), measure="npv"),
        lambda: trialsim.timing(plain, measure="npv"),
        lambda: trialsim.optimize(plain, grid={"designs.large.size": [300]}, maximize="npv"),
    ):
        with pytest.raises(ScenarioError, match="Add the key value"):
            use()


def test_money_in_two_units_gets_a_note_and_the_unit_is_said_back():
    made = valued(operations={"costs": {"patient": 120_000}})
    with pytest.warns(ScenarioWarning, match="Give all money in M"):
        trialsim.simulate(made, replicates=1)
    assert "all money is in M, the costs too" in trialsim.check(made)


@pytest.mark.parametrize("subgroup", [None, "young"])
def test_the_peak_follows_the_arm_and_the_subgroup_that_are_filed_for(subgroup):
    won = Decision.success().claim(arm="low", subgroup=subgroup).claim(arm="high")
    truth = {"use": "exponential", "median": 12, "hazard_ratio": {"low": 0.9, "high": 0.3}}
    made = valued(arms=DOSES, truth=truth, rule=(spy := Spy(lambda look: won)), patients=300)
    need = {"endpoint": "os", "arm": "low", "subgroup": subgroup}
    made = made.set({"strata": {"young": 0.5, "old": 0.5}, "value.filings.full.needs": [need]})
    table = {"endpoint": "os", "effects": [0.01, 10.01], "sales": [0, 10]}
    by_effect, level = (first(made.set("value.peak_sales", peak)) for peak in (table, 1))
    pair = spy.looks[0].concurrent("low")
    data = (pair.where(pair.stratum == 0) if subgroup else pair)["os"]
    ratio = math.exp(stats.cox(data.time, data.event, data.arm).log_hr)
    assert by_effect.discounted_sales / level.discounted_sales == pytest.approx(ratio - 0.01)
