"""Gives a trial's data the arms, strata, endpoints and month 0 of a scenario."""

import datetime
import re
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from trialsim.contract.data import Cut, Patients, ReadingData, SurvivalData, sealed
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.endpoints import DEATH
from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.hidden_columns import months_of_leaving, scan_log
from trialsim.contract.plan import Plan
from trialsim.files.sheet import folded
from trialsim.live.data import TrialData, provenance_of
from trialsim.live.readers.columns import UNNAMED
from trialsim.live.readers.labels import Groups, as_written, grouped, slips
from trialsim.live.readings import READERS, column_of
from trialsim.scenario.compiled import compiled
from trialsim.scenario.scenario import Scenario


def matched(
    data: TrialData, scenario: Scenario, *, start: datetime.date | None = None
) -> TrialData:
    """`start` is the date of month 0 at earlier looks. Blinded data stay blinded."""
    if not isinstance(data, TrialData):
        raise ScenarioError(f"got {data!r} for the data. Open a file with trialsim.read_data.")
    if start or not provenance_of(data).start_is_stated:
        data = _starting(data, start or scenario.start)
    plan, provenance = next(iter(compiled(scenario).designs.values())).plan, provenance_of(data)
    notes, how = list(data.notes), dict(provenance.how)
    arm, labels = _arms(data, plan.arms)
    patients = Patients(
        plan.arms,
        tuple(plan.strata),
        arm,
        data.cut.entry,
        _strata(data, tuple(plan.strata)),
        data.cut.stage,
        FrozenDict(_baseline(data, scenario)),
        plan.regions,
        _regions(data, plan.regions) if plan.regions else None,
    )
    for label in labels:
        if not _same(label, plan.arms):
            how["arm"] += f"; {labels[label]} is the file's '{label}'"
    if _has_twins(plan.arms) or _has_twins(tuple(plan.strata)):
        notes.append("Some of the scenario's names are alike, so each spelling is kept apart.")
    endpoints: dict[str, SurvivalData | ReadingData] = {}
    dropout_known = {}
    for name, label in _survival_labels(data, plan):
        endpoints[name] = attrs.evolve(data.cut[label], patients=patients)
        dropout_known[name] = provenance.dropout_known[label]
        how[f"{name}."] = how[f"{label}."]
        if folded(label) not in (folded(name), UNNAMED):
            how[f"{name}."] += f"; the file's {label}"
    for name, endpoint in plan.endpoints.items():
        if name not in endpoints:
            reading = READERS[endpoint.kind](data, name, endpoint, notes)
            endpoints[name] = reading.data(patients, endpoints.get(DEATH))
            how[f"{name}."] = reading.how
    return attrs.evolve(
        data,
        cut=Cut(patients, data.cutoff, {name: endpoints[name] for name in plan.endpoints}),
        control=None if data.blinded else plan.arms[0],
        dropout_known=all(dropout_known.values()),
        notes=tuple(notes),
        _provenance=attrs.evolve(provenance, how=how, arms=labels, dropout_known=dropout_known),
    )


def baseline_names(scenario: Scenario) -> list[str]:
    return next(iter(compiled(scenario).truths.values())).baseline_names()


def _starting(data: TrialData, start: datetime.date | None) -> TrialData:
    if start is None or start == data.start:
        return data
    calendar, cut = attrs.evolve(provenance_of(data).calendar, start=start), data.cut
    provenance = attrs.evolve(provenance_of(data), calendar=calendar)
    if not calendar.dated:
        return attrs.evolve(data, _provenance=provenance)
    shift = -data.month(start)
    if cut.entry[0] + shift < 0:
        raise ScenarioError(
            f"the first patient entered on {data.date(cut.entry[0])}, and the scenario or the "
            f"earlier looks start the trial on {start}. Correct the date, or give --start at "
            "every look."
        )
    entry = sealed(cut.entry + shift)
    patients = attrs.evolve(cut.patients, entry=entry)
    endpoints = {
        name: attrs.evolve(
            cut[name],
            patients=patients,
            left=sealed(months_of_leaving(cut[name]) + shift),
            scans=(log := scan_log(cut[name])) and log._replace(entry=sealed(log.entry + shift)),
        )
        for name in cut
    }
    return attrs.evolve(
        data, cut=Cut(patients, cut.cutoff + shift, endpoints), _provenance=provenance
    )


def _same(label: str, names: Sequence[str]) -> str | None:
    """That very name, or else the one that is spelled like it."""
    for spelling in (label, label.strip()):
        if spelling in names:
            return spelling
    alike = [name for name in names if _plain(name) == _plain(label)]
    return alike[0] if len(alike) == 1 else None


def _plain(label: str) -> str:
    """'High-dose' is 'high dose', but 'ER-' is not 'ER'."""
    return re.sub(r"\s|(?<=\w)-(?=\w)", "", re.sub(r" - ", " ", folded(label)))


def _has_twins(names: Sequence[str]) -> bool:
    return len(set(map(folded, names))) < len(names)


