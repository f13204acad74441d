"""Dose-response models, utilities, cohorts and MCP-Mod, each beside a plain calculation."""

import attrs
import numpy as np
import pytest
from scipy import stats

import trialsim
from tests.analysis.models import Rates
from tests.rules.helpers import DOSES, run, watched
from tests.support import Spy, narrowed, scenario
from tests.validation.sections._dose_finding import EMAX, PROGRAM, in_each_rule
from tests.validation.sections.endpoints import FAMILIES, READ, SHAPES
from trialsim import ScenarioError
from trialsim.models import Ndlm
from trialsim.scenario.notes import notes

ARMS, DOSE, PLACE = PROGRAM.arms, np.array([0, 0.5, 1, 2, 4, 8]), np.arange(6)
COMPLETERS = {"designs.full.analysis": {"improvement": {"visits": "last"}}}
FINAL = "designs.full.stages.1.rule"
PRIORS = {
    "ndlm": ({}, [1 + tau**2 * np.minimum.outer(PLACE, PLACE) for tau in (0.1, 0.2, 0.4, 0.8)]),
    "emax": (
        in_each_rule("model", EMAX),
        [1 + np.outer(*[DOSE / (DOSE + ed50)] * 2) for ed50 in EMAX["ed50"]],
    ),
    "independent": (in_each_rule("model", {"use": "independent", "sd": 1}), [np.eye(6)]),
}


def looks_of(changes, replicates=3):
    spy = Spy()
    made = PROGRAM.set(COMPLETERS | changes | {"designs.full.observers": [spy]})
    chosen = {"designs": ["full"], "truths": ["emax"], "ignore_non_binding": True}
    rows = trialsim.simulate(made, replicates=replicates, **chosen).looks.to_dict("records")
    return list(zip(spy.looks, rows, strict=True))


def completers(data, rows=True):
    """Each arm's mean and its variance, and the degrees of freedom."""
    own = [data.value[data.read & rows & (data.arm == code)] for code in range(6)]
    df = sum(len(each) - 1 for each in own if len(each))
    variance = sum(len(each) * each.var() for each in own if len(each)) / df
    means = np.array([each.mean() if len(each) else 0 for each in own])
    return means, np.array([variance / (len(each) or 1e-12) for each in own]), df


def posterior_of(data, priors):
    """The posterior means, and the chance that a sum of them exceeds a value."""
    m, variances, _ = completers(data)
    totals = [each + np.diag(variances) for each in priors]
    weights = np.array(
        [np.exp(-m @ np.linalg.solve(t, m) / 2) / np.linalg.det(t) ** 0.5 for t in totals]
    )
    weights /= weights.sum()
    means = np.array([c @ np.linalg.solve(t, m) for c, t in zip(priors, totals, strict=True)])
    spreads = [c - c @ np.linalg.solve(t, c) for c, t in zip(priors, totals, strict=True)]

    def above(by, value):
        return weights @ stats.norm.sf(
            value, means @ by, [max(by @ s @ by, 1e-14) ** 0.5 for s in spreads]
        )

    return weights @ means, above


@pytest.mark.parametrize("model", PRIORS)
def test_phase_two_decides_as_the_formulas_say(model):
    changes, priors = PRIORS[model]
    unit, delta = np.eye(6), np.eye(6) - np.eye(6)[0]
    for look, row in (pair for pair in looks_of(changes) if pair[0].number in (2, 3)):
        (means, above), seen = posterior_of(look.data["improvement"], priors), look.data["toxicity"]
        cases, read = (np.bincount(seen.arm, each) for each in (seen.value == 1, seen.read))
        harm = (cases + 0.5) / (read + 5)
        utility = means - means[0] - harm
        leader = 1 + utility[1:].argmax()
        for j in range(1, 6):
            assert row[f"posterior.probability_{ARMS[j]}"] == pytest.approx(above(delta[j], 0.2))
        if look.number == 2:
            q = [
                0.5 if j == leader else above(unit[j] - unit[leader], harm[j] - harm[leader])
                for j in range(1, 6)
            ]
            shares = [row[f"adaptive_randomisation.share_{arm}"] for arm in ARMS]
            assert shares == pytest.approx([0.25, *(0.05 + 0.5 * np.array(q) / sum(q))])
        else:
            assert [row[f"select_dose.utility_{arm}"] for arm in ARMS[1:]] == pytest.approx(
                utility[1:]
            )
            assert row["select_dose.selected"] == ARMS[leader]
            for j in range(1, leader):
                retains = above(delta[j] - 0.6 * delta[leader], 0)
                assert row[f"select_dose.retains_{ARMS[j]}"] == pytest.approx(retains)
        assert look.arms == ARMS  # futility drops no dose


