"""Prints trialsim's figures beside the references, as Markdown. Exits 1 if any disagrees."""

import argparse
import sys

from tests.validation import compare
from tests.validation.references import CASES


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.validation", description=__doc__)
    for option, default, meaning in (
        ("--replicates", 20_000, "for each trial that other packages simulated"),
        ("--program-replicates", 20_000, "for each row of the seamless program"),
        ("--error-replicates", 40_000, "for each family-wise error"),
        ("--workers", 1, "processes"),
    ):
        parser.add_argument(option, type=int, default=default, help=f"{meaning} ({default:,})")
    given = parser.parse_args(arguments)

    def packages(replicates, workers):
        return [f for case in CASES for f in compare.against_package(case, replicates, workers)]

    agreed = True
    for title, run, replicates in (
        ("Other packages", packages, given.replicates),
        ("The seamless program", compare.program, given.program_replicates),
        ("Family-wise error", compare.family_wise, given.error_replicates),
    ):
        figures = run(replicates, given.workers)
        count = sum(each.agrees for each in figures)
        agreed &= count == len(figures)
        print(
            f"### {title}\n\n{replicates:,} replicates; {count} of {len(figures)} figures agree.\n"
        )
        print(compare.markdown(figures), end="\n\n", flush=True)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
