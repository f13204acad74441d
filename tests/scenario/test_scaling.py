"""A stage's `size` moves the counts that name that stage."""

import pytest

from tests.support import Proceed, scenario

OWN = {"events": 100, "stages": ["phase3"]}
EARLIER = {"events": 60, "stages": ["phase2"]}
STAGES = [
    {"name": "phase2", "patients": 100, "looks": [{"events": 20}]},
    {"name": "phase3", "patients": 200, "looks": [{"all": [OWN, EARLIER, {"events": 150}]}]},
]


@pytest.mark.parametrize(
    ("stage", "size", "events"), [("phase3", 400, [200, 60, 250]), ("phase2", 50, [100, 30, 150])]
)
def test_a_count_follows_the_patients_of_the_stages_that_it_names(stage, size, events):
    made = scenario(stages=STAGES, rule=Proceed()).set(f"designs.design.stages.{stage}.size", size)
    assert [each.events for each in made.get("designs.design.stages.phase3.looks.0.all")] == events
