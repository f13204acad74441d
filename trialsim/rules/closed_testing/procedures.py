"""The two ways in which a closed test shares its alpha: by endpoint, or by single hypothesis."""

import functools
from collections.abc import Mapping

import attrs

from trialsim.contract.errors import listed
from trialsim.contract.hypotheses import Case, Claim
from trialsim.contract.plan import Plan
from trialsim.rules.closed_testing.closure import ClosedFinding, Intersection, by_bonferroni, closed
from trialsim.rules.closed_testing.evidence import Contrast, Contrasts, Family, PartEvidence
from trialsim.rules.closed_testing.graph import Graph, share_of
from trialsim.rules.closed_testing.series import Series, levels
from trialsim.stats import normal

Parts = Mapping[Family, list[PartEvidence]]  # those that are complete


@attrs.frozen(eq=False)
class Target:
    """One hypothesis: its name in the graph, its endpoint's parts, and its arm and population."""

    node: str
    series: Series
    contrast: Contrast
    family: Family  # those with which it is measured
    claim: Claim
    p_column: str
    level_column: str


def targets_of(
    plan: Plan, nodes: Mapping[str, tuple[Series, Contrasts]]
) -> dict[Family, dict[Contrast, Target]]:
    """Each node of the graph is one family, with a target for each of its contrasts."""
    several = len({series.endpoint for series, _ in nodes.values()}) > 1
    found: dict[Family, dict[Contrast, Target]] = {}
    for node, (series, contrasts) in nodes.items():
        label = f"_{series.endpoint}" if several else ""
        family = Family.of(plan, series, contrasts, label)
        found[family] = {}
        for h in contrasts:
            claim, end = Claim(series.endpoint, *h), label + h.suffix(plan)
            found[family][h] = Target(node, series, h, family, claim, f"p{end}", f"level{end}")
    return found


@attrs.define
class Standing:
    """Where the test stands after a look."""

    findings: dict[Target, ClosedFinding]  # of those that are open and have been tested
    one_has_won: bool  # some arm or subgroup has won all that it still can
    finished: bool  # nothing more can be won
    more_data: bool  # some endpoint has a part still to come


@attrs.frozen(eq=False, slots=False)
class Procedure:
    """A closed test, as prepared for one design."""

    alpha: float
    graph: Graph
    families: Mapping[Family, Mapping[Contrast, Target]]

    @functools.cached_property
    def targets(self) -> tuple[Target, ...]:
        return tuple(target for own in self.families.values() for target in own.values())

    @functools.cached_property
    def contrasts(self) -> Contrasts:
        return tuple(dict.fromkeys(target.contrast for target in self.targets))

    @functools.cached_property
    def endpoints(self) -> frozenset[str]:
        return frozenset(family.series.endpoint for family in self.families)

    def standing(self, evidence: Parts, running: Contrasts) -> Standing:
        """From each family's complete parts, for the contrasts that are still `running`."""
        raise NotImplementedError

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


@attrs.frozen(eq=False, slots=False)
class ByEndpoint(Procedure):
    """A graph of the endpoints. Arms and subgroups are adjusted for within each part."""

    intersection: Intersection

    def standing(self, evidence: Parts, running: Contrasts) -> Standing:
        tested: dict[Family, Contrasts] = {}
        to_come = []
        for family, parts in evidence.items():
            if _has_been_tested(parts):
                # An arm that was added later is in no part, and is not tested.
                tested[family] = tuple([h for h in running if h in parts[-1].z])
            if _has_more(family, parts):
                to_come.append(family.series.endpoint)
        if len(evidence) > 1:
            findings = self._through_graph(evidence, tested)
        else:
            findings = self._closed(evidence, tested)
        won: dict[Contrast, frozenset[str]] = dict.fromkeys(running, frozenset())
        for target, finding in findings.items():
            if finding.rejected:
                won[target.contrast] |= {target.node}
        one_has_won, finished = False, True
        for wins in won.values():
            for name in to_come:
                if name not in wins and share_of(self.graph, name, wins):
                    finished = False
                    break
            else:
                one_has_won = one_has_won or bool(wins)
        return Standing(findings, one_has_won, finished, bool(to_come))

    def _closed(
        self, evidence: Parts, tested: Mapping[Family, Contrasts]
    ) -> dict[Target, ClosedFinding]:
        alpha, findings = self.alpha * self.graph.shares[0], {}
        for family, wanted in tested.items():
            found = closed(family.series, evidence[family], wanted, self.intersection, alpha)
            for contrast in found:
                findings[self.families[family][contrast]] = found[contrast]
        return findings

    def _through_graph(
        self, evidence: Parts, tested: Mapping[Family, Contrasts]
    ) -> dict[Target, ClosedFinding]:
        """Each arm has its own copy of the graph. A win frees alpha, so all are tried again."""
        found: dict[Target, ClosedFinding] = {}
        won: dict[Contrast, frozenset[str]] = dict.fromkeys(self.contrasts, frozenset())
        while True:
            before = dict(won)
            rivals = [h for h in self.contrasts if len(won[h]) < len(evidence)]
            for family, wanted in tested.items():
                name = family.series.endpoint
                for h in [h for h in wanted if name not in won[h]]:
                    alpha = self.alpha * share_of(self.graph, name, won[h])
                    finding = by_bonferroni(family.series, evidence[family], h, rivals, alpha)
                    found[self.families[family][h]] = finding
                    if finding.rejected:
                        won[h] |= {name}
            if won == before:
                return found


@attrs.frozen(eq=False, slots=False)
class ByHypothesis(Procedure):
    """One graph of all the hypotheses, each with its own nominal p (Maurer and Bretz 2013)."""

    def standing(self, evidence: Parts, running: Contrasts) -> Standing:
        still_open = [target for target in self.targets if target.contrast in running]
        # An arm may be dropped after it has won, and what it passed on stays passed on. From its
        # dropping on, its p is 1, so it wins nothing new.
        tested = [target for target in self.targets if _has_been_tested(evidence[target.family])]
        won: frozenset[str] = frozenset()
        findings: dict[Target, ClosedFinding] = {}
        while True:
            before = won
            for target in (each for each in tested if each.node not in won):
                alpha = self.alpha * share_of(self.graph, target.node, won)
                alone = target.contrast, [target.contrast]
                findings[target] = by_bonferroni(
                    target.series, evidence[target.family], *alone, alpha
                )
                if findings[target].rejected:
                    won |= {target.node}
            if won == before:
                break
        to_come = [each for each in still_open if _has_more(each.family, evidence[each.family])]
        hopeful = [t for t in to_come if t.node not in won and share_of(self.graph, t.node, won)]
        unfinished = {target.contrast for target in self.targets if target.node not in won}
        one_has_won = any(target.contrast not in unfinished for target in still_open)
        findings = {target: findings[target] for target in still_open if target in findings}
        return Standing(findings, one_has_won, not hopeful, bool(to_come))


def _has_been_tested(parts: list[PartEvidence]) -> bool:
    return True in [part.tested for part in parts]


def _has_more(family: Family, parts: list[PartEvidence]) -> bool:
    return not parts or parts[-1].last + 1 < len(family.series.parts)
