import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trialsim import ScenarioError, for_each_arm
from trialsim.contract.units import Quantity, months, whole

TIME, RATE, SHARE = Quantity("time", low=0), Quantity("rate", low=0), Quantity("share", 0, 1)


@pytest.mark.parametrize(
    ("quantity", "text", "value"),
    [
        (TIME, "6 weeks", 42 / 30.4375),
        (TIME, "6 Weeks", 42 / 30.4375),
        (TIME, "1 day", 1 / 30.4375),
        (TIME, "1.5years", 18),
        (TIME, "1e1", 10),
        (RATE, "3 per year", 0.25),
        (RATE, "87 per 3 months", 29),
        (RATE, "6 per 100 years", 0.005),
        (RATE, "7/week", 30.4375),
        (SHARE, "5%", 0.05),
        (SHARE, "2.5 %", 0.025),
    ],
)
def test_units_become_months(quantity, text, value):
    assert quantity.read(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("quantity", "given", "words"),
    [
        (TIME, "3 per year", "wrong unit"),
        (RATE, "3 per 0 days", "cannot read"),
        (RATE, "3 per 30", "cannot read"),
        (RATE, "3 years", "wrong unit"),
        (TIME, "5%", "wrong unit"),
        (TIME, "6 wekes", "Did you mean 'weeks'"),
        (TIME, "1,5", "cannot read"),
        (TIME, True, "got True"),
        (TIME, math.nan, "finite"),
        (TIME, 10**400, "finite"),
        (RATE, -1, "at least 0"),
        (SHARE, 5, "For 5%, write 0.05"),
    ],
)
def test_what_is_not_a_quantity_is_refused(quantity, given, words):
    with pytest.raises(ScenarioError, match=words):
        quantity.read(given)


@pytest.mark.slow
@given(
    st.text() | st.from_regex(r"-?\d+\.?\d*(e-?\d+)? ?(per |/)?(days?|years?|%|x)", fullmatch=True)
)
def test_any_text_is_a_number_in_range_or_an_error(text):
    try:
        value = TIME.read(text)
    except ScenarioError:
        return
    assert 0 <= value < math.inf


@pytest.mark.parametrize("bare", [51.86, "51.86"])
def test_exposure_must_name_its_unit(bare):
    assert months("51.86 years") == pytest.approx(622.32)
    with pytest.raises(ScenarioError, match="must name its unit"):
        months(bare)


def test_rounded_sizes_never_lose_a_patient():
    assert whole(3263.9999999999995) == 3264
    with pytest.raises(ScenarioError, match="whole number"):
        whole(100.5)


def test_values_by_arm():
    arms = ("control", "low", "high")
    assert for_each_arm(2, arms) == [2, 2, 2]
    assert for_each_arm(0.7, arms, control=1) == [1, 0.7, 0.7]
    assert for_each_arm({"high": 0.5, "low": 0.8}, arms, control=1) == [1, 0.8, 0.5]
    with pytest.raises(ScenarioError, match="'low' has no value"):
        for_each_arm({"high": 0.5}, arms, control=1)
    with pytest.raises(ScenarioError, match="cannot have one"):
        for_each_arm({"control": 2, "low": 1, "high": 1}, arms, control=1)
