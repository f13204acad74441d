import math

import numpy as np
import pytest
from scipy import integrate, special

from trialsim.stats.local_control import grouped, nested, posterior
from trialsim.stats.local_control.posterior import MixtureDraws, Priors
from trialsim.stats.local_control.tally import AtRisk, Cells, Entrants, tally

HAZARDS = np.array([[0.05, 0.06, 0.02], [0.045, 0.055, 0.025]])
RATIOS, CHANCES, HALVES = np.array([1.0, 1.4]), np.array([0.3, 0.5]), np.array([0.5, 0.5])
NOTHING = Cells(np.zeros((2, 3, 2)), np.zeros((2, 3, 2)), np.zeros((2, 2)))


def trial(month, rng, patients=400):
    """The statistics of a trial that enrols 20 a month."""
    entry = np.arange(patients) / 20
    entry = entry[entry < month]
    arm, stratum = np.arange(len(entry)) % 2, np.arange(len(entry)) // 2 % 2
    controlled = 1 * (rng.random(len(entry)) < CHANCES[arm])
    life = rng.exponential(1 / HAZARDS[arm, 0] / RATIOS[stratum])
    later = rng.exponential(1 / HAZARDS[arm, 1 + controlled] / RATIOS[stratum])
    life, seen = np.where(life < 5, life, 5 + later), month - entry
    columns = np.minimum(life, seen), life < seen, life >= seen
    reading = np.where(seen < 5, np.nan, controlled)
    return tally(arm, stratum, entry, *columns, reading, seen < 5, landmark=5.0, strata=2)


def test_each_kind_of_patient_is_tallied():
    rows = [  # time, died, at risk, reading, pending
        (3, True, False, 0, False),  # died early, which the reading calls a failure
        (2, False, True, np.nan, True),  # waits for the assessment
        (4, False, False, 0, False),  # dropped out before it
        (9, True, False, 1, False),
        (7, False, True, 0, False),
        (8, True, False, np.nan, False),  # missed it, and died later
        (6, False, True, np.nan, True),  # its result is late
        (4, False, True, 1, False),  # assessed, but last contacted before then
    ]
    time, died, at_risk, reading, pending = map(np.array, zip(*rows, strict=True))
    ones = np.ones(8, dtype=np.int64)
    columns = ones, ones, np.arange(8.0), time * 1.0, died, at_risk, reading, pending
    cells, followed = tally(*columns, landmark=5.0, strata=2)
    assert cells.deaths[1, :, 1].tolist() == [1, 0, 1]
    assert cells.exposure[1, :, 1].tolist() == [33, 2, 4]
    assert (cells.deaths.sum(), cells.exposure.sum()) == (2, 39)
    assert cells.assessed.tolist() == [[0, 0], [1, 1]]
    assert not cells.informative
    assert followed.entry.tolist() == [1, 4, 6, 7]
    assert followed.state.tolist() == [0, 1, 0, 0]
    assert followed.since.tolist() == [2, 7, 5, 4]


def test_mean_survival_is_the_area_under_the_curve():
    early, without, with_ = HAZARDS[0]

    def later(t):
        return math.exp(-5 * early) * (0.7 * math.exp(-without * t) + 0.3 * math.exp(-with_ * t))

    area = integrate.quad(lambda t: math.exp(-early * t), 0, 5)[0]
    area += integrate.quad(later, 0, np.inf)[0]
    assert posterior.mean_survival(HAZARDS, CHANCES, 5.0)[0] == pytest.approx(area)


@pytest.mark.parametrize("priors", [Priors(), Priors(2, 3, 4, 1.5, 6, 2, 5)])
def test_the_sampler_agrees_with_weighting_the_prior_by_the_likelihood(priors):
    rng, n = np.random.default_rng(0), 300_000
    deaths = np.array([[[1, 0], [0, 2], [0, 0]], [[0, 1], [1, 0], [0, 1]]], dtype=float)
    cells = Cells(deaths, rng.uniform(0.3, 1.5, (2, 3, 2)), np.array([[3.0, 1], [1, 2]]))
    early, late = rng.gamma(priors.events, 1 / priors.months, (2, n))
    gamma = rng.gamma(priors.local_control, 1 / priors.local_control, n)
    beta = rng.gamma(priors.stratum, 1 / priors.stratum, n)
    control = np.column_stack([early, late, late * gamma])
    hazards = np.stack(
        [control, control * rng.gamma(priors.treatment, 1 / priors.treatment, (n, 3))], axis=1
    )
    chances = rng.beta(priors.successes, priors.failures, (n, 2))
    each = np.stack([hazards, hazards * beta[:, None, None]], axis=-1)
    weight = np.exp((deaths * np.log(each) - each * cells.exposure).sum(axis=(1, 2, 3)))
    weight *= (chances ** cells.assessed[:, 1] * (1 - chances) ** cells.assessed[:, 0]).prod(axis=1)
    weight /= weight.sum()

    def features(hazards, beta, chances):
        means = posterior.mean_survival(hazards, chances, 1.0)
        logs = np.log(hazards).reshape(-1, 6)
        return np.column_stack([logs, beta, chances, means[:, 1] > means[:, 0]])

    weighted = features(hazards, beta, chances)
    expected = weight @ weighted
    drawn = posterior.sample(cells, priors, rng, draws=20_000, thin=10)
    sampled = features(drawn.hazards, drawn.ratios[:, 1], drawn.chances)
    variance = weight**2 @ (weighted - expected) ** 2 + sampled.var(axis=0) / 20_000
    assert (abs(sampled.mean(axis=0) - expected) < 4 * np.sqrt(variance)).all()


