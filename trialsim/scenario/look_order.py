"""Which of two triggers is met first, as far as that can be told without running a trial."""

import attrs

from trialsim.contract.triggers import Trigger


def never_later(one: Trigger, other: Trigger) -> bool:
    """Whether `one` is met by the time that `other` is, in every trial. False if in doubt."""
    if one.all:
        return all(never_later(part, other) for part in one.all)
    if other.any:
        return all(never_later(one, part) for part in other.any)
    if any(never_later(part, other) for part in one.any or ()):
        return True
    if any(never_later(one, part) for part in other.all or ()):
        return True
    if isinstance(other.after, Trigger) and never_later(one, other.after):
        return True
    if one.patients is not None and other.after == "accrual_closes":
        return True
    (form, amount), (other_form, other_amount) = _form_and_amount(one), _form_and_amount(other)
    return form == other_form and amount <= other_amount


def waits_for_previous(trigger: Trigger) -> bool:
    """Whether a look cannot fall due before the one that it follows."""
    if trigger.any or trigger.all:
        waits = [waits_for_previous(part) for part in trigger.any or trigger.all or ()]
        return all(waits) if trigger.any else any(waits)
    if isinstance(trigger.after, Trigger):
        return waits_for_previous(trigger.after)
    return trigger.after == "previous_look"


def always_overtakes(later: Trigger, earlier: Trigger) -> bool:
    if waits_for_previous(later):
        return False
    return never_later(later, earlier) and not never_later(earlier, later)


def may_overtake(later: Trigger, earlier: Trigger) -> bool:
    return not (waits_for_previous(later) or never_later(earlier, later))


def _form_and_amount(trigger: Trigger) -> tuple[dict[str, object], float]:
    """What a trigger measures, and how much of that it waits for."""
    form = attrs.asdict(trigger, recurse=False)
    for key in ("events", "readings", "patients", "month", "wait"):
        if form[key] is not None:
            return form | {key: True}, form[key]
    return form, 0.0