def test_the_final_test_is_by_cohort_and_sidak():
    for look, row in (pair for pair in looks_of({}, 4) if pair[0].is_final):
        data, order = look.everyone["improvement"], np.arange(len(look.everyone.entry))
        z = []
        for start, end in ((0, 160), (160, 240), (240, 320), (320, 620)):
            arms = [ARMS.index(arm) for arm in (look.arms if start == 320 else ARMS)]
            rows = (order >= start) & (order < end) & np.isin(data.arm, arms)
            m, variances, df = completers(data, rows)
            z.append(
                stats.norm.ppf(stats.t.cdf((m - m[0]) / np.sqrt(variances + variances[0]), df))
            )
        first, chosen = np.sqrt([0.5, 0.25, 0.25]) @ z[:3], [ARMS.index(a) for a in look.arms[1:]]

        def combined(members, first=first, second=z[3], chosen=chosen):
            later = [j for j in members if j in chosen]
            p = [
                1 - stats.norm.cdf(s[among].max()) ** len(among)
                for s, among in ((first, members), (second, later))
            ]
            return stats.norm.sf(np.sqrt([0.4, 0.6]) @ stats.norm.isf(p))

        sets = [[j for j in range(1, 6) if bits >> j & 1] for bits in range(2, 64, 2)]
        for j in chosen:
            assert row[f"p_{ARMS[j]}"] == pytest.approx(max(combined(s) for s in sets if j in s))


def test_lower_is_better_mirrors_higher():
    mirrored = {
        "endpoints.improvement": {"better": "lower"},
        "truths.emax.models.0.difference.times": -0.55,
    }
    made = PROGRAM.set(
        mirrored | {f"designs.full.stages.0.looks.{k}.rule.0.margin": -0.2 for k in range(3)}
    )
    results = trialsim.simulate(made, replicates=60, designs=["full"], truths=["emax"])
    assert (results.trials.outcome == "success").mean() > 0.884 - 4 * (0.884 * 0.116 / 60) ** 0.5
    assert results.estimates.estimate.mean() < 0


def test_a_users_draws_give_the_utilities_of_the_closed_form():
    truth = {"use": "binary", "probability": {"control": 0.2, "low": 0.45, "high": 0.5}}
    rule = {"use": "select_dose", "model": Rates(), "by": "utility"}
    for look, row in watched(2, arms=DOSES, truth=truth, rule=rule, looks=[{"readings": 99}]):
        seen = look.data["response"]
        means = (1 + np.bincount(seen.arm, seen.value == 1)) / (
            2 + np.bincount(seen.arm, seen.read)
        )
        assert [row["utility_low"], row["utility_high"]] == pytest.approx(
            means[1:] - means[0], abs=0.02
        )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("patients", [8, 240])
