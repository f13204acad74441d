"""Each patient's arm, stratum and site, and which arm is the control."""

import re
from collections.abc import Mapping

import numpy as np

from trialsim.contract.data import Patients, sealed
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.frozen import FrozenDict
from trialsim.files.sheet import BLANK, Sheet, folded
from trialsim.live.readers import labels
from trialsim.live.readers.columns import Column
from trialsim.live.readers.labels import Groups, Names

Found = dict[str, tuple[Sheet, Column]]  # where each of the patients' own columns is

# 'Arm A: control' is the control, and 'Tight control' may well be the treatment.
_CONTROL = re.compile(r"\bplacebo\b|(?:^|[:=(] ?| - |\b(?:active|\w) )control\b")
_MASKED = {"blinded", "blind", "masked", "na"}


def groups_of(found: Found, role: str, names: Names, notes: list[str]) -> Groups | None:
    """None if the file has no such column, or hides what is in it."""
    if role not in found:
        return None
    sheet, column = found[role]
    if "random_key" in found and role != "site":  # nobody typed these, so every letter counts
        groups = labels.as_written(sheet, column.name)
        if not groups.labels or set(map(folded, groups.labels)) <= _MASKED - {"na"}:
            return None
    else:
        groups = labels.grouped(sheet, column.name)
        if set(map(folded, groups.labels)) <= _MASKED:
            return None
        notes += labels.merged_spellings(sheet, column.name)
    labels.require_known(groups.labels, names, f"--{role}")
    groups = groups.renamed(names)
    for slip, meant in labels.slips(groups).items():
        place = sheet.place(groups.codes == groups.labels.index(slip), column.name)
        mend = "correct it" if role == "site" else f"give --{role} '{slip}={meant}'"
        notes.append(
            f"{place}: '{slip}' is taken as a separate {role}. If it means '{meant}', {mend}."
        )
    return groups


def spellings_of(found: Found, role: str, names: Names) -> Groups:
    sheet, column = found[role]
    return labels.as_written(sheet, column.name).renamed(names)


def patients_of(
    found: Found,
    entry: Floats,
    groups: Mapping[str, Groups | None],
    control: str | None,
    renamed_arms: Names,
) -> tuple[Patients, str | None]:
    names, arm, zeros = list[str](), None, sealed(np.zeros(len(entry), np.int64))
    if arms := groups.get("arm"):
        sheet, column = found["arm"]
        blank = [label in BLANK and "random_key" not in found for label in arms.labels]
        empty = np.array([*blank, True])[arms.codes]
        sheet.refuse(empty, "this is empty. Fill it in, or give --blinded.", column.name)
        control = _control(arms.labels, control, renamed_arms)
        names = sorted(arms.labels, key=lambda name: name != control)
        arm = sealed(np.array([names.index(label) for label in arms.labels])[arms.codes])
    stratum, strata = groups["stratum"] or (zeros, ())
    everyone = Patients(
        tuple(names), strata, arm, sealed(entry), sealed(stratum), zeros, FrozenDict()
    )
    return everyone, control if names else None


def _control(names: tuple[str, ...], given: str | None, renamed: Names) -> str | None:
    if given is None:
        plain = [name for name in names if _CONTROL.search(folded(name))]
        return plain[0] if len(plain) == 1 else None
    fits = labels.spelled_as(labels.renamed([str(given)], renamed)[0], names)
    if len(fits) != 1:
        raise ScenarioError(f"--control: {unknown('arm', given, names)}")
    return fits[0]


def sites_of(found: Found, notes: list[str]) -> tuple[Ints | None, tuple[str, ...]]:
    codes, every = groups_of(found, "site", None, notes) or (np.zeros(0, np.int64), ())
    names = [label for label in every if label not in BLANK]
    place = {name: i for i, name in enumerate(names)}
    site = np.array([*(place.get(label, -1) for label in every), -1])
    return (sealed(site[codes]), tuple(names)) if names else (None, ())
