"""Figures from R packages. `Rscript NAME.R` recomputes those in `NAME.json` from its inputs."""

import json
from pathlib import Path


def cases(*kinds):
    """Each has an `id`, its `inputs` and `outputs`, and the `source` that computed them.

    One that was simulated also has its `replicates`, and the `spreads` of its means over them.
    """
    files = sorted(Path(__file__).parent.glob("*.json"))
    every = (case for file in files for case in json.loads(file.read_text("utf-8")))
    return sorted((case for case in every if case["kind"] in kinds), key=lambda case: case["id"])


def label(case):
    return f"{case['id']}: {case['source']}"
