"""The simulation report: what it says, and in what order."""

import functools
import itertools
import math
import os
import shlex
from collections.abc import Iterator
from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.report import answer, audit_section, program_views
from trialsim.report.assumptions import Assumptions, described
from trialsim.report.cells import View
from trialsim.report.charts import chart
from trialsim.report.document import (
    Block,
    Bullets,
    Code,
    Document,
    Heading,
    Paragraph,
    figures,
    numbered,
    section,
    tables,
)
from trialsim.report.document_files import write_document
from trialsim.report.sweep_axes import axes_of, point_in_words
from trialsim.report.timing_views import TimingViews
from trialsim.report.views import Views
from trialsim.stats.normal import Z95
from trialsim.study.audit.findings import Audit
from trialsim.study.manifest import Manifest
from trialsim.study.results import Results, size_of, stored
from trialsim.study.timelines.timing import timing

_tables = functools.partial(tables, export="trialsim report --tables")
_OWN_VALUES = (
    "This section is at the scenario's own values, which need not be a point of the sweep."
)


def write_report(
    results: Results,
    path: str | os.PathLike[str],
    *,
    audit: Audit | str | os.PathLike[str] | None = None,
) -> None:
    """Write the report as HTML, or for Word if the name ends in .docx.

    It replaces an earlier report at that path, and no other file. `audit` adds a section on an
    audit of the same scenario, or on the one kept in that folder.
    """
    if not isinstance(results, Results):
        raise ScenarioError("write_report takes what simulate or load_results returns.")
    found = None if audit is None else audit_section.audit_of(results.manifest, audit)
    write_document(path, "report", lambda: report_of(results, found))


def report_of(results: Results, audit: Audit | None = None) -> Document:
    report = _Report(Views(results), audit)
    blocks = [*report.opening(), *report.summary()]
    if report.appendix:
        blocks += [*report.assumptions(), *report.decisions()]
    blocks += [*report.results(), *(audit_section.blocks(audit, report.run) if audit else ())]
    if report.appendix:
        blocks += [*report.timing(), *report.examples()]
    blocks += [*report.method(), *report.rerun()]
    return Document("report", report.run["name"], "simulation report", numbered(blocks))


