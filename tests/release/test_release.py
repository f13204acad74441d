"""A seed keeps its rows, and a program written against a release keeps working."""

import json
import math
from typing import get_args

import pytest

import trialsim
from tests.release import figures
from trialsim.contract.decision import Action
from trialsim.engine.randomness import Randomness


def differences(pinned, made):
    """Later releases may add tables and columns. Numbers must agree to rounding."""
    found = []
    for name, columns in pinned.items():
        for column, cells in columns.items():
            now = made.get(name, {}).get(column)
            if now is None or len(now) != len(cells):
                found.append(f"{name}.{column} is missing, or has another length")
            else:
                pairs = enumerate(zip(cells, now, strict=True))
                moved = [
                    f"row {i}: {was} is now {new}" for i, (was, new) in pairs if _differ(was, new)
                ]
                found += [f"{name}.{column}, {each}" for each in moved[:3]]
    return found


def _differ(was, now):
    if isinstance(was, int | float) and isinstance(now, int | float):
        return not math.isclose(was, now, rel_tol=1e-7, abs_tol=1e-9)
    return was != now


@pytest.mark.parametrize("group", figures.GROUPS)
def test_the_figures_are_those_of_the_release(group):
    assert differences(figures.pinned(group), figures.made(group)) == []


def test_a_renamed_random_stream_is_noticed(monkeypatch):
    key = Randomness.key
    monkeypatch.setattr(
        Randomness, "key", lambda self, owner, name: key(self, owner, name.replace("arrival", "a"))
    )
    assert differences(figures.pinned("rows_survival"), figures.made("rows_survival"))


def test_every_design_and_truth_of_the_release_is_pinned():
    for file in (figures.HERE / "scenarios").glob("*.yaml"):
        scenario, trials = trialsim.load(file), figures.pinned(f"rows_{file.stem}")["trials"]
        wanted = {(design, truth) for design in scenario.designs for truth in scenario.truths}
        assert set(zip(trials["design"], trials["truth"], strict=True)) == wanted


def test_the_stored_records_hold_every_action_by_its_present_name():
    stored = set()
    for file in figures.HERE.glob("records/*/closed_record.json"):
        record = json.loads(file.read_text("utf-8"))
        for look in [*record["earlier"], record]:
            stored |= {each["do"] for said in look["answers"].values() for each in said["actions"]}
    released = {"Drop", "Add", "Allocate", "Resize", "Restrict", "Pause", "Resume", "CloseAccrual"}
    assert stored == released <= {action.__name__ for action in get_args(Action)}
