import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.study.test_simulate import TOSSING
from tests.support import Spy, scenario
from trialsim import Decision


@pytest.mark.slow
def test_figures_match_closed_forms():
    """A coin stops each of two looks one time in five."""
    row = trialsim.simulate(TOSSING, replicates=4000).summary().iloc[0]
    expected = {"success": 0.36, "false_claim": 0.36, "stop_look_1": 0.2, "success_look_2": 0.16}
    for name, value in {**expected, "events": 44, "looks": 1.8}.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_se"], name
    assert row.success + row.futility + row.inconclusive == pytest.approx(1)
    assert row.first_claim == pytest.approx(row.duration_if_success)
    assert row.stop_look_1 + row.stop_look_2 == pytest.approx(1)


def test_quantiles_match_the_gamma_time_to_the_last_patient():
    row = trialsim.simulate(scenario(looks=[{"patients": 100}]), replicates=3000).summary().iloc[0]
    for q in (10, 50, 90):
        exact = stats.gamma(100, scale=0.1).ppf(q / 100)
        assert abs(row[f"duration_q{q}"] - exact) < 4 * row[f"duration_q{q}_se"]


@pytest.mark.slow
def test_errors_match_the_spread_over_seeds():
    seeds = 50
    rows = [
        trialsim.simulate(TOSSING, replicates=200, seed=s).summary().iloc[0] for s in range(seeds)
    ]
    for name in ("success", "duration", "patients", "duration_q50", "duration_q90"):
        spread = np.std([row[name] for row in rows], ddof=1)
        reported = np.mean([row[f"{name}_se"] for row in rows])
        assert abs(np.log(reported / spread)) < 4 / np.sqrt(2 * (seeds - 1)), name


@pytest.mark.parametrize(
    ("decision", "interval"),
    [(Decision.futility(), (0, 0.1684)), (Decision.success(), (0.8316, 1))],
)
def test_all_or_none_still_has_an_interval(decision, interval):
    row = trialsim.simulate(scenario(rule=Spy(lambda _: decision)), replicates=20).summary().iloc[0]
    assert (row.success_lower, row.success_upper) == pytest.approx(interval, abs=5e-5)


def test_selection_is_counted_by_arm():
    def pick(look):
        return Decision.proceed().drop("dose" if look.rng.random() < 0.25 else "dose 2")

    looks = [{"events": 10}, {"events": 20}]
    rule = Spy(lambda look: pick(look) if look.number == 1 else None)
    picking = scenario(arms=("control", "dose", "dose 2"), looks=looks, rule=rule)
    row = trialsim.simulate(picking, replicates=600).summary().iloc[0]
    assert abs(row["selected_dose"] - 0.75) < 4 * row["selected_dose_se"]
    assert row["selected_dose"] + row["selected_dose 2"] == pytest.approx(1)
