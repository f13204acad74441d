"""A diagram of a design: its stages from left to right, a lane for each arm, and its looks."""

import textwrap
from typing import Any

import altair as alt

from trialsim.report.charts.drawing import COLOURS, NothingToDraw, draws
from trialsim.report.charts.vega import Spec
from trialsim.study import wording
from trialsim.study.arguments import one_of
from trialsim.study.results import Results, stored

_WIDTH, _NAMES = 640, 100  # in pixels: in all, and of the arms' names
_LINE, _LANE, _GAP = 15, 20, 44  # a line of text, an arm, and white space
_MOST_SLOTS = 5  # each holds a look, or a run of them
_LETTER = 6.6  # pixels


@draws(Results, "design")
def _design(results: Results, *, design: str | None = None) -> Any:
    run, appendix = stored(results).manifest, stored(results).appendix()
    name = one_of("design", design, run["designs"])
    if not appendix or "outlines" not in appendix:
        raise NothingToDraw("these results are partial, or from a version that kept no outline.")
    (stages,) = (each["stages"] for each in appendix["outlines"] if each["design"] == name)
    if len(stages) > _MOST_SLOTS:
        raise NothingToDraw(f"{len(stages)} stages are too many for the page.")
    return _Diagram(stages, run["arms"]).chart()


def _slots(stages: list[Spec]) -> list[list[list[Spec]]]:
    """Each stage's looks, grouped into slots. Neighbours are merged until the slots fit."""
    slots = [[[look] for look in stage["looks"]] for stage in stages]
    while sum(map(len, slots)) > _MOST_SLOTS:
        longest = max(slots, key=len)
        at = max(len(longest) - 3, 0)  # the last look keeps its own, if it can
        longest[at : at + 2] = [longest[at] + longest[at + 1]]
    return slots


def _about_looks(looks: list[Spec]) -> tuple[str, str]:
    first, last = looks[0], looks[-1]
    if len(looks) > 1:
        span = f"from {first['trigger']} to {last['trigger']}"
        return f"Looks {first['number']} to {last['number']}", span
    name = f": {first['name']}" if first["name"] else ""
    blinded = ", blinded" if first["blinded"] else ""
    return f"Look {first['number']}{name}", first["trigger"] + blinded


def _about_stage(stage: Spec, is_first: bool) -> tuple[str, str]:
    told = f"{stage['patients']:,} {'' if is_first else 'new '}patients"
    if not is_first:
        told += ", analysed alone" if stage["is_new_trial"] else ", analysed with those before"
    if stage["white_space"]:
        told += f", after {wording.span(stage['white_space'])} of white space"
    return (stage["name"], told) if stage["name"] else (told, "")


class _Diagram:
    """Everything is placed in pixels, and users' names enter as data."""

    def __init__(self, stages: list[Spec], arms: list[str]) -> None:
        self.stages, self.slots = stages, _slots(stages)
        self.arms = [arm for arm in arms if any(arm in stage["arms"] for stage in stages)]
        self.boxes: list[Spec] = []
        self.rules: list[Spec] = []
        self.texts: list[Spec] = []

    def chart(self) -> Any:
        gaps = [_GAP if stage["white_space"] else 4 for stage in self.stages]
        slot = (_WIDTH - _NAMES - sum(gaps)) / sum(map(len, self.slots))
        spans, left, top = [], float(_NAMES), 0.0
        for stage, gap, slots in zip(self.stages, gaps, self.slots, strict=True):
            spans.append((left + gap, left := left + gap + slot * len(slots)))
            about = _about_stage(stage, stage is self.stages[0])
            top = max(top, self._write(*about, spans[-1][0] + 6, 6, slot * len(slots) - 12))
        top += 4
        floor = bottom = top + _LANE * len(self.arms) + 4
        for i, arm in enumerate(self.arms):
            self._text(arm, _NAMES - 4, top + _LANE * i + 2, "right")
        for stage, (start, end), slots in zip(self.stages, spans, self.slots, strict=True):
            self._box(start, end, 0, floor, "#eef3f7")
            self._lanes(stage, start, end, top)
            for k, looks in enumerate(slots, 1):
                x = start + slot * k - 4
                self.rules.append({"x": x, "y": top - 2, "y2": floor + 8})
                said = self._write(*_about_looks(looks), x + 4, floor + 16, slot - 10, "right")
                bottom = max(bottom, said)
        if not all(always for stage in self.stages for always in stage["arms"].values()):
            self._box(_NAMES + 4, _NAMES + 34, bottom + 8, bottom + 22, COLOURS[1], 0.3)
            self._text(
                "A pale arm is open in some trials, or for part of the stage.",
                _NAMES + 40,
                bottom + 9,
            )
            bottom += 24
        return self._layers().properties(width=_WIDTH, height=bottom, view={"stroke": None})

    def _lanes(self, stage: Spec, start: float, end: float, top: float) -> None:
        for i, arm in enumerate(self.arms):
            if arm in stage["arms"]:
                y, colour = top + _LANE * i, COLOURS[i % len(COLOURS)]
                self._box(
                    start + 4, end - 4, y, y + _LANE - 5, colour, 1 if stage["arms"][arm] else 0.3
                )

    def _box(self, x: float, x2: float, y: float, y2: float, fill: str, opacity: float = 1) -> None:
        self.boxes.append({"x": x, "x2": x2, "y": y, "y2": y2, "fill": fill, "opacity": opacity})

    def _text(
        self, text: str, x: float, y: float, align: str = "left", weight: str = "normal"
    ) -> None:
        self.texts.append({"text": text, "x": x, "y": y, "align": align, "weight": weight})

    def _write(
        self, head: str, body: str, x: float, y: float, room: float, align: str = "left"
    ) -> float:
        """A bold heading and the words under it. It returns where they end."""
        for text, weight, letter in ((head, "bold", 1.1 * _LETTER), (body, "normal", _LETTER)):
            for line in textwrap.wrap(text, int(room / letter), max_lines=8):
                self._text(line, x, y, align, weight)
                y += _LINE
        return y

    def _layers(self) -> Any:
        at = {"x": alt.X("x:Q", scale=None), "y": alt.Y("y:Q", scale=None)}
        paint = {
            "fill": alt.Fill("fill:N", scale=None),
            "opacity": alt.Opacity("opacity:Q", scale=None),
        }
        boxes, rules, texts = (
            alt.Chart({"values": v}) for v in (self.boxes, self.rules, self.texts)
        )
        style: dict[str, Any] = {
            key: alt.ExprRef(f"datum.{field}")
            for key, field in (("align", "align"), ("fontWeight", "weight"))
        }
        return alt.layer(
            boxes.mark_rect().encode(**at, **paint, x2="x2:Q", y2="y2:Q"),
            rules.mark_rule(strokeWidth=2).encode(**at, y2="y2:Q"),
            rules.mark_point(
                shape="triangle-up", filled=True, color="black", size=90, opacity=1
            ).encode(x=at["x"], y=alt.Y("y2:Q", scale=None)),
            texts.mark_text(fontSize=12, baseline="top", **style).encode(**at, text="text:N"),
        )
