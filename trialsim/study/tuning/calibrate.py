"""Tunes a value of each design until it has a target error or power."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from typing import Any

import attrs
import pandas as pd

from trialsim.contract.errors import Path, PluginError, ScenarioError, dotted, listed
from trialsim.contract.inert import inert
from trialsim.contract.units import SHARE, Quantity
from trialsim.scenario import paths
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments, claims, wording
from trialsim.study.audit.finalists import under_worst_nulls
from trialsim.study.batch import Job
from trialsim.study.truth_kinds import kind_of_truth
from trialsim.study.tuning.cautions import raised_alpha, warned
from trialsim.study.tuning.evaluator import Evaluator
from trialsim.study.tuning.roots import Root, Scale
from trialsim.study.workers import WorkerCount, Workers

_KINDS = {
    "null": "is a null",
    "partial null": "is partly null",
    "effect": "has an effect",
    "drawn": "draws its effect",
    "unknown": "cannot be judged in advance",
}


@attrs.frozen(eq=False, repr=False)
class Calibration:
    """Made by `calibrate`. Print it for each tuned value and its confirmation."""

    scenario: Scenario  # with the tuned values
    table: pd.DataFrame  # a row for each design and truth

    def __repr__(self) -> str:
        lines = []
        for _, rows in self.table.groupby("path", sort=False):
            first = rows.iloc[0]
            error = "" if math.isnan(first["value_se"]) else f" ({first['value_se']:.2g})"
            lines.append(f"{first['path']}: {first['value']:.12g}{error}, was {first['was']:g}")
            lines.append(f"  for {first['measure']} {first['target']:g}; {first['how']}")
            if first["note"]:
                lines.append(f"  {first['note']}")
            lines += [
                f"  on fresh random numbers, under {row.truth}: "
                + wording.chance(row.confirmed, row.confirmed_se, row.replicates, 4)
                for row in rows.itertuples()
            ]
            flagged = (row for row in rows.itertuples() if row.flags)
            lines += [f"  Flagged under {row.truth}: {row.flags} trials." for row in flagged]
            if not first["holds"]:
                lines.append("  That misses the target. Use more replicates, or a finer value.")
        return inert("\n".join(lines))

    def _repr_html_(self) -> str:
        return str(self.table.to_html(index=False))


def calibrate(
    scenario: Scenario,
    *tune: str,
    error: float | None = None,
    power: float | None = None,
    measure: str = "success",
    truths: Iterable[str] | None = None,
    audit: bool = False,
    between: tuple[float, float] | None = None,
    replicates: int = 10_000,
    seed: int = 1,
    workers: WorkerCount = 1,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Tune one path in each design, to an `error` or a `power` under the worst of the `truths`.

    The error is the chance of a false claim with non-binding stops ignored, by default under
    every null truth, and with `audit` under the worst nulls that an audit finds. The power is the
    chance of the `measure`, which may also be `any_claim`, `all_claims` or one such as
    `claimed[os]`. The result is confirmed on fresh random numbers, those of `seed + 1`.
    """
    scenario = arguments.a_scenario(scenario)
    if (error is None) == (power is None):
        raise ScenarioError("give a target: either error or power.")
    measure = claims.require_measure(measure)
    aim = "power" if error is None else "error"
    if error is not None and measure != "success":
        raise ScenarioError("the error is that of any false claim. Give measure only with power.")
    if audit and (error is None or truths):
        raise ScenarioError("audit supplies the truths for an error. Give error, and no truths.")
    target = arguments.number(aim, power if error is None else error, SHARE)
    replicates = arguments.replicates_in_memory(replicates, 1)
    fewest = math.ceil(round(10 / min(target, 1 - target), 6))  # 1 − 0.9 is a hair below 0.1
    if replicates < fewest:
        raise ScenarioError(
            f"{replicates:,} replicates cannot show a chance of {target:g}. "
            f"Use at least {fewest:,}."
        )
    if between is not None:
        low, high = (arguments.number("between", each, Quantity()) for each in between)
        between = low, high
    rows, tuned, base = [], {}, arguments.without_sweep(scenario)
    seed = arguments.whole_number("seed", seed, 0)
    team = Workers(workers, executor)
    places = _places(base, tune)
    chosen = arguments.some_of("truth", truths, scenario.truths)
    for design, path in places.items():
        under, names = base, chosen
        if audit:
            under = under_worst_nulls(
                base,
                design,
                alpha=target,
                replicates=replicates,
                seed=seed,
                team=team,
                progress=progress,
            )
            names = tuple(under.truths)
        names = names or _truths(base, design, aim)
        job = Job(
            seed=seed,
            obey="all" if error is None else "binding",
            designs=(design,),
            truths=names,
        )
        evaluator = Evaluator(
            scenario=under,
            design=design,
            job=job,
            replicates=replicates,
            team=team,
            progress=progress,
            measures=() if measure == "success" else (measure,),
        )
        try:
            rows += _Tuning(evaluator, path, aim, target).solve(between)
        except KeyboardInterrupt as interrupt:
            if rows:
                interrupt.add_note(f"Finished:\n{Calibration(scenario, pd.DataFrame(rows))}")
            raise
        tuned[path] = rows[-1]["value"]
    return Calibration(scenario.set(tuned), pd.DataFrame(rows))


