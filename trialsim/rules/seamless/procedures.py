"""The two ways in which a closed test shares its alpha: by endpoint, or by single hypothesis."""

from collections.abc import Mapping
from typing import NamedTuple

import attrs

from trialsim.contract.errors import listed
from trialsim.contract.hypotheses import Case
from trialsim.contract.plan import Plan
from trialsim.rules.seamless.closure import Finding, Intersection, closed, shared_out
from trialsim.rules.seamless.evidence import Contrast, Evidence, Gatherer
from trialsim.rules.seamless.graph import Graph, share_of
from trialsim.rules.seamless.series import Series, levels
from trialsim.stats import normal


class Target(NamedTuple):
    """One hypothesis: its name in the graph, its endpoint's parts, and its arm and population."""

    node: str
    series: Series
    contrast: Contrast


class Standing(NamedTuple):
    """Where the test stands after a look."""

    findings: dict[Target, Finding]  # of those that are open and have been tested
    one_has_won: bool  # some arm or subgroup has won all that it still can
    finished: bool  # nothing more can be won
    more_data: bool  # some endpoint has a part still to come


@attrs.frozen
class Procedure:
    alpha: float
    graph: Graph
    targets: tuple[Target, ...]

    def standing(self, gatherer: Gatherer, running: list[Contrast]) -> Standing:
        raise NotImplementedError

    def label(self, target: Target) -> str:
        """What tells its endpoint's columns from the others'."""
        several = any(each.series.endpoint != target.series.endpoint for each in self.targets)
        return f"_{target.series.endpoint}" if several else ""

    def cases(self, target: Target) -> tuple[Case, ...]:
        """Its bound at each look that tests it, for each share of alpha that it may hold."""
        shares, found = self.graph.cases(target.node), []
        first = {t.node: min(p.look for p in t.series.parts if p.tested) for t in self.targets}
        for share, ways in shares.items():
            for part, level in zip(
                target.series.parts, levels(target.series, self.alpha * share), strict=True
            ):
                if level:
                    later = {name for name, look in first.items() if look > part.look}
                    given = " or ".join(_wins_in_words(wins, later) for wins in ways)
                    alone = len(shares) == 1 and ways == [()]
                    found.append(
                        Case(part.look, None if alone else given, normal.critical_value(level))
                    )
        return tuple(sorted(found, key=lambda case: case.look))


def _wins_in_words(wins: tuple[str, ...], later: set[str]) -> str:
    if not wins:
        return "nothing else won"
    return f"{listed(wins)} won{' later' if later.intersection(wins) else ''}"


@attrs.frozen
class ByEndpoint(Procedure):
    """A graph of the endpoints. Arms and subgroups are adjusted for within each part."""

    intersection: Intersection

    def standing(self, gatherer: Gatherer, running: list[Contrast]) -> Standing:
        contrasts = tuple(dict.fromkeys(target.contrast for target in self.targets))
        endpoints = {target.series: self.label(target) for target in self.targets}
        evidence = {s: gatherer.evidence(s, contrasts, label) for s, label in endpoints.items()}
        # An arm that was added later is in no part, and is not tested.
        tested = {
            series: [each for each in running if each in parts[-1].z]
            for series, parts in evidence.items()
            if _has_been_tested(series, parts)
        }
        if len(endpoints) > 1:
            findings = self._through_graph(contrasts, evidence, tested)
        else:
            findings = self._closed(gatherer.look.plan, evidence, tested)
        to_come = {s.endpoint for s, parts in evidence.items() if _has_more(s, parts)}
        gains, done = {}, {}
        for contrast in running:
            wins = (
                t.node for t, found in findings.items() if found.rejected and t.contrast == contrast
            )
            gained = gains[contrast] = frozenset(wins)
            done[contrast] = not any(
                share_of(self.graph, name, gained) for name in to_come - gained
            )
        one_has_won = any(done[each] and gains[each] for each in running)
        return Standing(findings, one_has_won, all(done.values()), bool(to_come))

    def _closed(
        self,
        plan: Plan,
        evidence: Mapping[Series, list[Evidence]],
        tested: Mapping[Series, list[Contrast]],
    ) -> dict[Target, Finding]:
        alpha = self.alpha * self.graph.shares[0]
        return {
            Target(series.endpoint, series, contrast): finding
            for series, wanted in tested.items()
            for contrast, finding in closed(
                plan, series, evidence[series], wanted, self.intersection, alpha
            ).items()
        }

    def _through_graph(
        self,
        contrasts: tuple[Contrast, ...],
        evidence: Mapping[Series, list[Evidence]],
        tested: Mapping[Series, list[Contrast]],
    ) -> dict[Target, Finding]:
        """Each arm has its own copy of the graph. A win frees alpha, so all are tried again."""
        found: dict[Target, Finding] = {}
        won: dict[Contrast, frozenset[str]] = dict.fromkeys(contrasts, frozenset())
        while True:
            before = dict(won)
            rivals = [each for each in contrasts if len(won[each]) < len(evidence)]
            for series, wanted in tested.items():
                name = series.endpoint
                for contrast in (each for each in wanted if name not in won[each]):
                    alpha = self.alpha * share_of(self.graph, name, won[contrast])
                    finding = shared_out(series, evidence[series], contrast, rivals, alpha)
                    found[Target(name, series, contrast)] = finding
                    if finding.rejected:
                        won[contrast] |= {name}
            if won == before:
                return found


@attrs.frozen
class ByHypothesis(Procedure):
    """One graph of all the hypotheses, each with its own nominal p (Maurer and Bretz 2013)."""

    def standing(self, gatherer: Gatherer, running: list[Contrast]) -> Standing:
        evidence = {
            target: gatherer.evidence(target.series, (target.contrast,), self.label(target))
            for target in self.targets
        }
        still_open = [target for target in self.targets if target.contrast in running]
        # An arm may be dropped after it has won, and what it passed on stays passed on. From its
        # dropping on, its p is 1, so it wins nothing new.
        tested = [
            target for target in self.targets if _has_been_tested(target.series, evidence[target])
        ]
        won: frozenset[str] = frozenset()
        findings: dict[Target, Finding] = {}
        while True:
            before = won
            for target in (each for each in tested if each.node not in won):
                alpha = self.alpha * share_of(self.graph, target.node, won)
                alone = target.contrast, [target.contrast]
                findings[target] = shared_out(target.series, evidence[target], *alone, alpha)
                if findings[target].rejected:
                    won |= {target.node}
            if won == before:
                break
        to_come = [each for each in still_open if _has_more(each.series, evidence[each])]
        hopeful = [t for t in to_come if t.node not in won and share_of(self.graph, t.node, won)]
        unfinished = {target.contrast for target in self.targets if target.node not in won}
        one_has_won = any(target.contrast not in unfinished for target in still_open)
        findings = {target: findings[target] for target in still_open if target in findings}
        return Standing(findings, one_has_won, not hopeful, bool(to_come))


def _has_been_tested(series: Series, parts: list[Evidence]) -> bool:
    return any(series.parts[part.last].tested for part in parts)


def _has_more(series: Series, parts: list[Evidence]) -> bool:
    return not parts or parts[-1].last + 1 < len(series.parts)
