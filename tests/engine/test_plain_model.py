"""The engine gives the cuts of a model with one process for each patient."""

import numpy as np
import pytest

from tests.engine import plain_model as plain
from tests.engine.helpers import run

REPLICATES = 25


def engine(contacts, capacity, regions):
    low, high = plain.SITE_RATES
    sites = {
        "count": plain.SITES,
        "cap": plain.CAP,
        "rate": {"draw": "uniform", "low": low, "high": high},
        "opens": {"draw": "uniform", "low": 0, "high": plain.OPENS_WITHIN},
    }
    at = {"events": plain.HOLD_AT, "endpoint": "os"}
    operations = {
        "sites": [sites],
        "dropout": {"rate": plain.DROPOUT},
        "scans": plain.SCANS,
        "reporting_lag": {"draw": "exponential", "mean": plain.MEAN_LAG},
        "dsmb": {"lock": plain.LOCK, "meeting": plain.MEETING, "action": plain.ACTION},
        "processes": [{"use": "clinical_hold", "at": at, "lasts": plain.HOLD_LASTS}],
    }
    if capacity:
        places = {"use": "site_capacity", "places": plain.PLACES, "held_for": plain.HELD_FOR}
        operations["processes"].append(places)
    if regions:
        groups = zip(plain.REGIONS, plain.GROUPS, strict=True)
        operations["sites"] = [sites | {"region": name, "count": count} for name, count in groups]
        operations["regions"] = {
            "east": {"cap": plain.CAP_OF_FIRST},
            "west": {"minimum": plain.MINIMUM_OF_LAST},
        }
    if contacts:
        operations["contacts"] = {**plain.CONTACTS, "sweep": plain.SWEEP}
    return run(
        REPLICATES,
        operations=operations,
        truth=plain.Illness(),
        patients=plain.PATIENTS,
        randomisation="simple",
        looks=[{"events": target, "endpoint": name} for name, target in plain.LOOKS],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contacts", "capacity", "regions"),
    [
        pytest.param(False, False, False, id="deaths at once"),
        pytest.param(True, False, False, id="deaths at contacts"),
        pytest.param(True, True, False, id="a limit on capacity"),
        pytest.param(False, False, True, id="a regional cap and minimum"),
        pytest.param(False, True, True, id="both"),
    ],
)
def test_same_cuts(contacts, capacity, regions):
    made = engine(contacts, capacity, regions)
    trials = [plain.PlainTrial(1, i, contacts, capacity, regions) for i in range(REPLICATES)]
    cuts = [cut for trial in trials for cut in trial.cuts]
    for cut, look, row in zip(cuts, made.seen, made.looks.itertuples(), strict=True):
        assert (row.cutoff, row.acted) == pytest.approx((cut["cutoff"], cut["acted"]), abs=1e-9)
        assert row.randomised == cut["randomised"]
        assert look.data.arm.tolist() == cut["arm"]
        np.testing.assert_allclose(look.data.entry, cut["entry"], rtol=0, atol=1e-9)
        for name in ("os", "pfs"):
            time, event = zip(*cut[name], strict=True)
            assert look.data[name].event.tolist() == list(event)
            np.testing.assert_allclose(look.data[name].time, time, rtol=0, atol=1e-8)
    # The pause and the caps must have mattered, or this would say nothing about them.
    assert sum(np.diff(t.cuts[-1]["entry"]).max() > plain.HOLD_LASTS for t in trials) > 20
    capped = sum(any(not site["room"] for site in t.open_sites) for t in trials)
    assert capped > (0 if capacity else 10)  # a queue evens the sites out
    assert not capacity or min(trial.queued for trial in trials) > 10
    assert not regions or sum(trial.taken[0] == plain.CAP_OF_FIRST for trial in trials) > 10
    assert not regions or sum(trial.entered[2] == plain.MINIMUM_OF_LAST for trial in trials) > 10
