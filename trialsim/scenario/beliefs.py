"""A truth's draws, taken together: those that share a name, go together, or follow from another."""

import graphlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import attrs
import numpy as np
from scipy import special

from trialsim.contract.draws import Draw, Floats, NamedDraw, Related, one_value
from trialsim.contract.errors import Path, ScenarioError, listed, unknown, within
from trialsim.contract.units import Quantity

Correlations = Mapping[str, Mapping[str, Annotated[float, Quantity(low=-1, high=1)]]]
_EDGE = 1e-15  # keeps a percentile off 0 and 1, where a draw may be infinite


class DrawnValue(NamedTuple):
    """One place in a truth at which a draw stands for a number."""

    model: int
    path: Path  # inside that model
    draw: Draw
    at: Path  # in the scenario
    stream: str  # of its random numbers


@attrs.frozen
class Beliefs:
    """A normal copula joins the percentiles, so that each draw keeps its own distribution."""

    draws: tuple[DrawnValue, ...]  # each named one at its first place only
    copies: tuple[tuple[DrawnValue, int], ...]  # its other places, with its position in `draws`
    names: Mapping[str, int]
    order: tuple[int, ...]  # in which each comes after any that it is related to
    joined: tuple[int, ...] = ()  # those with a correlation
    correlation: Floats = attrs.field(factory=lambda: np.eye(0), eq=False)

    @staticmethod
    def of(found: Sequence[DrawnValue], correlations: Correlations, at: Path) -> "Beliefs":
        """`at` is the place of the correlations."""
        draws: list[DrawnValue] = []
        copies, names = [], dict[str, int]()
        for each in found:
            name = each.draw.name if isinstance(each.draw, NamedDraw) else None
            if name not in names:
                if name is not None:
                    names[name] = len(draws)
                draws.append(each)
            elif each.draw == draws[names[name]].draw:
                copies.append((each, names[name]))
            else:
                raise ScenarioError(
                    f"another draw is called '{name}', and differs from this. To use its value "
                    f"here, write {{draw: related, to: {name}}}.",
                    at=each.at,
                )
        made = Beliefs(tuple(draws), tuple(copies), names, _in_order(draws, names))
        with within(*at):
            return made._correlated(correlations) if correlations else made

    def _correlated(self, correlations: Correlations) -> "Beliefs":
        pairs = {(one, other): r for one in correlations for other, r in correlations[one].items()}
        names = list(dict.fromkeys(name for pair in pairs for name in pair))
        for name in names:
            if name not in self.names:
                raise ScenarioError(f"{unknown('draw', name, self.names)} Give it name: {name}.")
            if relation(self.draws[self.names[name]].draw):
                raise ScenarioError(f"'{name}' follows from another draw. Correlate that one.")
        names.sort(key=self.names.__getitem__)
        matrix = np.eye(len(names))
        for (one, other), r in pairs.items():
            if one == other or pairs.get((other, one), r) != r:
                raise ScenarioError("give each pair of different draws once.", at=(one, other))
            i, j = names.index(one), names.index(other)
            matrix[i, j] = matrix[j, i] = r
        if np.linalg.eigvalsh(matrix).min(initial=0) < -1e-13:
            raise ScenarioError(
                f"{listed(names)} cannot have all these correlations at once. A pair that is left "
                "out has none. Give those too, or bring these nearer to 0."
            )
        joined = tuple(self.names[name] for name in names)
        return attrs.evolve(self, joined=joined, correlation=matrix)

    def percentiles(self, independent: list[float]) -> list[float]:
        """Each draw's percentile, from an independent uniform for each."""
        if not self.joined:
            return independent
        u = np.array(independent)
        # The small addition lets a correlation be 1.
        root = np.linalg.cholesky(self.correlation + 1e-12 * np.eye(len(self.joined)))
        z = special.ndtri(u[list(self.joined)].clip(_EDGE, 1 - _EDGE))
        u[list(self.joined)] = special.ndtr(root @ z).clip(_EDGE, 1 - _EDGE)
        return list(u.tolist())

    def percentiles_given(self, chosen: int, level: float) -> list[float]:
        """With one draw at a level, and the others at their medians given that."""
        u = np.full(len(self.draws), 0.5)
        if chosen in self.joined:
            correlations = self.correlation[self.joined.index(chosen)]
            u[list(self.joined)] = special.ndtr(correlations * special.ndtri(level))
        u[chosen] = level
        return list(u.tolist())

    def values(self, percentiles: list[float]) -> list[tuple[DrawnValue, float]]:
        """The value at each place, from each draw's percentile."""
        found = [0.0] * len(self.draws)
        for i in self.order:
            each = self.draws[i]
            with within(*each.at):
                if related := relation(each.draw):
                    found[i] = related.given(found[self.names[related.to]], percentiles[i])
                else:
                    found[i] = one_value(plain(each.draw), percentiles[i])
        copied = [(each, found[i]) for each, i in self.copies]
        return [*zip(self.draws, found, strict=True), *copied]


def plain(draw: Any) -> Any:
    """The draw without its name."""
    return draw.draw if isinstance(draw, NamedDraw) else draw


def relation(draw: Draw) -> Related | None:
    return found if isinstance(found := plain(draw), Related) else None


def _in_order(draws: list[DrawnValue], names: Mapping[str, int]) -> tuple[int, ...]:
    needs: dict[int, list[int]] = {i: [] for i in range(len(draws))}
    for i, each in enumerate(draws):
        if related := relation(each.draw):
            if related.to not in names:
                problem = f"{unknown('draw', related.to, names)} Give it name: {related.to}."
                raise ScenarioError(problem, at=(*each.at, "to"))
            needs[i].append(names[related.to])
    try:
        return tuple(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as circle:
        raise ScenarioError(
            "this draw is related to itself, directly or through others. Give one of them a "
            "distribution of its own.",
            at=draws[circle.args[1][0]].at,
        ) from None
