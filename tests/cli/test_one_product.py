"""An option means the same in every command, and `--help` groups the commands by job."""

import collections
import re
import typing

import pytest
import typer.main

from tests.support import SCENARIOS
from trialsim.cli.app import JOBS, OLD_SPELLINGS, app

COMMANDS = typer.main.get_command(app).commands


def test_help_lists_every_command_once_under_its_job_and_cuts_no_sentence_short(command):
    _, output, _ = command("--help")
    assert re.findall(r"^(\w.*):$", output, re.MULTILINE) == ["Options", *JOBS]
    assert sorted(re.findall(r"^  (\w+)   ?", output, re.MULTILINE)) == sorted(COMMANDS)
    assert "..." not in output.partition("\n")[2]


def test_an_option_takes_the_same_kind_of_value_everywhere():
    kinds = collections.defaultdict(set)
    for own in JOBS.values():
        for function in own:
            hints = typing.get_type_hints(function)
            for option in COMMANDS[function.__name__].params:
                named = re.findall(r"\b(Path|int|float|bool)\b", str(hints[option.name]))
                kinds[option.opts[0]].add(next(iter(named), "text"))
    assert {name: found for name, found in kinds.items() if name[0] == "-" and len(found) > 1} == {}


@pytest.mark.parametrize("name", OLD_SPELLINGS)
def test_an_old_spelling_is_read_as_the_new_one(name):
    def read(spellings):
        flags = [
            f"--{each}" if each in ("audit", "worst-nulls") else f"--{each}=7" for each in spellings
        ]
        needed = {"calibrate": ["--tune=x"], "interim": ["--effect=0.8"]}.get(name, [])
        words = [str(SCENARIOS / "survival.yaml"), *needed]
        return COMMANDS[name].make_context(name, words + flags).params

    assert read(OLD_SPELLINGS[name]) == read(OLD_SPELLINGS[name].values()) != read([])
