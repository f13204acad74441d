"""A model made ready for one rule: which data it is fitted to, and what its posterior says."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from trialsim.analysis.comparisons import require_unblinded
from trialsim.analysis.posteriors.fit import Fit, fitted
from trialsim.contract import registry
from trialsim.contract.data import Cut, kept_with
from trialsim.contract.decision import DIAGNOSTICS, Decision, Estimate, Scale, Value
from trialsim.contract.draws import Floats
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.frozen import changed
from trialsim.contract.guard import guarded_within
from trialsim.contract.kinds import KINDS
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.plugins import Model
from trialsim.contract.units import StratumName
from trialsim.stats.normal import critical_value

Controls = Literal["concurrent", "all"]
Against = float | Mapping[StratumName, float]

EMPTY_SUBGROUP = "empty_subgroup"

_DRAWS = 4000  # from a closed form, for what it cannot answer
_LIVE_DRAWS = 20_000  # a real trial's probability then has a Monte Carlo error under 0.004
_LEVELS = np.array([0.025, 0.5, 0.975])


def draws_at(look: Look, draws: int) -> int:
    """A simulation needs few draws, as their errors average out. A real trial takes more."""
    return max(draws, _LIVE_DRAWS) if look.plan.live else draws


def prepare_model(
    plan: Plan,
    model: Model,
    *,
    endpoint: str | None = None,
    controls: Controls = "concurrent",
    against: Against | None = None,
) -> "PreparedModel":
    """For a rule's `prepare`. The keywords are as in the rule `posterior`."""
    name = plan.endpoint(endpoint, *KINDS)
    require_unblinded(plan)
    if against is not None:
        _check_against(plan, name, against)
    if hasattr(model, "prepare"):
        with guarded_within(model, ("model",)):
            model = model.prepare(plan, name) or model
    return PreparedModel(name, model, controls == "all", against)


def _check_against(plan: Plan, endpoint: str, against: Against) -> None:
    kind = kind_of(plan.endpoints[endpoint])
    if kind.name == "ordinal" or (kind.is_ratio and plan.covariates(endpoint)):
        raise ScenarioError(
            f"this analysis of {endpoint} gives only ratios between arms, and no arm's own "
            f"{kind.parameter} in all its patients. Add a control, or remove any covariates.",
            at=("against",),
        )
    low, high = kind.parameter_range
    for each in against.values() if isinstance(against, Mapping) else [against]:
        if not low < each < high:
            wanted = "a median above 0" if kind.counted == "events" else kind.parameter_wanted
            raise ScenarioError(f"got {each:g}; give {wanted}.", at=("against",))


