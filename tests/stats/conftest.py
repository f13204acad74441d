import json

import pandas as pd
import pytest


@pytest.fixture(scope="session")
def reference_cases(reference_folder):
    """Gives the (data, inputs, outputs) of every real-data case in a category."""
    cases = json.loads((reference_folder / "values.json").read_text())["cases"]

    def select(category):
        chosen = [case for case in cases if case["category"] == category]
        assert chosen
        return [
            (pd.read_csv(reference_folder / c["inputs"]["csv"]), c["inputs"], c["outputs"])
            for c in chosen
        ]

    return select
