"""The sponsor's probability of success between the looks of simulated trials, for the charts."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from trialsim.contract import registry
from trialsim.contract.preparation import preparation_of
from trialsim.engine.rows import Row
from trialsim.rules.programs.success_probability import ProbabilityOfSuccess, SponsorView
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.prepared_rules import PreparedRule
from trialsim.stats.programs.assurance import Prospect
from trialsim.study.timelines.trace import Course

TRIALS = 12  # that are followed, for each design under each truth
_POINTS = 121


class Step(NamedTuple):
    month: float
    news: str
    prospect: Prospect


def prospects(design: CompiledDesign, truth: str, courses: list[Course]) -> Iterator[Row]:
    """For each such rule: the trials' paths, and the beliefs in the one that gets most news."""
    for asked in design.rules:
        if isinstance(asked.plugin, ProbabilityOfSuccess) and courses:
            trials = [list(_steps(asked, design, course)) for course in courses]
            example = max(range(len(trials)), key=lambda i: len(trials[i]))
            beliefs = {step.news: step.prospect for step in trials[example]}
            sign = preparation_of(asked.plugin, design.plan).pivotal.sign
            yield {
                "design": design.name,
                "truth": truth,
                "rule": asked.name or registry.label(asked.given),
                "example": example,
                "paths": list(map(_path, trials, courses)),
                "beliefs": densities(beliefs, sign),
            }


def densities(beliefs: Mapping[str, Prospect], sign: float = 1) -> list[Row]:
    """Of the log hazard ratio, which is `sign` × the effect, all over one range."""
    ends = [each.posterior.quantile([0.001, 0.999]) for each in beliefs.values()]
    grid = np.linspace(np.min(ends), np.max(ends), _POINTS)
    rows = []
    for (news, each), (low, high) in zip(beliefs.items(), ends, strict=True):
        x = np.union1d(grid[::2], np.linspace(low, high, _POINTS))
        curve = {
            "hazard_ratio": np.exp(sign * x).tolist(),
            "density": each.posterior.pdf(x).tolist(),
        }
        rows.append({"news": news, "probability": each.probability, **curve})
    return rows


def _path(steps: list[Step], course: Course) -> list[Row]:
    result = course.result
    rows = [(step.month, step.news, step.prospect.probability) for step in steps]
    rows.append((result["duration"], result["outcome"], float(result["outcome"] == "success")))
    return [{"month": month, "news": news, "probability": p} for month, news, p in rows]


def _steps(asked: PreparedRule, design: CompiledDesign, course: Course) -> Iterator[Step]:
    rule: Any = asked.plugin
    view: SponsorView = preparation_of(rule, design.plan)
    pivotal, belief = view
    column = f"{asked.name}.hazard_ratio" if asked.name else "hazard_ratio"
    news: list[tuple[float, str, Row | None]] = [(-math.inf, "At first", None)]
    studies = belief.studies(course.result["duration"])
    for month in dict.fromkeys(each.month for each in studies):
        names = (e.name or f"evidence {i}" for i, e in enumerate(studies, 1) if e.month == month)
        news.append((month, f"After {', '.join(names)}", None))
    for row in course.looks:
        if row["look"] in pivotal.looks[:-1] and row["action"] in ("proceed", "advance"):
            what = "the estimate at" if rule.disclosed else "passing"
            news.append((row["acted"], f"After {what} look {row['look']}", row))
    plan, held, since, estimate = design.plan, {}, 0, None
    for month, told, look in sorted(news, key=lambda each: each[0]):
        if look is not None:
            if rule.disclosed and look.get(column) is None:
                continue
            plan, since, estimate = course.plan, look["look"], look.get(column)
            held[since] = look["events"]
        if found := view.prospect(plan, month, held, since, estimate if rule.disclosed else None):
            yield Step(max(month, 0.0), told, found)
