"""Earlier trials, the prior that they give, and the mixtures fitted to it."""

from collections.abc import Sequence
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from trialsim.analysis.posteriors.history import History, time_unit
from trialsim.contract.errors import ScenarioError
from trialsim.contract.units import months
from trialsim.report.charts.drawing import COLOURS, DASHES, by_colour, cycled, draws, inline
from trialsim.stats import GammaMixture, MapPrior
from trialsim.stats.history.meta_analysis import studies_of

_NEW = "A new trial (MAP prior)"


@draws(MapPrior, "forest")
def _forest(prior: MapPrior[Any], *, names: Sequence[str] | None = None, title: str = "") -> Any:
    estimates, lows, highs = studies_of(prior).intervals()
    names = [f"Trial {i + 1}" for i in range(len(estimates))] if names is None else names
    if isinstance(names, str) or len(names) != len(estimates):
        raise ScenarioError(f"names: give a list with one for each of the {len(estimates)} trials.")
    # Trials that share a name must not share a row.
    labels = [f"{n} ({i + 1})" if list(names).count(n) > 1 else n for i, n in enumerate(names)]
    rows = pd.DataFrame({"name": labels, "value": estimates, "low": lows, "high": highs})
    rows.loc[len(rows)] = [_NEW, *prior.quantile([0.5, 0.025, 0.975])]
    kinds = ["Estimate and 95% confidence interval", "Median and 95% predictive interval"]
    rows["kind"] = [kinds[0]] * len(estimates) + [kinds[1]]
    marks = by_colour("kind", kinds)
    base = alt.Chart(inline(rows, *rows)).encode(
        y=alt.Y("name:N", sort=None, title=None), color=marks["color"]
    )
    x = alt.X("value:Q", title=title or _axis(prior), scale=alt.Scale(zero=False, padding=10))
    return alt.layer(
        base.mark_point(filled=True, size=80, opacity=1).encode(
            x=x.axis(tickCount=6), shape=marks["shape"]
        ),
        base.mark_rule(strokeWidth=2).encode(x="low:Q", x2="high:Q"),
    ).properties(width=480, height=alt.Step(26))


@draws(MapPrior, "fit")
def _fit(prior: MapPrior[Any], *, components: Sequence[int] = (1, 2, 3), title: str = "") -> Any:
    fits = [prior.fit(count) for count in np.atleast_1d(components)]
    sizes = [len(fit.weights) for fit in fits]
    labels = ["1 component" if size == 1 else f"{size} components" for size in sizes]
    return _densities(prior, dict(zip(labels, fits, strict=True)), title or _axis(prior))


@draws(History, "forest")
def _history_forest(history: History) -> Any:
    table, prior = history.trials, history.map_prior()
    named = [column for column in ("name", "trial", "study") if column in table]
    names = table.texts(named[0], blanks=True) if named else None
    return _forest(prior, names=names, title=_axis(prior, time_unit(history)))


@draws(History, "fit")
def _history_fit(history: History) -> Any:
    """With the very mixture that the rule uses."""
    prior, fit = history.map_prior(), history.mixture()
    if isinstance(fit, GammaMixture):
        rates = np.divide(fit.rates, months(f"1 {time_unit(history)}"))
        fit = GammaMixture(fit.weights, fit.shapes, rates)
    return _densities(prior, {"The prior in use": fit}, _axis(prior, time_unit(history)))


def _axis(prior: MapPrior[Any], unit: str = "") -> str:
    quantity = studies_of(prior).quantity
    per = f" per {unit.removesuffix('s')}" if unit and quantity == "hazard" else ""
    return quantity.capitalize() + per


def _densities(prior: MapPrior[Any], fits: dict[str, Any], title: str) -> Any:
    even = np.linspace(prior.quantile(0.01), prior.quantile(0.99), 200)
    x = np.union1d(even, prior.quantile(np.linspace(0.01, 0.99, 99)))
    curves = {"MAP prior": prior} | {f"{k} (KL {prior.kl(f):.2g})": f for k, f in fits.items()}
    rows = pd.concat(pd.DataFrame({"x": x, "y": c.pdf(x), "name": k}) for k, c in curves.items())
    names = list(curves)
    return (
        alt.Chart(inline(rows, "x", "y", "name"))
        .mark_line()
        .encode(
            x=alt.X("x:Q", title=title, scale=alt.Scale(zero=False, nice=False)),
            y=alt.Y("y:Q", title="Density"),
            color=alt.Color("name:N", scale=cycled(names, ["#000000", *COLOURS[:4]]), title=None),
            strokeDash=alt.StrokeDash("name:N", scale=cycled(names, DASHES), title=None),
        )
        .properties(width=560, height=280)
    )
