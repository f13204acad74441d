"""What a look's closed report says: the decision, its reasons, and the results by arm."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from trialsim import stats
from trialsim.contract.data import Cut, SurvivalData
from trialsim.contract.look import Look
from trialsim.contract.repeated_data import CountData
from trialsim.live import inference
from trialsim.live.data import TrialData, facts_of, provenance_of
from trialsim.live.recommendation import (
    Recommendation,
    consequences_in_words,
    counts_in_words,
    grounds_of,
    observers_in_words,
    reasons_in_words,
    shown,
    verdict_in_words,
)
from trialsim.live.record import Record
from trialsim.live.recorded_tests import by_hypothesis
from trialsim.report.cells import View
from trialsim.report.charts import dsmb_charts
from trialsim.report.charts.drawing import styled
from trialsim.report.document import Block, Bullets, Code, Heading, Paragraph, figures, tables
from trialsim.report.open_report import counts_of
from trialsim.scenario import yaml_text
from trialsim.stats.normal import Z95


def blocks(made: Recommendation) -> Iterator[Block]:
    yield from _decision(made)
    yield from _adjusted(made.record)
    yield from _results(made)
    yield Heading("The data, and how to reproduce this look", 1)
    facts = [[head, text] for head, text in facts_of(made.data)]
    yield from tables(
        View("The data, as they were understood", ["", "As read"], facts, 1, prose=True)
    )
    yield from tables(_provenance(made.record))
    yield Code(yaml_text.write(made.record["rule"]))


def _decision(made: Recommendation) -> Iterator[Block]:
    record = made.record
    yield Heading("What the rules say", 1)
    yield Paragraph(verdict_in_words(record), "strong")
    yield from map(Paragraph, [*reasons_in_words(record), *consequences_in_words(record)])
    if record["notes"]:
        yield from (Heading("To check"), Bullets(record["notes"]))
    if observed := observers_in_words(record):
        yield from (Heading("Observers, which have no part in the decision"), Bullets(observed))
    yield Heading("The tests", 1)
    yield from figures(
        "bounds",
        lambda: styled(dsmb_charts.bounds(made)),
        "Each statistic is larger when treatment does better, and each bound is the one that its "
        "look used.",
    )
    yield from tables(tests := _tests(made))
    if tests.rows and record["earlier"] and "inference" not in record["earlier"][0]:
        yield Paragraph(
            "The records that trialsim 0.1.0 wrote kept only the bounds in Z and p, so other "
            "thresholds of those looks are missing here.",
            "aside",
        )
    yield from tables(_at_each_look(made))


def _adjusted(record: Record) -> Iterator[Block]:
    if views := [View(*table, 1) for table in inference.tables(record)]:
        yield Heading("The effect, allowing for the looks", 1)
        yield from tables(views)
        yield Paragraph(
            "A repeated interval holds at all the looks together, and stands beside the unadjusted "
            "estimate. The median-unbiased estimate, its interval and the stage-wise p-value are "
            "given once the test ends.",
            "aside",
        )
        yield from (Paragraph(note, "aside") for note in record["inference"]["notes"])


def _results(made: Recommendation) -> Iterator[Block]:
    data, look = made.data, grounds_of(made).look
    if data.blinded:
        return
    for name in data.endpoints:
        yield Heading(f"Results for {name}", 1)
        is_survival = isinstance(data.cut[name], SurvivalData)
        if is_survival:
            yield from figures(
                f"survival-{data.endpoints.index(name) + 1}",
                lambda name=name: styled(dsmb_charts.survival(data, endpoint=name)),  # type: ignore[misc]
                f"Kaplan-Meier curves of {name}, in everyone randomised. Ticks mark censored "
                "patients.",
            )
        yield from tables(_by_arm(data, name))
        if is_survival and look and len(data.arms) > 1:
            yield from tables(_hazard_ratios(look, name))
    yield Paragraph(
        "The results by arm describe the data. They are not stratified, and their intervals are "
        "not adjusted for repeated looks or for selection.",
        "aside",
    )


def _provenance(record: Record) -> View:
    key = record["random_key"]
    seed = str(key["seed"])
    if key["truth"]:
        seed += f", as in replicate {key['replicate']} of the simulated truth {key['truth']}"
    rows = [[f"Rule {name}".strip(), answer["rule"]] for name, answer in record["answers"].items()]
    rows.append(["Data", f"SHA-256 {record['data']['sha256']}"])
    rows += [
        ["File", f"{file}, SHA-256 {digest}"] for file, digest in record["data"]["files"].items()
    ]
    versions = ", ".join(f"{name} {number}" for name, number in record["versions"].items())
    rows += [["Seed", seed], ["Versions", versions], ["Record", f"checksum {record['checksum']}"]]
    return View("To reproduce this look", ["", "As used"], rows, 1, prose=True)


def _tests(made: Recommendation) -> View:
    rows = []
    for name, _, looks in by_hypothesis(made.record, grounds_of(made).design):
        for number, test in looks.items():
            when = f"{number}, on look {test.as_of}'s data" if test.as_of else str(number)
            numbers = (shown(each) for each in (test.value, test.bound, test.futility))
            crossed = "efficacy" if test.passes else "futility" if test.fails else ""
            rows.append([name, test.statistic, when, *numbers, crossed])
    headers = ["Hypothesis", "Statistic", "Look", "Value", "Efficacy", "Futility", "Crossed"]
    return View("Each test, and its bounds", headers, rows, 3)


def _at_each_look(made: Recommendation) -> View:
    """A row holds one thing: a count on one endpoint, or one figure of one rule."""
    records, design = [*made.record["earlier"], made.record], grounds_of(made).design
    counts: dict[str, dict[int, str]] = defaultdict(dict)
    of_rules: dict[tuple[int, str], dict[int, str]] = defaultdict(dict)
    for record in records:
        look = record["look"]
        if made.data.entry_known:
            counts["cut-off"][look] = provenance_of(made.data).calendar.told(record["cutoff"])
        counts["action"][look] = record["action"]
        for what, count in counts_in_words(record, design).items():
            counts[what][look] = f"{count:,}"
        for place in design.asked_at[look - 1]:
            rule, answer = design.rules[place], record["answers"][design.rules[place].name]
            tested = {test["endpoint"] for test in answer.get("tests", ())} - {None}
            on = (
                f" on {tested.pop()}" if len(tested) == 1 and len(design.plan.endpoints) > 1 else ""
            )
            by = f", by {'observer' if rule.observes else 'rule'} {rule.known_as}"
            for key, value in answer["values"].items():
                figure = key + on + (by if len(design.rules) > 1 else "")
                of_rules[place, figure][look] = shown(value)
    rows = [*counts.items(), *((name, values) for (_, name), values in of_rules.items())]
    cells = [[name, *(values.get(each["look"], "-") for each in records)] for name, values in rows]
    return View("At each look", ["", *(f"Look {each['look']}" for each in records)], cells, 1)


def _by_arm(data: TrialData, name: str) -> View:
    cut = data.cut
    arms = {arm: cut.where(cut.arm == code) for code, arm in enumerate(cut.arms) if code in cut.arm}
    columns = [
        {"Patients": f"{len(each.entry):,}"}
        | {what: f"{count:,}" for what, count in counts_of(each[name], data, name).items()}
        | _typical(each, name)
        for each in arms.values()
    ]
    rows = [[what, *(column[what] for column in columns)] for what in columns[0]]
    return View(f"Everyone randomised, on {name}", ["", *arms], rows, 1)


def _typical(cut: Cut, name: str) -> dict[str, str]:
    measured = cut[name]
    if isinstance(measured, CountData):
        events, years = measured.count.sum(), measured.exposure.sum() / 12
        rate = f"{events / years:.3g}" if years else "-"
        return {"Events": f"{events:,.0f}", "Patient-years": f"{years:,.1f}", "Events a year": rate}
    if not isinstance(measured, SurvivalData):
        values = measured.value[measured.read]
        return {"Mean, or share with 1": f"{values.mean():.3g}" if len(values) else "-"}
    median = stats.kaplan_meier(measured.time, measured.event).median()
    middle, low, high = ("not reached" if math.isinf(each) else f"{each:.1f}" for each in median)
    return {"Median months": middle, "Its 95% interval": f"{low} to {high}"}


def _hazard_ratios(look: Look, name: str) -> View:
    rows = []
    for arm in look.arms[1:]:
        pair = look.concurrent(arm)[name]
        fit = stats.cox(pair.time, pair.event, pair.arm)
        told = ["-", "-"]
        if fit.estimable:
            ratio, low, high = np.exp(fit.log_hr + np.array([0, -Z95, Z95]) * fit.se)
            told = [f"{ratio:.3f}", f"{low:.3f} to {high:.3f}"]
        sides = pair.arm == 1, pair.arm == 0
        counts = [f"{pair.event[own].sum():,} of {own.sum():,}" for own in sides]
        rows.append([arm, *counts, *told])
    ratio_name = "Unadjusted hazard ratio" if look.plan.covariates(name) else "Hazard ratio"
    headers = [
        "Arm",
        "Its patients with an event",
        "Its controls with an event",
        ratio_name,
        "95% interval",
    ]
    return View(f"Analysed patients against their concurrent controls, on {name}", headers, rows, 1)
