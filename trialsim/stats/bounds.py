"""Group-sequential efficacy bounds, by recursive numerical integration.

Under the null hypothesis the next look's Z is r × Z + s × noise, where r² is the ratio of the
two informations and s² = 1 − r². The density of trials that have not stopped is carried from
look to look as masses on Gauss-Legendre nodes.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from trialsim.stats import inputs, normal
from trialsim.stats.inputs import Floats
from trialsim.stats.jit import inline, kernel
from trialsim.stats.spending import alpha_spent

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL = 6.0  # a panel's width, in standard deviations of the narrowest feature
_DEPTH = 5.5  # trials this far below zero, or a negative bound, hardly ever cross later
_REACH = 9.0  # standard deviations beyond which a normal density is negligible
_SAME = 1e-8  # looks closer than this, relatively, see the same Z
_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


def efficacy_bounds(
    information: ArrayLike,
    alpha: float,
    spending: str,
    *,
    parameter: float | None = None,
    planned: float | None = None,
    final: bool | None = None,
) -> Floats:
    """The Z to exceed at each look, for a one-sided `alpha`.

    `planned` is the information at which all alpha is spent, by default the last look's. With
    it, `final` must say whether the last look given is the trial's last. A final look spends
    all the alpha that is left, whether it falls short of `planned` or beyond it.
    """
    levels = _per_look("information", information)
    if final not in (None, True, False):
        raise ValueError(f"final is {final!r}; give True if the last look ends the trial, or False")
    if planned is None:
        if final is not None and not final:
            raise ValueError("final is False but planned is missing; give the planned information")
        planned = levels[-1]
        if planned == 0:
            raise ValueError("information is 0 at every look; give planned and final as well")
    elif final is None:
        raise ValueError("planned needs final; say whether the last look given ends the trial")
    elif not 0 < inputs.number("planned", planned) < math.inf:
        raise ValueError(f"planned is {planned}; give the positive information of the final look")
    spent = [alpha_spent(level / planned, alpha, spending, parameter=parameter) for level in levels]
    if final:
        spent[-1] = alpha
    return _bounds(levels, spent)


def bounds_from_alpha(information: ArrayLike, spent: ArrayLike) -> Floats:
    """The Z to exceed at each look, given the cumulative alpha; inf where none is added."""
    levels, alphas = _per_look("information", information), _per_look("spent", spent)
    if len(alphas) != len(levels):
        raise ValueError(
            f"spent has {len(alphas)} values but information has {len(levels)}; give one per look"
        )
    if alphas[-1] >= 1:
        raise ValueError(f"spent reaches {alphas[-1]:g}; give probabilities below 1")
    return _bounds(levels, alphas)


def _per_look(name: str, values: ArrayLike) -> list[float]:
    array = inputs.floats(name, values)
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} has shape {array.shape}; give a list with one value per look")
    result: list[float] = array.tolist()
    previous = 0.0
    for look, value in enumerate(result):
        if not previous <= value < math.inf:
            raise ValueError(
                f"{name}[{look}] is {value:g}; give finite, cumulative values that never fall, "
                f"here {previous:g} or more"
            )
        previous = value
    return result


def _bounds(information: list[float], spent: list[float]) -> Floats:
    # A look that spends nothing stops nobody, so the recursion leaves it out.
    looks, rows, before = [], [], 0.0
    for look, (level, total) in enumerate(zip(information, spent, strict=True)):
        if total > before:
            looks.append(look)
            # Its bound lies between those of single tests at the total and at the increment.
            bracket = normal.critical_value(total), normal.critical_value(total - before)
            rows.append((level, total - before, *bracket))
            before = total
    bounds = np.full(len(information), math.inf)
    if looks:
        bounds[looks] = _recurse(np.array(rows))
    return bounds


@inline
def _grid(bound: float, scale: float) -> tuple[Floats, Floats]:
    """Nodes, descending from `bound`, and their weights."""
    span = _DEPTH + (bound if bound > 0 else 0.0)
    # A tiny alpha is spent from just below the bound, so the first panel is narrow.
    first = _PANEL * scale / 6
    panels = int((span - first) / (_PANEL * scale)) + 1
    size = len(_NODES) * (panels + 1)
    nodes, weights = np.empty(size, np.float64), np.empty(size, np.float64)
    top, width = bound, first
    for panel in range(panels + 1):
        for i in range(len(_NODES)):
            nodes[panel * len(_NODES) + i] = top - width * (1 + _NODES[i]) / 2
            weights[panel * len(_NODES) + i] = width * _WEIGHTS[i] / 2
        top, width = top - width, (span - first) / panels
    return nodes, weights


@inline
def _carry(nodes: Floats, masses: Floats, r: float, s: float, onto: Floats, out: Floats) -> None:
    """Multiply the weights in `out` by the next look's density at the nodes `onto`."""
    start = 0
    for j in range(len(onto)):
        # Given this Z, the earlier one is near r × Z. Close looks have many nodes but few in reach.
        while start < len(nodes) and nodes[start] > r * onto[j] + _REACH * s:
            start += 1
        density = 0.0
        for i in range(start, len(nodes)):
            if nodes[i] < r * onto[j] - _REACH * s:
                break
            gap = (onto[j] - r * nodes[i]) / s
            density += masses[i] * math.exp(-gap * gap / 2)
        out[j] *= density / (s * _ROOT_TWO_PI)


