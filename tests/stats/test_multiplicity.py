"""Intersection tests, combination tests and graphs."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from trialsim.stats.multiplicity.combinations import fisher, fisher_levels, inverse_normal
from trialsim.stats.multiplicity.graphs import shares_after
from trialsim.stats.multiplicity.intersections import bonferroni, dunnett_p, simes


@pytest.mark.parametrize(("arms", "critical"), [(1, 1.645), (2, 1.916), (3, 2.062), (9, 2.417)])
def test_dunnett_gives_the_tabled_one_sided_five_percent_points(arms, critical):
    assert dunnett_p([critical] + [0] * (arms - 1)) == pytest.approx(0.05, abs=1e-4)


def test_dunnett_at_zero_is_the_chance_that_the_control_is_not_the_best():
    for arms in range(1, 11):
        assert dunnett_p([0] * arms) == pytest.approx(arms / (arms + 1), rel=1e-8)


@pytest.mark.parametrize("shares", [(0.2, 0.5, 0.8), (0.99, 0.99), (0.01, 0.01), (2 / 3,) * 4])
@pytest.mark.parametrize("z", [-2, 0.5, 2.2, 6, 11])
def test_dunnett_agrees_with_adaptive_quadrature(shares, z):
    def crossing(x):
        below = sum(stats.norm.logcdf((z - math.sqrt(s) * x) / math.sqrt(1 - s)) for s in shares)
        return -math.expm1(below) * math.exp(-x * x / 2) / math.sqrt(2 * math.pi)

    peaks = sorted({0, *(z * math.sqrt(s) for s in shares)})
    exact = integrate.quad(crossing, -9, 20, points=peaks, epsabs=0, epsrel=1e-8)[0]
    assert dunnett_p([z] * len(shares), allocation=shares) == pytest.approx(exact, rel=1e-6, abs=0)


def test_dunnett_takes_infinite_statistics():
    assert (dunnett_p([-math.inf] * 2), dunnett_p([0, math.inf])) == (1, 0)


@pytest.mark.parametrize(
    ("z", "allocation", "words"),
    [
        ([], 0.5, "one value per arm"),
        ([1, math.nan], 0.5, r"z\[1\]"),
        ([1, 2], [0.5], "one per arm"),
        ([1, 2], 2, "inside 0 to 1"),
    ],
)
def test_dunnett_refuses(z, allocation, words):
    with pytest.raises(ValueError, match=words):
        dunnett_p(z, allocation=allocation)


def test_simes_and_bonferroni():
    p = [0.04, 0.03, 0.5]
    assert simes(p) == pytest.approx(stats.false_discovery_control(p).min())
    assert (bonferroni(p), bonferroni([0.6, 0.7])) == (pytest.approx(0.09), 1)


def test_combinations_agree_with_scipy():
    p, weights = [0.2, 0.01, 0.6], [1, 4, 2]
    stouffer = stats.combine_pvalues(p, "stouffer", np.sqrt(weights)).pvalue
    assert inverse_normal(p, weights) == pytest.approx(stouffer)
    assert fisher(p) == pytest.approx(stats.combine_pvalues(p).pvalue)
    assert inverse_normal([0, 1], [1, 1]) == 1
    assert fisher([0, 0]) == inverse_normal([0, 0], [1, 1]) == 0


def test_fishers_levels_solve_bauer_and_koehnes_equation():
    first, second = fisher_levels([0.0102, 0.025])
    product = math.exp(-stats.gamma.isf(second, 2))
    assert first == pytest.approx(0.0102)
    assert first - product * math.log(first) == pytest.approx(0.025)
    assert fisher_levels([0, 0.025]) == [0, pytest.approx(0.025)]


@pytest.mark.parametrize("spent", [(1e-4, 0.006, 0.025), (0.02, 0.02, 0.022, 0.05)])
def test_fishers_levels_spend_what_they_are_given(spent):
    sums = np.random.default_rng(1).exponential(size=(400_000, len(spent))).cumsum(axis=1)
    bounds = stats.gamma.isf(fisher_levels(spent), np.arange(1, len(spent) + 1))
    crossed = np.logical_or.accumulate(sums > bounds, axis=1).mean(axis=0)
    assert (abs(crossed - spent) < 4 * np.sqrt(np.divide(spent, len(sums)))).all()


def test_the_graph_of_holms_test_shares_alpha_equally():
    passes = (1 - np.eye(4)) / 3
    assert shares_after([0.25] * 4, passes, [2, 0]) == pytest.approx([0, 0.5, 0, 0.5])
    assert shares_after([0.25] * 4, passes, [2, 0, 3]) == pytest.approx([0, 1, 0, 0])


def test_a_graph_hands_alpha_on_as_a_markov_chain_would_in_any_order():
    rng = np.random.default_rng(2)
    passes = rng.random((5, 5)) * (1 - np.eye(5))
    passes /= passes.sum(axis=1, keepdims=True) * 1.1
    shares = rng.dirichlet(np.ones(5))
    absorbed = shares[:3] @ np.linalg.solve(np.eye(3) - passes[:3, :3], passes[:3, 3:])
    for order in itertools.permutations(range(3)):
        assert shares_after(shares, passes, order)[3:] == pytest.approx(shares[3:] + absorbed)


@pytest.mark.parametrize("edge", [1e-6, 1e-12, 1e-15, 1e-30])
def test_a_tiny_edge_passes_all_that_has_nowhere_else_to_go(edge):
    passes = [[0, 1 - edge, edge, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
    for order in ([0, 1], [1, 0]):
        assert shares_after([0.5, 0.5, 0, 0], passes, order) == pytest.approx([0, 0, 1, 0], 1e-12)
    passes[1] = [1 - 3 * edge, 0, 0, 3 * edge]
    split = shares_after([0.5, 0.5, 0, 0], passes, [0, 1])
    assert split == pytest.approx([0, 0, 0.25, 0.75], abs=1e-6)


def test_alpha_in_a_closed_loop_is_lost():
    passes = [[0, 1, 0, 0], [1, 0, 0, 0], [0.5, 0, 0, 0.5], [0, 0, 0, 0]]
    for order in itertools.permutations(range(3)):
        assert shares_after([0.2, 0.2, 0.6, 0], passes, order) == pytest.approx([0, 0, 0, 0.3])
