"""A user's program, written against release 0.1.0 from its manual. It is never edited."""

import math
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd

import trialsim
from trialsim import Decision, Look, stats
from trialsim.outcomes import Exponential
from trialsim.rules import GroupSequential, Posterior, ThresholdRule

PRIOR = stats.GammaMixture([1], [1], [17])


@trialsim.register("released_bayes")
@attrs.frozen
class Bayes:
    success: float = 0.99
    futility: float = 0.3
    not_before: trialsim.Months = 0.0

    def prepare(self, plan: trialsim.Plan):
        plan.endpoint(None, "survival")

    def describe(self, plan):
        return f"success above {self.success} at looks {plan.asked}"

    def notes(self, plan):
        return []

    def decide(self, look: Look) -> Decision:
        os = look.data["os"]
        if not os.event.any():
            return Decision.proceed().flag("no_information")
        control, treatment = (
            PRIOR.update(os.event[os.arm == arm].sum(), os.midpoint[os.arm == arm].sum())
            for arm in (0, 1)
        )
        p = stats.prob_hazard_ratio_below(1, treatment, control)
        early = look.concurrent(look.arms[1]).as_of(look.cutoff / 2)
        values = {
            "p": p,
            "drawn": treatment.sample(look.rng, 10).mean(),
            "at_risk": os.at_risk.sum(),
            "early_events": early["os"].event.sum(),
            "asked_before": len(look.history),
            "last_p": look.earlier[-1].values.get("p") if look.earlier else None,
            "next_entry": min(look.plan.expected_entries(1, look.cutoff)[0], 999),
            "final_events": look.plan.last_look(look.plan.stage).target("events"),
        }
        if p > self.success and look.cutoff >= self.not_before:
            decision = Decision.success(**values).claim(endpoint="os").because(lambda: f"p = {p}")
        elif p < self.futility:
            decision = Decision.futility(**values).non_binding()
        else:
            decision = Decision.proceed(**values)
        fit = stats.cox(os.time, os.event, os.arm)
        return (
            decision.estimate(fit.log_hr, fit.se, "log_hazard_ratio") if fit.estimable else decision
        )


@trialsim.register("released_rate_ratio")
@attrs.frozen(kw_only=True)
class RateRatio(ThresholdRule):
    def measure(self, look: Look) -> float | None:
        os = look.data["os"]
        deaths = [os.event[os.arm == arm].sum() for arm in (0, 1)]
        months = [os.time[os.arm == arm].sum() for arm in (0, 1)]
        if not all(deaths):
            return None
        return math.log(deaths[0] / months[0]) - math.log(deaths[1] / months[1])


@trialsim.register("released_frailty")
@attrs.frozen
class Frailty:
    hazard: trialsim.Rate
    hazard_ratio: trialsim.ByArm[float] = 1.0
    frail: trialsim.Probability = 0.3

    def endpoints(self):
        return {"os": trialsim.Endpoint("survival")}

    def baseline(self, stratum, u):
        return {"frail": u("frail") < self.frail}

    def outcomes(self, patients: trialsim.Patients, u):
        ratios = np.array(trialsim.for_each_arm(self.hazard_ratio, patients.arms, control=1.0))
        hazard = self.hazard * ratios[patients.arm] * (1 + patients.baseline["frail"])
        return {"os": -np.log1p(-u("os")) / hazard}

    def effect(self, endpoint, arm, arms, subgroup):
        return trialsim.for_each_arm(self.hazard_ratio, arms, control=1.0)[arms.index(arm)]


@trialsim.register("released_review")
@attrs.frozen
class SafetyReview:
    takes: trialsim.Months = 2.0

    def run(self, env, trial: trialsim.Trial):
        yield trial.when(trialsim.Trigger(events=30, endpoint="os")) | env.timeout(60)
        os = trial.known()["os"]
        if os.event.sum() / os.time.sum() > 0.05:
            trial.act(Decision.proceed().pause().because("pooled mortality is high"))
            yield env.timeout(self.takes)
            trial.act(Decision.proceed().resume())


