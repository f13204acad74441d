"""A closed test's decision at a look: its verdict, claims, columns and recorded tests."""

import functools
from collections.abc import Mapping
from typing import Literal

import numpy as np

from trialsim.analysis.comparisons import NO_INFORMATION
from trialsim.contract.decision import Decision, Value, Verdict
from trialsim.contract.endpoints import kind_of
from trialsim.contract.hypotheses import ADJUSTED_Z, Claim, RecordedTest, Z
from trialsim.contract.look import Look
from trialsim.rules.closed_testing.closure import ClosedFinding
from trialsim.rules.closed_testing.evidence import (
    Contrast,
    EvidenceCollector,
    PartEvidence,
    those_open,
)
from trialsim.rules.closed_testing.procedures import Procedure, Standing, Target
from trialsim.stats import normal

Stops = bool | Literal["all"]

_bound_of = functools.lru_cache(maxsize=1024)(normal.z_of)  # every trial meets the same levels


def decided(procedure: Procedure, look: Look, stratified: bool, stops: Stops) -> Decision:
    plan = look.plan
    collector = EvidenceCollector(look, procedure.contrasts, stratified)
    evidence = {family: collector.evidence(family) for family in procedure.families}
    running = those_open(procedure.contrasts, plan, look.data.patients.arms, plan.eligible)
    standing, flags = procedure.standing(evidence, running), collector.flags
    if not running:  # entry is restricted to a stratum that `subgroups` does not name
        flags.add("nothing_to_test")
    values: dict[str, Value] = {}
    won: tuple[Claim, ...] = ()
    for target, finding in standing.findings.items():
        values[target.p_column] = finding.latest.p
        values[target.level_column] = finding.latest.level
        if finding.rejected:
            won += (target.claim,)
    blank = bool(won or NO_INFORMATION in flags) and _is_blank(look)
    if blank:
        won = ()
        flags.add(NO_INFORMATION)
    verdict = _verdict(look, procedure, standing, won, stops) if stops and not blank else "proceed"
    tests = [
        _recorded(target, finding, evidence[target.family], collector, blank)
        for target, finding in standing.findings.items()
        if target.claim not in look.claims
    ]
    return Decision(
        verdict,
        values | collector.values,
        claims=won,
        flags=tuple(sorted(flags)),
        binding=verdict != "futility",
        reason=functools.partial(_reason, standing.findings),
        tests=tuple(tests),
    )


def _verdict(
    look: Look, procedure: Procedure, standing: Standing, won: tuple[Claim, ...], stops: Stops
) -> Verdict:
    """It stops once there is nothing more to win: for one arm or subgroup, or for all."""
    if won and (standing.finished or (stops != "all" and standing.one_has_won)):
        # A win stands at every later look, and must not pass for the final look's own.
        is_new = [claim for claim in won if claim not in look.claims]
        return "success" if is_new or not look.is_final else "proceed"
    if standing.finished and (standing.more_data or look.is_final):
        claimed = [claim for claim in look.claims if claim.endpoint in procedure.endpoints]
        return "proceed" if claimed else "futility"
    return "proceed"


def _recorded(
    target: Target,
    finding: ClosedFinding,
    parts: list[PartEvidence],
    collector: EvidenceCollector,
    blank: bool,
) -> RecordedTest:
    """One hypothesis's test. Its events or readings are summed over all its parts."""
    look, contrast, endpoint = collector.look, target.contrast, target.series.endpoint
    attempt = finding.deciding
    as_of = None if attempt.look == look.number else attempt.look
    adjusted = len(parts[0].z) > 1  # its p-value has paid for other arms or subgroups
    # After an adjustment, the observed effect alone does not give the Z.
    information = (
        None if adjusted or as_of else collector.information.get((target.family, contrast))
    )
    size = round(sum([part.size[contrast] for part in parts if contrast in part.size]))
    in_events = kind_of(look.plan.endpoints[endpoint]).counted == "events"
    return RecordedTest(
        ADJUSTED_Z if adjusted else Z,
        None if blank else normal.z_of(attempt.p),
        _bound_of(attempt.level),
        endpoint=endpoint,
        arm=contrast.arm,
        subgroup=contrast.subgroup,
        patients=_patients(look, contrast, collector.first_stage),
        events=size if in_events else None,
        readings=None if in_events else size,
        information=information,
        as_of=as_of,
    )


def _patients(look: Look, contrast: Contrast, first_stage: int) -> int:
    """How many are analysed on the contrast's arm and on the control."""
    plan, everyone = look.plan, look.everyone.patients
    arm = everyone.arm
    if first_stage or contrast.subgroup is not None:
        rows = everyone.stage >= first_stage
        if contrast.subgroup is not None:
            rows &= everyone.stratum == list(plan.strata).index(contrast.subgroup)
        arm = arm[rows]
    code = plan.arms.index(contrast.arm)
    counts = np.bincount(arm, minlength=code + 1)
    return int(counts[0] + counts[code])


def _is_blank(look: Look) -> bool:
    """Whether the cut holds no event or reading at all."""
    for name in look.everyone:
        if kind_of(look.plan.endpoints[name]).counts(look.everyone[name]).any():
            return False
    return True


def _reason(findings: Mapping[Target, ClosedFinding]) -> str:
    told = [
        f"{target.series.endpoint} is {'won' if found.rejected else 'not won'} for "
        f"{target.contrast}, with an adjusted p of {found.deciding.p:.3g} against "
        f"{found.deciding.level:.3g}"
        for target, found in findings.items()
    ]
    return "; ".join(told) or "no test is due, or an earlier stage is still being followed"
