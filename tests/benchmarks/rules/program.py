"""A global program, and patients who are admitted one by one by a process."""

import functools

import trialsim
from tests.benchmarks.case import Case
from tests.support import SCENARIOS, narrowed, scenario


class AtOnce:
    def admit(self, env, candidate):
        return
        yield


def admitted(process, patients=600):
    """At 50 sites, which take two years. Each site's limits grow with the trial, and bind."""
    scale = patients // 600
    processes = {
        "at once": AtOnce(),
        "site_capacity": {"use": "site_capacity", "places": 2 * scale, "held_for": 2},
        "drug_supply": {"use": "drug_supply", "stock": 3 * scale, "reorder_at": 1, "shipping": 1},
    }
    return scenario(
        operations={"sites": [{"count": 50, "rate": scale / 2}], "processes": [processes[process]]},
        patients=patients,
        looks=[{"events": events * scale} for events in (150, 300, 400)],
        rule={"use": "group_sequential"},
    )


def _optimus(design):
    return narrowed(trialsim.load(SCENARIOS / "optimus.yaml"), design, "belief")


CASES = [
    Case(f"`optimus.yaml`, `{design}` under `belief`", functools.partial(_optimus, design), 150, 6)
    for design in ("seamless", "separate")
] + [
    Case(f"600 patients through `admit`: {name}", functools.partial(admitted, name), 25, 30)
    for name in ("at once", "site_capacity", "drug_supply")
]