class _Report:
    def __init__(self, views: Views, audit: Audit | None) -> None:
        self.views, self.run, self.audit = views, views.run, audit
        self.appendix = stored(views.results).appendix() or {}

    def _chart(self, name: str, caption: str, **options: Any) -> Iterator[Block]:
        label = "-".join([name, *map(str, options.values())])
        return figures(label, lambda: chart(self.views.results, name, **options), caption)

    def _at_first_point(self, name: str, caption: str) -> Iterator[Block]:
        if self.run["sweep"]:
            caption += f" At the sweep's first point: {point_in_words(self.run, 0)}."
        return self._chart(name, caption)

    def _own_values(self) -> Iterator[Block]:
        if self.run["sweep"]:
            yield Paragraph(_OWN_VALUES, "strong")

    def opening(self) -> Iterator[Block]:
        run = self.run
        points = f" at each of {len(run['sweep']):,} points" if run["sweep"] else ""
        ignored = " Non-binding stops were ignored throughout." if run["ignore_non_binding"] else ""
        yield Paragraph(
            f"Simulation report, from {size_of(run)} of each design under each truth{points}, with "
            f"seed {run['seed']}. Monte Carlo standard errors are in brackets. Where no trial or "
            f"every trial had an outcome, < or > marks a 95% limit.{ignored}",
            "aside",
        )
        cautions = list(answer.cautions(self.views))
        if not self.appendix:
            cautions.append(
                "The assumptions, the decision table, the timing and the example trials are added "
                "when this run finishes."
            )
        if cautions:
            yield Paragraph(" ".join(cautions), "warning")

    def summary(self) -> Iterator[Block]:
        views = self.views
        yield Heading("Summary", 1, "summary")
        if verdict := answer.verdict(views):
            yield Paragraph(verdict, "strong")
        audited = audit_section.in_brief(self.audit, self.run) if self.audit else []
        yield Bullets([*answer.findings(views), *audited])
        kinds = (
            "Success is a type I error under a null, power under an effect, and assurance where "
            "the effect is drawn."
        )
        if not self.run["sweep"]:
            yield from self._chart(
                "overview",
                f"Means, with 95% intervals. A dashed line is an error's target. {kinds}",
            )
        else:
            yield from self._chart("power", f"Bars are 95% intervals. {kinds}")
            if len(axes_of(self.run)) == 2:
                yield from self._chart("heat_map", "The chance of success at each point.")
        yield from _tables(views.main(), views.differences(), program_views.value(views))

    def assumptions(self) -> Iterator[Block]:
        assumed = Assumptions(self.run, self.appendix["words"])
        yield Heading("Designs and assumptions", 1, "design")
        yield from self._own_values()
        yield from tables(described(self.run, "designs"))
        for number, design in enumerate(self.run["designs"], 1):
            yield Heading(f"Design: {design}")
            draw = functools.partial(chart, self.views.results, "design", design=design)
            caption = f"The stages, arms and looks of {design}. It is not to scale."
            yield from figures(f"design-{number}", draw, caption)
            yield from tables(assumed.design(design))
        yield Heading("Truths")
        yield from tables(described(self.run, "truths"), assumed.truths())
        yield Heading("What all designs share")
        yield from tables(assumed.common())
        if notes := self.appendix["notes"]:
            yield from (Heading("Notes"), Bullets(notes))

    def decisions(self) -> Iterator[Block]:
        yield Heading("Decision table", 1, "decisions")
        yield from self._own_values()
        yield Paragraph(
            f"From the first {self.appendix['replicates']} replicates under each truth. Each Z is "
            "against its hypothesis's margin, and an adjusted Z is that of a p-value that has paid "
            "for the other arms or subgroups. A Z does not fix the observed effect exactly, so ± "
            "says how far from the figure a single trial typically crosses. At equal allocation a "
            "hazard ratio is by Schoenfeld's formula, as protocols quote it. A figure marked as "
            "estimated is the cut-off that would pass as many simulated trials as the rule "
            "did, and the table says how often the observed effect alone gives the rule's decision."
        )
        looks, *bounds = self.views.decisions()
        yield from _tables(looks, *map(_for_each_design, bounds))
        yield from self._chart(
            "boundaries",
            "The bounds, and in grey the paths of the first trials. Each look shows the endpoint "
            "that its rule uses. Where a bound depends on what else is won, or on the arm, its "
            "mark is at the highest and its label gives the range.",
        )

    def results(self) -> Iterator[Block]:
        views, at_first = self.views, self._at_first_point
        yield Heading("Results", 1, "results")
        yield Heading("Errors and power")
        if not self.run["sweep"]:
            yield from self._chart("power", "The chance of success.")
        yield from _tables(views.errors(), views.hypotheses(), views.selection())
        yield Heading("Stopping")
        yield from at_first("stopping", "Where trials end, and how.")
        yield from _tables(views.by_look())
        yield Heading("Time and size")
        if self.run["sweep"]:
            yield from self._chart("curves", "The mean duration.", measure="duration")
        yield from at_first("duration", "The distribution of the program's duration.")
        yield from at_first("patients", "The distribution of its size.")
        yield from _tables(views.spread(), views.timing(), views.readout())
        if len(self.run["designs"]) > 1:
            yield Heading("Designs compared")
            paired = "Paired differences: the designs met the same simulated patients."
            yield from at_first("differences", paired)
            yield from _tables(views.disagreement(views.choice.differences))
        yield from self._doses()
        yield from self._extras()
        for title, lines in views.remarks():
            yield from (Heading(title), Bullets(lines))

    def _doses(self) -> Iterator[Block]:
        captions = {
            "dose_response": "The true effect of each dose, and its estimates in the trials that "
            "reached the look at which they were made.",
            "allocation": "Patients on each dose.",
            "selection": "The chance that each dose goes on, among all trials. A trial may keep "
            "several, or none.",
        }
        if self.run.get("doses"):
            charts = itertools.starmap(self._at_first_point, captions.items())
            yield from section(Heading("Doses"), *charts)

    def _extras(self) -> Iterator[Block]:
        """What only some runs have."""
        views = self.views
        for heading, own in {
            "Regions": program_views.regions(views),
            "Operations and amendments": program_views.recorded(views),
            "Observed effects": program_views.effects_by_look(views),
            "Estimation": views.estimation(),
            "Diagnostics": views.diagnostics(),
        }.items():
            yield from section(Heading(heading), _tables(own))
        if observers := list(views.observers()):
            caption = "Positives are the trials that went on to succeed."
            roc = self._at_first_point("roc", caption)
            yield from section(Heading("Observers"), _tables(observers), roc)
        if self.appendix.get("prospects"):
            yield Heading("Probability of success")
            yield from self._own_values()
            yield from self._chart(
                "probability_of_success",
                "In the first trials, of which one is bold and has its news marked. Each ends at 1 "
                "if it succeeds, and otherwise at 0.",
            )
            yield from self._chart(
                "updated_priors",
                "The belief about the hazard ratio after each piece of news, in the bold trial "
                "under the first truth.",
            )

    def timing(self) -> Iterator[Block]:
        yield Heading("Where the time went", 1, "timing")
        yield from self._own_values()
        yield Paragraph(
            f"From the first {self.appendix['replicates']} replicates under each truth. Start-up "
            "ends with the first patient, and accrual with the last. Data cleaning and "
            "deliberation count only at the look that ends a stage, since the trial runs on "
            "through the others."
        )
        yield from self._chart("time_split", "The mean duration, in parts that add up to it.")
        yield from _tables(TimingViews(timing(self.views.results)).split())
        yield from self._chart("enrolment", "Patients randomised.")
        yield from self._chart("events", "Events or readings reported, in all arms.")
        yield from self._chart(
            "tornado",
            "Each lever is moved alone, on the same patients. It is a rough guide, from few "
            "replicates; the command trialsim timing runs more.",
        )

    def examples(self) -> Iterator[Block]:
        yield Heading("Example trials", 1, "examples")
        yield Paragraph(
            "For each design, one trial with each outcome, under the truth in which that ending is "
            f"commonest. Shares are of the first {self.appendix['replicates']} replicates."
        )
        chosen: dict[tuple[str, str], dict[str, Any]] = {}
        for example in self.appendix["examples"]:
            key = example["design"], example["outcome"]
            chosen[key] = max(chosen.get(key, example), example, key=lambda each: each["share"])
        for example in chosen.values():
            look = f"look {example['look']}" if example.get("look") else "the same look"
            yield Heading(f"{example['design']} under {example['truth']}: {example['outcome']}")
            yield Paragraph(
                f"Replicate {example['replicate']}. Under this truth, {example['share']:.0%} of "
                f"trials end with this outcome at {look}."
            )
            yield Code(example["log"])

    def method(self) -> Iterator[Block]:
        run = self.run

        def margin(chance: float) -> str:
            return f"±{100 * Z95 * math.sqrt(chance * (1 - chance) / run['replicates']):.2g}"

        yield Heading("Method and limits", 1, "method")
        yield Paragraph(
            "Each trial is simulated patient by patient, in calendar time. A look counts what has "
            "been reported, its data cut holds what is dated by the cut-off and reported by the "
            "lock, and enrolment goes on until the sponsor acts. Every design meets the same "
            "simulated patients; each truth has its own random numbers."
        )
        yield Paragraph(
            f"With {run['replicates']:,} replicates, a 95% interval is {margin(0.025)} percentage "
            f"points on an error rate of 2.5%, and {margin(0.9)} on a power of 90%. A difference "
            "is within Monte Carlo error if its 95% interval holds zero. One design is ahead of "
            "another if it is better beyond that error in something and worse in nothing, among "
            "success, months, patients and cost; where the program has a value, that alone "
            "counts. An error meets its target if its upper 95% limit is at most 1.1 times the "
            "target, and is above it if its lower limit is."
        )
        limits = [
            "The results hold for the truths and operations above. Values outside them, such as "
            "another control rate or a slower accrual, need further runs.",
            "If a value was calibrated or optimised with this seed, the figures that it was tuned "
            "to are optimistic. The tuning itself is not recorded here.",
            "The evidence for the assumptions, the reasons for these truths, and the clinical "
            "conclusions are for the report's authors to add.",
            "The layout follows the topics that regulators list for simulation reports. That does "
            "not show compliance with any guidance.",
        ]
        if not (run["ignore_non_binding"] or run["also_ignore_non_binding"]):
            limits.insert(
                1,
                "Non-binding stops were obeyed, so any error rate here relies on them. The option "
                "--also-ignore-non-binding reports it without them.",
            )
        yield Bullets(limits)

    def rerun(self) -> Iterator[Block]:
        run = self.run
        versions = ", ".join(f"{name} {version}" for name, version in run["versions"].items())
        plugins = ", ".join(f"{name} ({digest})" for name, digest in run["plugins"].items())
        needs = f" It needs these plugins, listed with a digest of their source: {plugins}."
        yield Heading("To rerun", 1, "rerun")
        yield Paragraph(
            f"Made with trialsim {run['trialsim']}, {versions}.{needs if plugins else ''} Save the "
            "scenario below as scenario.yaml; its times are in months. Then:"
        )
        commands, report = [_command(run)], "trialsim report results --out report.html"
        if self.audit:
            commands.append(audit_section.command(self.audit, run))
            report += " --audit audit"
        yield from (Code("\n".join([*commands, report])), Code(run["scenario"]))


def _for_each_design(view: View) -> Iterator[View]:
    """A table for each design, named in its title, which leaves the columns more room."""
    for design, rows in itertools.groupby(view.rows, key=lambda row: row[0]):
        own = [row[1:] for row in rows]
        yield View(f"{design}. {view.title}", view.headers[1:], own, view.labels - 1)


def _command(run: Manifest) -> str:
    words = ["trialsim", "run", "scenario.yaml", "--replicates", str(run["replicates"])]
    words += ["--seed", str(run["seed"])]
    for option, names in zip(("--design", "--truth"), run["chosen"], strict=True):
        words += [word for name in names or () for word in (option, name)]
    words += [word for file in run["plugin_files"] for word in ("--plugin", file)]
    for key in ("ignore_non_binding", "also_ignore_non_binding"):
        if run[key]:
            words.append(f"--{key.replace('_', '-')}")
    return shlex.join([*words, "--out", "results"])