def _places(scenario: Scenario, tune: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, Path] = {}
    for at in (at for path in tune for at in compiled(scenario).places(path)):
        if at[0] != "designs" or len(at) < 3:
            raise ScenarioError(f"{dotted(at)} is not a value of a design. Name one that is.")
        if found.setdefault(str(at[1]), at) != at:
            raise ScenarioError(
                f"one target fixes one value, and design '{at[1]}' has two. Tune them in turn, "
                f"or scale patients and events together with designs.{at[1]}.size."
            )
    if not found:
        raise ScenarioError("name a value to tune, such as designs.my_design.rule.success.")
    return {design: paths.by_name(scenario, at) for design, at in found.items()}


def _truths(scenario: Scenario, design: str, aim: str) -> tuple[str, ...]:
    kinds = {name: kind_of_truth(scenario, design, name) for name in scenario.truths}
    wanted = ("null", "partial null") if aim == "error" else ("effect", "partial null")
    names = tuple(name for name, kind in kinds.items() if kind in wanted)
    # A truth may be unknown only because a rule does not say what it will claim, as for the baskets
    # of a single arm. Each claim that is made is still judged.
    names = names or tuple(name for name, kind in kinds.items() if kind == "unknown")
    if not names or (aim == "power" and len(names) > 1):
        has = listed(f"'{name}' {_KINDS[kind]}" for name, kind in kinds.items())
        raise ScenarioError(
            f"say under which truth the {aim} is wanted, with --truth or truths=. For design "
            f"'{design}', {has}."
        )
    return names


