"""Tries a plugin on the awkward cases that one trial in ten thousand will meet."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import cloudpickle
import numpy as np

from trialsim.contract import registry
from trialsim.contract.data import Cut, Patients, ReadingData, sealed
from trialsim.contract.decision import Decision
from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.contract.errors import FAILURES, PluginError, ScenarioError, ScenarioWarning
from trialsim.contract.global_random import watching
from trialsim.contract.guard import guarded
from trialsim.contract.look import Look
from trialsim.engine.decision_checks import answer_of
from trialsim.engine.setup import Setup
from trialsim.engine.trial import Trial
from trialsim.scenario.compiled import compiled
from trialsim.scenario.compiled_design import CompiledDesign
from trialsim.scenario.compiled_truth import CompiledTruth
from trialsim.scenario.scenario import Scenario
from trialsim.study import arguments
from trialsim.study.plugins.coverage import prior_coverage
from trialsim.study.plugins.overwhelming import CaseResult, overwhelming_effects
from trialsim.study.plugins.plugin_files import own_plugins
from trialsim.study.plugins.stand_in import stand_in

Case = tuple[str, Callable[[], object]]
_REPLICATES = 3


def check_plugin(
    plugin: object,
    *,
    scenario: Scenario | None = None,
    endpoint: str | None = None,
    strict: bool = False,
) -> list[str]:
    """Raise a `PluginError` that lists each case the plugin fails, or give the cases it passed.

    A rule or a model meets cuts with no patients, no events or an empty arm; an outcome model, few
    and odd patients. Each must also repeat itself exactly. By default the trial has two arms,
    three looks, and the endpoints os, pfs and response; for a model also the continuous score, and
    `endpoint` says which it is for. A plugin that needs another trial is tried in a `scenario`.

    Three more cases only warn, unless `strict`: overwhelming benefit, overwhelming harm, and the
    coverage of a model's intervals. So do draws from `np.random` or `random`.
    """
    if isinstance(plugin, type | str):
        raise ScenarioError(f"got {plugin!r}. Pass an object with its values, as MyRule(bound=2).")
    kind = registry.kind_of(plugin)
    if kind == "draw":
        raise ScenarioError(
            "a draw is checked when its scenario loads. Pass a rule, model or process."
        )
    if endpoint is not None and (kind != "model" or scenario is not None):
        raise ScenarioError("endpoint is for a model without a scenario. Remove it.")
    if scenario is None:
        scenario = stand_in(plugin, kind, endpoint)
    scenario = arguments.a_scenario(scenario)
    make = {"outcome model": _outcome_cases, "process": _process_cases}.get(kind, _rule_cases)
    with watching(own_plugins([plugin, scenario])):
        cases = list(make(plugin, scenario))
        failed = _failures(plugin, cases)
        findings = [] if failed else list(_findings(plugin, kind, scenario))
    if not cases:
        raise ScenarioError(
            f"the scenario never calls {registry.label(plugin)}. Give one that does."
        )
    for case, doubt, is_skipped in dict.fromkeys(findings):
        if doubt and strict and not is_skipped:
            failed.setdefault(case, doubt)
        elif doubt:
            how = "was not checked on" if is_skipped else "is doubtful on"
            message = f"{registry.label(plugin)} {how} {case}: {doubt}"
            warnings.warn(message, ScenarioWarning, stacklevel=2)
    if failed:
        told = "".join(f"\n- {name}: {why}" for name, why in failed.items())
        raise PluginError(f"{registry.label(plugin)} fails the conformance check on:{told}")
    doubted = {each.case for each in findings if each.doubt}
    passed = [*(name for name, _ in cases), *(each.case for each in findings)]
    return [name for name in dict.fromkeys(passed) if name not in doubted]


def _findings(plugin: object, kind: str, scenario: Scenario) -> Iterator[CaseResult]:
    truth = next(iter(compiled(scenario).truths.values()))
    for design, place in _rules_using(plugin, scenario):
        yield from overwhelming_effects(design, place, truth)
        if kind == "model":
            yield prior_coverage(design, place, truth)


def _rules_using(plugin: object, scenario: Scenario) -> Iterator[tuple[CompiledDesign, int]]:
    """Each rule, by its design and place, that is of the plugin's class or has such a model."""
    for design in compiled(scenario).designs.values():
        for place, rule in enumerate(design.rules):
            if type(plugin) in (type(rule.given), type(getattr(rule.given, "model", None))):
                yield design, place


def _failures(plugin: object, cases: list[Case]) -> dict[str, str]:
    failed: dict[str, str] = {}
    for name, attempt in [*cases, ("being sent to a worker", lambda: _survives_pickling(plugin))]:
        try:
            with guarded(plugin, ()):
                attempt()
        except ScenarioError as error:
            failed.setdefault(name, str(error))
    return failed


def _survives_pickling(plugin: object) -> None:
    cloudpickle.loads(cloudpickle.dumps(plugin))


def _rule_cases(plugin: object, scenario: Scenario) -> Iterator[Case]:
    truth_name, truth = next(iter(compiled(scenario).truths.items()))
    for design, i in _rules_using(plugin, scenario):
        rule = design.rules[i]
        tried = _Tried(rule.plugin)
        rules = (*design.rules[:i], attrs.evolve(rule, plugin=tried), *design.rules[i + 1 :])
        setup = Setup(attrs.evolve(design, rules=rules), truth, truth_name, 1, "none")
        for replicate in range(_REPLICATES):
            Trial(setup, replicate).run()
        for look in tried.looks:
            for name, keep in _awkward_cuts(look):
                yield name, _deciding(rule.plugin, look, keep, silent=name.startswith("no "))