def test_very_vague_priors_without_data_give_a_number():
    vague, rng = Priors(0.001, 0.001, 0.001, 0.001, 0.001), np.random.default_rng(0)
    with np.errstate(all="raise", under="ignore"):
        phi = posterior.probability_of_benefit(NOTHING, vague, rng, landmark=5.0, draws=500)
    assert 0 < phi < 1


def test_the_closed_form_is_near_the_sampler_on_a_mature_trial():
    rng, errors = np.random.default_rng(0), []
    for _ in range(20):
        cells, _ = trial(40, rng)
        drawn = posterior.sample(cells, Priors(), rng, draws=20_000, thin=2)
        means = posterior.mean_survival(drawn.hazards, drawn.chances, 5.0)
        phi = np.mean(means[:, 1] > means[:, 0])
        pooled = cells.deaths.sum(axis=2), cells.exposure @ drawn.ratios.mean(axis=0)
        if 0.005 < phi < 0.995:
            near = grouped.closed_form(*pooled, cells.assessed, 5.0)
            errors.append(special.ndtri(near) - special.ndtri(phi))
    assert len(errors) > 10
    assert math.sqrt(np.mean(np.square(errors))) < 0.05  # on the normal scale


@pytest.mark.parametrize("horizon", [4.0, 20.0])
def test_completions_have_the_deaths_exposure_and_assessments_to_expect(horizon):
    n, zeros = 50_000, np.zeros(50_000, dtype=np.int64)
    followed = AtRisk(zeros + 1, zeros + 1, zeros + 1.0, zeros, zeros + 2.0)
    truth = MixtureDraws(HAZARDS, RATIOS, CHANCES)
    done = nested.completed(NOTHING, followed, truth, np.random.default_rng(0), 5.0, horizon)
    hazards = HAZARDS[1] * RATIOS[1]
    months = np.array([min(horizon - 3, 3), *[max(horizon - 6, 0)] * 2])
    reach = math.exp(-3 * hazards[0]) * (horizon > 6) * HALVES
    dying = np.array([1, *reach]) * -np.expm1(-hazards * months)
    assert (abs(done.deaths[1, :, 1] / n - dying) <= 4 * np.sqrt(dying * (1 - dying) / n)).all()
    assert (abs(done.exposure[1, :, 1] / n - dying / hazards) <= 2 * months / math.sqrt(n)).all()
    assert (abs(done.assessed[1] / n - reach) <= 2 / math.sqrt(n)).all()


def test_entrants_are_dealt_in_their_shares():
    nobody = AtRisk(*[np.zeros(0, dtype=np.int64)] * 5)
    entrants = Entrants(np.arange(60.0), np.array([1, 2]) / 3, np.array([0.75, 0, 0.25]))
    dealt = nested._joined(nobody, entrants)
    assert np.bincount(3 * dealt.arm + dealt.stratum).tolist() == [15, 0, 5, 30, 0, 10]
    assert abs(dealt.arm[:30].sum() - 20) <= 1


@pytest.mark.parametrize(("to_come", "horizon"), [(0, 36.0), (500, 72.0), (500, 40.0)])
def test_grouped_futures_are_distributed_as_those_of_patients(to_come, horizon):
    """At fixed parameters, and both with the closed form, so that only the grouping differs."""
    rng, n = np.random.default_rng(0), 600
    cells, followed = trial(16, rng)
    entrants = Entrants(16 + np.arange(to_come) / 25, HALVES, HALVES)
    truth = MixtureDraws(HAZARDS, RATIOS, CHANCES)
    drawn = MixtureDraws(*(np.repeat(each[None], 10 * n, axis=0) for each in truth))
    fast = grouped.futures(cells, followed, entrants, drawn, rng, landmark=5.0, horizon=horizon)
    everyone, slow = nested._joined(followed, entrants), []
    for _ in range(n):
        deaths, exposure, assessed = nested.completed(cells, everyone, truth, rng, 5.0, horizon)
        slow.append(grouped.closed_form(deaths.sum(axis=2), exposure @ RATIOS, assessed, 5.0))
    fast, slow = special.ndtri(fast), special.ndtri(slow)
    error = slow.std() * math.sqrt(1.1 / n)
    assert abs(fast.mean() - slow.mean()) < 4 * error
    assert abs(fast.std() - slow.std()) < 4 * error / math.sqrt(2)


@pytest.mark.parametrize("month", [0.01, 1, 5.2, 6, 8])
@pytest.mark.parametrize("horizon", [0.0, 8.0001, 72.0])
def test_thin_data_and_short_horizons_give_probabilities(month, horizon):
    rng = np.random.default_rng(0)
    cells, followed = trial(month, rng)
    drawn = posterior.sample(cells, Priors(), rng, draws=300, thin=1)
    entrants = Entrants(np.array([8, 30, np.inf]), HALVES, HALVES)
    given = cells, followed, entrants
    phi = grouped.futures(*given, drawn, rng, landmark=5.0, horizon=horizon)
    few = MixtureDraws(*(each[:3] for each in drawn))
    slow = nested.futures(
        *given, few, rng, landmark=5.0, horizon=horizon, priors=Priors(), inner_draws=20
    )
    assert all(0 <= each <= 1 for each in (*phi, *slow))
