"""A quick form of `python -m tests.validation endpoints`."""

import pytest

from tests.validation.sections import endpoints

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("family", endpoints.FAMILIES)
def test_a_family_keeps_its_level_under_stratified_randomisation(family):
    assert endpoints.level(family, 500 if family == "mmrm" else 1500).agrees


def test_leaving_the_strata_out_is_seen_to_lose_the_level():
    assert not endpoints.level("linear", 6000, covariates=["age", "score0", "smoker"]).agrees


def test_a_covariate_saves_its_share_of_the_variance():
    assert endpoints.variance_ratio(0.7, 1000).agrees


@pytest.mark.parametrize("case", endpoints.COUNTS)
def test_counts_have_rpacts_power(case):
    assert all(each.agrees for each in endpoints.count_power(case, 1000))


@pytest.mark.parametrize("shape", [None, 6])
def test_mcp_mod_has_its_level_and_dosefindings_power(shape):
    assert endpoints.mct_power(shape, 400).agrees


def test_all_visits_are_unbiased_where_completers_are_not():
    assert all(each.agrees for each in endpoints.leaving("all", 600))
    bias, _ = endpoints.leaving("last", 600)
    assert bias.obtained < -4 * bias.error
