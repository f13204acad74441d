"""Writes docs/reference/ from the code: python -m tests.manual"""

import inspect

import typer.main

import trialsim
from tests.support import ROOT
from tests.surface import (
    MODULES,
    arguments,
    fields,
    handed,
    is_plugin,
    is_statistic,
    members,
    offered,
)
from trialsim.cli.app import OLD_SPELLINGS, app
from trialsim.study.plugins.catalogue import list_plugins, plural, remarks_of

FOLDER = ROOT / "docs" / "reference"
_MADE = "This page is made from the code by `python -m tests.manual`."
_ANNOTATIONS = {
    "ByArm": "Annotates a plugin's field that is one value for all arms, or a value for each.",
    "Months": "Annotates a plugin's field as a time, so that `6 weeks` arrives as months.",
    "Probability": "Annotates a plugin's field as a probability, so that `5%` arrives as 0.05.",
    "ScaledCount": "Annotates a plugin's field as a count that follows the design's `size`.",
    "Rate": "Annotates a plugin's field as a rate, so that `3 per year` arrives per month.",
}


def _doc(thing):
    return inspect.getdoc(thing) or ""


def _entry(name, thing):
    yield f"### `{name}`"
    if name in _ANNOTATIONS:
        yield _ANNOTATIONS[name]
    elif inspect.isfunction(thing):
        yield f"`{name}{arguments(thing)}`"
        yield _doc(thing)
    else:
        yield _doc(thing)
        yield from _members(thing)


def _members(cls):
    if names := fields(cls):
        remarks = remarks_of(cls)
        told = (f"`{n}` ({remarks[n]})" if remarks.get(n) else f"`{n}`" for n in names)
        yield f"Fields: {', '.join(told)}."
    yield "\n".join(f"- `{call}` {' '.join(_doc(f).split())}" for call, f in members(cls))


def python():
    yield "# Python reference"
    yield f"{_MADE} The classes of the built-in [plugins](plugins.md) have a page of their own."
    for module in MODULES:
        things = {name: thing for name, thing in offered(module).items() if not is_plugin(thing)}
        yield f"## `{module.__name__}`" * bool(things)
        for name in sorted(things, key=str.lower):
            yield from _entry(name, things[name])
    for statistic, title in (
        (False, "Objects that you are handed"),
        (True, "Results of statistics"),
    ):
        yield f"## {title}"
        yield "Their members are public. The classes are not for you to import or make."
        for cls in handed():
            if is_statistic(cls) == statistic:
                yield from _entry(cls.__name__, cls)


def commands():
    yield "# Command reference"
    yield f"{_MADE} `trialsim COMMAND --help` says the same."
    for name, command in typer.main.get_command(app).commands.items():
        yield f"## `trialsim {name}`"
        yield inspect.cleandoc(command.help)
        if old := OLD_SPELLINGS.get(name):
            yield " ".join(f"`--{was}` also works for `--{now}`." for was, now in old.items())
        rows = ["| Argument or option | Meaning | Default |", "|---|---|---|"]
        for given in command.params:
            flag = given.opts[0]
            shown = flag if flag.startswith("-") else given.metavar or flag.upper()
            default = "required" if given.required else given.default or ""
            cells = (f"`{shown}`", getattr(given, "help", "") or "", str(default))
            rows.append(f"| {' | '.join(cell.replace('|', 'or') for cell in cells)} |")
        yield "\n".join(rows)


def plugins():
    yield "# Plugin reference"
    yield f"{_MADE} `trialsim plugins NAME` says the same."
    table = list_plugins().table.query("source == 'built in'")
    packages = trialsim.rules, trialsim.models, trialsim.outcomes
    homes = {getattr(m, n): m for m in packages for n in m.__all__}
    for kind, names in table.groupby("kind", sort=False).name:
        yield f"## {plural(kind)}"
        for name in names:
            (entry,) = (each for each in list_plugins(name=name)._entries if each.kind == kind)
            yield f"### `{name}`"
            yield entry.doc
            if entry.cls in homes:
                yield f"In Python it is `{homes[entry.cls].__name__}.{entry.cls.__name__}`."
            yield _keys(entry)


def _keys(entry):
    remarks = remarks_of(entry.cls)
    rows = [
        [f"`{key}`", takes, usual or "required", remarks.get(key, "")]
        for key, takes, usual in entry.rows()
    ]
    width = 4 if any(row[-1] for row in rows) else 3
    table = [["Key", "Takes", "Default", "Note"], ["---"] * 4, *rows]
    return "\n".join(f"| {' | '.join(row[:width])} |" for row in table) * bool(rows)


def pages():
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join(filter(None, page())) + "\n"
        for page in (python, commands, plugins)
    }


if __name__ == "__main__":
    for file, text in pages().items():
        file.write_text(text, "utf-8", newline="\n")
