import math
import re

import pytest

import trialsim
from tests.support import SCENARIOS, scenario
from trialsim.study.check import REPLICATES


def said(checked):
    return " ".join(trialsim.check(checked).split())


def test_expected_dates_are_those_of_rpact():
    """rpact 4.4.0, getPowerSurvival. No date here has a standard deviation above 1.7 months."""
    text = said(trialsim.load(SCENARIOS / "survival.yaml"))
    dates = re.search(
        r"target: last patient (.*?); look 1 (.*?); look 2 (.*?); look 3 (.*?);", text
    )
    slack = 4 * 1.7 / math.sqrt(REPLICATES)
    assert list(map(float, dates.groups())) == pytest.approx([24, 18.21, 28.14, 37.91], abs=slack)
    assert "median 17.1 months, hazard ratio 0.7" in text
    assert "3.479, 2.343, 2.012" in text


@pytest.mark.slow
def test_it_gives_sizes_by_stage_and_what_the_truths_imply():
    text = said(trialsim.load(SCENARIOS / "seamless.yaml"))
    assert "Design seamless: at most 680 patients" in text
    assert "Stage phase3: 440 new patients; at most 680 analysed" in text
    assert "Stage phase3: 515 new patients; at most 515 analysed" in text
    assert "Pearson correlation 0.85, 57% of PFS events are deaths" in text


def test_it_gives_the_median_as_scans_detect_it():
    """A true median of 26 weeks is found at week 32 by scans every 8 weeks."""
    truth = {"use": "exponential", "median": "26 weeks", "endpoint": "pfs"}
    text = said(scenario(truth=truth, operations={"scans": {"every": "8 weeks"}}))
    assert f"as scans detect it, in months: about control {32 * 7 / 30.4375:.2f}" in text


def test_a_start_turns_months_into_dates():
    dated = scenario(looks=[{"month": 12}], top={"start": "2027-01-01"})
    assert "look 1 12.0 (2028-01-01)" in said(dated)
    assert re.search(r"12\.00 +2028-01-01 +looks +look 1 cut-off", str(trialsim.trace(dated)))


def test_it_gives_a_rules_prior_and_each_looks_thresholds():
    text = said(trialsim.load(SCENARIOS / "starter.yaml"))
    assert "prior Gamma(1 events, 17 months) on each arm" in text
    assert "success above 0.998 at look 1, 0.976 at look 2; futility below 0.5 at look 1" in text
