"""Forecasts

How often the intervals of [`trialsim forecast`](../how-to/forecast.md) hold the date that comes to
pass, in simulated trials and in three real ones.
"""

import math
from typing import NamedTuple

import numpy as np

import trialsim
from tests.live import plain_trials as plain
from tests.support import REFERENCE
from tests.validation.figures import Figure, Table, mean, scaled

CUT, TARGET, PATIENTS, FUTURES = 150, 400, 600, 39
LAG = {"lag": 1}
SCANNED = LAG | {"every": 42, "scans": True}


class Case(NamedTuple):
    name: str
    trials: int
    made: dict = {}  # noqa: RUF012
    file: dict = {}  # noqa: RUF012
    options: dict = {}  # noqa: RUF012
    enrolment: bool = False  # its end is reported too


MAIN = [
    Case("No lag", 1000, enrolment=True),
    Case("A month's lag", 1000, LAG, enrolment=True),
]
OTHER = [
    Case(
        "Unblinded, by site",
        250,
        LAG | {"accrual": plain.at_sites},
        {"blinded": False},
        enrolment=True,
    ),
    Case("Weibull times, shape 1.4", 250, LAG | {"times": plain.weibull}),
    Case("Contacts every 9 weeks", 250, LAG | {"every": 63}),
    Case("Scans every 6 weeks, with `--scans`", 250, SCANNED, options={"scans": "6 weeks"}),
    Case("No news is event-free, with `--lag`", 250, LAG, {"no_news": True}, LAG),
]
WRONG = [
    Case("Delayed effect", 250, LAG | {"times": plain.delayed}),
    Case("Cure fraction", 250, LAG | {"times": plain.cured}),
    Case("Slowing accrual", 250, LAG | {"accrual": plain.slowing}, enrolment=True),
    Case("Scans every 6 weeks, without `--scans`", 250, SCANNED),
    Case("No news is event-free, without `--lag`", 250, LAG, {"no_news": True}),
]


def day_of(date):
    return math.inf if date is None else (date - plain.START).days


def outcomes(case, trials):
    """By milestone: the days of each trial's lower end, median and upper end, and its true day."""
    found = []
    for i in range(trials):
        trial = plain.Plain.of(np.random.default_rng([*case.name.encode(), i]), **case.made)
        day = trial.reported(CUT)
        made = trialsim.forecast(
            trial.file(day, **case.file),
            cutoff=plain.date_of(day),
            events=TARGET,
            patients=PATIENTS,
            replicates=FUTURES,
            seed=i,
            **case.options,
        )
        rows, truths = made.milestones().to_numpy(), (trial.entry[-1], trial.reported(TARGET))
        found.append(
            [[*map(day_of, row[1:4]), true] for row, true in zip(rows, truths, strict=True)]
        )
    return np.array(found).transpose(1, 2, 0)


def coverage(case, effort, judged):
    trials = scaled(case.trials, effort)
    enrolment, event = outcomes(case, trials)

    def share(name, happened, expected=None):
        return mean(f"{case.name} ({trials:,})", name, happened, expected)

    reference = 0.9 if judged else None
    lower, median, upper, true = event
    yield share("Event 400 is covered", (lower <= true) & (true <= upper), reference)
    yield share("It comes after the interval", true > upper)
    reached = np.isfinite(true) & np.isfinite(median)
    late = np.median(true[reached] - median[reached]) / plain.MONTH
    yield Figure(f"{case.name} ({trials:,})", "Months after the forecast, median", None, late)
    if case.enrolment:
        lower, _, upper, true = enrolment
        yield share("End of enrolment is covered", (lower <= true) & (true <= upper), reference)


