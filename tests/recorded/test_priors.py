"""Priors from earlier trials, and mixtures, beside RBesT 1.9-0 and another quadrature."""

import attrs
import numpy as np
import pytest

from tests.validation.figures import Figure
from tests.validation.sections._go_nogo_priors import (
    HISTORY,
    PUBLISHED,
    PUBLISHED_SINGLE,
    VAGUE,
    parameters,
)
from tests.validation.sections.bayesian_designs import exact_success, posterior
from trialsim.stats import (
    BetaMixture,
    NormalMixture,
    effect_quantile,
    map_prior,
    map_prior_binary,
    map_prior_normal,
    prob_hazard_ratio_below,
    time_to_events,
)

_FIT = ("one gamma: shape", "one gamma: rate", "weight 1", "shape 1", "rate 1", "shape 2", "rate 2")
_CHECKED_FITS = {
    0.5: (21.79, 7.205, 0.769, 194.1, 65.57, 5.816, 1.796, 0.461, 0.0507),
    0.5**0.5: (13.70, 4.469, 0.798, 155.8, 52.62, 3.302, 0.948, 0.612, 0.0730),
    1: (7.249, 2.286, 0.836, 118.5, 40.01, 1.574, 0.372, 0.868, 0.1100),
}


def _within(share, case, names, references, obtained):
    """`share` is the relative tolerance: one for all, or one each."""
    shares = np.broadcast_to(share, len(names))
    return [
        Figure(case, name, reference, float(ours), precision=each * abs(reference))
        for name, reference, ours, each in zip(names, references, obtained, shares, strict=True)
    ]


def _fits():
    prior, figures = map_prior(*HISTORY, 0.5**0.5), []
    for scale, checked in _CHECKED_FITS.items():
        each = map_prior(*HISTORY, scale)
        fits = each.fit(1), each.fit(2)
        ours = [*parameters(*fits), *map(each.kl, fits)]
        names = (*_FIT, "KL, one", "KL, two")
        figures += _within(0.02, f"check, scale {scale:.3g}", names, checked, ours)
    ours = prior.kl(PUBLISHED_SINGLE), prior.kl(PUBLISHED)
    figures += _within(0.02, "check, published fits", names[-2:], (0.622, 0.0740), ours)
    case = "check, the prior at scale 0.707"
    for count, kl in ((3, 0.0143), (4, 0.0031)):
        figures.append(
            Figure(case, f"KL, {count} components", kl, prior.kl(prior.fit(count)), 0, 1e-3)
        )
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    names = ["mean log hazard", "its SD", "mean τ", *(f"{q:.1%} quantile" for q in levels)]
    checked = [1.083660, 0.245799, 0.131669, 1.83976, 2.79141, 2.95968, 3.13066, 4.72887]
    ours = [prior.link.mean(), prior.link.sd(), prior.tau.mean(), *prior.quantile(levels)]
    return figures + _within(1e-3, case, names, checked, ours)


def _sizes():
    methods, figures = ("morita", "morita_mean", "elir", "moment"), []
    for case, prior, checked in (
        ("check, published mixture", PUBLISHED, (148.29, 145.83, 99.11, 9.892)),
        ("check, robustified by 0.2", PUBLISHED.robustify(0.2), (144.95, 141.33, 73.22, 3.560)),
    ):
        figures += _within(1e-3, case, methods, checked, map(prior.ess, methods))
    return figures


_SUMMARY = ("mean", "SD", "2.5% quantile", "median", "97.5% quantile")
_GRID_ERRORS = {"open-map-AS, τ": 0.0028, "open-map-crohn, τ": 0.0088}  # as the check states them


def _summary(each):
    return [each.mean(), each.sd(), *each.quantile([0.025, 0.5, 0.975])]


def _other_priors():
    spondylitis = map_prior_binary(
        [23, 12, 19, 9, 39, 6, 9, 10], [107, 44, 51, 39, 139, 20, 78, 35], 1, mu_sd=2
    )
    errors = [10.229792, 6.830125, 4.858987, 19.677398, 17.6, 11.554966]
    crohn = map_prior_normal([-51, -49, -36, -47, -90, -54], errors, 44, mu_sd=88)
    figures = []
    for case, each, checked in (
        (
            "open-map-AS, τ",
            spondylitis.tau,
            (0.379462, 0.210695, 0.0439357, 0.352871, 0.874873),
        ),
        (
            "open-map-AS, rate",
            spondylitis,
            (0.258278, 0.0874142, 0.110849, 0.248611, 0.471441),
        ),
        (
            "open-map-crohn, τ",
            crohn.tau,
            (14.4246, 9.79329, 1.32680, 12.4720, 39.0369),
        ),
        (
            "open-map-crohn, mean",
            crohn,
            (-49.8188, 19.4218, -92.0166, -48.5493, -11.4756),
        ),
    ):
        ours = _summary(each)
        share = _GRID_ERRORS.get(case, 1e-3)
        figures += _within(share, f"{case}: check", _SUMMARY, checked, ours)
    return figures


