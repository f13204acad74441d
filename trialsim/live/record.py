"""The closed record of a look, which is all that later looks remember of it.

A record is JSON. It holds no patient data, and it carries the records before it.
"""

import datetime
import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

import attrs
import numpy as np

from trialsim.contract.data import SurvivalData
from trialsim.contract.decision import Action, Decision, Estimate
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.hypotheses import Claim
from trialsim.contract.plan import Plan
from trialsim.contract.repeated_data import CountData, VisitData
from trialsim.engine.real_trial import HeldLook
from trialsim.live.calendar import When
from trialsim.live.data import TrialData, provenance_of
from trialsim.scenario.compiled_design import CompiledDesign

FORMAT = 1
KIND = "trialsim closed record"
FILE_NAME = "closed_record.json"
CLOSED_FILES = ("closed_report.html", "closed_report.docx")
OPEN_FILES = ("open_report.html", "open_report.docx")
LOOK_FILES = (FILE_NAME, *CLOSED_FILES, *OPEN_FILES)  # in a look's folder
_ACTIONS = {kind.__name__: kind for kind in get_args(Action)}

Record = dict[str, Any]


def answer_as_data(answer: Decision) -> dict[str, Any]:
    return {
        "verdict": answer.verdict,
        "binding": answer.binding,
        "reason": answer.reason,
        "values": dict(answer.values),
        "actions": [{"do": type(each).__name__, **attrs.asdict(each)} for each in answer.actions],
        "claims": [attrs.asdict(claim) for claim in answer.claims],
        "estimates": [attrs.asdict(estimate) for estimate in answer.estimates],
        "flags": list(answer.flags),
        "tests": [test._asdict() for test in answer.tests],
    }


def _answer(data: Mapping[str, Any]) -> Decision:
    actions = (
        _ACTIONS[each["do"]](
            **{k: tuple(v) if isinstance(v, list) else v for k, v in each.items() if k != "do"}
        )
        for each in data["actions"]
    )
    return Decision(
        data["verdict"],
        data["values"],
        tuple(actions),
        tuple(Claim(**claim) for claim in data["claims"]),
        tuple(Estimate(**estimate) for estimate in data["estimates"]),
        tuple(data["flags"]),
        data["binding"],
        data["reason"],
    )


def as_json(record: Record) -> str:
    return json.dumps(_finite(record), indent=1, allow_nan=False) + "\n"


def _finite(value: Any) -> Any:
    """JSON has no infinity, which is the bound of a look that spends nothing."""
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return {"float": str(value)} if isinstance(value, float) and math.isinf(value) else value


def from_json(text: str | bytes) -> Any:
    return json.loads(text, object_hook=lambda d: float(d["float"]) if set(d) == {"float"} else d)


def sealed(record: Record) -> Record:
    """As it will read back from its file, with a checksum that shows an accidental edit."""
    return {**from_json(as_json(record)), "checksum": _checksum(record)}


def _checksum(record: Record) -> str:
    contents = {key: value for key, value in record.items() if key not in ("checksum", "earlier")}
    return hashlib.sha256(json.dumps(_finite(contents), sort_keys=True).encode()).hexdigest()


def data_digest(data: TrialData) -> str:
    """Of what was understood, so it is the same however the file was saved."""
    cut, digest = data.cut, hashlib.sha256()
    names = [data.ids, data.arms, cut.patients.strata, data.endpoints, sorted(cut.baseline)]
    digest.update(json.dumps([*names, data.cutoff]).encode())
    arrays: list[Any] = [cut.entry, cut.stratum, *([] if data.blinded else [cut.arm])]
    arrays += [cut.region] if cut.patients.regions else []
    arrays += [cut.baseline[name] for name in sorted(cut.baseline)]
    for seen in (cut[name] for name in cut):
        if isinstance(seen, SurvivalData):
            arrays += [seen.time, seen.event, seen.last_free, seen.at_risk]
        else:
            arrays += [np.nan_to_num(seen.value), seen.read, seen.pending]
        if isinstance(seen, VisitData):
            arrays += [np.nan_to_num(seen.values), np.isnan(seen.values)]
        if isinstance(seen, CountData):
            arrays += [seen.count, seen.exposure]
    for array in arrays:
        digest.update(array.astype("<f8").tobytes())
    return digest.hexdigest()


def history(earlier: Any) -> list[Record]:
    """Every look held so far, in order, from the latest record or from several."""
    several = isinstance(earlier, Iterable) and not isinstance(earlier, str | Mapping)
    given = [_loaded(each) for each in (earlier if several else [earlier]) if each is not None]
    if not given:
        return []
    latest = max(given, key=lambda record: record["look"])
    records = [*latest["earlier"], {k: v for k, v in latest.items() if k != "earlier"}]
    for record in given:
        if record["checksum"] not in [each["checksum"] for each in records]:
            raise ScenarioError(
                f"--earlier: this record of look {record['look']} is not one on which the record "
                f"of look {latest['look']} was made. Give only the latest, which holds the others."
            )
    return records


