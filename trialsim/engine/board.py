"""The board at its meeting: it asks each rule and observer, and makes one recommendation."""

from collections.abc import Callable, Sequence

import attrs

from trialsim.contract.data import Cut
from trialsim.contract.decision import Decision
from trialsim.contract.errors import FAILURES
from trialsim.contract.frozen import FrozenDict, changed
from trialsim.contract.guard import guarded
from trialsim.contract.look import Look, Record
from trialsim.contract.plan import PlannedLook
from trialsim.engine import wording
from trialsim.engine.combining import combined, keywords
from trialsim.engine.decision_checks import answer_of
from trialsim.engine.log import Log
from trialsim.engine.randomness import TrialRandomness
from trialsim.engine.rows import Row, Rows
from trialsim.engine.setup import AskedRule, Setup
from trialsim.engine.status import Status
from trialsim.scenario.prepared_rules import PreparedRule

Listener = Callable[[PreparedRule, Look, Decision], None]  # hears each answer as it is given


@attrs.define(eq=False)
class Board:
    """Gives each rule its `Look`, and keeps the history that later looks show to it."""

    log: Log
    random: TrialRandomness
    status: Status
    setup: Setup
    rows: Rows
    replicate: int
    listener: Listener | None
    met_non_binding: bool = False  # such a stop was obeyed, so ignoring them needs another run
    # At the latest look, in the order of asking:
    answers: list[tuple[AskedRule, Decision]] = attrs.field(init=False)
    _looks: list[Look] = attrs.field(init=False)
    _earlier: tuple[Record, ...] = ()  # the looks so far
    _histories: dict[int, tuple[Record, ...]] = attrs.Factory(dict)  # each rule's own, by place

    def recommend(self, planned: PlannedLook, data: Cut, everyone: Cut) -> Decision:
        """Ask the look's rules about the analysed `data`, and combine what they say."""
        number = planned.number
        self.answers, self._looks = [], []
        for asked, look in self.looks_for(planned, data, everyone):
            rule = asked.rule
            answer = self._ask(asked, look)
            self.answers.append((asked, answer))
            self._looks.append(look)
            if answer.tests:
                self.rows.add_tests(number, rule, answer.tests)
            if answer.claims and not asked.has_declared(answer.claims):
                self.log.flag("undeclared_claim")
            if answer.estimates:
                self.rows.add_estimates(number, rule, answer, after_overrun=False)
            if self.listener is not None:
                self.listener(rule, look, answer)
        return self._combined(planned)

    def looks_for(
        self, planned: PlannedLook, data: Cut, everyone: Cut, rules: Sequence[AskedRule] = ()
    ) -> list[tuple[AskedRule, Look]]:
        """The `Look` that each rule is shown. By default the rules are the look's own."""
        plan, number, claims = self.status.plan, planned.number, tuple(self.status.claims)
        if planned.blinded:
            data, everyone = data.blinded(), everyone.blinded()
        shown = []
        for asked in rules or self.setup.looks[number - 1].rules:
            own_plan = asked.plan
            if plan is not self.setup.design.plan:
                own_plan = changed(plan, asked=asked.rule.asked)
            earlier, history = self._earlier, self._histories.get(asked.place, ())
            if planned.blinded:
                earlier, history = self._disclosed(earlier), self._disclosed(history)
            key = asked.key, self.replicate
            look = Look(number, data, everyone, own_plan, earlier, history, claims, key)
            shown.append((asked, look))
        return shown

    def remember(self, row: Row, decision: Decision) -> None:
        """Add a look that the sponsor has acted on to what later looks show."""
        action, values = row["action"], FrozenDict(decision.values)
        record = Record(row["look"], row["cutoff"], row["patients"], row["events"], action, values)
        self._earlier += (record,)
        for asked, answer in self.answers:
            own = record
            if answer.verdict != action or answer.values is not decision.values:
                own = changed(record, action=answer.verdict, values=FrozenDict(answer.values))
            self._histories[asked.place] = (*self._histories.get(asked.place, ()), own)

    def estimate_again(self, data: Cut, everyone: Cut) -> None:
        """Ask those who made estimates for new ones from later data, and heed nothing else."""
        for (asked, answer), look in zip(self.answers, self._looks, strict=True):
            if answer.estimates:
                rule, later = asked.rule, changed(look, data=data, everyone=everyone)
                vars(later).pop("rng", None)  # so that its numbers start again
                with guarded(rule.given, rule.at, f" after the overrun of look {look.number}"):
                    again = answer_of(rule.plugin, later, asked.is_built_in)
                self.rows.add_estimates(look.number, rule, again, after_overrun=True)

    def of_process(self, decision: Decision) -> Decision:
        """A process's decision, without the non-binding stops that this run ignores."""
        actions = tuple(a for a in decision.actions if getattr(a, "binding", True))
        if decision.binding and len(actions) == len(decision.actions):
            return decision
        if self.setup.obey == "all":
            self.met_non_binding = True
            return decision
        verdict = decision.verdict if decision.binding else "proceed"
        return changed(decision, verdict=verdict, actions=actions)

    def _ask(self, asked: AskedRule, look: Look) -> Decision:
        rule = asked.rule
        try:
            answer = answer_of(rule.plugin, look, asked.is_built_in)
            if self.log.trace is not None:  # the reason may be a function of the rule's own
                what = "observation" if rule.observes else "recommendation"
                text = wording.answer(rule.name, answer, look.is_final)
                self.log.write(what, look=look.number, text=text)
        except FAILURES:  # entered only now, the guard costs nothing while all goes well
            with guarded(rule.given, rule.at, f" at look {look.number}"):
                raise
        return answer

    def _disclosed(self, records: tuple[Record, ...]) -> tuple[Record, ...]:
        """The sponsor knows what was done at a DSMB's look, and none of its numbers."""
        plan = self.status.plan
        return tuple(
            each if plan.look(each.number).blinded else changed(each, values=FrozenDict())
            for each in records
        )

    def _combined(self, planned: PlannedLook) -> Decision:
        if len(self.answers) == 1 and not self.answers[0][0].rule.name:
            return self._followed(self.answers[0][1], planned)
        answers = [(asked.rule, answer) for asked, answer in self.answers]
        obeyed = [self._followed(answer, planned) for rule, answer in answers if not rule.observes]
        return combined(obeyed, keywords(answers), planned.number == len(self.status.plan.looks))

    def _followed(self, decision: Decision, planned: PlannedLook) -> Decision:
        """The decision without the stops that this run, or this board, ignores."""
        obey = self.setup.obey
        if obey != "none" and decision.binding and not decision.actions:
            return decision
        stops = decision.verdict in ("success", "futility", "inconclusive")
        interim = planned.number < len(self.status.plan.looks)
        ignored = stops and interim and (obey == "none" or not decision.binding)
        actions = tuple([a for a in decision.actions if getattr(a, "binding", True)])
        if obey == "all":
            if not ignored and len(actions) == len(decision.actions):
                return decision
            if self.heeds(planned):
                self.met_non_binding = True
                return decision
            self.log.write("overruled", look=planned.number, text="the advice is not binding")
        verdict = "proceed" if ignored else decision.verdict
        return changed(decision, verdict=verdict, actions=actions)

    def heeds(self, planned: PlannedLook) -> bool:
        """Whether advice that is not binding is followed. One draw a look decides for all of it."""
        delays = self.status.operations.dsmb
        if delays is None or delays.follows == 1 or planned.blinded:
            return True
        return bool(self.random.uniforms("follows", planned.number)[-1] < delays.follows)
