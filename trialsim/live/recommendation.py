"""What the rules said about a real trial's data."""

import os
import textwrap
from typing import NamedTuple

import attrs

from trialsim.contract.decision import Value, Verdict
from trialsim.contract.look import Look
from trialsim.engine.setup import counted_at
from trialsim.files.endings import require_ending
from trialsim.files.writing import whole_file
from trialsim.live import inference
from trialsim.live.data import TrialData
from trialsim.live.record import Record, as_json
from trialsim.scenario.compiled_design import CompiledDesign

_ACTIONS = {
    "proceed": "go on",
    "advance": "start the next stage",
    "success": "stop, with success",
    "futility": "stop for futility",
    "inconclusive": "end without a conclusion",
}


class Grounds(NamedTuple):
    """What a recommendation was made on, beyond its record and its data."""

    design: CompiledDesign  # before any decision
    look: Look | None  # as the rules saw it, if there are any
    design_title: str  # its name, with any title


@attrs.frozen(eq=False, repr=False)
class Recommendation:
    """Print it for the decision in words. All of it is closed, and for the DSMB alone."""

    record: Record
    data: TrialData  # with the scenario's names
    _grounds: Grounds

    @property
    def look(self) -> int:
        """Its number in the plan, from 1."""
        return int(self.record["look"])

    @property
    def action(self) -> Verdict:
        """As in `results.looks`."""
        action: Verdict = self.record["action"]
        return action

    @property
    def statistics(self) -> dict[str, Value]:
        """The rules' own columns of `results.looks`, such as `z` and `bound`."""
        return dict(self.record["statistics"])

    @property
    def reason(self) -> str:
        """What each rule and observer said, and why."""
        return " ".join([*reasons_in_words(self.record), *observers_in_words(self.record)])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the closed record, which the next look takes as `earlier`."""
        require_ending(path, "a closed record", ".json")
        with whole_file(path) as part:
            part.write_text(as_json(self.record), encoding="utf-8")

    def __repr__(self) -> str:
        width = max(map(len, self.statistics), default=0)
        lines = [self._title(), "", verdict_in_words(self.record)]
        lines += [*reasons_in_words(self.record), *consequences_in_words(self.record), ""]
        if observed := observers_in_words(self.record):
            lines += ["Observers have no part in the decision.", *observed, ""]
        lines += [f"  {key:<{width}}  {shown(value)}" for key, value in self.statistics.items()]
        for table in inference.tables(self.record):
            lines += ["", table.title, *_aligned([table.headers, *table.rows])]
        if notes := self.record["inference"]["notes"]:
            lines += ["", *notes]
        lines += ["", *(f"Note: {note}" for note in self.record["notes"])]
        return "\n".join(textwrap.fill(line, 100) for line in lines).rstrip()

    def _title(self) -> str:
        record, looks = self.record, len(self._grounds.design.plan.looks)
        name = f" ({record['look_name']})" if record["look_name"] else ""
        counted = counts_in_words(record, self._grounds.design)
        counts = [f"{count:,} {what}" for what, count in counted.items()]
        return (
            f"Look {self.look}{name} of {looks} in design {self._grounds.design_title}, "
            f"on {', '.join(counts)}."
        )


def grounds_of(recommendation: Recommendation) -> Grounds:
    return recommendation._grounds


def verdict_in_words(record: Record) -> str:
    advisory = " Some or all of this advice is not binding." if record["advisory"] else ""
    return f"Decision: {record['action']} ({_ACTIONS[record['action']]}).{advisory}"


def counts_in_words(record: Record, design: CompiledDesign) -> dict[str, int]:
    """What a look analysed. Where there are several endpoints, each count names its own."""
    plan = design.plan
    endpoint = counted_at(plan.look(record["look"]), plan.endpoints)
    of = f" of {endpoint}" if len(plan.endpoints) > 1 else ""
    events = f"events{of}"
    if plan.endpoints[endpoint].kind == "binary":
        events = f"with {endpoint} = 1"
    names = {"patients": "patients", "readings": f"readings{of}", "events": events}
    return {name: record[key] for key, name in names.items() if record[key] is not None}


def reasons_in_words(record: Record) -> list[str]:
    return _answers(record, observers=False) or ["This look has no rule."]


def observers_in_words(record: Record) -> list[str]:
    return _answers(record, observers=True)


def _answers(record: Record, *, observers: bool) -> list[str]:
    told = []
    for name, answer in record["answers"].items():
        has_nothing_to_say = answer["verdict"] == "proceed" and not (
            answer["reason"] or answer["flags"]
        )
        if answer["observer"] != observers or (observers and has_nothing_to_say):
            continue
        reason = answer["reason"].rstrip(".") or "the rule gives no reason"
        who = f"{'Observer' if answer['observer'] else 'Rule'} {name} says {answer['verdict']}"
        flags = f" Flagged: {', '.join(answer['flags'])}." if answer["flags"] else ""
        told.append(f"{who if name else 'Reason'}: {reason}.{flags}")
    return told


def consequences_in_words(record: Record) -> list[str]:
    return [f"So: {'; '.join(record['done'])}."] if record["done"] else []


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)) for row in rows]


def shown(value: Value) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.5g}"
    return "-" if value is None else str(value)
