"""A small trial whose every number can be checked by hand."""

import datetime

import numpy as np
import pandas as pd

from trialsim.live.readers.reading import read_data

PLAIN = """\
id,site,arm,entry_date,end_date,event
001,Zürich,placebo,2020-01-10,2020-03-15,1
002,Zürich,drug,2020-01-25,2020-12-31,0
003,Oslo,drug,2020-02-03,2020-02-03,1
004,Oslo,placebo,2020-04-14,2020-09-01,0
005,Oslo,placebo,2020-10-10,2020-10-15,1
"""
ENTRY, DAYS, EVENTS = [0, 15, 24, 95, 274], [65, 341, 0, 140, 5], [1, 0, 1, 0, 1]


def frame(**columns):
    """The plain table with dates as dates, and with other columns; None removes one."""
    rows = [line.split(",") for line in PLAIN.splitlines()]
    table = pd.DataFrame(rows[1:], columns=rows[0]).astype({"event": int})
    for name in ("entry_date", "end_date"):
        table[name] = table[name].map(datetime.date.fromisoformat)
    kept = table.drop(columns=[name for name, cells in columns.items() if cells is None])
    return kept.assign(**{name: cells for name, cells in columns.items() if cells is not None})


def read(folder, contents, **options):
    file = folder / "trial.csv"
    file.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return read_data(file, **options)


def days(months):
    return np.round(np.asarray(months) * 30.4375, 5).tolist()


def assert_is_the_plain_trial(data):
    life = data.survival()
    assert (days(life.entry), days(life.time), life.event.tolist()) == (ENTRY, DAYS, EVENTS)
    assert [data.arms[code].lower() for code in life.arm] == list(frame().arm)
    assert (data.start, data.control.lower()) == (datetime.date(2020, 1, 10), "placebo")
