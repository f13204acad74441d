"""Site activation: when each site opens, how fast it recruits, and when it stops."""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from trialsim.contract.draws import values
from trialsim.engine.clock import SITES
from trialsim.engine.stream import Item, Stream
from trialsim.engine.tables import SiteTable
from trialsim.scenario.compiled_design import Supply
from trialsim.scenario.operations import Sites


@attrs.define(eq=False)
class SiteActivation(Stream):
    """Reads which stages have begun and which looks are over, and writes the site table.

    A pause does not hold sites back: they open as planned, and send nobody until it ends.
    """

    name, priority = "sites", SITES

    sites: SiteTable
    _begun: frozenset[str] = frozenset()  # the keys of the groups that have rows

    def plan(self) -> None:
        sites, stage = self.sites, self.status.plan.stage
        for supply, start in self.status.supplies():
            if isinstance(supply.source, Sites) and supply.key not in self._begun:
                self._begun |= {supply.key}
                self._add(supply.source, supply, start)
        if stage and np.count_nonzero(replaced := sites.until <= stage):
            sites.rate = np.where(replaced, 0.0, sites.rate)
            sites.opens = np.where(replaced & (sites.opens > self.clock.now), math.inf, sites.opens)

    def _add(self, group: Sites, supply: Supply, start: float) -> None:
        """Rows for a group of sites whose start-up begins in the month `start`."""
        sites, uniforms = self.sites, self.random.uniforms
        columns = np.empty((5, group.count))
        columns[0] = start + values(group.opens, uniforms(f"opening {supply.key}", group.count))
        columns[1] = math.inf
        columns[2] = values(group.rate, uniforms(f"site rate {supply.key}", group.count))
        columns[3] = group.cap or math.inf
        columns[4] = supply.until
        if len(sites.opens):
            earlier = sites.opens, sites.closes, sites.rate, sites.cap, sites.until
            columns = np.concatenate((earlier, columns), axis=1)
        sites.opens, sites.closes, sites.rate, sites.cap, sites.until = columns
        if group.region is not None:
            code = self.status.plan.regions.index(group.region)
            sites.region = np.append(sites.region, np.full(group.count, code))

    def items(self) -> Iterable[Item]:
        return self._items_at(self.sites.opens, "site opens")

    def write(self, item: Item) -> None:
        self.log.write(item.what, site=item.subject)
