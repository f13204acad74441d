"""A row for each visit, as REDCap exports it."""

import pytest

from tests.live.helpers import days, read
from trialsim import ScenarioError

VISITS = """\
record_id,redcap_event_name,arm,rand_date,death_date,last_contact,status,weight
1,baseline_arm_1,control,2024-01-01,,2024-01-01,alive,70
1,month_1_arm_1,Control,,,2024-02-01,alive,68
1,end_arm_1,,,2024-03-01,2024-03-01,dead,
2,baseline_arm_1,drug,2024-01-05,,,,80
2,end_arm_1,,,,2024-04-01,alive,81
"""
HEADER, *ROWS = VISITS.splitlines()


@pytest.mark.parametrize(
    "text",
    [
        VISITS,
        "\n".join([HEADER, *ROWS[::-1]]),
        VISITS.replace("record_id,redcap_event_name", "Record ID,Event Name"),
        VISITS.replace("status", "comment"),
    ],
)
def test_visits_are_gathered_by_patient(text, tmp_path):
    data = read(tmp_path, text)
    life = data.survival()
    assert (days(life.time), life.event.tolist()) == ([60, 87], [True, False])
    assert life.arm.tolist() == [0, 1] and "visits of 2 patients" in data.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("Control", "drug", "column 'arm': this patient's lines 2 and 3 differ"),
        ("Control,,", "Control,,2024-02-20", "column 'death_date': .* lines 3 and 4 differ"),
        ("01,alive,70", "01,dead,70", "column 'status': .* lines 2, 3 and 4 differ"),
        (",2024-03-01,2024-03-01", ",2024-02-30,2024-03-01", "line 4, column 'death_date'"),
        ("death_date", "comment", "differ"),  # which visit would date the death?
        ("redcap_event_name", "comment", "several rows.* add a column 'visit'"),
    ],
)
def test_visits_that_disagree_are_refused_by_their_lines(old, new, told, tmp_path):
    with pytest.raises(ScenarioError, match=told):
        read(tmp_path, VISITS.replace(old, new))
