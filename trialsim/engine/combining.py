"""Makes one decision of the answers that several rules gave at one look."""

from collections.abc import Sequence

from trialsim.contract.decision import Action, Decision, Value, Verdict
from trialsim.contract.hypotheses import Claim
from trialsim.scenario.prepared_rules import PreparedRule


def keywords(answers: Sequence[tuple[PreparedRule, Decision]]) -> dict[str, Value]:
    """Every rule's keywords and verdict, under the rule's name if it has one."""
    values: dict[str, Value] = {}
    for rule, answer in answers:
        if not rule.name:
            values.update(answer.values)
            continue
        for key, value in answer.values.items():
            values[f"{rule.name}.{key}"] = value
        values[f"{rule.name}.action"] = answer.verdict
    return values


def combined(obeyed: Sequence[Decision], values: dict[str, Value], is_final: bool) -> Decision:
    """The first decision that ends the program or the stage wins, and the rest adds up."""
    # At the end there is nothing left to stop, so advice to do so yields to a success.
    won = is_final and any(each.verdict == "success" for each in obeyed)
    verdict: Verdict = "proceed"
    for each in obeyed:
        if each.verdict != "proceed" and (each.binding or not won):
            verdict = each.verdict
            break
    actions: tuple[Action, ...] = ()
    claims: tuple[Claim, ...] = ()
    flags: tuple[str, ...] = ()
    for each in obeyed:
        flags += each.flags
        # An overruled stop is not carried out, so a success that lost claims nothing.
        if each.verdict in ("proceed", "advance", verdict):
            actions += each.actions
            claims += each.claims
    return Decision(verdict, values, actions, claims, flags=flags)