def _loaded(source: Any) -> Record:
    record, name = getattr(source, "record", source), "--earlier"
    if isinstance(source, str | os.PathLike):
        file = Path(source, FILE_NAME) if Path(source).is_dir() else Path(source)
        name = str(file)
        try:
            record = from_json(file.read_bytes())
        except OSError as error:
            raise ScenarioError(f"{file}: cannot read it ({error.strerror}).") from None
        except (ValueError, TypeError):
            record = None
    if not isinstance(record, dict) or record.get("kind") != KIND:
        raise ScenarioError(f"{name}: this is not a closed record. Give a look's {FILE_NAME}.")
    if record.get("format") != FORMAT:
        raise ScenarioError(f"{name}: this record is from a newer trialsim. Upgrade.")
    try:
        chain = [*record["earlier"], record]
        sums = [_checksum(each) for each in chain]
        intact = sums == [each["checksum"] for each in chain] and sums[:-1] == record["follows"]
    except (KeyError, TypeError, AttributeError):
        intact = False
    if not intact:
        raise ScenarioError(
            f"{name}: this record has changed since it was written. Use the original, or decide "
            "that look again from its data."
        )
    return record


def start_of(records: list[Record]) -> datetime.date | None:
    """The date of month 0, which the first look fixed."""
    start = records[-1]["start"] if records else None
    return datetime.date.fromisoformat(start) if start else None


def next_look(plan: Plan, records: list[Record]) -> int:
    if not records:
        return 1
    last = plan.look(records[-1]["look"])
    if records[-1]["action"] == "advance":  # the rest of its stage's looks are not held
        last = plan.last_look(last.stage)
    return last.number + 1


def held_looks(
    records: list[Record],
    data: TrialData,
    design: CompiledDesign,
    *,
    acted: Mapping[int, When] | None = None,
    overruled: Iterable[int] = (),
) -> tuple[HeldLook, ...]:
    """The looks as the engine replays them. `data` must have the month 0 of `start_of`."""
    months = {int(number): data.month(when) for number, when in (acted or {}).items()}
    overruled = set(overruled)
    if missing := (months.keys() | overruled) - {record["look"] for record in records}:
        raise ScenarioError(f"there is no record of look {min(missing)}. Give it with --earlier.")
    for before in records[-1]["conduct"] if records else ():
        months.setdefault(before["look"], before["acted"])
        if before["overruled"]:
            overruled.add(before["look"])
    return tuple(_held(records, data, design, months, overruled))


def _held(
    records: list[Record],
    data: TrialData,
    design: CompiledDesign,
    acted: Mapping[int, float],
    overruled: set[int],
) -> Iterator[HeldLook]:
    told, cutoffs = provenance_of(data).calendar.told, [record["cutoff"] for record in records]
    for record, until in zip(records, [*cutoffs[1:], math.inf], strict=False):
        number, cutoff = record["look"], record["cutoff"]
        if cutoff > data.cutoff:
            raise ScenarioError(
                f"look {number} was cut at {told(cutoff)}, which is after these data, at "
                f"{told(data.cutoff)}. Give later data, or their cut-off with --cutoff."
            )
        answers = {name: _answer(each) for name, each in record["answers"].items()}
        asked = design.asked_at[number - 1] if number <= len(design.asked_at) else None
        if asked is None or {design.rules[i].name for i in asked} - answers.keys():
            raise ScenarioError(
                f"design '{design.name}' no longer has look {number} with the rules that were "
                f"asked there ({listed(name or 'one' for name in answers)}). Keep those, and "
                "amend only what is still to come."
            )
        _require_to_go_on(record, number in overruled, len(design.asked_at))
        if not cutoff <= acted.get(number, cutoff) <= until:
            raise ScenarioError(
                f"--acted: the sponsor cannot have acted on look {number} at "
                f"{told(acted[number])}. That lies between its cut-off and the next."
            )
        month = acted.get(number, min(record["acted"], until))
        counts = {key: record[key] for key in ("patients", "events")}
        yield HeldLook(number, cutoff, answers, counts, month, number not in overruled)


def _require_to_go_on(record: Record, overruled: bool, last: int) -> None:
    number, action = record["look"], record["action"]
    if overruled and not record["advisory"]:
        raise ScenarioError(
            f"--overruled: look {number} gave no advice that was not binding. Leave this out."
        )
    ended = action not in ("proceed", "advance")
    if number == last or (ended and not overruled):
        mend = f"If that advice was not followed, give --overruled {number}."
        raise ScenarioError(
            f"the trial ended at look {number}, with {action}. "
            + (mend if record["advisory"] else "No look can follow it.")
        )
