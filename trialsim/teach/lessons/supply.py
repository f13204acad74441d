"""Why a site runs out of drug though the depot is full."""

from typing import Any

import altair as alt

from trialsim.report.charts.drawing import COLOURS, cycled, inline
from trialsim.scenario.scenario import Scenario
from trialsim.study.timelines.trace import trace
from trialsim.teach import charts
from trialsim.teach.builder import sites
from trialsim.teach.page import Answer, File, Lesson, Settings, Slider
from trialsim.teach.runs import basis, compared, run, with_error

PATIENTS, SITES, REPLICATES = 120, 10, 30


def _file(s: Settings) -> File:
    supply = {"use": "drug_supply", "stock": s["stock"], "reorder_at": s["stock"] // 2}
    supply |= {"shipping": f"{s['shipping']} weeks", "when_out": "lose"}
    design = {"patients": PATIENTS, "looks": [{"patients": PATIENTS}], "rule": {"use": "effect"}}
    return {
        "name": "Why a site runs out of drug",
        "arms": ["control", "treatment"],
        "operations": {"sites": sites(SITES, s["rate"], start_up=0, unevenness=1)},
        "truths": {"no_effect": {"use": "exponential", "median": 12}},
        "designs": {
            "with_shipping": {**design, "operations": {"processes": [supply]}},
            "never_out": design,
        },
    }


def answer(s: Settings, seed: int) -> Answer:
    built = LESSON.scenario(s)
    real, ideal = (run(built, seed, REPLICATES, design) for design in built.designs)
    lost, left = (real.result(f"drug_supply.{name}") for name in ("lost", "left"))
    months, without = real.result("last_entry"), ideal.result("last_entry")
    if round(lost.mean()):
        first = (
            f"{lost.mean():.0f} candidates are turned away, though {left.mean():.0f} kits lie on "
            "other shelves at the end. A kit helps only where it is, and a site that lacks either "
            "arm's cannot randomise."
        )
    else:
        first = f"Hardly anyone is turned away. The price is {left.mean():.0f} kits left unused."
    way = compared(months.mean(), without.mean(), "longer", "less time")
    second = f"Enrolment takes {months.mean():.1f} months, "
    second += f"which is {way} than the {without.mean():.1f}" if way else "as it does"
    counts = {
        "Candidates\nturned away": {"": lost.mean()},
        "Kits left\nat sites": {"": left.mean()},
    }
    times = {"With\nshipping": {"": months.mean()}, "Never\nout": {"": without.mean()}}
    return Answer(
        figures={
            "candidates turned away": with_error(lost, 0),
            "kits left unused": with_error(left, 0),
            "months to enrol": with_error(months),
        },
        sentences=[first, f"{second} if no site is ever out."],
        charts=[
            [
                _at_each_site(built, seed),
                charts.titled(charts.bars(counts, "Mean", 0), "The waste", "In a trial", 130),
                charts.titled(charts.bars(times, "Months"), "Enrolment", "Means over trials", 130),
            ]
        ],
        basis=basis(REPLICATES, "of each kind"),
    )


def _at_each_site(scenario: Scenario, seed: int) -> Any:
    table, kinds = trace(scenario, seed=seed).table, ["randomised", "turned away"]
    table = table[table["what"].isin(kinds)]
    dots = alt.Chart(inline(table, "month", "site", "what")).mark_point(size=30, filled=True)
    dots = dots.encode(
        x=alt.X("month:Q", title=charts.MONTHS),
        y=alt.Y("site:O", title="Site", sort=table["site"].value_counts().index.tolist()),
        color=alt.Color("what:N", scale=cycled(kinds, [COLOURS[0], COLOURS[5]]), title=None),
        shape=alt.Shape("what:N", scale=cycled(kinds, ["circle", "cross"]), title=None),
    )
    return charts.titled(dots, "One trial's candidates", "The busiest site is at the top", 340)


LESSON = Lesson(
    key="supply",
    tab="6 Supply",
    question="Why does a site run out of drug though the depot is full?",
    background=f"A trial needs {PATIENTS} patients from {SITES} sites. The depot never runs out, "
    "and refills a site once half of an arm's kits are used. Nobody knows which sites will be "
    "busy, or which arm comes next.",
    task="Stop the shortages with more kits, and count those left over. Then try quicker shipping.",
    sliders={
        "stock": Slider("Kits of each arm at a site", 1, 12, 1, 2),
        "shipping": Slider("Weeks to ship", 0, 12, 1, 4),
        "rate": Slider("Mean patients a month at a site", 0.5, 3, 0.5, 1),
    },
    notes={"Kit": "One patient's drug. The two arms' look alike, and cannot be swapped."},
    file=_file,
    answer=answer,
)