def test_every_kind_takes_the_dose_rules_and_few_patients_give_no_nan(family, patients):
    model, _, effect = FAMILIES[family]
    ((key, size),) = effect.items()
    truth = model | {"endpoint": "y", key: {"curve": "emax", "ed50": 1, "largest": size}}
    rules = [
        {"use": "posterior", "model": Ndlm(tau_scale=0.5), "estimates": True},
        {
            "use": "select_dose",
            "model": EMAX | {"ed50": {"median": 1, "sigma": 1}},
            "by": "utility",
        },
        {"use": "posterior", "model": {"use": "exnex", "across": "arms", "sd": 1, "tau_scale": 1}},
        {"use": "mcp_mod", "candidates": SHAPES[:2]},
        {"use": "closed_test"},
    ]
    results = run(
        6,
        arms=DOSES,
        top={"doses": [0, 1, 3], "endpoints": {"y": READ.get(family, {})}},
        truth=truth,
        patients=patients,
        looks=[{"wait": 6, "after": "accrual_closes"}],
        observers=[rule | {"name": f"r{k}"} for k, rule in enumerate(rules)],
    )
    assert results.estimates.estimate.notna().all()
    assert patients < 10 or results.looks.filter(regex=r"probability|\.p$|\.p_").notna().all(
        axis=None
    )


def test_mcp_mod_finds_the_dose_that_reaches_its_target():
    curve = {"curve": "emax", "ed50": 20, "times": 2}
    arms = ["0", "10", "25", "50", "100"]
    results = run(
        1,
        arms=arms,
        top={"doses": list(map(int, arms))},
        truth={"use": "continuous", "mean": 5, "sd": 0.01, "difference": curve},
        looks=[{"readings": 100}],
        rule={"use": "mcp_mod", "candidates": SHAPES[:2], "target": 1},
    )
    row = results.looks.iloc[0]
    assert (row.curve, row.selected, list(results.claims.arm)) == ("emax", "25", ["25"])
    assert row.target_dose == pytest.approx(20, rel=0.02)


def test_pooling_an_adaptive_stage_gets_a_note():
    full = narrowed(PROGRAM, "full", "flat")
    assert not notes(full)
    pooled = full.set(FINAL, attrs.evolve(full.get(FINAL), cohorts=None))
    assert "add cohorts" in " ".join(notes(pooled))


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({f"{FINAL}.cohorts": [160, 160]}, "got 2, and phase2 has 3 looks"),
        ({f"{FINAL}.intersection": "dunnett"}, "Use sidak or bonferroni"),
        ({f"{FINAL}.split": "time"}, "Use split: patients"),
        (in_each_rule("base_share", 0.15, [(0, 1)]), "nothing to adapt"),
        (in_each_rule("by", "probability", [(2, 1)]), "threshold must be given"),
        (
            in_each_rule("model", EMAX)
            | {"doses": None, "truths": {"flat": PROGRAM.truths["flat"]}},
            "Add doses",
        ),
    ],
)
def test_refusals(changes, told):
    with pytest.raises(ScenarioError, match=told):
        PROGRAM.set(changes)


def test_mcp_mod_has_one_look():
    with pytest.raises(ScenarioError, match="one analysis"):
        scenario(
            arms=DOSES,
            top={"doses": [0, 1, 3]},
            looks=[{"events": 20}, {"events": 40}],
            rule={"use": "mcp_mod", "candidates": SHAPES[:1]},
        )


def test_the_charts_show_the_runs_own_figures():
    results = trialsim.simulate(PROGRAM, replicates=12, designs=["full"], truths=["umbrella"])
    curve, allocation, selection = (
        trialsim.chart(results, name).to_dict()
        for name in ("dose_response", "allocation", "selection")
    )

    def shown(chart, column):
        rows = chart["data"].get("values") or next(iter(chart["datasets"].values()))
        return {row["arm"]: row[column] for row in rows if row[column] is not None}

    assert list(shown(curve, "true").values()) == pytest.approx([0, 0.2, 0.45, 0.45, 0.2, 0])
    trials, estimates = results.trials, results.estimates
    assert results.estimation().query("not after_overrun").trials.min() >= len(trials) - 1
    for arm in ARMS[1:]:
        assert shown(curve, "value")[arm] == pytest.approx(
            estimates[estimates.arm == arm].estimate.mean()
        )
        assert shown(allocation, "value")[arm] == trials[f"patients_{arm}"].mean()
        assert shown(selection, "kept")[arm] == np.mean(
            [arm in str(each) for each in trials.selected]
        )
