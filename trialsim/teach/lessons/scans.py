"""How scan schedules bias progression-free survival."""

import numpy as np

from trialsim.contract.data import SurvivalData
from trialsim.report.charts.kaplan_meier import kaplan_meier
from trialsim.stats import cox
from trialsim.stats.survival.curve import curves
from trialsim.teach import charts
from trialsim.teach.page import Answer, File, Lesson, Settings, Slider
from trialsim.teach.runs import basis, compared, differs_from_zero, run, with_error

PATIENTS, EVENTS, REPLICATES = 400, 320, 150
ARMS = ("control", "treatment")


def _file(s: Settings) -> File:
    looks = [{"events": EVENTS}]
    return {
        "name": "How scan schedules bias PFS",
        "arms": ARMS,
        "operations": {
            "accrual": {"rate": 25},
            "scans": {"every": {arm: f"{s[arm]:g} weeks" for arm in ARMS}, "window": "3 days"},
        },
        "truths": {"no_effect": {"use": "exponential", "endpoint": "pfs", "median": s["median"]}},
        "designs": {
            "fixed": {"patients": PATIENTS, "looks": looks, "rule": {"use": "group_sequential"}}
        },
    }


def answer(s: Settings, seed: int) -> Answer:
    runs = run(LESSON.scenario(s), seed, REPLICATES)
    cuts: list[SurvivalData] = [cut["pfs"] for cut in runs.cuts]
    seen = [curves(cut.time, cut.event, cut.arm) for cut in cuts]
    medians = np.array([[curve.median().estimate for curve in pair] for pair in seen]).T
    logs = np.array([cox(cut.time, cut.event, cut.arm).log_hr for cut in cuts])
    ratio, wins = np.exp(logs.mean()), 100 * runs.successes().mean()
    favoured = compared(ratio, 1, "control", "treatment", 2) if differs_from_zero(logs) else None
    dating = (
        f"A progression is dated at the scan that finds it, so the true median of {s['median']} "
        f"months is seen as {medians[0].mean():.1f} on control and {medians[1].mean():.1f} on "
        "treatment."
        if s["control"] or s["treatment"]
        else "With no wait for a scan, every progression has its true date, and there is no bias."
    )
    if s["control"] == s["treatment"]:
        fair = "Both arms are seen alike, so the comparison is fair"
    elif favoured:
        fair = f"The arms are scanned differently, and the {favoured} arm looks better"
    else:
        fair = "These schedules are too alike to favour an arm clearly"
    verdict = (
        f"{fair}: the hazard ratio appears to be {ratio:.2f}, and {wins:.1f}% of the trials "
        "declare success. A fair test allows 2.5%."
    )
    ratios = charts.bars({"Seen": {"": ratio}, "True": {"": 1}}, "Hazard ratio", 2)
    errors = charts.bars({"Seen": {"": wins}, "Fair": {"": 2.5}}, "% of trials")
    spread = charts.spreads(dict(zip(ARMS, medians, strict=True)), "Median PFS, months")
    return Answer(
        figures={
            "months is the median seen on treatment": with_error(medians[1]),
            "hazard ratio seen; the truth is 1": f"{ratio:.2f}",
            "false successes": with_error(100 * runs.successes(), 1, "%"),
        },
        sentences=[dating, verdict],
        charts=[
            [
                charts.headed(
                    kaplan_meier(cuts[0], ARMS, width=260, height=140),
                    "One trial",
                    "Each curve falls only when its arm is scanned",
                ),
                charts.titled(
                    spread + charts.reference("x", s["median"], "the truth"),
                    "The median that trials report",
                    charts.SPREAD,
                    220,
                ),
                charts.titled(ratios, "Effect", "Mean", 90),
                charts.titled(errors, "Successes", "All false", 90),
            ]
        ],
        basis=basis(REPLICATES),
    )


LESSON = Lesson(
    key="scans",
    tab="3 Scans",
    question="Can a scan schedule make a useless drug look good?",
    background="This drug does nothing: tumours progress at the same pace in both arms. But "
    "progression-free survival (PFS) ends only when a scan shows it. An interval of 0 means that "
    "progression is seen at once.",
    task="Scan both arms every 6 weeks, and then both every 18. What is still biased, and what "
    "is now fair?",
    sliders={
        "control": Slider("Weeks between scans, control", 0, 24, 1, 6),
        "treatment": Slider("Weeks between scans, treatment", 0, 24, 1, 12),
        "median": Slider("True median PFS, months", 2, 12, 1, 4),
    },
    notes={
        "Hazard ratio": "The rate of progression on treatment, divided by that on control.",
    },
    file=_file,
    answer=answer,
)
