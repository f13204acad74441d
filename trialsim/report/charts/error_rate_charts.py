"""The ROC curve of a stored statistic: its two error rates at every threshold."""

from collections.abc import Sequence
from typing import Any

import altair as alt
import pandas as pd

from trialsim.contract.errors import ScenarioError, listed
from trialsim.report.charts.drawing import COLOURS, DASHES, NothingToDraw, cycled, draws, inline
from trialsim.report.charts.result_charts import at_point
from trialsim.study.results import Results

_USUAL = ("benefit", "z", "confidence")  # of go_nogo and its comparators


@draws(Results, "error_rates")
def _error_rates(
    results: Results,
    *,
    statistic: str | Sequence[str] = (),
    truths: tuple[str, str] | None = None,
    look: int | None = None,
    point: int = 0,
) -> Any:
    """A curve for each design and statistic, at a `look` which by default is each design's last.

    A statistic is a column of `results.looks` that is larger when treatment does better.
    """
    statistics = [statistic] if isinstance(statistic, str) else list(statistic)
    statistics = statistics or [each for each in _USUAL if each in results.looks]
    if not statistics:
        raise ScenarioError("name a column of results.looks, or several, as in statistic='z'.")
    names = list(results.manifest["truths"])
    if truths is None and len(names) != 2:
        raise ScenarioError(f"give the null and the target as truths=, from {listed(names)}.")
    truths = truths or (names[0], names[1])
    curves = pd.concat(results.roc(each, truths=truths).assign(of=each) for each in statistics)
    curves = at_point(results, curves, point)
    last = curves.groupby(["design", "of"])["look"].transform("max")
    curves = curves[(curves["look"] == (look or last)).to_numpy()].reset_index(names="step")
    if curves.empty:
        raise NothingToDraw("no trial recorded that statistic there under both truths.")
    label = curves["design"].astype(str) + (": " + curves["of"] if len(statistics) > 1 else "")
    curves["curve"] = label + curves["area"].map(" (area {:.3f})".format)
    shown, unit = list(dict.fromkeys(curves["curve"])), alt.Scale(domain=[0, 1])
    base = alt.Chart(inline(curves, "curve", "false_positive", "true_positive", "step")).encode(
        x=alt.X("false_positive:Q", title=f"False-positive rate, under {truths[0]}", scale=unit)
    )
    legend = alt.Legend(orient="bottom-right", columns=1, title=None, symbolSize=400)
    return alt.layer(
        base.mark_line(color="#cccccc").encode(y="false_positive:Q"),
        base.mark_line().encode(
            y=alt.Y("true_positive:Q", title=f"True-positive rate, under {truths[1]}", scale=unit),
            order="step:Q",
            color=alt.Color("curve:N", scale=cycled(shown, COLOURS), legend=legend),
            strokeDash=alt.StrokeDash("curve:N", scale=cycled(shown, DASHES), legend=legend),
        ),
    ).properties(width=420, height=380)
