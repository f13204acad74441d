"""Results as people are shown them, with each design and truth called by its title.

Tables, charts and sentences are all made from these, so none of them needs to know of titles.
"""

import functools
from collections.abc import Mapping
from typing import Any

from trialsim.scenario.titles import title_of
from trialsim.study.manifest import Manifest
from trialsim.study.results import Results, stored
from trialsim.study.timelines.timing import Timing, measurements_of

_KEYS = {"design": "designs", "truth": "truths"}


def name_of(run: Manifest, section: str, shown: str) -> str:
    """The name in the scenario, of a design or a truth in results that are `titled`."""
    return str(run.get("names", {}).get(section, {}).get(shown, shown))


def titled(results: Results) -> Results:
    source, run = stored(results), stored(results).manifest
    titles = run.get("titles", {})  # results of 0.1.0 have none
    if "names" in run or not any(titles.values()):
        return results
    if source.titled is None:
        truth = functools.partial(title_of, titles, "truths")
        names = {s: {title_of(titles, s, name): name for name in run[s]} for s in _KEYS.values()}
        shown = {s: {title: run[s][name] for title, name in names[s].items()} for s in names}
        shown["designs"] = {k: _with_truths(v, truth) for k, v in shown["designs"].items()}
        source.titled = Results(
            run | shown | {"names": names}, source, lambda: _appendix(source.appendix(), titles)
        )
    found: Results = source.titled
    return found


def _with_truths(design: dict[str, Any], title: Any) -> dict[str, Any]:
    def renamed(by_truth: dict[str, Any]) -> dict[str, Any]:
        return {title(name): each for name, each in by_truth.items()}

    return design | {
        "truth_kinds": [renamed(point) for point in design["truth_kinds"]],
        "ties": [list(map(title, point)) for point in design["ties"]],
        "hypotheses": [
            [each | {"true": renamed(each["true"])} for each in point]
            for point in design["hypotheses"]
        ],
    }


def _appendix(appendix: dict[str, Any] | None, titles: Mapping[str, Any]) -> Any:
    return appendix and {
        key: _rows(part, titles) if isinstance(part, list) else part
        for key, part in appendix.items()
    }


def _rows(rows: list[Any], titles: Mapping[str, Any]) -> list[Any]:
    return [
        row | {key: title_of(titles, s, row[key]) for key, s in _KEYS.items() if key in row}
        if isinstance(row, dict)
        else row
        for row in rows
    ]


def titled_timing(timing: Timing) -> Timing:
    found = measurements_of(timing)
    titles = found.titles
    split, fans = _rows(found.split, titles), _rows(found.fans, titles)
    return Timing(
        found._replace(
            split=split, fans=fans, tornado=lambda: _rows(found.tornado(), titles), titles={}
        )
    )
