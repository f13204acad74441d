"""Reference values from R's MASS, ordinal, survival, mmrm and DoseFinding, and from quadrature."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

CASES = json.loads(Path(__file__).with_name("regression.json").read_text("utf-8"))


def cases(*categories):
    chosen = [each for each in CASES if each["category"] in categories]
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["id"])


def patients(request, given):
    """The case's data and each patient's arm. The test skips if the data are absent."""
    table = pd.read_csv(request.getfixturevalue("reference_folder") / "regression" / given["csv"])
    return table, table.arm.map(given["arms"].index).to_numpy()


def columns(table, names):
    """A text column is a factor, whose first level is the reference."""
    return pd.get_dummies(table[names], drop_first=True).to_numpy(float) if names else None


def close(found, expected, within, relative=0.0):
    np.testing.assert_allclose(found, expected, atol=within, rtol=relative)
