"""What a finished trial's last look showed, in everyone and in each region."""

import math
from typing import Any, NamedTuple

import numpy as np

from trialsim.analysis.scores import observed
from trialsim.contract.data import Cut
from trialsim.contract.endpoints import benefit_sign, kind_of
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan
from trialsim.contract.subgroups import rows_in
from trialsim.engine.cuts import Database, analysed
from trialsim.engine.rows import Rows


class Comparison(NamedTuple):
    """One arm and its concurrent controls."""

    pair: Cut | None  # None if no look was held
    plan: Plan
    endpoint: str

    def effect(self, region: int | None = None) -> float | None:
        """The observed ratio or difference; None if it cannot be estimated."""
        pair = self.pair
        if pair is None or len(pair.arms) < 2:
            return None
        pair = pair if region is None else pair.where(pair.region == region)
        if (found := observed(pair, self.plan, self.endpoint)) is None:
            return None
        is_ratio = kind_of(self.plan.endpoints[self.endpoint]).is_ratio
        return math.exp(found.value) if is_ratio else found.value


class LastLook(NamedTuple):
    """Cuts that look's data again, so that a trial which needs none of this pays nothing."""

    database: Database
    rows: Rows

    def comparison(
        self, endpoint: str, arm: str | None = None, subgroup: str | None = None
    ) -> Comparison:
        """By default, that of the best arm that won.

        If none won, it is that of the first open arm, since picking the best would bias it.
        """
        status, plan = self.database.status, self.rows.plan_at_last_look
        if not self.rows.looks:
            return Comparison(None, plan, endpoint)
        row = self.rows.looks[-1]
        everyone = self.database.cut(row["cutoff"], row["locked"], [endpoint])
        look = Look(row["look"], analysed(everyone, plan), everyone, plan, (), (), (), (0, 0))
        claims = [each for each in status.claims if each.endpoint == endpoint] or status.claims
        arms = list(dict.fromkeys(str(each.arm) for each in claims)) or plan.open_arms[1:2]
        arms = [arm] if arm else arms
        if len(plan.arms) == 1 or not arms:
            return Comparison(look.data, plan, endpoint)
        pairs = [look.concurrent(each) for each in arms]
        if subgroup is not None:
            pairs = [pair.where(rows_in(pair.patients, subgroup)) for pair in pairs]
        found = [Comparison(pair, plan, endpoint) for pair in pairs]
        return max(found, key=_benefit) if len(found) > 1 else found[0]

    def by_region(self, endpoint: str, patients: int) -> dict[str, Any]:
        """The columns of `results.trials`, for a trial that randomised so many."""
        comparison, region = self.comparison(endpoint), self.database.patients.region
        plan, pair = comparison.plan, comparison.pair
        # An earlier trial of the program is left out, as it is from the last look.
        first = self.database.status.first_rows[plan.stages[plan.stage].analysed.start]
        enrolled = np.bincount(
            [] if region is None else region[first:patients], minlength=len(plan.regions)
        )
        counted = np.zeros_like(enrolled)
        if pair is not None:
            counts = kind_of(plan.endpoints[endpoint]).counts(pair[endpoint])
            counted = np.bincount(pair.region[counts], minlength=len(plan.regions))
        row: dict[str, Any] = {"effect_overall": _or_nan(comparison.effect())}
        for code, name in enumerate(plan.regions):
            row[f"patients_in_{name}"] = int(enrolled[code])
            row[f"counted_in_{name}"] = int(counted[code])
            row[f"effect_in_{name}"] = _or_nan(comparison.effect(code))
        return row


def _benefit(comparison: Comparison) -> float:
    effect, endpoint = comparison.effect(), comparison.plan.endpoints[comparison.endpoint]
    return -math.inf if effect is None else benefit_sign(endpoint) * effect


def _or_nan(effect: float | None) -> float:
    """So that a column is of numbers, even if no trial has one."""
    return math.nan if effect is None else effect
