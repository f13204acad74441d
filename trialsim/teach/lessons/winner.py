"""Why the winning dose looks better than it is."""

import numpy as np

from trialsim.teach import charts
from trialsim.teach.page import Answer, File, Lesson, Settings, Slider
from trialsim.teach.runs import basis, compared, differs_from_zero, run, with_error

BEST, CONFIRMED_IN, REPLICATES = 40, 200, 150  # the best dose's response, in %; and patients


def _responses(s: Settings) -> dict[str, float]:
    """In %. They fall evenly from the last dose to the first."""
    steps = np.linspace(1, 0, s["doses"]) if s["doses"] > 1 else [0]
    return {f"dose {k}": float(BEST - s["gap"] * step) for k, step in enumerate(steps, 1)}


def _file(s: Settings) -> File:
    rates = {"control": 0.1} | {dose: each / 100 for dose, each in _responses(s).items()}
    first, choice = len(rates) * s["patients"], {"use": "select_arms", "scale": "effect"}
    return {
        "name": "Why the winning dose looks better than it is",
        "arms": list(rates),
        "operations": {"accrual": {"rate": 20}},
        "truths": {"as_set": {"use": "binary", "probability": rates}},
        "designs": {
            "pick_then_confirm": {
                "stages": [
                    {
                        "name": "phase2",
                        "patients": first,
                        "looks": [{"readings": first}],
                        "rule": choice if s["doses"] > 1 else {"use": "effect"},
                    },
                    {
                        "name": "phase3",
                        "patients": CONFIRMED_IN,
                        "analyse": "stage",
                        "looks": [{"readings": CONFIRMED_IN}],
                        "rule": {"use": "group_sequential"},
                    },
                ]
            }
        },
    }


def answer(s: Settings, seed: int) -> Answer:
    runs, rows = run(LESSON.scenario(s), seed, REPLICATES), []
    for cuts in zip(runs.cuts[::2], runs.cuts[1::2], strict=True):
        winner = cuts[1].arms[1]
        seen = (
            100 * cut["response"].value[cut.arm == cut.arms.index(winner)].mean() for cut in cuts
        )
        rows.append((_responses(s)[winner], *seen))
    true, first, again = np.array(rows).T
    flattery = (first - true).mean()
    way = compared(flattery, 0, "better", "worse") if differs_from_zero(first - true) else None
    told = f"In phase II the winner shows {first.mean():.1f}%. It is truly {true.mean():.1f}%."
    if way == "better" and s["doses"] > 1:
        why = "It looks better than it is, because it won partly by luck, and luck does not repeat."
    else:
        why = "Here there is little or no choice for luck to decide, so the estimate is about fair."
    rates = {"Seen in\nphase II": first, "The truth": true, "Seen in\nphase III": again}
    excess = {"Phase II": {"": flattery}, "Phase III": {"": (again - true).mean()}}
    return Answer(
        figures={
            "points by which phase II overstates the winner": with_error(first - true),
            "points by which phase III does": with_error(again - true),
        },
        sentences=[
            f"{told} {why}",
            f"New patients had no part in the choice. In phase III they give {again.mean():.1f}%.",
        ],
        charts=[
            [
                charts.titled(
                    charts.spreads(rates, "Response, %"), "The winning dose", charts.SPREAD
                ),
                charts.titled(
                    charts.bars(excess, "Percentage points"),
                    "Seen minus true",
                    "Means over trials",
                    240,
                ),
            ]
        ],
        basis=basis(REPLICATES),
    )


LESSON = Lesson(
    key="winner",
    tab="7 The winner",
    question="Why does the winning dose look better than it is?",
    background=f"Phase II takes the dose with the most responses, and phase III gives it to new "
    f"patients. The best dose truly has a response of {BEST}%.",
    task="Add doses, and then patients. Then make one dose clearly the best. When is the winner "
    "flattered most?",
    sliders={
        "doses": Slider("Doses", 1, 8, 1, 4),
        "patients": Slider("Patients on each, in phase II", 10, 100, 5, 25),
        "gap": Slider("Points between the best and the worst dose", 0, 30, 5, 0),
    },
    notes={
        "The winner's curse": "Whatever is picked for a high estimate tends to have a high error."
    },
    file=_file,
    answer=answer,
)