def _other_mixtures():
    a, b = (
        [33.9513487, 19.4400089, 12.269231, 2.2521243],
        [103.0146367, 41.5205219, 55.9202833, 5.4812202],
    )
    beta = BetaMixture([0.4612914, 0.1917812, 0.1893896, 0.1575378], a, b)
    normal = NormalMixture(
        [0.50104845, 0.41871594, 0.08023561],
        [-51.42408665, -47.25917128, -55.07086416],
        [19.04525409, 7.85193726, 44.57325],
    )
    figures, methods = [], ("elir", "moment", "morita")
    for case, prior, sd, data, sizes, summary, after in (
        (
            "open-ess-AS",
            beta,
            {},
            (1, 5),
            (37.61361, 24.34947, 94.57484),
            (0.2554589, 0.08662045, 0.1073040, 0.2475877, 0.4627676),
            [(0.4904250, 0.1607126, 0.2190849, 0.1297774), (34.95135,), (108.01464,)],
        ),
        (
            "open-ess-AS-robust",
            beta.robustify(0.2),
            {},
            (4, 2),
            (26.50196, 5.567807, 80.62133),
            (0.3043671, 0.1795472, 0.08142465, 0.2569820, 0.8750586),
            [(0.1935347, 0.1814483, 0.03136478, 0.1586528, 0.4349994), (37.95135,), (105.01464,)],
        ),
        (
            "open-ess-crohn",
            normal,
            {"sd": 88},
            (-63.1, 13.9),
            (38.99930, 20.75081, 89.22703),
            (-49.97277, 19.31813, -91.77833, -48.78036, -13.11599),
            [
                (0.5147007, 0.4389382, 0.04636113),
                (-59.04212, -51.09117, -62.38839),
                (11.22770, 6.836570, 13.26974),
            ],
        ),
    ):
        figures += _within(1e-3, case, methods, sizes, [prior.ess(m, **sd) for m in methods])
        figures += _within(1e-3, case, _SUMMARY, summary, _summary(prior))
        updated = attrs.asdict(prior.update(*data)).items()
        for (field, ours), expected in zip(updated, after, strict=True):
            names = [f"posterior {field} {i + 1}" for i in range(len(expected))]
            figures += _within(1e-6, case, names, expected, ours[: len(expected)])
    return figures


def _closed_forms():
    def years(events, accrual):
        return time_to_events(events, [30, 60], [3, 2.25], accrual=accrual)

    figures = [
        Figure("check", "years to 67.5 events", 0.562011, years(67.5, 0), 0, 1e-5),
        Figure("check", "years to 68 events", 0.571241, years(68, 0), 0, 1e-5),
        Figure("check", "the same, with a year's accrual", 1.169618, years(68, 1), 0, 1e-5),
    ]
    treatment = VAGUE.update(45, 45 / 2.37)
    for name, prior, chance, median in (
        ("published mixture (published: Go)", PUBLISHED, 0.619885, 0.815663),
        ("vague (published: not Go)", VAGUE, 0.387314, 0.925529),
        ("robustified", PUBLISHED.robustify(0.2), 0.605310, 0.819987),
    ):
        case, arms = f"check, LUME-Lung 1, {name}", (treatment, prior.update(23, 23 / 2.58))
        figures += [
            Figure(case, "P(HR < 0.86)", chance, prob_hazard_ratio_below(0.86, *arms), 0, 1e-5),
            Figure(case, "median HR", median, effect_quantile(0.5, *arms), 0, 1e-5),
        ]
    return figures


@pytest.mark.parametrize("figures", [_fits, _sizes, _other_priors, _other_mixtures, _closed_forms])
def test_they_agree(figures):
    made = figures()
    assert made
    assert [each for each in made if not each.agrees] == []


def test_rbests_exact_operating_characteristics():
    chance = [[posterior(s0, s1) for s1 in range(25)] for s0 in range(7)]
    assert chance[1][14] == pytest.approx(0.9917197168, abs=1e-5)
    for rates, expected in {
        (0.25, 0.25): 0.0179462,
        (0.5, 0.5): 0.18992,
        (0.25, 0.6): 0.769903,
    }.items():
        assert exact_success(np.array(chance), *rates) == pytest.approx(expected, abs=1e-5)
