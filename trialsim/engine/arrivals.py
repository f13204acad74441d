"""Maps fixed unit-rate points through the cumulative rate of a set of sources."""

import functools
import math
from typing import NamedTuple

import numpy as np

from trialsim.contract.draws import Bools, Floats, Ints
from trialsim.engine.tables import NO_FLOATS, NO_INTS
from trialsim.stats.jit import inline, kernel

_ROUNDING = 1e-14  # relative


class Quotas(NamedTuple):
    """A region recruits while it has `room`, and either `owes` patients or a place is `spare`."""

    room: Floats  # by region
    owes: Floats  # by region: how far it is below its minimum
    spare: float  # the places that no region is owed


class Sources(NamedTuple):
    """Sites, or the pieces of a pooled rate, in order of opening."""

    opens: Floats
    stops: Floats
    began: Floats  # each rises to its rate over `ramp` from here
    rate: Floats
    room: Floats  # how many more it may enrol
    number: Ints  # its place before sorting
    changes: Floats  # the months in which the total rate changes, in order
    changed: Ints  # for each of those, its source is this modulo the number of sources
    ramp: float
    region: Ints = NO_INTS  # empty unless regions have limits, which the last three hold
    region_room: Floats = NO_FLOATS
    region_owes: Floats = NO_FLOATS
    spare: float = math.inf

    @staticmethod
    def of(
        opens: Floats, stops: Floats, began: Floats, rate: Floats, room: Floats, ramp: float
    ) -> "Sources":
        order = opens.argsort(kind="stable")
        opens, stops, began = opens[order], stops[order], began[order]
        changes = np.concatenate((opens, stops, began + ramp))
        turn = changes.argsort()
        return Sources(
            opens, stops, began, rate[order], room[order], order, changes[turn], turn, ramp
        )

    def within(self, region: Ints, quotas: Quotas) -> "Sources":
        """With regional limits. `region` is each site's, in the order of the site table."""
        room, owes, spare = quotas
        return self._replace(
            region=region[self.number], region_room=room, region_owes=owes, spare=spare
        )

    def arrivals(
        self, points: Floats, pick: Floats, enrols: Bools, spent: float, start: float, until: float
    ) -> tuple[Floats, Ints, float]:
        """The times and sites of those who arrive by `until`, and the rate spent by then.

        `spent` is the cumulative rate at `start`. `pick` chooses each one's site, and is empty
        for a pool. A candidate who `enrols` takes up room.
        """
        times, sites = np.empty(len(points)), np.empty(len(points), np.int64)
        count, spent = _arrive(points, pick, enrols, *self, spent, start, until, times, sites)
        return times[:count], sites[:count], spent


@functools.lru_cache(maxsize=64)
def pooled(
    rates: tuple[float, ...],
    changes_at: tuple[float, ...],
    origin: float,
    began: float,
    ramp: float,
) -> Sources:
    edges, each = origin + np.array([0, *changes_at, math.inf]), np.ones(len(rates))
    return Sources.of(edges[:-1], edges[1:], began * each, np.array(rates), math.inf * each, ramp)


@inline
def _chosen(level: Floats, slope: Floats, opened: int, when: float, u: float) -> int:
    """One of the open sources, in proportion to their rates."""
    share = u * (level[opened] + slope[opened] * when)
    low, high = 0, opened - 1
    while low < high:
        middle = (low + high) // 2
        if level[middle + 1] + slope[middle + 1] * when > share:
            high = middle
        else:
            low = middle + 1
    return low


@inline
def _recruits(region: int, enrolled: Floats, room: Floats, owes: Floats, spare: float) -> bool:
    return bool(enrolled[region] < room[region] and (spare > 0 or enrolled[region] < owes[region]))


@kernel(
    "f8[:], f8[:], b1[:], "
    + "f8[:], " * 5
    + "i8[:], f8[:], i8[:], f8, i8[:], f8[:], f8[:], f8, f8, f8, f8, out f8[:], out i8[:]"
)
def _arrive(
    points: Floats,
    pick: Floats,
    enrols: Bools,
    opens: Floats,
    stops: Floats,
    began: Floats,
    rate: Floats,
    room: Floats,
    number: Ints,
    changes: Floats,
    changed: Ints,
    ramp: float,
    region: Ints,
    region_room: Floats,
    region_owes: Floats,
    spare: float,
    spent: float,
    t: float,
    until: float,
    times: Floats,
    source: Ints,
) -> tuple[int, float]:
    """Fills `times` and `source`, and gives how many arrive and the rate spent.

    It goes from one change of the total rate to the next. In between, that rate is a straight line.
    """
    count = len(opens)
    # The first j sources together send level[j] + slope[j] × t a month. These sums are made
    # again rather than adjusted, so that a rate of zero is exactly zero.
    level, slope, used = np.zeros(count + 1), np.zeros(count + 1), np.zeros(count)
    from_region = np.zeros(len(region_room))
    i = change = opened = stale = 0  # `stale` is the first source whose sums must be made again
    while i < len(points):
        while change < len(changes) and changes[change] <= t:
            stale = min(stale, changed[change] % count)
            change += 1
        while opened < count and opens[opened] <= t:
            opened += 1
        for j in range(stale, opened):
            level[j + 1], slope[j + 1] = level[j], slope[j]
            if len(region) and not _recruits(
                region[j], from_region, region_room, region_owes, spare
            ):
                continue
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
        # 8.2 a month for 15 months is 123 patients, though the product is 122.99999999999999.
        reach = gain + _ROUNDING * (spent + gain)
        while stale == opened and i < len(points) and gain > 0 and points[i] - spent <= reach:
            need = points[i] - spent
            if need <= 0:
                need = 0.0
            elif rise > 0:
                need = 2 * need / (pace + math.sqrt(pace * pace + 2 * rise * need))
            else:
                need /= pace
            when = times[i] = min(t + need, end)
            # And the last of them comes in month 15, in time for a look in that month.
            whole = np.floor(when * 1e4 + 0.5) / 1e4
            if t <= whole < when <= whole * (1 + _ROUNDING):
                when = times[i] = whole
            source[i] = -1
            if len(pick):
                j = _chosen(level, slope, opened, when, pick[i])
                source[i] = number[j]
                used[j] += enrols[i]
                if used[j] >= room[j]:  # the site is full, so the total rate changes here
                    stale, t, spent = j, when, points[i]
                if len(region) and enrols[i]:
                    own = region[j]
                    spare -= from_region[own] >= region_owes[own]
                    from_region[own] += 1
                    if not _recruits(own, from_region, region_room, region_owes, spare):
                        stale, t, spent = 0, when, points[i]
            i += 1
        if stale == opened:
            if i == len(points):
                return i, points[i - 1]
            spent += gain
            if end >= until:
                break
            t = end
    return i, spent
