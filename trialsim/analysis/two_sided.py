"""Threshold rules whose statistic may count a difference in either direction."""

from collections.abc import Mapping
from typing import NamedTuple

import attrs

from trialsim.analysis.comparisons import against_control, columns, recordable
from trialsim.analysis.conclusions import conclude
from trialsim.analysis.thresholds import ThresholdRule
from trialsim.contract.decision import Decision, Value
from trialsim.contract.look import Look


class Finding(NamedTuple):
    """What a look shows of one arm."""

    statistic: float | None
    informative: bool = True
    harm: bool = False  # the statistic is two-sided, and what it measures is harm
    details: Mapping[str, Value] = {}  # further columns


@attrs.frozen(kw_only=True)
class TwoSidedRule(ThresholdRule):
    """With `two_sided`, harm raises the statistic as benefit does.

    Harm is never claimed as a benefit: when it takes the statistic past `success`, the verdict is
    futility. Each look also records `informative`, since an observer cannot flag the trial.
    """

    two_sided: bool = False

    def _find(self, look: Look) -> Finding:
        """`look.data` holds one arm and its concurrent controls."""
        raise NotImplementedError

    def measure(self, look: Look) -> float | None:
        return self._find(look).statistic

    def decide(self, look: Look) -> Decision:
        statistics, tests, values = {}, [], dict[str, Value]()
        for arm, pair in against_control(look).items():
            found = self._find(pair)
            test = self._test_record(pair, found.statistic if found.informative else None)
            if found.harm and test.passes:
                value, bound = -(test.value or 0), -(test.bound or 0)
                test = test._replace(value=value, bound=None, futility=bound)
            statistics[arm] = found.statistic
            tests.append(test)
            own = {**found.details, "informative": found.informative}
            own |= {"harm": found.harm} if self.two_sided else {}
            suffix = f"_{arm}" if len(look.plan.arms) > 2 else ""
            values |= {key + suffix: value for key, value in own.items()}
        values = columns(look, self.keyword, statistics) | values
        return conclude(look, tests, recordable(values), stops=self.stops, binding=self.binding)

    def _signed(self, benefit: float) -> Finding:
        """From a statistic that is negative under harm."""
        return Finding(abs(benefit), harm=benefit < 0) if self.two_sided else Finding(benefit)