def simulated(effort):
    def figures(cases, judged):
        return [figure for case in cases for figure in coverage(case, effort, judged)]

    yield Table(
        "Coverage",
        "Each trial is made without the engine: 600 patients at 25 a month, exponential times with "
        "a median of 12 months and a hazard ratio of 0.7, and 5% dropout a year. At the 150th "
        "reported event it is exported with dates, without arms and without saying who has dropped "
        "out, and the 400th is forecast with the defaults. The lag is gamma with shape 2, one for "
        "each patient. The number of trials is in brackets. Each forecast has 39 futures, whose "
        "2nd and 38th are a 90% interval.",
        figures(MAIN, True),
    )
    yield Table(
        "Other kinds of data",
        "The same, with a month's lag. By site, 80 sites open over 9 months with "
        "gamma rates of mean 0.4 and shape 2, and the forecast is not told their number.",
        figures(OTHER, True),
    )
    yield Table(
        "When the model is wrong",
        "The same, and not judged. The delayed effect is a hazard ratio of 1 for 4 months and 0.5 "
        "from then on. With the cure fraction a fifth never have the event, and the rest have a "
        "median of 9 months on control. Slowing accrual starts at 35 a month and falls by 4% a "
        "month. In the last two cases an option that the data need is left out.",
        figures(WRONG, False),
    )


class BackTest(NamedTuple):
    trial: str
    cut_at: int
    cutoff: object
    target: int
    forecast: object
    actual: object

    @property
    def verdict(self):
        lower, upper = self.forecast.lower, self.forecast.upper
        early = lower is None or self.actual < lower
        return (
            "**came earlier**"
            if early
            else "**came later**"
            if upper and self.actual > upper
            else "hit"
        )


class BackTests(NamedTuple):
    rows: list
    figures: tuple = ()
    kind: str = "check"

    def markdown(self):
        hits = sum(row.verdict == "hit" for row in self.rows)
        lines = [
            f"## Real trials\n\n{SOURCES}{hits} of {len(self.rows)} intervals hold the date.\n",
            "| Trial | Cut at event | Cut-off | Target | Lower | Median | Upper | Never | Actual "
            "| Result |",
            "|---|--:|---|--:|---|---|---|--:|---|---|",
        ]
        for row in self.rows:
            made = row.forecast
            dates = (date or "never" for date in (made.lower, made.median, made.upper))
            cells = [*row[:4], *dates, f"{made.never:.0%}", row.actual, row.verdict]
            lines.append(f"| {' | '.join(map(str, cells))} |")
        return "\n".join(lines)


REAL = {"CGD": "cgd.csv", "UDCA": "udca.csv", "CDISC pilot": "cdisc_pilot"}
SOURCES = """\
Each trial is cut back to the date of a third, and of half, of its events. Its events at three
quarters, nine tenths and the end are then forecast, blinded and with the defaults, given only the
final number of patients. The forecasts of one trial are not independent.

CGD is the trial of interferon gamma in chronic granulomatous disease (128 patients, 44 first
infections), and UDCA that of ursodeoxycholic acid in primary biliary cirrhosis (170 patients, 72
first failures). Both are data sets of R's `survival` package, which takes them from Fleming and
Harrington's *Counting Processes and Survival Analysis* (appendix D.2) and from Lindor and others
(*Gastroenterology* 1994; 106:1284–1290). The third is ADSL and ADTTE of CDISC's SDTM/ADaM pilot
project (254 patients, 152 first dermatological events).
The [index](index.md#rerunning-it) says how to get them.

"""


def back_tests(replicates=1000):
    for name, file in REAL.items():
        data = trialsim.read_data(REFERENCE / "data" / "dated" / file, blinded=True)
        seen = data.survival()
        dates = [data.date(month) for month in np.sort((seen.entry + seen.time)[seen.event])]
        for cut in (round(len(dates) / 3), len(dates) // 2):
            for target in (round(share * len(dates)) for share in (0.75, 0.9, 1)):
                made = trialsim.forecast(
                    data,
                    cutoff=dates[cut - 1],
                    events=target,
                    patients=len(data),
                    replicates=replicates,
                )
                yield BackTest(name, cut, dates[cut - 1], target, made, dates[target - 1])


def tables(effort, workers):
    yield from simulated(effort)
    if all((REFERENCE / "data" / "dated" / file).exists() for file in REAL.values()):
        yield BackTests(list(back_tests()))
    else:
        yield Table("Real trials", "Their data were not at hand, so these were not run.", [])
