"""A site can look after only so many new patients at a time. It is a pattern for `admit`."""

from collections import defaultdict
from collections.abc import Generator
from typing import Any, Literal

import attrs
import simpy

from trialsim.contract.plan import Plan
from trialsim.contract.plugins import Candidate, Trial
from trialsim.contract.units import Count, PositiveMonths

Steps = Generator[simpy.Event, Any, Any]


@attrs.frozen(kw_only=True)
class SiteCapacity:
    """Each site has so many `places`, and a patient holds one for the time `held_for`.

    A candidate who finds none free queues for one, or is lost.
    """

    places: Count
    held_for: PositiveMonths
    when_full: Literal["queue", "lose"] = "queue"

    def run(self, env: simpy.Environment, trial: Trial) -> Steps:
        state = trial.state
        state.sites = defaultdict(lambda: simpy.Resource(env, self.places))
        state.lost = state.found_full = 0
        try:
            yield env.event()  # it never fires, so this waits for the trial's end
        finally:
            trial.record(found_full=state.found_full, lost=state.lost)

    def admit(self, env: simpy.Environment, candidate: Candidate) -> Steps:
        state = candidate.trial.state
        site = state.sites[candidate.site]
        if site.count == self.places:
            state.found_full += 1
            if self.when_full == "lose":
                state.lost += 1
                return False
        place = site.request()
        yield place
        env.process(self._hold(env, candidate, site, place))

    def _hold(self, env: simpy.Environment, candidate: Candidate, site: Any, place: Any) -> Steps:
        if (yield candidate.randomised):
            yield env.timeout(self.held_for)
        site.release(place)

    def describe(self, plan: Plan) -> str:
        then = "queues" if self.when_full == "queue" else "is lost"
        return (
            f"each site has {self.places} places, each held for {self.held_for:.3g} months; "
            f"a candidate who finds none {then}"
        )
