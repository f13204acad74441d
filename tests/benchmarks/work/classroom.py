"""The time from a slider's move to the page that answers it."""

import functools
import time

from trialsim.teach import screen
from trialsim.teach.classroom import Visit, pages_of
from trialsim.teach.lessons import LESSONS


def seconds_to_show(address):
    """CPU seconds to simulate and draw, once kernels are compiled and Vega is loaded."""
    screen.shown(Visit(pages_of(), address).answer)
    visit = Visit(pages_of(), address)  # new, so that the game has kept no trials
    start = time.process_time()
    screen.shown(visit.answer)
    return time.process_time() - start


ADDRESSES = {
    "what was true": {"view": "truth"},
    "many trials": {"view": "many"},
    "levers": {"view": "levers"},
    **{f"lesson {each.tab}": {"page": each.key} for each in LESSONS},
    "a closed report": {"page": "dsmb"},
    "the game's ending": {"page": "dsmb", "game": "go,go,go,stop"},
}
CASES = [
    (f"The classroom: {name}", functools.partial(seconds_to_show, address), 1)
    for name, address in ADDRESSES.items()
]
