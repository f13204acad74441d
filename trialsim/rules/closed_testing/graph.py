"""How a closed test's endpoints, or single hypotheses, share alpha and pass it on when won."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Protocol

import attrs

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.contract.units import percent
from trialsim.stats.multiplicity.graphs import shares_after

_ALL = 1 + 1e-9
_NEARLY_ALL = 0.999 - 1e-9  # thirds may be written as 0.333
_MOST_LISTED = 8  # in a larger graph there are too many sets of wins to try each


class Node(Protocol):
    @property
    def share(self) -> float | None: ...
    @property
    def passes_to(self) -> Mapping[str, float] | None: ...


@attrs.frozen(cache_hash=True)
class Graph:
    names: tuple[str, ...]
    shares: tuple[float, ...]
    passes: tuple[tuple[float, ...], ...]

    @staticmethod
    def of(nodes: Mapping[str, Node], what: str) -> "Graph":
        """By default a hierarchy: the first has all alpha, and each passes to the next."""
        names = tuple(nodes)
        shares = [node.share or 0.0 for node in nodes.values()]
        if all(node.share is None for node in nodes.values()):
            shares[0] = 1.0
        if sum(shares) > _ALL:
            raise ScenarioError(f"the shares of alpha add up to {sum(shares):g}. Keep them to 1.")
        passes = []
        for i, (name, node) in enumerate(nodes.items()):
            following = dict.fromkeys(names[i + 1 : i + 2], 1.0)
            to = following if node.passes_to is None else node.passes_to
            _check_edges(name, to, names, what)
            passes.append(tuple(to.get(other, 0.0) for other in names))
        graph = Graph(names, tuple(shares), tuple(passes))
        for name in names:
            if not share_of(graph, name, frozenset(names) - {name}):
                raise ScenarioError(
                    f"no alpha ever reaches {name}. Give it a share, or let another {what} that "
                    "has one pass to it.",
                    at=(name,),
                )
        return graph

    @property
    def total(self) -> float:
        """The share of alpha that is used. What no node starts with is never passed to one."""
        return min(sum(self.shares), 1.0)

    @property
    def uses_all_alpha(self) -> bool:
        return self.total >= _NEARLY_ALL

    def in_words(self, name: str) -> str:
        """As in `starts with 20% of alpha, and if won passes what it holds to os`."""
        i = self.names.index(name)
        start = f"{percent(self.shares[i])} of alpha" if self.shares[i] else "no alpha"
        edges = zip(self.names, self.passes[i], strict=True)
        to = [each if part == 1 else f"{each} ({percent(part)})" for each, part in edges if part]
        passed = f", and if won passes what it holds to {listed(to)}" if to else ""
        return f"starts with {start}{passed}"

    def cases(self, name: str) -> dict[float, list[tuple[str, ...]]]:
        """Each share that it can come to hold, with the smallest sets of wins that bring it."""
        found: dict[float, list[tuple[str, ...]]] = {}
        for wins in self._possible_wins(name):
            share = share_of(self, name, frozenset(wins))
            known = next((each for each in found if abs(each - share) <= 1e-9 * share), share)
            if share and not any(set(fewer) <= set(wins) for fewer in found.get(known, ())):
                found.setdefault(known, []).append(wins)
        return dict(sorted(found.items()))

    def _possible_wins(self, name: str) -> Iterator[tuple[str, ...]]:
        """The sets of the others that can be won without this one, the smallest first."""
        others = [each for each in self.names if each != name]
        sizes = range(len(others) + 1 if len(self.names) <= _MOST_LISTED else 3)
        possible: set[frozenset[str]] = set()
        for wins in (each for size in sizes for each in itertools.combinations(others, size)):
            before = {last: frozenset(wins) - {last} for last in wins}
            if not wins or any(e in possible and share_of(self, n, e) for n, e in before.items()):
                possible.add(frozenset(wins))
                yield wins


def _check_edges(name: str, to: Mapping[str, float], names: tuple[str, ...], what: str) -> None:
    others = [other for other in names if other != name]
    plural = "hypotheses" if what == "hypothesis" else f"{what}s"
    for other in to:
        if other not in others:
            problem = unknown(what, other, others)
            if other == name:
                problem = f"{name} cannot pass alpha to itself, only to the rule's other {plural}."
            raise ScenarioError(problem, at=(name, "passes_to", other))
    if (total := sum(to.values())) > _ALL:
        raise ScenarioError(
            f"{name} would pass on {total:g} times its alpha. Give parts that add up to at most 1.",
            at=(name, "passes_to"),
        )


@functools.lru_cache(maxsize=4096)
def share_of(graph: Graph, name: str, won: frozenset[str]) -> float:
    """A node's share of alpha once those in `won` have been won."""
    rejected = [i for i, other in enumerate(graph.names) if other in won and other != name]
    return shares_after(graph.shares, graph.passes, rejected)[graph.names.index(name)]
