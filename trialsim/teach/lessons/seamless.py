"""What a seamless design saves against white space, and when it does not pay."""

from collections.abc import Sequence
from typing import Any

from trialsim.teach import charts
from trialsim.teach.page import Answer, File, Lesson, Settings, Slider, require_enrolment
from trialsim.teach.runs import basis, compared, run, with_error

REPLICATES = 60
DESIGNS = ("seamless", "separate")
_TRUTHS = {"drug_works": "The drug\nworks", "no_effect": "It has\nno effect"}
_BACKSTOP = {"wait": 60, "after": "accrual_closes"}


def _file(s: Settings) -> File:
    """The sizes are those of `seamless.yaml`, at which the two designs have about equal power."""
    require_enrolment(680, 1, s["rate"])
    control = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5}
    effect = {
        "pfs_hazard_ratio": {"low": 0.8, "high": 0.55},
        "os_hazard_ratio": {"low": 0.88, "high": 0.7},
    }
    prior = {"events": 1, "exposure": "7.2 months"}
    phase2 = {
        "name": "phase2",
        "patients": 240,
        "looks": [{"events": 160, "endpoint": "pfs"}],
        "rule": {"use": "select_dose", "threshold": 0.9, "prior": prior},
    }

    def phase3(patients: int, events: int, **test: str) -> dict[str, object]:
        # With a backstop, since a trial that fills before the selection may run short of deaths.
        looks = [{"any": [{"events": events, "endpoint": "os"}, _BACKSTOP]}]
        rule = {"use": "group_sequential", "endpoint": "os", **test}
        return {"name": "phase3", "patients": patients, "looks": looks, "rule": rule}

    joined = [{**phase2, "when_full": "continue"}, phase3(440, 400, multiplicity="bonferroni")]
    apart = [phase2, {**phase3(515, 360), "analyse": "stage", "white_space": s["white_space"]}]
    return {
        "name": "What seamless saves",
        "arms": ["control", "low", "high"],
        "operations": {"accrual": {"rate": s["rate"]}, "dsmb": {"lock": 1, "meeting": 0.5}},
        "truths": {"drug_works": control | effect, "no_effect": control},
        "designs": {"seamless": {"stages": joined}, "separate": {"stages": apart}},
    }


def answer(s: Settings, seed: int) -> Answer:
    built = LESSON.scenario(s)
    runs = {
        truth: {design: run(built, seed, REPLICATES, design, truth) for design in DESIGNS}
        for truth in _TRUTHS
    }
    (joined, apart), (dud_joined, dud_apart) = (each.values() for each in runs.values())
    saved = apart.result("duration") - joined.result("duration")
    added = dud_joined.result("patients") - dud_apart.result("patients")
    dropped = [
        each.each(lambda course: min(course.result[f"patients_{arm}"] for arm in ("low", "high")))
        for each in (joined, apart)
    ]
    wins = [100 * each.successes().mean() for each in (joined, apart)]
    way = compared(saved.mean(), 0, "saved", "lost")
    pays = {
        "saved": f"If the drug works, seamless ends {saved.mean():.1f} months sooner: it has no "
        "white space, keeps enrolling while the dose is chosen, and counts phase II's deaths.",
        "lost": f"Here seamless does not pay: even if the drug works, it ends {-saved.mean():.1f} "
        "months later, since too few places are left for the chosen dose.",
        None: "Here the two designs take as long as each other.",
    }
    more = compared(added.mean(), 0, "more", "fewer", 0)
    why = {
        "more": "it went on enrolling while the dose was chosen",
        "fewer": "the few programs that go on have a smaller phase III",
    }
    sentences = [
        pays[way],
        f"It puts {dropped[0].mean():.0f} patients on the dose that is dropped, against "
        f"{dropped[1].mean():.0f}. It succeeds in {wins[0]:.0f}% of the trials, against "
        f"{wins[1]:.0f}%.",
        f"If the drug has no effect, seamless enrols {abs(added.mean()):.0f} {more} patients on "
        f"average, since {why[more]}."
        if more
        else "If the drug has no effect, the two designs enrol as many patients as each other.",
    ]

    def means(column: str) -> dict[str, dict[str, float]]:
        found = {}
        for truth, label in _TRUTHS.items():
            one, other = (each.result(column).mean() for each in runs[truth].values())
            found[label] = {"seamless": one, "separate": other, "difference": one - other}
        return found

    def both(values: Sequence[float], title: str) -> Any:
        return charts.bars({d: {"": v} for d, v in zip(DESIGNS, values, strict=True)}, title, 0)

    about = "Means over all programs"
    return Answer(
        figures={
            f"months {way or 'saved'} if the drug works": with_error(
                -saved if way == "lost" else saved
            ),
            "patients on the dropped dose": with_error(dropped[0], 0),
            f"{more or 'more'} patients if it has no effect": with_error(
                -added if more == "fewer" else added, 0
            ),
        },
        sentences=sentences,
        charts=[
            [
                charts.titled(charts.bars(means("duration"), "Months"), "Duration", about, 190),
                charts.titled(charts.bars(means("patients"), "Patients", 0), "Size", about, 190),
                charts.titled(
                    both([each.mean() for each in dropped], "Patients"),
                    "Dropped dose",
                    "If it works",
                    80,
                ),
                charts.titled(both(wins, "% of trials"), "Success", "If it works", 80),
            ]
        ],
        basis=basis(REPLICATES, "of each design under each truth, on the same patients"),
    )


LESSON = Lesson(
    key="seamless",
    tab="5 Seamless",
    question="What does a seamless trial save, and when does it not pay?",
    background="Phase II picks one of two doses on progression, and phase III tests it on "
    "survival. Separate trials pause for the choice, and then for white space. A seamless trial "
    "enrols throughout and keeps its phase II patients, but must clear a higher bar.",
    task="Set the white space to 0: what is still saved? Then enrol 80 patients a month, so that "
    "the trial fills before the dose is chosen.",
    sliders={
        "white_space": Slider("White space, months", 0, 24, 1, 9),
        "rate": Slider("Patients a month", 0, 100, 5, 20),
    },
    notes={
        "White space": "The gap between two trials, for planning and approvals.",
        "A higher bar": "It picked the better of two doses, so it needs Z above 2.24, not 1.96.",
    },
    file=_file,
    answer=answer,
)
