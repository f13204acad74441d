import trialsim
from tests.rules.helpers import DOSES
from tests.support import Spy, scenario

BOTH = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5}
WORKS = BOTH | {"pfs_hazard_ratio": 0.55, "os_hazard_ratio": 0.62}
STRATA = {"strata": {"positive": 0.4, "negative": 0.6}}
SELECT = {"use": "select_arms"}
TEST = {"use": "closed_test", "endpoint": "os", "follow_up": {"events": 60}, "weights": [2, 3]}
DELAYS = {"reporting_lag": 0.3, "dsmb": {"lock": 1, "meeting": 0.5}}


def new(events, endpoint="os"):
    return {"events": events, "endpoint": endpoint, "stages": ["two"]}


def two_stages(choice=SELECT, test=TEST, *, first=None, looks=None, patients=150, **given):
    first = first or {"events": 50, "endpoint": "pfs"}
    stages = [
        {"name": "one", "patients": 100, "when_full": "continue", "looks": [first], "rule": choice},
        {"name": "two", "patients": patients, "looks": looks or [new(70)], "rule": test},
    ]
    return scenario(stages=stages, **{"arms": DOSES, "truth": WORKS, **given})


def seen(made, replicates, **options):
    """The results, and each `Look` that the engine made with the row of what was said there."""
    spy = Spy()
    results = trialsim.simulate(
        made.set("designs.design.observers", [spy]), replicates=replicates, **options
    )
    return results, list(zip(spy.looks, results.looks.to_dict("records"), strict=True))


def claimed(results, row):
    """What stands claimed after a row's look."""
    claims = results.claims
    claims = claims[(claims.replicate == row["replicate"]) & (claims.look <= row["look"])]
    subgroups = [each if isinstance(each, str) else None for each in claims.subgroup]
    return set(zip(claims.endpoint, claims.arm, subgroups, strict=True))
