"""One trial's predictions: the final hazard ratios that each look foresaw, beside the real one."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import altair as alt
import attrs
import numpy as np
import pandas as pd

from trialsim.contract.look import Look
from trialsim.contract.preparation import preparation_of
from trialsim.report.charts.drawing import OUTCOMES, NothingToDraw, draws, inline
from trialsim.rules.tumour.predictive import TumourPredictive
from trialsim.stats.survival.completions import Completions
from trialsim.study.timelines.trace import Trace, traced

_BARS = 50
_WIDEST = math.log(20)  # ratios beyond this either way go into the outer bars
_TICKS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 1, 1.25, 1.5, 2, 3, 5, 10, 20]
_ENDINGS = {
    "Significant benefit": OUTCOMES["success"],
    "Not significant": "#bbbbbb",
    "Significant harm": OUTCOMES["futility"],
}


class _Prediction(NamedTuple):
    title: str
    log_hr: Any
    ending: Any  # a place in _ENDINGS for each completed trial
    final: float | None  # the hazard ratio at the stage's last look, if the trial got there


@draws(Trace, "predictions")
def _predictions(trace: Trace) -> Any:
    """A histogram for each interim look, of the very trials that the rule completed there."""
    found = list(_made(trace))
    if not found:
        raise NothingToDraw(
            "no prediction was made in this trial. Trace a design in which tumour_predictive is "
            "asked at an interim look, with readings in both arms."
        )
    shown = np.concatenate([[0.0], *(each.log_hr for each in found)])
    edges = np.linspace(shown.min() - 0.01, shown.max() + 0.01, _BARS + 1)
    rows = pd.concat(_bars(each, edges) for each in found)
    scale = alt.Scale(type="log", nice=False)
    tall = alt.Scale(domain=[0, 1.2 * rows["top"].max()], nice=False)  # room for the label
    x = alt.X("low:Q", scale=scale, title="Hazard ratio predicted for the final analysis")
    colours = alt.Scale(domain=list(_ENDINGS), range=list(_ENDINGS.values()))
    bars = alt.Chart().mark_rect(stroke="white", strokeWidth=0.5)
    final = alt.Chart().transform_aggregate(final="max(final)").transform_filter("datum.final > 0")
    layers = alt.layer(
        bars.transform_filter("datum.top > datum.bottom").encode(
            x=x.axis(values=_TICKS, format="~g", labelOverlap=True),
            x2="high:Q",
            y=alt.Y("bottom:Q", title="Share of trials", scale=tall).axis(format="%", tickCount=3),
            y2="top:Q",
            color=alt.Color("ending:N", scale=colours, title=None),
        ),
        final.mark_rule(color="#999999", strokeDash=[3, 3]).encode(x=alt.datum(1)),
        final.mark_rule(strokeWidth=2).encode(x="final:Q"),
        final.transform_calculate(said="'It ended at ' + format(datum.final, '.2f')")
        .mark_text(align="left", baseline="top", dx=5, y=3)
        .encode(x="final:Q", text="said:N"),
    ).properties(width=560, height=120)
    header = alt.Header(labelAnchor="start", labelLimit=0)
    facet = alt.Facet("title:N", sort=[each.title for each in found], title=None, header=header)
    return layers.facet(facet=facet, data=inline(rows, *rows), columns=1)


def _made(trace: Trace) -> Iterator[_Prediction]:
    asked = list(_asked(trace))
    several = len({who for who, *_ in asked}) > 1
    finals = {(who, look.plan.stage): trials for who, _, look, trials in asked if look.ends_stage}
    for who, rule, look, trials in asked:
        if not look.ends_stage:
            bound = preparation_of(rule, look.plan).bound
            lost = rule.two_sided & (trials.z < -bound)
            ending = np.select([trials.z > bound, lost], [0, 2], 1)
            deaths = np.count_nonzero(look.data[str(rule.endpoint)].event)
            read = np.count_nonzero(look.data[str(rule.reading)].read)
            title = (
                f"Look {look.number}, month {look.cutoff:.1f}: {read} "
                f"scanned, {deaths} dead; {np.mean(ending != 1):.0%} end significant"
            )
            if several:
                title = f"{who}. {title}"
            last = finals.get((who, look.plan.stage))
            final = None if last is None else math.exp(last.log_hr[0])
            yield _Prediction(title, trials.log_hr.clip(-_WIDEST, _WIDEST), ending, final)


def _asked(trace: Trace) -> Iterator[tuple[str, TumourPredictive, Look, Completions]]:
    for rule, look in traced(trace).asked:
        if not isinstance(rule.plugin, TumourPredictive):
            continue
        for arm in look.arms[1:]:
            # A new look's generator starts afresh, so these are the draws that the rule made.
            pair = attrs.evolve(look, data=look.concurrent(arm))
            trials = preparation_of(rule.plugin, look.plan).completions(pair)
            if trials is not None:
                who = ", ".join(filter(None, [rule.name, arm if len(look.plan.arms) > 2 else ""]))
                yield who, rule.plugin, pair, trials


def _bars(prediction: _Prediction, edges: Any) -> pd.DataFrame:
    """Stacked here, since Vega-Lite stacks no bars on a logarithmic axis."""
    title, log_hr, ending, final = prediction
    shares = np.array([np.histogram(log_hr[ending == k], edges)[0] for k in range(len(_ENDINGS))])
    tops = shares.cumsum(axis=0) / len(log_hr)
    same = {"title": title, "final": final, "low": np.exp(edges[:-1]), "high": np.exp(edges[1:])}
    return pd.concat(
        pd.DataFrame(same | {"ending": name, "bottom": bottom, "top": top})
        for name, bottom, top in zip(_ENDINGS, [0.0, *tops[:-1]], tops, strict=True)
    )
