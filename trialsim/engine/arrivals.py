"""Maps fixed unit-rate points through the cumulative rate of a set of sources."""

import math
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.stats.jit import kernel


class Sources(NamedTuple):
    """Sites, or the pieces of a pooled rate. Each rises to its rate over `ramp` from `began`."""

    opens: Floats
    stops: Floats
    began: Floats
    rate: Floats
    room: Floats  # how many more it may enrol
    ramp: float

    def arrivals(
        self, points: Floats, pick: Floats, enrols: Bools, spent: float, start: float, until: float
    ) -> tuple[Floats, Ints, float]:
        """The times and sources of those who arrive by `until`, and the rate spent by then.

        `spent` is the cumulative rate at `start`. A candidate who `enrols` takes up room.
        """
        order = self.opens.argsort(kind="stable")
        opens, stops, began, rate, room = (column[order] for column in self[:5])
        changes = np.concatenate((opens, stops, began + self.ramp))
        turn = changes.argsort()
        times, source, spent = _arrive(
            *(points, pick, enrols, opens, stops, began, rate, room, changes[turn], turn),
            *(self.ramp, spent, start, until),
        )
        return times, order[source], spent


@kernel("f8[:], f8[:], b1[:], f8[:], f8[:], f8[:], f8[:], f8[:], f8[:], i8[:], f8, f8, f8, f8")
def _arrive(
    points: Floats,
    pick: Floats,
    enrols: Bools,
    opens: Floats,
    stops: Floats,
    began: Floats,
    rate: Floats,
    room: Floats,
    changes: Floats,
    changed: Ints,
    ramp: float,
    spent: float,
    t: float,
    until: float,
) -> tuple[Floats, Ints, float]:
    count = len(opens)
    times, source = np.empty(len(points)), np.empty(len(points), dtype=np.int64)
    # The first j sources together send level[j] + slope[j] × t a month. These sums are made
    # again rather than adjusted, so that a rate of zero is exactly zero.
    level, slope, used = np.zeros(count + 1), np.zeros(count + 1), np.zeros(count)
    i = change = opened = stale = 0
    while i < len(points):
        while change < len(changes) and changes[change] <= t:
            stale = min(stale, changed[change] % count)
            change += 1
        while opened < count and opens[opened] <= t:
            opened += 1
        for j in range(stale, opened):
            level[j + 1], slope[j + 1] = level[j], slope[j]
            if t < stops[j] and used[j] < room[j]:
                if t < began[j] + ramp:
                    level[j + 1] -= rate[j] / ramp * began[j]
                    slope[j + 1] += rate[j] / ramp
                else:
                    level[j + 1] += rate[j]
        stale = opened
        end = min(changes[change], until) if change < len(changes) else until
        rise = slope[opened]
        pace = max(level[opened] + rise * t, 0.0)
        if rise > 0:
            gain = (end - t) * (pace + rise * (end - t) / 2)
        else:
            gain = (end - t) * pace if 0 < pace < math.inf else pace
        while stale == opened and i < len(points) and gain > 0 and points[i] - spent <= gain:
            need = points[i] - spent
            if need <= 0:
                need = 0.0
            elif rise > 0:
                need = 2 * need / (pace + math.sqrt(pace * pace + 2 * rise * need))
            else:
                need /= pace
            when = times[i] = min(t + need, end)
            share = pick[i] * (level[opened] + rise * when)
            low, high = 0, opened - 1
            while low < high:
                middle = (low + high) // 2
                if level[middle + 1] + slope[middle + 1] * when > share:
                    high = middle
                else:
                    low = middle + 1
            source[i] = low
            used[low] += enrols[i]
            if used[low] >= room[low]:  # the source is full, so the total rate changes here
                stale, t, spent = low, when, points[i]
            i += 1
        if stale == opened:
            if i == len(points):
                return times, source, points[i - 1]
            spent += gain
            if end >= until:
                break
            t = end
    return times[:i], source[:i], spent
