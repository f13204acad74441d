"""The report's section on an audit of the same scenario."""

import os
import re
import shlex
from typing import Any

from trialsim.contract.errors import ScenarioError
from trialsim.report.cells import View
from trialsim.study.audit import ledger
from trialsim.study.audit.findings import Audit, findings_of
from trialsim.study.manifest import Manifest, changed_lines

_MOST_SCREENED = 10  # rows for each design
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


def contents(audit: Audit, run: Manifest) -> dict[str, Any]:
    found = findings_of(audit).kept
    words = ["trialsim", "audit", "scenario.yaml", "--alpha", f"{found['alpha']:g}"]
    words += ["--replicates", str(found["replicates"]), "--seed", str(found["seed"])]
    words += [word for name in found["designs"] for word in ("--design", name)]
    words += [word for file in run["plugin_files"] for word in ("--plugin", file)]
    return {
        "alpha": found["alpha"],
        "seed": found["seed"],
        "trialsim": found["trialsim"],
        "command": shlex.join([*words, "--out", "audit"]),
        "designs": {name: _design(audit, name) for name in found["designs"]},
        "left_out": [name for name in run["designs"] if name not in found["designs"]],
    }


def _design(audit: Audit, name: str) -> dict[str, Any]:
    answer, *details = findings_of(audit).sentences(name)
    found = findings_of(audit).designs[name]
    screened = [
        [null, f"{trials:,}", f"{errors / trials:.3f}"]
        for null, trials, errors in found["screened"]
        if trials
    ]
    headers = ["null", "trials", "false claim"]
    missing = [[null, why, "yes" if milder else "no"] for null, why, milder in found["not_built"]]
    return {
        "answer": answer,
        "in_brief": findings_of(audit).in_brief(name),
        "details": details,
        "leading": View(
            "The nulls that lasted longest in screening", headers, screened[:_MOST_SCREENED], 1
        ),
        "others": View("The other nulls", headers, screened[_MOST_SCREENED:], 1),
        "not_built": View(
            "Nulls that could not be built", ["null", "why", "a milder one was tried"], missing, 3
        ),
    }