@attrs.frozen(eq=False)
class PreparedModel:
    """Made by `prepare_model`. It fits the model once a look, however much it is asked."""

    endpoint: str
    _model: Any
    _all_controls: bool
    _against: Against | None

    def probability(
        self, look: Look, arm: str, *, margin: float | None = None, subgroup: str | None = None
    ) -> float | None:
        """That the arm beats its controls by `margin`, or `against`. None without information."""
        about = look.plan.endpoints[self.endpoint]
        fit, stratum = self._fit_and_stratum(look, arm, subgroup)
        if fit is None:
            return None
        value = fit.kind.no_effect if margin is None else margin
        if self._against is not None:
            value = self._reference(look.plan, subgroup)
        where = fit.arms.index(arm), stratum, self._against is None
        return fit.chance_beyond(*where, value, benefit_sign(about))

    def estimate(self, look: Look, arm: str, *, subgroup: str | None = None) -> Estimate | None:
        """The posterior median of the effect, with its 95% interval; of a sole arm, its level."""
        fit, stratum = self._fit_and_stratum(look, arm, subgroup)
        if fit is None:
            return None
        found = fit.quantiles(fit.arms.index(arm), stratum, self._against is None, _LEVELS)
        scale: Scale = fit.kind.scale
        if len(look.plan.arms) == 1:
            scale = "level"
        elif self._against is not None:
            found = fit.kind.effect_of(found, self._reference(look.plan, subgroup))
        if scale.startswith("log_"):
            found = np.log(np.maximum(found, 1e-300))
        lower, median, upper = found.tolist()
        se = (upper - lower) / (2 * critical_value(0.025))
        about = scale, self.endpoint, arm
        more: dict[str, Any] = {"subgroup": subgroup, "method": "posterior_median", "level": 0.95}
        return Estimate(median, se, *about, lower=lower, upper=upper, **more)

    def chances_of_best(self, look: Look, arms: Sequence[str]) -> dict[str, float]:
        """Each one's chance of being the best among these. It is empty without information."""
        fit = fit_of_all(self, look)
        if fit is None:
            return {}
        values = fit.overall(fit.draws)[:, [fit.arms.index(arm) for arm in arms]]
        chances = share_of_leads(benefit_sign(look.plan.endpoints[self.endpoint]) * values)
        return dict(zip(arms, chances, strict=True))

    def with_diagnostics(self, look: Look, decision: Decision, *, prefix: str = "") -> Decision:
        """The decision, with the keywords and flags of the fits that were made at this look."""
        fits = [fit for fit in self._fits(look).values() if fit is not None]
        values: dict[str, Value] = {}
        for fit in fits:
            # The fit of one arm against its own controls is told from the others by that arm.
            suffix = "" if len(fits) == 1 or len(fit.arms) > 2 else f"_{fit.arms[-1]}"
            for key, value in fit.posterior.diagnostics.items():
                values[prefix + key + suffix] = value
        if clash := values.keys() & {DIAGNOSTICS, "action", *decision.values}:
            raise ScenarioError(
                f"{registry.title(self._model)} has the keyword '{min(clash)}', which is a column "
                "of its rule. Call it something else.",
                at=("model",),
            )
        if values:
            names = [decision.values.get(DIAGNOSTICS), *values]
            values[DIAGNOSTICS] = ", ".join(str(name) for name in names if name)
        flags = {*decision.flags, *(flag for fit in fits for flag in fit.distribution.flags)}
        for cut, own in self._fits(look).items():
            if own and own.distribution.by_stratum and _lacks_a_stratum(cut):
                flags.add(EMPTY_SUBGROUP)
        return changed(decision, values={**decision.values, **values}, flags=tuple(sorted(flags)))

    def _reference(self, plan: Plan, subgroup: str | None) -> float:
        """`against` as a parameter: a median becomes a hazard."""
        given = against_in(self._against, subgroup)
        is_median = kind_of(plan.endpoints[self.endpoint]).counted == "events"
        return math.log(2) / given if is_median else given

    def _fit_and_stratum(
        self, look: Look, arm: str, subgroup: str | None
    ) -> tuple[Fit | None, int | None]:
        """The fit that judges the arm, and the subgroup's place in it."""
        fit, strata = fit_for(self, look, arm), list(look.plan.strata)
        if subgroup is None:
            return fit, None
        if subgroup not in strata:
            raise ScenarioError(unknown("stratum", subgroup, strata))
        if fit is not None and not fit.distribution.by_stratum:
            raise ScenarioError(
                f"{registry.title(self._model)} gives one posterior for all patients, and the rule "
                f"judges subgroups. Give its draws a third axis, for {listed(strata)}.",
                at=("model",),
            )
        return fit, strata.index(subgroup)

    def _cut_for(self, look: Look, arm: str) -> Cut:
        """The arms that share their controls are fitted together, and any other with its own."""
        if self._all_controls:
            return _everyone(look)
        if self._against is not None:
            return _analysed(look)
        if len(look.plan.open_arms) <= 2:
            return look.concurrent(arm)
        kept = kept_with(look.everyone)
        if "sharing" not in kept:
            whole = _analysed(look)
            count = _controls(whole)
            sharing = [a for a in whole.arms[1:] if _controls(look.concurrent(a)) == count]
            if len(sharing) < len(whole.arms) - 1:
                whole = whole.where(whole.entry >= 0, arms=(whole.arms[0], *sharing))
            kept["sharing"] = whole
        shared: Cut = kept["sharing"]
        return shared if arm in shared.arms else look.concurrent(arm)

    def _fits(self, look: Look) -> dict[Cut, Fit | None]:
        # Kept under this object, so that no other rule's draws depend on this rule.
        kept = kept_with(look.everyone)
        fits: dict[Cut, Fit | None] = kept.setdefault((self, look.number), {})
        return fits

    def _fit(self, look: Look, cut: Cut) -> Fit | None:
        fits, kind = self._fits(look), kind_of(look.plan.endpoints[self.endpoint])
        if cut not in fits and not kind.counts(cut[self.endpoint]).any():
            return None  # a prior alone is no evidence
        if cut not in fits:
            # An ordinary generator, which a sampler can spawn from, seeded by the look's own.
            rng = np.random.default_rng(attrs.evolve(look).rng.integers(2**63, size=2))
            fits[cut] = fit_to(self, cut, look.plan, rng, draws_at(look, _DRAWS))
        return fits[cut]


