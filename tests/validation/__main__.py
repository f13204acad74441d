"""Prints trialsim's figures beside their references, and exits with 0 if the pages say the same.

A section is a module of `sections/`. Its docstring is the title and introduction of its page, and
`tables(effort, workers)` yields its tables.
"""

import argparse
import inspect
import sys
from pathlib import Path

from tests.validation import pages


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.validation", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default, all of {', '.join(pages.NAMES)}")
    parser.add_argument("--effort", type=float, default=1, help="a multiple of the replicates")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder from which the long audits resume")
    parser.add_argument("--write", action="store_true", help="rewrite docs/validation/ too")
    given = parser.parse_args(arguments)
    for name in set(given.sections) - set(pages.NAMES):
        parser.error(f"there is no section '{name}'. Choose from {', '.join(pages.NAMES)}.")
    if given.write and given.effort != 1:
        parser.error("the pages hold full runs only. Leave out --effort or --write.")
    faults = [
        f"{name}: {fault}" for name in given.sections or pages.NAMES for fault in _run(name, given)
    ]
    if given.write:
        (pages.FOLDER / "index.md").write_text(pages.index(), "utf-8")
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))


def _run(name, given):
    """Its faults. A shorter run cannot be set beside the page, so only its checks count."""
    section, tables = pages.section(name), []
    made_by = (
        f"Made by `python -m tests.validation {name}`. The [index](index.md) says how to read it."
    )
    introduction = f"# {section.__doc__.strip()}\n\n{made_by}"
    print(introduction, end="\n\n")
    resumes = "keep" in inspect.signature(section.tables).parameters
    for table in section.tables(given.effort, given.workers, *[given.keep] if resumes else []):
        tables.append(table)
        print(table.markdown(), end="\n\n", flush=True)
    checks = (each for table in tables if table.kind == "check" for each in table.figures)
    faults = [f"{each.case}, {each.name} does not agree" for each in checks if not each.agrees]
    if given.write:
        text = "\n\n".join([introduction, *(table.markdown() for table in tables)])
        pages.file_of(name).write_text(text.rstrip() + "\n", "utf-8")
    elif given.effort == 1:
        faults += pages.differences(tables, pages.file_of(name).read_text("utf-8"))
    return faults


if __name__ == "__main__":
    sys.exit(main())
