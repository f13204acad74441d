"""The looks that make up one sequential test, and the size planned for each."""

from collections.abc import Sequence

from trialsim.contract.data import Cut
from trialsim.contract.endpoints import kind_of
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.hypotheses import Hypothesis
from trialsim.contract.look import Look
from trialsim.contract.plan import Plan, planned_arms
from trialsim.contract.triggers import Counted, walk

Series = tuple[int, ...]
_NEARLY = 0.99  # 26 weeks will do for 6 months


def series_of(plan: Plan, number: int) -> Series:
    """The rule's looks that share this one's patients. A stage analysed alone is a new test."""

    def first_stage(each: int) -> int:
        return plan.stages[plan.look(each).stage].analysed.start

    return tuple(each for each in plan.asked if first_stage(each) == first_stage(number))


def named_looks(plan: Plan, given: Sequence[int | str] | None) -> list[int]:
    """The numbers of the looks that a key lists by number or name; by default all the rule's."""
    if given is None:
        return list(plan.asked)
    if not given:
        raise ScenarioError("the list is empty. Name a look, or remove it.")
    known = {str(number): number for number in plan.asked}
    known |= {name: number for number in plan.asked if (name := plan.look(number).name)}
    wanted = [str(each) for each in given]
    for i, name in enumerate(wanted):
        if name not in known:
            problem = unknown("look", name, known)
            raise ScenarioError(f"{problem} The rule is asked only at those.", at=(i,))
    return sorted({known[each] for each in wanted})


def unit(plan: Plan, endpoint: str) -> Counted:
    return kind_of(plan.endpoints[endpoint]).counted


def size_of(cut: Cut, plan: Plan, endpoint: str) -> int:
    """The events, or the patients with a reading."""
    about = plan.endpoints[endpoint]
    return kind_of(about).size(cut[endpoint], about.at)


def target(plan: Plan, number: int, endpoint: str) -> int | None:
    """The events or readings that a look waits for, if its trigger says so."""
    return plan.look(number).target(unit(plan, endpoint), endpoint)


def planned_patients(plan: Plan, stage: int) -> int:
    """The patients whom a stage's last look is to analyse."""
    return sum(plan.stages[s].patients for s in plan.stages[stage].analysed)


def require_within_cap(plan: Plan, stage: int, max_patients: int) -> None:
    """Refuses a rule that could enlarge a stage's analysis beyond the design's own cap."""
    earlier = sum(each.patients for each in plan.stages[: plan.stages[stage].analysed.start])
    if plan.max_patients and earlier + max_patients > plan.max_patients:
        raise ScenarioError(
            f"the design caps the program at {plan.max_patients} patients. Raise that cap, "
            "or lower this.",
            at=("max_patients",),
        )


def final_size(plan: Plan, number: int, endpoint: str) -> int | None:
    """The size of a test's last look. Without a count of readings, everyone is to be read."""
    found = target(plan, number, endpoint)
    if found or unit(plan, endpoint) == "events":
        return found
    if kind_of(about := plan.endpoints[endpoint]).is_modelled:
        # Unfinished patients count in part, so the size is known only if the look waits for all.
        parts = (part for _, part in walk(plan.look(number).trigger))
        waits = [part.wait or 0.0 for part in parts if part.after == "accrual_closes"]
        if max(waits, default=0.0) < _NEARLY * (about.at or 0.0):
            return None
    patients = planned_patients(plan, plan.look(number).stage)
    return min(patients, plan.max_patients or patients)


def why_unsized(plan: Plan, endpoint: str) -> str:
    """The error message for a rule that needs a `final_size`, and has none."""
    if unit(plan, endpoint) == "events":
        return "the last look does not say how many events it holds. Give planned_events."
    return (
        "the last look does not say how many patients will have finished. Make it count readings, "
        "or wait after accrual closes until all are due."
    )


def planned_sizes(
    plan: Plan, series: Series, endpoint: str, final: int | None
) -> tuple[int, ...] | None:
    """The size of each look in the series, or None unless all are known and they rise."""
    last = target(plan, series[-1], endpoint) or final
    sizes = [*(target(plan, number, endpoint) or 0 for number in series[:-1]), last or 0]
    return tuple(sizes) if sizes[0] and sizes == sorted(sizes) else None


def pair_share(plan: Plan, arm: str) -> float:
    """The share of new patients who go to this arm or the control."""
    weights = plan.allocation
    return (weights[plan.arms[0]] + weights.get(arm, 0)) / sum(weights.values()) or 1.0


def _leaves_out_first_stage(plan: Plan, number: int) -> bool:
    return plan.stages[plan.look(number).stage].analysed.start > 0


def spent_on(
    plan: Plan, endpoint: str, alpha: float, *, shared: bool, margin: float | None = None
) -> list[Hypothesis]:
    """The hypotheses of a test that spends alpha. Each series of looks has that alpha afresh."""
    return [
        Hypothesis(
            endpoint,
            arm,
            margin=margin,
            looks=looks,
            alpha=alpha,
            family=f"from look {looks[0]}" if shared else None,
            by_construction=True,
        )
        for looks in sorted({series_of(plan, number) for number in plan.asked})
        for arm in plan.arms[1:]
    ]


def unforeseen_arms(look: Look) -> bool:
    """Whether a look tests more arms than the design shows, so no note could warn of them."""
    plan = look.plan
    if len(plan.arms) < 3:
        return False
    if _leaves_out_first_stage(plan, look.number):
        return len(look.arms) > 2
    compared = plan.compared_arms
    return len(compared) > 1 and not set(compared) <= set(planned_arms(plan))