@inline
def _solve(
    nodes: Floats, masses: Floats, r: float, s: float, alpha: float, low: float, high: float
) -> float:
    """The bound that the next look crosses with probability `alpha`."""
    bound = low
    for _ in range(100):
        if high - low < 1e-11:
            break
        crossing = density = 0.0
        for i in range(len(nodes)):
            gap = (bound - r * nodes[i]) / s
            term = masses[i] * math.erfc(gap / _ROOT_TWO) / 2
            crossing += term
            density += masses[i] * math.exp(-gap * gap / 2) / (s * _ROOT_TWO_PI)
            if term < 1e-13 * crossing:  # the integrand has one peak, and this is far past it
                break
        # Newton's step on the log scale, where a normal tail is nearly straight.
        step = math.log(crossing / alpha) * crossing / density
        if abs(step) < 1e-5 * s:
            return bound + step
        if crossing > alpha:
            low = bound
        else:
            high = bound
        bound += step
        if not low < bound < high:
            bound = (low + high) / 2
    return bound


@kernel("f8[:,:]")
def _recurse(looks: Floats) -> Floats:
    """Bounds from rows of information, alpha increment, and the two ends of a bracket."""
    bounds = np.empty(len(looks), np.float64)
    # Before the first look every trial is at Z = 0, with no information.
    nodes, masses = np.empty(1, np.float64), np.empty(1, np.float64)
    nodes[0], masses[0] = 0.0, 1.0
    r, s, alpha = 0.0, 1.0, 0.0
    for k in range(len(looks)):
        alpha += looks[k, 1]
        low, high = looks[k, 2], looks[k, 3]
        bounds[k] = low if len(nodes) == 1 else _solve(nodes, masses, r, s, alpha, low, high)
        if k + 1 == len(looks):
            break
        now, then = looks[k, 0], looks[k + 1, 0]
        if then - now <= _SAME * then:
            continue  # the next look tests the same Z again, with the alpha of both
        next_s = math.sqrt((then - now) / then)
        # The nodes must resolve both the edge left by the last bound and the step to come.
        onto, out = _grid(bounds[k], 1 / math.sqrt(r * r / (s * s) + 1 / (next_s * next_s)))
        _carry(nodes, masses, r, s, onto, out)
        nodes, masses = onto, out
        r, s, alpha = math.sqrt(now / then), next_s, 0.0
    return bounds
