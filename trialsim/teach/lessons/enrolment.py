"""Why enrolment runs late: sites open slowly, and recruit unevenly."""

import numpy as np

from trialsim.teach import charts
from trialsim.teach.builder import sites
from trialsim.teach.page import Answer, File, Lesson, Settings, Slider, require_enrolment
from trialsim.teach.runs import basis, compared, run, with_error

PATIENTS, REPLICATES = 300, 100
_STEPS = {
    "as_planned": "All open on\nday one",
    "with_start_up": "With site\nstart-up",
    "with_uneven_rates": "With uneven\nrates too",
}


def _file(s: Settings) -> File:
    require_enrolment(PATIENTS, s["sites"], s["rate"])
    steps = [(0, 0), (s["start_up"], 0), (s["start_up"], s["unevenness"])]
    design = {"patients": PATIENTS, "looks": [{"patients": PATIENTS}], "rule": {"use": "effect"}}
    return {
        "name": "Why enrolment runs late",
        "arms": ["control", "treatment"],
        "truths": {"no_effect": {"use": "exponential", "median": 12}},
        "designs": {
            name: {**design, "operations": {"sites": sites(s["sites"], s["rate"], *step)}}
            for name, step in zip(_STEPS, steps, strict=True)
        },
    }


def answer(s: Settings, seed: int) -> Answer:
    built = LESSON.scenario(s)
    runs = [run(built, seed, REPLICATES, design) for design in _STEPS]
    ideal, opened, real = (each.result("last_entry") for each in runs)
    plan = PATIENTS / (s["sites"] * s["rate"])
    even, uneven = (np.ptp(np.percentile(months, [5, 95])) for months in (opened, real))
    sentences = [f"The plan says {PATIENTS} ÷ ({s['sites']} × {s['rate']:g}) = {plan:.1f} months."]
    if compared(opened.mean(), ideal.mean(), "later", "sooner"):
        sentences.append(
            f"Start-up takes the mean from {ideal.mean():.1f} months to {opened.mean():.1f}, "
            "since a site that is not open enrols nobody."
        )
    else:
        sentences.append("With every site open on day one, start-up costs nothing.")
    if compared(uneven, even, "wider", "narrower") == "wider":
        sentences.append(
            "Uneven rates make the date harder to predict: nine trials in ten finish within a "
            f"span of {uneven:.1f} months, against {even:.1f} with equal sites."
        )
    else:
        sentences.append(
            f"The sites are about equal, yet chance spreads nine trials in ten over {uneven:.1f} "
            "months."
        )
    spans = {"Equal\nsites": {"": even}, "Your\nsites": {"": uneven}}
    entries = {
        name: [course.entry for course in each.courses]
        for name, each in (("with start-up and uneven rates", runs[2]), ("as planned", runs[0]))
    }
    fan = charts.fans(entries, float(np.percentile(real, 95)) * 1.05, "Patients randomised")
    ends = charts.spreads(
        dict(zip(_STEPS.values(), (ideal, opened, real), strict=True)), charts.MONTHS
    )
    return Answer(
        figures={
            "months in the plan": f"{plan:.1f}",
            "months in the simulation": with_error(real),
            "months span nine trials in ten": f"{uneven:.1f}",
        },
        sentences=sentences,
        charts=[
            [
                charts.titled(fan, "Enrolment", charts.BANDS, 280),
                charts.titled(
                    ends + charts.reference("x", plan, f"the plan, {plan:.1f}"),
                    "When the last patient enters",
                    charts.SPREAD,
                    240,
                ),
                charts.titled(
                    charts.bars(spans, "Months"), "Its spread", "Nine trials in ten", 110
                ),
            ]
        ],
        basis=basis(REPLICATES, "of each kind"),
    )


LESSON = Lesson(
    key="enrolment",
    tab="1 Enrolment",
    question="Why does enrolment run late?",
    background=f"A trial needs {PATIENTS} patients. Its plan divides that by the number of sites "
    "and their mean rate. But sites need contracts and approvals before they open, and some "
    "recruit far faster than others.",
    task="Set start-up to 0, and then unevenness too. Which made the trial late, and which made "
    "it unpredictable? Then try 10 sites at a rate of 2.",
    sliders={
        "sites": Slider("Sites", 0, 100, 5, 40),
        "rate": Slider("Patients a month at each site", 0, 2, 0.05, 0.5),
        "start_up": Slider("Median site start-up, months", 0, 12, 1, 6),
        "unevenness": Slider("Unevenness of rates, SD ÷ mean", 0, 1.5, 0.1, 1),
    },
    notes={
        "Unevenness": "At 0, all sites have one rate. At 1, the busiest fifth enrol about half.",
    },
    file=_file,
    answer=answer,
)