@attrs.frozen
class _Tuning:
    evaluator: Evaluator
    path: str
    aim: str  # error or power
    target: float

    def solve(self, between: tuple[float, float] | None) -> list[dict[str, Any]]:
        evaluator, was = self.evaluator, self.evaluator.scenario.get(self.path)
        if isinstance(was, bool) or not isinstance(was, float | int):
            mend = (
                f"Name one, as in {self.path}.-1" if isinstance(was, tuple) else "Give it a number"
            )
            raise ScenarioError(
                f"{self.path} is {was!r}, and tuning starts from one number. {mend}."
            )
        stored = evaluator.replay({self.path: was})
        if stored and between is None:
            between = self._accepted(was, stored.span[0]), self._accepted(was, stored.span[1])
        root = Root(
            chance=self._worst,
            target=self.target,
            replicates=evaluator.replicates,
            at_most=self.aim == "error",
            scale=self._scale(was),
            whole=isinstance(was, int) and not stored,
            free=stored is not None,
        )
        for each in between or ():
            evaluator.scenario.set(self.path, each)  # a limit that is refused says why
        try:
            return self._solved(root, was, between)
        except KeyboardInterrupt as interrupt:
            if root.tried:
                closest = root.closest()
                error = math.sqrt(root.tried[closest] * (1 - root.tried[closest]) / root.replicates)
                reached = wording.chance(root.tried[closest], error, root.replicates, 4)
                interrupt.add_note(
                    f"The best so far, and not confirmed: {self.path} = {closest:.12g} gives "
                    f"{self.aim} {reached}, for a target of {self.target:g}."
                )
            raise

    def _solved(
        self, root: Root, was: float, between: tuple[float, float] | None
    ) -> list[dict[str, Any]]:
        evaluator, value = self.evaluator, root.find(was, between)
        if value is None:
            closest = root.closest()
            mend = "Tune another value, or change the design or the target."
            if self.aim == "error" and "futility" in self.path:
                mend = f"The error ignores non-binding stops. {mend}"
            raise ScenarioError(
                f"{self.path}: no value from {min(root.tried):.6g} to {max(root.tried):.6g} gives "
                f"{self.aim} {self.target:g}. The closest was {root.tried[closest]:.4f}, at "
                f"{closest:.6g}. {mend}"
            )
        value_se, reached, note = root.error_of(value), root.tried[value], ""
        if abs(reached - self.target) > 2 * root.error and root.beyond is not None:
            jump = f"from {reached:.4f} to {root.beyond:.4f}"
            note = f"No value is near it: the {self.aim} jumps {jump}."
        runs = f"{evaluator.runs} run{'s' if evaluator.runs > 1 else ''}"
        how = (
            f"{'replayed from' if root.free else 'searched in'} {runs} of {evaluator.replicates:,}"
        )
        found = {"design": evaluator.design, "path": self.path, "was": was, "value": value}
        measure = evaluator.measures[0] if evaluator.measures else self.aim
        found |= {"value_se": value_se, "measure": measure, "target": self.target}
        found |= {"reached": reached}
        chances = self._chances(fresh := evaluator.fresh(), value)
        tuned = evaluator.scenario.set(self.path, value)
        cautions = [*self._loosened(was, value)] or [*raised_alpha(evaluator.scenario, tuned)]
        note = " ".join(filter(None, [note, *warned([*cautions, *self._unjudged(fresh)], 3)]))
        miss = self._worst_of(chances) - self.target
        # The search and the confirmation each have their own Monte Carlo error.
        holds = (miss if self.aim == "error" else -miss) < 3 * math.sqrt(2) * root.error
        return [
            found
            | {"truth": truth, "confirmed": p}
            | {"confirmed_se": math.sqrt(p * (1 - p) / evaluator.replicates)}
            | {"holds": holds, "how": how, "note": note, "replicates": evaluator.replicates}
            | {"flags": fresh.flags.get(truth, "")}
            for truth, p in chances.items()
        ]

    def _loosened(self, was: float, value: float) -> Iterator[str]:
        """Under a null that is not the worst, a valid test seems to have alpha to spare."""
        evaluator = self.evaluator
        scenario, design = evaluator.scenario, evaluator.design
        (at,) = compiled(scenario).places(self.path)
        for rule in compiled(scenario).designs[design].rules:
            valid = any(each.by_construction for each in rule.hypotheses or ())
            if valid and at == (*rule.at, "alpha") and self.aim == "error" and value > was:
                truths = evaluator.job.truths or ()
                partial = all(kind_of_truth(scenario, design, t) != "null" for t in truths)
                yield (
                    f"{rule.known_as} holds its alpha of {was:g} by construction, under "
                    f"every null. At {value:.3g} it promises only that much, and {listed(truths)} "
                    f"{'is not' if partial else 'need not be'} the worst null. Keep {was:g}, or "
                    "find the worst with trialsim audit."
                )

    def _unjudged(self, fresh: Evaluator) -> Iterator[str]:
        if self.aim == "error" and fresh.unjudged:
            yield (
                f"{listed(fresh.unjudged)} cannot say whether some claims are true, so "
                "they all counted as false, and the value may be too strict. Give the claims a "
                "margin if there is no control, or state the truth's effects."
            )

    def _chances(self, evaluator: Evaluator, value: float) -> dict[str, float]:
        trials = evaluator.trials({self.path: value})
        hit = trials["error"] if self.aim == "error" else trials["outcome"] == "success"
        if evaluator.measures:
            hit = trials[evaluator.measures[0]]
        return dict(hit.groupby(trials["truth"], sort=False, observed=True).mean().items())

    def _worst_of(self, chances: dict[str, float]) -> float:
        return float((max if self.aim == "error" else min)(chances.values()))

    def _worst(self, value: float) -> float | None:
        try:
            return self._worst_of(self._chances(self.evaluator, value))
        except PluginError:
            if self._accepts(value):  # it failed in a trial, which no search may hide
                raise
        except ScenarioError:
            pass
        return None

    def _accepts(self, value: float) -> bool:
        return self.evaluator.accepts({self.path: value})

    def _accepted(self, inside: float, wanted: float) -> float:
        """The value nearest to `wanted` that the scenario accepts."""
        if self._accepts(wanted):
            return wanted
        for _ in range(25):
            middle = (inside + wanted) / 2
            inside, wanted = (middle, wanted) if self._accepts(middle) else (inside, middle)
        return inside

    def _scale(self, value: float) -> Scale:
        """Read off what the scenario accepts: any number, a positive one, or a probability."""
        if value <= 0 or self._accepts(-value):
            return "line"
        return "logit" if value < 1 and not self._accepts(1.5) else "log"
