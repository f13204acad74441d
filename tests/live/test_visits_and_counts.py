"""A real trial's repeated visits, counts, ordinal scales and covariates."""

import numpy as np
import pandas as pd
import pytest

import trialsim
from tests.support import scenario
from tests.validation.sections.endpoints import FAMILIES, adjusted
from trialsim import ScenarioError, decide, read_data
from trialsim.live.matching import matched

NAN = np.nan
VISITS = {
    "use": "repeated",
    "visits": ["4 weeks", "12 weeks"],
    "mean": 0,
    "sd": 1,
    "correlation": 0,
}
REPEATED = scenario(truth=VISITS, looks=[{"readings": 50}])
COUNTED = scenario(
    truth={"use": "count", "rate": 0.1, "dispersion": 1, "endpoint": "relapses"},
    top={"endpoints": {"relapses": {"at": 6}}},
)
PATIENTS = pd.DataFrame(
    {
        "id": [1, 2, 3],
        "arm": ["control", "treatment", "control"],
        "entry_date": ["2024-01-01", "2024-01-10", "2024-06-01"],
    }
)
VALUES = [[1.5, 2], [NAN, 3], [4, NAN]]


def seen(table, made=REPEATED, **options):
    data = matched(read_data(table, cutoff="2024-07-15", **options), made)
    return data.cut[data.endpoints[0]]


def long(first, second, baseline):
    rows = [(3, first, 4), (1, baseline, 9), (1, first, 1.5), (2, second, 3), (1, second, 2)]
    return pd.DataFrame(rows, columns=["id", "visit", "score"]).merge(PATIENTS)


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (["score_1", "score_2"], None),
        (["Score week 4", "Score week 12"], None),
        (["score_d28", "score_m3"], None),
        (["A", "B"], {"score_1.value": "A", "score_2.value": "B"}),
    ],
)
def test_a_column_for_each_visit(names, columns):
    data = seen(PATIENTS.join(pd.DataFrame(VALUES, columns=names)), columns=columns)
    np.testing.assert_array_equal(data.values, VALUES)
    assert list(data.pending) == [False, False, True]


@pytest.mark.parametrize(
    "labels",
    [
        ("Week 4", "Week 12", "Baseline"),
        ("week_4_arm_1", "week_12_arm_1", "screening_arm_1"),
        ("Day 28", "3 months", "Day 1"),
        ("4 weeks post-randomisation", "Week 12 after baseline", "Randomisation"),
        (1, 2, 0),
        (4, 12, 0),
    ],
)
def test_a_row_for_each_visit(labels):
    np.testing.assert_array_equal(seen(long(*labels)).values, VALUES)


@pytest.mark.parametrize(
    ("table", "told"),
    [
        (long("Week 4", "Week 8", "Baseline"), "'Week 8' is not plainly one of the 2 visits"),
        (long(2, 3, 1), "not plainly"),  # baseline is visit 1
        (long("Week 4", "Week 4", "Baseline"), "rows 3 and 5.*this visit twice"),
        (
            long("Week 4", "Week 12", "Baseline")
            .replace(3.0, "high", regex=False)
            .assign(id=[3, 1, 1, 2, 1]),
            "row 4, column 'score'",
        ),
        (long("Cycle 2 Day 1", "Cycle 4 Day 1", "Baseline"), "not plainly"),
        (long(1, 2, 0).assign(visit_date=lambda t: t.entry_date), "its dates are about 0 after"),
        (PATIENTS.assign(score_1=1, score_2=1, score_3=1), "there is a column score_3"),
        (PATIENTS.assign(score_1=1), "--column score_2.value=NAME"),
    ],
)
def test_visits_that_could_be_misread_are_refused(table, told):
    with pytest.raises(ScenarioError, match=told):
        seen(table)


@pytest.mark.parametrize(
    "exposure",
    [{"exposure_months": [6, 2, 1]}, {"Relapses exposure (days)": [182.625, 60.875, 30.4375]}],
)
def test_counts_with_their_exposure(exposure):
    data = seen(PATIENTS.assign(Relapses=[2, 0, 1], **exposure), COUNTED)
    np.testing.assert_allclose(
        [data.count, data.exposure, data.value], [[2, 0, 1], [6, 2, 1], [2, 0, NAN]]
    )


@pytest.mark.parametrize(
    ("columns", "told"),
    [
        ({"relapses": [2, 0, 1]}, "--column relapses.exposure=NAME"),
        ({"relapses": [2, 0.5, 1], "exposure_months": 1}, "row 2.*whole number"),
        ({"relapses": [2, NAN, 1], "exposure_months": 1}, "row 2.*Write 0 for none"),
        ({"relapses": 1, "exposure_months": [1, 0, 1]}, "row 2.*time above 0"),
        ({"relapses": 1, "exposure_months": 6}, "row 3.*past the cut-off"),
        (
            {"relapses": 1, "exposure_months": [6, 12, 6], "entry_date": "2023-01-01"},
            "row 2.*for 6 months",
        ),
    ],
)
def test_counts_that_cannot_be_are_refused(columns, told):
    with pytest.raises(ScenarioError, match=told):
        seen(PATIENTS.assign(**columns), COUNTED)


@pytest.mark.parametrize("layout", ["durations", "dates", "adam"])
@pytest.mark.parametrize("family", FAMILIES)
def test_an_exported_trial_is_decided_as_it_was_simulated(family, layout, tmp_path):
    made = adjusted(family, looks=[{"month": 15}, {"wait": 6, "after": "accrual_closes"}])
    files = trialsim.export_data(made, tmp_path / "cut.csv", look=1, layout=layout)
    simulated = trialsim.simulate(made, replicates=1).looks.z[0]
    # In whole days, a few times tie.
    close = 0.02 if family == "cox" and layout != "durations" else 1e-9
    assert decide(made, read_data(*files)).statistics["z"] == pytest.approx(simulated, abs=close)


def test_a_forecast_says_what_it_cannot_do():
    data = read_data(PATIENTS.assign(relapses=1, exposure_months=1), cutoff="2024-07-15")
    with pytest.raises(ScenarioError, match="cannot yet go on from the data of 'relapses'"):
        trialsim.forecast(data, scenario=COUNTED)


def test_a_code_for_missing_is_no_category():
    made = scenario(
        truth={"use": "ordinal", "probabilities": [0.5, 0.2, 0.3]}, looks=[{"readings": 9}]
    )
    with pytest.raises(ScenarioError, match=r"row 2.*from 0 to 2"):
        seen(PATIENTS.assign(grade=[0, 99, 2]), made)