def fit_to(
    model: PreparedModel, cut: Cut, plan: Plan, rng: np.random.Generator, draws: int
) -> Fit | None:
    """Fits the model to any cut. `draws` are for questions that a closed form cannot answer."""
    kind, shares = kind_of(plan.endpoints[model.endpoint]), tuple(plan.strata.values())
    posterior = fitted(model._model, cut, model.endpoint, kind, rng)
    return Fit(posterior, cut.arms, kind, shares, rng, draws) if posterior else None


def fit_for(model: PreparedModel, look: Look, arm: str) -> Fit | None:
    """None until the arm has data, and its controls too if it is to be compared with any."""
    if arm not in look.plan.open_arms:
        raise ScenarioError(unknown("open arm", arm, look.plan.open_arms))
    cut = model._cut_for(look, arm)
    kept, key = kept_with(cut), (fit_for, model.endpoint)
    if key not in kept:
        kept[key] = kind_of(look.plan.endpoints[model.endpoint]).has_data(cut[model.endpoint])
    has = kept[key]
    needs_controls = model._against is None and takes_controls(look.plan)
    if not has[cut.arms.index(arm)] or (needs_controls and not has[0]):
        return None
    return model._fit(look, cut)


def fit_of_all(model: PreparedModel, look: Look) -> Fit | None:
    """The fit in which the open arms are compared with each other."""
    return model._fit(look, _everyone(look) if model._all_controls else _analysed(look))


def takes_controls(plan: Plan) -> bool:
    """Whether there is a control, and the design randomises anyone to it."""
    allocations = [plan.allocations[0].weights, *(stage.allocation or {} for stage in plan.stages)]
    return len(plan.arms) > 1 and any(each.get(plan.arms[0]) for each in allocations)


def against_in(against: Against | None, subgroup: str | None) -> float:
    if not isinstance(against, Mapping):
        return against or 0.0
    if subgroup is None or subgroup not in against:
        who = "all patients together" if subgroup is None else subgroup
        raise ScenarioError(
            f"there is no value for {who}. Give one number, or one for each subgroup.",
            at=("against",),
        )
    return against[subgroup]


def share_of_leads(draws: Floats) -> list[float]:
    """How often each column is the largest. A very vague prior's draws can underflow, and tie."""
    leads = draws == draws.max(axis=1, keepdims=True)
    return list(map(float, (leads / leads.sum(axis=1, keepdims=True)).mean(axis=0)))


def _lacks_a_stratum(cut: Cut) -> bool:
    return not np.bincount(cut.stratum, minlength=len(cut.patients.strata)).all()


def _controls(cut: Cut) -> int:
    return int(np.count_nonzero(cut.arm == 0))


def _analysed(look: Look) -> Cut:
    """The control and all the open arms, though `look.data` may hold only one pair."""
    arms = look.plan.open_arms
    is_whole = look.data.arms == arms and (len(arms) != 2 or len(look.plan.allocations) == 1)
    return look.data if is_whole else _of_arms(look, arms)


def _everyone(look: Look) -> Cut:
    """As `_analysed`, with the arms that have closed too."""
    return _of_arms(look, (look.plan.arms[0], *look.plan.compared_arms))


def _of_arms(look: Look, arms: tuple[str, ...]) -> Cut:
    plan, everyone, kept = look.plan, look.everyone, kept_with(look.everyone)
    first = plan.stages[plan.stage].analysed.start
    if arms == everyone.arms and not first:
        return everyone
    if arms not in kept:
        kept[arms] = everyone.where(everyone.stage >= first, arms=arms)
    cut: Cut = kept[arms]
    return cut