def main(scenarios, folder):
    """Gives the tables whose numbers are pinned."""
    survival = trialsim.load(scenarios / "survival.yaml")
    return {
        **plugins(survival, folder),
        **studies(survival, folder),
        **real_data(survival, folder),
        "statistics": statistics(),
    }


def plugins(survival, folder):
    for plugin in (Bayes(), RateRatio(success=0.25), Frailty(hazard=0.05), SafetyReview()):
        trialsim.check_plugin(plugin)
    assert "released_bayes" in set(trialsim.list_plugins().table.name)
    belief = {"draw": "lognormal", "median": 0.75, "sigma": 0.15}
    mine = survival.set(
        {
            "designs.three_looks.rule": {"use": "released_bayes", "not_before": "2 years"},
            "truths.frail": {"use": "released_frailty", "hazard": 0.05, "hazard_ratio": belief},
            "operations.processes": [SafetyReview(takes="10 weeks")],
            "operations.dsmb.lock": "4 weeks",
        }
    )
    mine.save(folder / "mine.yaml")
    assert trialsim.load(folder / "mine.yaml") == mine
    assert str(trialsim.check(mine.set("truths.no_effect", None)))
    trialsim.simulate(mine, replicates=6, seed=3, out=folder / "run", progress=False)
    trialsim.simulate(mine, replicates=12, seed=3, out=folder / "run", progress=False)
    results = trialsim.load_results(folder / "run")
    assert results.manifest["seed"] == 3
    trialsim.write_report(results, folder / "report.html")
    trialsim.export_tables(results, folder / "tables")
    one = trialsim.trace(mine, design="three_looks", truth="target", replicate=3, seed=3)
    trialsim.write_timeline(one, folder / "timeline.html")
    assert trialsim.chart(one, month="3 years", view="dsmb").to_dict() and one.text()
    try:
        mine.set("designs.three_looks.patients", -1)
    except trialsim.ScenarioError as error:
        assert not isinstance(error, trialsim.PluginError)
    else:
        raise AssertionError("a negative size was accepted")
    return {
        "trials": results.trials,
        "looks": results.looks,
        "claims": results.claims,
        "estimates": results.estimates,
        "summary": results.summary().select_dtypes("number"),
        "by_look": results.by_look().select_dtypes("number"),
        "readout": results.readout(30, "3 years").select_dtypes("number"),
        "estimation": results.estimation().select_dtypes("number"),
    }


def studies(survival, folder):
    built = trialsim.Scenario(
        arms=["control", "treatment"],
        operations={"accrual": {"rate": 25}},
        truths={
            "null": Exponential(median="1 year"),
            "target": Exponential(median="1 year", hazard_ratio=0.7),
        },
        designs={"fixed": {"patients": 300, "looks": [{"events": 200}], "rule": GroupSequential()}},
    )
    bayes = Posterior(prior={"events": 1, "exposure": "17 months"}, success=0.975)
    rivals = built.with_rules({"bayes": bayes, "mine": RateRatio(success=0.25)})
    with ThreadPoolExecutor(1) as executor:
        results = trialsim.simulate(rivals, replicates=40, executor=executor, progress=False)
    tuned = trialsim.calibrate(
        rivals, "designs.mine.rule.success", error=0.1, replicates=200, progress=False
    )
    best = trialsim.optimize(
        built,
        grid={"designs.fixed.size": [300, 450, 600]},
        minimize="patients@target",
        require=["success@target >= 0.8"],
        replicates=100,
        progress=False,
    )
    swept = built.set("sweep", {"truths.target.hazard_ratio": [0.6, 0.8]})
    timing = trialsim.timing(survival, replicates=10, truths=["target"], progress=False)
    chosen = {
        "threshold": tuned.scenario.get("designs.mine.rule.success"),
        "size": best.scenario.get("designs.fixed.size"),
        "events": best.scenario.get("designs.fixed.looks.-1.events"),
    }
    return {
        "compared": trialsim.compare(results).select_dtypes("number"),
        "chosen": pd.DataFrame([chosen]),
        "swept": trialsim.simulate(swept, replicates=3, truths=["target"], progress=False).trials,
        "time_split": timing.split().select_dtypes("number"),
    }


