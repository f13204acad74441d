"""A trial's decisions in sentences, as far as one view of its timeline knew them."""

from trialsim.contract.plan import PlannedLook
from trialsim.engine.rows import Row
from trialsim.engine.setup import counted_at
from trialsim.study import wording
from trialsim.study.timelines.trace import Advice, TracedTrial

_INTERIM = {
    "proceed": "going on",
    "advance": "the next stage",
    "success": "stopping for success",
    "futility": "stopping for futility",
    "inconclusive": "stopping with no conclusion",
}
_FINAL = {"success": "finds success", "futility": "finds futility"}
_ENDINGS = {
    "success": "the program ends in success",
    "futility": "the program ends for futility",
    "inconclusive": "the program ends with no conclusion",
}
_MILESTONES = ("cut-off", "skipped", "overruled", "claim", "recommendation", "action")


class Narration:
    def __init__(self, trace: TracedTrial) -> None:
        self._course, self._advice, self._start = trace.course, trace.advice, trace.start
        self._steps = [row for row in trace.rows if row.what in _MILESTONES]

    def until(self, month: float, view: str) -> list[str]:
        """A paragraph for each look begun by that month, and for each other decision, in order."""
        told, why = [], ""
        for row in (row for row in self._steps if row.month <= month):
            if row.what == "skipped":
                name = _name(self._course.plan.look(row.look or 0))
                told.append(
                    (row.month, f"{name} is skipped in {self._when(row.month)}: {row.text}.")
                )
            elif row.look is None and row.what == "recommendation":
                why = f"{_clause(row.text)}; "
            elif row.look is None and row.what == "action":
                told.append((row.month, f"In {self._when(row.month)}, {why}{row.text}."))
                why = ""
        looks = (row for row in self._course.looks if row["cutoff"] <= month)
        told += [(row["cutoff"], self._look(row, month, view)) for row in looks]
        return [text for _, text in sorted(told, key=lambda each: each[0])]

    def _when(self, month: float) -> str:
        date = f" ({wording.calendar(self._start, month)})" if self._start else ""
        return f"month {month:.1f}{date}"

    def _look(self, row: Row, month: float, view: str) -> str:
        look = self._course.plan.look(row["look"])
        # An interim that late reports turn into the last look was cut off under its own number.
        cut = [each for each in self._steps if each.what == "cut-off"]
        trigger = cut[self._course.looks.index(row)].text
        parts = [f"{_name(look)} cuts the data in {self._when(row['cutoff'])}, at {trigger}."]
        who = "sponsor" if look.blinded else "dsmb"
        if month < row["locked"]:
            parts.append("The data are being cleaned.")
        elif view in ("truth", who):
            parts.append(self._review(look, row, met=row["met"] <= month))
        elif not look.blinded:
            parts.append("What the DSMB sees is closed to the sponsor.")
        if row["acted"] <= month:
            parts.append(self._action(row))
        return " ".join(parts)

    def _review(self, look: PlannedLook, row: Row, *, met: bool) -> str:
        endpoint = counted_at(look, self._course.plan.endpoints)
        counted = self._course.endpoints[endpoint].counted
        about = f"{endpoint} " if look.endpoint or len(self._course.endpoints) > 1 else ""
        advice = [each for each in self._advice if each.look == look.number]
        # Dropped arms, and earlier stages that do not count, are in the cut but not analysed.
        everyone = len(advice[0].everyone.patients) if advice else row["patients"]
        of = f" of the {everyone:,}" if everyone != row["patients"] else ""
        data = f"{row['patients']:,}{of} patients, with {row[counted]:,} {about}{counted}"
        who = "the sponsor, blinded," if look.blinded else "the DSMB"
        if not met:
            return f"The data are locked. The meeting will analyse {data}."
        final = look.number == len(self._course.plan.looks)
        said = [_advised(each, final) for each in advice]
        return f"On {data}, {who} {'; and '.join(said) or 'has no rule to apply'}."

    def _action(self, row: Row) -> str:
        done = []
        for step in (step for step in self._steps if step.look == row["look"]):
            if step.what == "overruled":
                done.append("it overrules advice that is not binding")
            elif step.what == "claim":
                done.append(f"it claims that {step.text}")
            elif step.what == "action":
                plain = row["action"] == self._course.result["outcome"]
                done.append(_ENDINGS[row["action"]] if plain else str(step.text))
        count = row["overrun"]
        patients = "patient" if count == 1 else "patients"
        overrun = f" Overrun: {count:,} {patients}." if count else ""
        said = "; ".join(dict.fromkeys(done))
        return f"The sponsor acts in {self._when(row['acted'])}: {said}.{overrun}"


def _name(look: PlannedLook) -> str:
    return f"Look {look.number}" + (f" ({look.name})" if look.name else "")


def _clause(text: str | None) -> str:
    return " ".join(str(text).split()).rstrip(".")


def _advised(advice: Advice, final: bool) -> str:
    decision = advice.decision
    verdict = f"recommends {_INTERIM[decision.verdict]}"
    if final:
        verdict = _FINAL.get(decision.verdict, "reaches no conclusion")
    numbers = ", ".join(
        f"{key} = {value:.3g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in decision.values.items()
        if value is not None
    )
    if advice.rule:
        verdict += f", by its rule {advice.rule}"
    why = _clause(decision.reason or numbers)
    return f"{verdict}: {why}" if why else verdict