def _groups(data: TrialData, role: str, read: Groups, names: Sequence[str]) -> Groups:
    """As they were read, unless that may have merged two of `names`, such as a and A."""
    if not _has_twins(names):
        return read
    codes, labels = provenance_of(data).spellings[role]
    return Groups(codes[: len(data)], labels)  # data that are cut back keep their first patients


def _arms(data: TrialData, arms: tuple[str, ...]) -> tuple[Ints | None, dict[str, str]]:
    """Each patient's place in `arms`, and the arm for each label that has patients."""
    if len(arms) == 1 and len(data.arms) < 2:
        return sealed(np.zeros(len(data), np.int64)), dict.fromkeys(data.arms, arms[0])
    if data.blinded:
        return None, {}
    groups = _groups(data, "arm", Groups(data.cut.arm, data.arms), arms)
    found = {label: _same(label, arms) for label in groups.labels}
    control = data.control if data.control in found else None
    if control and found[control] != arms[0] and (found[control] or arms[0] in found.values()):
        raise ScenarioError(
            f"the control is '{control}' in the data and '{arms[0]}' in the scenario. "
            "Correct --control, or the order of the scenario's arms."
        )
    if control:
        found[control] = arms[0]
    labels = [label for label, arm in found.items() if arm is None]
    free = [arm for arm in arms if arm not in found.values()]
    # A slip of the keyboard must not pass for an arm that has no patients yet.
    if len(labels) == len(free) == 1 and labels[0] not in slips(groups):
        found[labels[0]] = free[0]
    elif labels and arms[0] in free and len(arms) == len(data.arms) == 2:
        raise ScenarioError(
            f"the data's arms are {listed(labels)}, and nothing says which is the control. "
            "Give --control with its label."
        )
    elif labels:
        raise ScenarioError(
            f"the data have {listed(labels)}, and the scenario's arms are {listed(arms)}. Say "
            f"which is which with --arm LABEL=NAME{'' if data.control else ', or give --control'}."
        )
    places = np.array([arms.index(str(arm)) for arm in found.values()])
    used = {groups.labels[code]: arms[places[code]] for code in np.unique(groups.codes)}
    return sealed(places[groups.codes]), used


def _strata(data: TrialData, strata: tuple[str, ...]) -> Ints:
    if not strata:
        return sealed(np.zeros(len(data), np.int64))
    labels, sheet = data.cut.patients.strata, provenance_of(data).sheet
    if not labels:
        raise sheet.error("the scenario has strata. Name their column with --column stratum=NAME.")
    codes, labels = _groups(data, "stratum", Groups(data.cut.stratum, labels), strata)
    sheet.refuse(codes < 0, "the stratum is empty. Fill it in.")
    if others := [label for label in labels if _same(label, strata) is None]:
        raise ScenarioError(
            f"the data have {listed(others)}, and the scenario's strata are {listed(strata)}. "
            "Say which is which with --stratum LABEL=NAME."
        )
    places = [strata.index(str(_same(label, strata))) for label in labels]
    return sealed(np.array(places)[codes])


def _regions(data: TrialData, regions: tuple[str, ...]) -> Ints:
    sheet, column = provenance_of(data).sheet, column_of(data, "region", "region", "region1")
    if column is None:
        raise sheet.error("the scenario has regions. Name their column with --column region=NAME.")
    codes, labels = (as_written if _has_twins(regions) else grouped)(sheet, column.name)
    sheet.refuse(codes < 0, "the region is empty. Fill it in.", column.name)
    names = [_same(label, regions) for label in labels]
    sheet.refuse(
        np.array([name is None for name in names])[codes],
        f"the scenario's regions are {listed(regions)}. Write one of those.",
        column.name,
    )
    return sealed(np.array([regions.index(str(name)) for name in names])[codes])


def _survival_labels(data: TrialData, plan: Plan) -> Iterator[tuple[str, str]]:
    """Each of the plan's times to an event, and what the data call it."""
    wanted = [name for name, endpoint in plan.endpoints.items() if endpoint.kind == "survival"]
    for name in wanted:
        if not data.endpoints:
            data.survival()  # raises the error that says how to name the columns
        label = _same(name, data.endpoints)
        if label is None and (len(wanted) > 1 or data.endpoints != (UNNAMED,)):
            raise ScenarioError(
                f"the scenario needs the endpoint '{name}', and the data hold "
                f"{listed(data.endpoints)}. Rename one with --param LABEL={name}, or name its "
                f"columns with --column {name}.end=NAME --column {name}.event=NAME."
            )
        yield name, label or UNNAMED


def _baseline(data: TrialData, scenario: Scenario) -> Iterator[tuple[str, Floats]]:
    """Those that the file has. Only a rule can tell whether it needs the others."""
    sheet = provenance_of(data).sheet
    for name in baseline_names(scenario):
        if column := column_of(data, f"{name}.baseline", f"baseline_{name}", name):
            values = sheet.numbers(column.name)
            sheet.refuse(np.isnan(values), "this is empty. Fill it in.", column.name)
            yield name, sealed(values)
