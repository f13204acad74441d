"""Who can still have the event is a fact about each endpoint, and predictions go by it."""

import numpy as np
import pandas as pd
import pytest

import trialsim
from tests.live.helpers import read
from tests.support import scenario
from trialsim import decide, read_data

THREE = """\
USUBJID,PARAMCD,STARTDT,ADT,CNSR,EVNTDESC,CNSDTDSC,EOSSTT
P1,PFS,2024-01-01,2024-05-01,0,DEATH,,ONGOING
P2,PFS,2024-01-02,2024-03-01,1,"{}","{}",ONGOING
P3,PFS,2024-01-03,2024-12-01,1,ONGOING,Last assessment,ONGOING
"""
FOR_GOOD = [
    "Last assessment before new anti-cancer therapy",
    "LOST TO FOLLOW-UP",
    "Started subsequent systemic treatment",
    "No progression prior to new anticancer therapy",
    "No progression, started new therapy",
    "Progression after two or more missed assessments",
    "Event after ≥2 missing tumour assessments",
    "No baseline assessment",
    "Crossed over",
    "Death without progression",
    "Completed the study",
]
STILL_AT_RISK = [
    "Last adequate assessment",
    "Alive without new anti-cancer therapy",
    "No progression, death or new therapy",
    "Not known to have died",
    "No post-baseline assessment",
    "Discontinued treatment",
    "Alive and transplant-free",
]


@pytest.mark.parametrize("reason", FOR_GOOD + STILL_AT_RISK)
def test_the_reason_for_censoring_says_who_is_at_risk_in_either_column(reason, tmp_path):
    for cells in ((reason, "LAST TUMOR ASSESSMENT"), ("", reason)):
        data = read(tmp_path, THREE.format(*cells))
        assert data.survival().at_risk.tolist() == [False, reason in STILL_AT_RISK, True]
    assert (
        read(tmp_path, THREE.format(reason, reason), columns={"reason": ""}).survival().at_risk[1]
    )


def test_codes_for_censoring_that_nothing_explains_are_noted(tmp_path):
    text = THREE.replace("EVNTDESC,CNSDTDSC", "A,B").replace("03-01,1", "03-01,2")
    assert "no column explains its codes" in str(read(tmp_path, text).notes)


@pytest.mark.parametrize(
    "death",
    [
        {"os_date": ["2024-06-01", "2024-12-01"], "os_event": [1, 0]},
        {"death_date": ["2024-06-01", "2025-02-01"], "cutoff_date": "2024-12-01"},
    ],
)
def test_the_dead_are_at_risk_of_nothing(death):
    table = {"entry_date": "2024-01-01", "ttp_date": ["2024-03-01", "2024-11-01"], "ttp_event": 0}
    data = read_data(pd.DataFrame(table | death))
    assert data.survival("ttp").at_risk.tolist() == [False, True] and not data.dropout_known
    assert "ttp: 0 events, 1 in follow-up, 1 left" in data.summary()
    assert data.as_of("2024-05-01").survival("ttp").at_risk.all()


def trial_of_600(reason="New anti-cancer therapy", *, still_followed="Ongoing"):
    """ADTTE on day 450, when about a quarter have been censored for PFS on starting a therapy."""
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 400, 600)
    progresses, treated, dies = (np.ceil(rng.exponential(mean, 600)) for mean in (450, 700, 1500))
    start, age = pd.Timestamp("2024-01-01") + pd.to_timedelta(entry, "D"), 450 - entry
    patients = {"USUBJID": range(600), "TRTP": ["control", "treatment"] * 300, "STARTDT": start}

    def rows(name, event, censored, why):
        time = np.minimum(event, censored)
        ends = {"ADT": start + pd.to_timedelta(time, "D"), "CNSR": (event > censored) * 1}
        return pd.DataFrame(patients | ends | {"PARAMCD": name, "EVNTDESC": why})

    pfs = np.minimum(progresses, dies)
    why = np.where(
        pfs <= np.minimum(treated, age), "", np.where(treated < age, reason, still_followed)
    )
    return pd.concat([rows("PFS", pfs, np.minimum(treated, age), why), rows("OS", dies, age, "")])


@pytest.mark.parametrize("status", [{}, {"EOSSTT": "ONGOING"}])
def test_a_forecast_counts_on_those_who_are_at_risk_for_its_endpoint(status):
    table = trial_of_600().assign(**status)
    data, pfs = read_data(table, blinded=True), table[table.PARAMCD == "PFS"]
    events, waiting = (pfs.CNSR == 0).sum(), (pfs.EVNTDESC == "Ongoing").sum()
    assert 600 - events - waiting > 100 and data.survival("pfs").at_risk.sum() == waiting
    assert (data.survival("os").at_risk | data.survival("os").event).all()

    # Competing constant hazards give the expected events in closed form.
    exposure = (pfs.ADT - pfs.STARTDT).dt.days.sum()
    ends, share = (600 - waiting) / exposure, events / (600 - waiting)
    expected = -np.log(1 - 100 / (waiting * share)) / ends
    made = trialsim.forecast(
        data, endpoint="pfs", events=events + 100, models="exponential", replicates=199
    )
    # The error of a median, from the spread that the 90% interval shows.
    error = 1.25 * (made.upper - made.lower).days / 3.29 / np.sqrt(199)
    assert abs((made.median - data.date(data.cutoff)).days - expected) < 4 * error
    assert (
        trialsim.forecast(data, endpoint="pfs", events=events + waiting + 1, replicates=19).never
        == 1
    )


@pytest.mark.slow
def test_a_predictive_rule_imputes_only_those_who_are_at_risk_for_its_endpoint():
    def chance(endpoint, table):
        prior = {"events": 0.1, "exposure": "1 month"}
        made = scenario(
            truth={"use": "pfs_os", "pfs_median": 10, "os_median": 30, "kendall": 0.4},
            patients=600,
            looks=[{"events": 50, "endpoint": endpoint}, {"events": 400, "endpoint": endpoint}],
            rule={
                "use": "predictive",
                "endpoint": endpoint,
                "prior": prior,
                "alpha": 0.4,
                "futility": 0.001,
            },
        )
        return decide(made, read_data(table), look=1).statistics["probability"]

    treated, unmarked = trial_of_600(), trial_of_600("Ongoing")
    assert chance("pfs", treated) == chance("pfs", trial_of_600("Lost to follow-up"))
    assert chance("pfs", treated) != chance("pfs", unmarked)
    assert chance("os", treated) == chance("os", unmarked)
    # With nobody left at risk, there is nothing to impute and the result is already known.
    assert chance("pfs", trial_of_600(still_followed="Crossover")) in (0, 1)
