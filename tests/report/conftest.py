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


def swept(kind):
    """Three that were once unreadable."""
    seamless, works = trialsim.load(SCENARIOS / "seamless.yaml"), "truths.high_dose_works"
    ratios = {f"{works}.os_hazard_ratio.high": [0.65, 0.7, 0.75]}
    if kind == "in step":
        events = {
            f"designs.{d}.stages.phase3.looks.final.events": [300, 400] for d in seamless.designs
        }
        made = seamless.set("sweep", [events, ratios])
    elif kind == "two ratios":
        made = seamless.set("sweep", ratios | {f"{works}.pfs_hazard_ratio.high": [0.55, 0.65]})
    else:
        grid = {"truths.target.hazard_ratio": [0.6, 0.65, 0.7, 0.75, 0.8, 0.9]}
        grid["operations.dsmb.lock"] = ["2 weeks", "4 weeks", "3 months"]
        grid["designs.three_looks.size"] = [400, 450, 500, 550, 600]
        made = trialsim.load(SCENARIOS / "survival.yaml").set("sweep", grid)
    truths = ["no_effect", list(made.truths)[-2 if made.designs.get("separate") else -1]]
    return trialsim.simulate(made, replicates=6, truths=truths, progress=False)


SWEEPS = ("in step", "two ratios", "three paths")