def real_data(survival, folder):
    trialsim.export_data(survival, folder / "july.csv", truth="target", look=1)
    trialsim.export_data(survival, folder / "april.parquet", truth="target", look=2)
    july = trialsim.read_data(folder / "july.csv")
    first = trialsim.decide(survival, july)
    first.save(folder / "look1.json")
    april = trialsim.read_data(folder / "april.parquet")
    second = trialsim.decide(survival, april, earlier=folder / "look1.json")
    trialsim.write_open_report(second, folder / "open.html")
    trialsim.write_closed_report(second, folder / "closed.html")
    earlier = july.as_of("2026-01-31").survival()

    days = np.arange(300)
    entry, lives = days * 365 // 300, days * 7919 % 1100 + 1
    start = np.datetime64("2030-01-01")
    frame = pd.DataFrame(
        {
            "entry_date": start + entry,
            "end_date": start + np.minimum(entry + lives, 365),
            "event": entry + lives <= 365,
            "site": days % 30 + 1,
        }
    )
    made = trialsim.forecast(frame, events=300, patients=500, cutoff="2031-01-01", replicates=99)
    faster = made.what_if(more_sites=20, start_up="3 months")
    dates = {"lower": made.lower, "median": made.median, "upper": made.upper}
    return {
        "decided": pd.DataFrame(
            [
                {"look": each.look, "action": each.action, **each.statistics}
                for each in (first, second)
            ]
        ),
        "cut_back": pd.DataFrame([{"events": earlier.event.sum(), "months": earlier.time.sum()}]),
        "forecast": pd.DataFrame(
            [{**dates, "in_time": made.chance_by("2033-06-30"), "faster": faster.median}]
        ),
    }


def statistics():
    time, event = [2, 3, 5, 9, 4, 8, 9, 12], [1, 1, 1, 0, 1, 0, 1, 0]
    arm = [0, 0, 0, 0, 1, 1, 1, 1]
    history = stats.map_prior([544, 620, 429], [177, 205, 155], 0.5**0.5)
    design = stats.sequential_design(
        [1, 2, 3], 0.025, "obrien_fleming", beta=0.1, beta_spending="obrien_fleming"
    )
    prospect = stats.probability_of_success(
        stats.NormalPrior(math.log(0.85), 0.11),
        events=[800, 1600],
        efficacy=[-0.23268, -0.09843],
        futility=[math.log(1.025)],
        evidence=[stats.Evidence(math.log(0.287), 0.658)],
        passed=1,
    )
    found = {
        "logrank": stats.logrank(time, event, arm, gamma=1).z,
        "cox": stats.cox(time, event, arm).log_hr,
        "median": stats.kaplan_meier(time, event).median().estimate,
        "rmst": stats.rmst_difference(time, event, arm, 8).z,
        "milestone": stats.milestone_difference(time, event, arm, 8).z,
        "bound": stats.efficacy_bounds([150, 330], 0.025, "pocock", planned=300, final=True)[1],
        "events": design.inflation * stats.schoenfeld_events(0.7, beta=0.1),
        "simon": stats.simon_designs(0.1, 0.3).optimal.n,
        "dunnett": stats.dunnett_p([2.212, 0.4]),
        "history": history.mean(),
        "ess": stats.BetaMixture([0.8, 0.2], [12, 1], [30, 1]).ess(),
        "prospect": prospect.probability,
    }
    return pd.DataFrame([found])
