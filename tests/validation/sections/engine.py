"""The engine, against rpact

Whole survival trials, beside those that rpact's `getSimulationSurvival` simulates. Figures are
named as in `results.summary()`, and `duration` is in months.

Each trial uses the log-rank test at a one-sided alpha of 0.025. Allocation is 1:1 and spending is
of the O'Brien-Fleming type, unless stated. A name that ends in `_null` has a hazard ratio of 1.

| Trial | Patients | Accrual a month | Control median | Hazard ratio | Dropout in a year | Events |
|---|---|---|---|---|---|---|
| `three_looks` | 600 | 25 | 12 | 0.7 | 5% | 150, 300, 400 |
| `ramp_2to1` | 450, at 2:1 | 6; 15 from month 3; 30 from month 6 | 10 | 0.68 | 10% | 160, 310 |
| `delayed` | 500 | 10; 25 from month 4 | 12 | 1 for 4 months, then 0.6 | 3% | 175, 263, 350 |
| `futility` | 400 | 20 | 9 | 0.72 | 5% | 100, 200, 300 |

`futility` spends by Hwang-Shih-DeCani with γ = −4, and stops below Z = 0 and 0.7.
"""

from tests.validation import packages
from tests.validation.figures import Table, scaled
from tests.validation.sections._whole_trials import whole_trial

CASES = packages.cases("survival")


def tables(effort, workers):
    replicates = scaled(20_000, effort)
    yield Table(
        "Whole trials",
        f"{replicates:,} replicates, against rpact's 100,000 for `three_looks` and 30,000 for the "
        "others. rpact enrols at even gaps, so here trialsim does too.",
        [figure for case in CASES for figure in whole_trial(case, replicates, workers)],
    )
