"""The report's section on an audit of the same scenario."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.report.cells import View
from trialsim.report.document import Block, Bullets, Heading, Paragraph, tables
from trialsim.scenario.titles import title_of
from trialsim.study.audit import ledger
from trialsim.study.audit.findings import Audit, findings_of
from trialsim.study.manifest import Manifest, changed_lines
from trialsim.study.titled import name_of

_MOST_NULLS = 25  # the rest had too few trials for their figures to mean much
# An audit is at the scenario's own values, so its grids make no difference.
_GRIDS = re.compile(r"^(sweep|optimize):.*\n([ -].*\n)*", re.MULTILINE)


def audit_of(run: Manifest, given: Audit | str | os.PathLike[str]) -> Audit:
    """The audit, or that in a folder, if it is of the scenario that was run."""
    if isinstance(given, str | os.PathLike):
        if (findings := ledger.read(given)["findings"]) is None:
            raise ScenarioError(f"{given}: this audit is not finished. Repeat its command.")
        given = Audit(findings)
    if not isinstance(given, Audit):
        raise ScenarioError(
            "audit: give what trialsim.audit returns, or the folder it was kept in."
        )
    found = findings_of(given).kept
    plugins = {name: run["plugins"].get(name) for name in found["plugins"]}
    for what, ours, theirs in (
        ("scenario", _GRIDS.sub("", run["scenario"]), found["scenario"]),
        ("plugin source", plugins, found["plugins"]),
    ):
        if ours != theirs:
            raise ScenarioError(
                f"the audit was made with a different {what} from the results. Audit the scenario "
                f"that was run.\n{changed_lines(ours, theirs)}"
            )
    return given


def command(audit: Audit, run: Manifest) -> str:
    found = findings_of(audit).kept
    words = ["trialsim", "audit", "scenario.yaml", "--alpha", f"{found['alpha']:g}"]
    words += ["--replicates", str(found["replicates"]), "--seed", str(found["seed"])]
    words += [word for name in found["designs"] for word in ("--design", name)]
    words += [word for file in run["plugin_files"] for word in ("--plugin", file)]
    return shlex.join([*words, "--out", "audit"])


def in_brief(audit: Audit, run: Manifest) -> list[str]:
    """For the summary: a sentence on each design that was both run and audited."""
    found = findings_of(audit)
    return [
        f"In the audit of {shown} at {found.kept['alpha']:g}, {found.in_brief(name)}"
        for shown in run["designs"]
        if (name := name_of(run, "designs", shown)) in found.designs
    ]


def blocks(audit: Audit, run: Manifest) -> Iterator[Block]:
    found = findings_of(audit).kept
    own_values = ", at the scenario's own values" if run["sweep"] else ""
    yield Heading("Audit of the chance of a false claim", 1, "audit")
    yield Paragraph(
        f"Nulls were derived from the truths{own_values}: with no effect, or at the margin, in "
        "each arm, endpoint and subgroup while the others work. Where it could be, each was also "
        "tried with other control rates, with drift and at other paces of accrual. All were "
        "screened on the same simulated patients, with non-binding stops ignored, and the worst "
        "was measured on new ones. The figures from screening are rough, and the highest are "
        "biased upward. trialsim audit --json lists every null."
    )
    yield Paragraph(
        "The error holds if its upper 95% limit is at most 1.1 times the one-sided alpha of "
        f"{found['alpha']:g}, and is otherwise too high if its lower limit is above alpha. That "
        "says nothing of nulls that were not tried. The audit was made with trialsim "
        f"{found['trialsim']} and seed {found['seed']}."
    )
    for name in found["designs"]:
        answer, *details = findings_of(audit).sentences(name)
        yield Heading(f"{title_of(run.get('titles', {}), 'designs', name)}: {answer}")
        yield Bullets(details)
        yield from tables(_nulls(found["designs"][name]), export="trialsim audit --json")
    audited = found["designs"]
    if left_out := [d for d in run["designs"] if name_of(run, "designs", d) not in audited]:
        yield Paragraph(f"Not audited: {', '.join(left_out)}.", "warning")


def _nulls(found: dict[str, Any]) -> Iterator[View]:
    screened = [
        [null, f"{trials:,}", f"{errors / trials:.3f}"]
        for null, trials, errors in found["screened"]
        if trials
    ]
    title = "The nulls, with those that lasted longest in screening first"
    if len(screened) > _MOST_NULLS:
        title = f"The {_MOST_NULLS} of {len(screened):,} nulls that lasted longest in screening"
    yield View(title, ["null", "trials", "false claim"], screened[:_MOST_NULLS], 1)
    missing = [[null, why, "yes" if milder else "no"] for null, why, milder in found["not_built"]]
    yield View(
        "Nulls that could not be built", ["null", "why", "a milder one was tried"], missing, 3
    )