@attrs.frozen
class _Tried:
    """Stands in for a rule, and collects the looks that it sees, with its true history."""

    plugin: Any
    looks: list[Look] = attrs.field(factory=list)

    def decide(self, look: Look) -> Decision:
        self.looks.append(look)
        try:
            return answer_of(self.plugin, look, is_built_in=False)
        except FAILURES:  # the ordinary cut is tried again, and reported, with the others
            return Decision.proceed()


def _awkward_cuts(look: Look) -> Iterator[tuple[str, Callable[[Cut], Bools]]]:
    def quiet(cut: Cut) -> Bools:
        """Patients who have shown nothing yet."""
        rows = np.ones(len(cut.entry), dtype=np.bool_)
        for name in cut:
            rows &= cut[name].pending if isinstance(cut[name], ReadingData) else ~cut[name].event
        return rows

    yield "an ordinary cut", lambda cut: cut.entry >= 0
    yield "no patients", lambda cut: cut.entry < 0
    yield "no events or readings", quiet
    yield "one patient", lambda cut: cut.entry == look.data.entry[:1].sum()
    if look.blinded:
        return
    for arm in dict.fromkeys((look.arms[0], look.arms[-1])):

        def others(cut: Cut, arm: str = arm) -> Bools:
            return np.asarray(cut.arm != cut.arms.index(arm))

        yield "an empty arm", others
        yield "an arm without events", lambda cut, others=others: others(cut) | quiet(cut)  # type: ignore[misc]


def _deciding(
    plugin: Any, look: Look, keep: Callable[[Cut], Bools], silent: bool
) -> Callable[[], None]:
    def attempt() -> None:
        data, everyone = (cut.where(keep(cut)) for cut in (look.data, look.everyone))
        before = _state(plugin)
        first, second = (
            answer_of(plugin, attrs.evolve(look, data=data, everyone=everyone), is_built_in=False)
            for _ in range(2)
        )
        if first != second or first.reason != second.reason or _state(plugin) != before:
            raise ScenarioError(
                "it changes, or decides differently, from one call to the next. Keep no state, "
                "read earlier looks from look.history, and draw only from look.rng."
            )
        if silent and first.claims:
            raise ScenarioError("it claims a benefit without data. Proceed when there is none.")

    return attempt


def _state(plugin: object) -> str:
    parts = plugin, getattr(plugin, "model", None)
    return repr([(each, getattr(each, "__dict__", None)) for each in parts])


def _outcome_cases(model: object, scenario: Scenario) -> Iterator[Case]:
    strata, count = tuple(scenario.strata), 60
    rows = np.arange(count)
    arm, stratum = rows % len(scenario.arms), rows // len(scenario.arms) % max(len(strata), 1)

    def outcomes(truth: CompiledTruth, chosen: Ints, fixed: float | None = None) -> list[Floats]:
        def u(name: str) -> Floats:
            drawn = np.random.default_rng(list(name.encode())).random(count)[chosen]
            return drawn if fixed is None else np.full(len(chosen), fixed)

        baseline = truth.baseline(sealed(stratum[chosen]), u)
        patients = Patients(
            scenario.arms,
            strata,
            sealed(arm[chosen]),
            sealed(chosen / 2),
            sealed(stratum[chosen]),
            sealed(np.zeros_like(chosen)),
            baseline,
            truth.regions,
            sealed(chosen % len(truth.regions)) if truth.regions else None,
        )
        return [*baseline.values(), *truth.outcomes(patients, u).values()]

    def agrees(truth: CompiledTruth, chosen: Ints) -> None:
        for whole, part in zip(outcomes(truth, rows), outcomes(truth, chosen), strict=True):
            if not np.allclose(whole[chosen], part, rtol=1e-9, atol=0, equal_nan=True):
                raise ScenarioError(
                    "a patient's outcome changes with the other patients, or between calls. "
                    "Make row i depend on row i alone, and draw only from u(name)."
                )

    samples = {"the same patients twice": rows, "patients in another order": rows[::-1]}
    samples |= {"no patients": rows[:0], "one patient": rows[7:8], "an empty arm": rows[arm == 0]}
    for truth in compiled(scenario).truths.values():
        if any(type(each) is type(model) for each in truth.models):
            typical = truth.typical()
            for name, chosen in samples.items():
                yield name, functools.partial(agrees, typical, chosen)
            for fixed in (1e-12, 1 - 1e-12):
                yield "uniforms near 0 and 1", functools.partial(outcomes, typical, rows, fixed)


def _process_cases(process: object, scenario: Scenario) -> Iterator[Case]:
    def repeats(setup: Setup, replicate: int) -> None:
        first, second = (Trial(setup, replicate).run().result() for _ in range(2))
        if first != second:
            raise ScenarioError(
                "the same trial ends differently twice. Keep no state between runs."
            )

    for design in compiled(scenario).designs.values():
        if any(type(own.process) is type(process) for own in design.processes):
            for truth_name, truth in compiled(scenario).truths.items():
                for replicate in range(_REPLICATES):
                    setup = Setup(design, truth, truth_name, 1, "all")
                    yield "the same trial twice", functools.partial(repeats, setup, replicate)
