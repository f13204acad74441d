import pytest

import trialsim
from tests.support import SCENARIOS

NAMES = ("<b>A</b>", "=1+1", "</script><img src=x onerror=alert(1)>", "a.b[0] \"q\" & 'r'")


@pytest.fixture(scope="session")
def awkward():
    """A run with every kind of table and chart, whose names would be markup or formulas."""
    bold, formula, script, quoted = NAMES
    base = trialsim.load(SCENARIOS / "survival.yaml")
    watch = {"name": formula, "use": "logrank", "success": 2}
    design = base.set("designs.three_looks.observers", [watch, {"use": "effect"}]).designs[
        "three_looks"
    ]
    named = base.set(
        {
            "name": script,
            "start": "2027-01-01",
            "truths": {formula: base.truths["no_effect"], quoted: base.truths["target"]},
            "designs": {bold: design},
        }
    )
    bayes = {"use": "posterior", "prior": {"events": 1, "exposure": "1 year"}, "success": 0.99}
    return trialsim.simulate(named.with_rules({script: bayes}), replicates=120)
