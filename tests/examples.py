"""Runs the examples in a page of the manual: python -m tests.examples PAGE

They run in order in the current folder, with few replicates. A block that begins with a file's name
in a comment is saved as that file.
"""

import re
import shlex
import sys
from pathlib import Path

import typer.main

from tests.support import ROOT
from trialsim.cli.app import app, main

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FEW = {"--replicates": "100", "--workers": "1", "--trials": "1"}
GIVE_VERDICTS = "audit", "calibrate", "optimize"  # these exit with 1 for a design that fails


def name_of(page):
    return f"{page.parent.name}/{page.stem}" if DOCS in page.parents else page.stem


def examples(page):
    """Each block's language and text."""
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [text for its_language, text in examples(page) if its_language == language]


def file_named_by(block):
    named = re.match(r"# (\w+\.(py|yaml))\n", block)
    return named and named[1]


def run_command(line):
    program, name, *words = shlex.split(line)
    assert program == "trialsim", line
    for option in typer.main.get_command(app).commands[name].params:
        if few := FEW.get(option.opts[0]):
            words += [option.opts[0], few]  # the last one given counts
    if "--error" in words:
        words += ["--replicates", "400"]  # fewer cannot show an error of 0.025
    sys.argv = [program, name, *words]
    try:
        main()
    except SystemExit as end:
        assert not end.code or (end.code == 1 and name in GIVE_VERDICTS), line


def run(page):
    names = {"__name__": "__main__"}
    for language, block in examples(page):
        if file := file_named_by(block):
            Path(file).write_text(block, "utf-8")
        elif language == "python":
            exec(re.sub(r"replicates=\d{4,}", "replicates=500", block), names)
        elif language == "sh" and page.stem != "README":  # CI itself runs the README's
            for line in block.splitlines():
                run_command(line)


if __name__ == "__main__":
    run(Path(sys.argv[1]))
