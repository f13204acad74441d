"""The chance of each claim, and of any, all or the required ones."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from trialsim.contract.errors import ScenarioError, unknown
from trialsim.contract.hypotheses import Claim, claim_name
from trialsim.study.cells import Blocks, cells_in, cells_with, id_of, keys_of
from trialsim.study.manifest import Manifest
from trialsim.study.tallies import RunningMeans, with_errors

Row = dict[str, Any]
ABOUT = ["endpoint", "arm", "subgroup", "margin"]
WHOLE_TRIAL = ("success", "any_claim", "all_claims")
_ONE_CLAIM = re.compile(r"claimed\[(.+)\]")


def by_hypothesis(trials: Blocks, claims: Blocks, run: Manifest) -> pd.DataFrame:
    made: dict[object, dict[Claim, None]] = {}  # by point and design, under any truth
    for key, cell in cells_in(claims, run):
        made.setdefault(id_of(key)[:2], {}).update(dict.fromkeys(_claims_in(cell)))
    found: dict[object, tuple[Row, RunningMeans]] = {}
    enrolled = set()
    for trials_block, claims_block in zip(trials(), claims(), strict=True):
        for key, cell, own in cells_with(trials_block, claims_block, run):
            declared = declared_in(run, key)
            for claim in declared | made.get(id_of(key)[:2], {}):
                is_true = declared[claim][key["truth"]] if claim in declared else None
                row = key | {name: getattr(claim, name) for name in ABOUT}
                row |= {"declared": claim in declared, "true": is_true}
                _, means = found.setdefault((id_of(key), claim), (row, RunningMeans()))
                _tally(means, cell, own[_rows_of(own, claim)])
                if cell[f"patients_{claim.arm}"].any():
                    enrolled.add((id_of(key)[:2], claim.arm))
    rows = [_finished(*each) for each in found.values()]
    rows = [row for row in rows if (id_of(row)[:2], row["arm"]) in enrolled]
    figures = with_errors(("claimed", "month", "false_claim"))
    table = pd.DataFrame(rows, columns=[*keys_of(run), *ABOUT, *figures, "true", "declared"])
    return table.astype({"true": "boolean", "margin": float})


def _tally(means: RunningMeans, trials: pd.DataFrame, claims: pd.DataFrame) -> None:
    means.add("claimed", trials["replicate"].isin(claims["replicate"]))
    means.add("month", claims["acted"])
    false = claims.set_index("replicate")["false"].astype("Float64")
    means.add("false_claim", false.reindex(trials["replicate"], fill_value=0))


def _finished(row: Row, means: RunningMeans) -> Row:
    figures = means.row()
    # What a rule did not declare can be judged only by the trials that claimed it.
    if (
        not row["declared"]
        and figures["claimed"]
        and figures["false_claim"] in (0, figures["claimed"])
    ):
        row = row | {"true": figures["false_claim"] == 0}
    return row | figures


def declared_in(run: Manifest, key: Row) -> dict[Claim, dict[str, bool | None]]:
    """A design's declared claims, each with whether it is true, by truth."""
    by_point = run["designs"][key["design"]].get("hypotheses")  # results of 0.1.0 have none
    listed = by_point[key.get("point", 0)] if by_point else []
    return {Claim(*(each[name] for name in ABOUT)): each["true"] for each in listed}


def is_measure(text: str) -> bool:
    return text in WHOLE_TRIAL or bool(_ONE_CLAIM.fullmatch(text))


def require_measure(text: object) -> str:
    if not (isinstance(text, str) and is_measure(text)):
        problem = unknown("measure", text, WHOLE_TRIAL)
        raise ScenarioError(f"{problem} Or name a hypothesis, as in claimed[os].")
    return text


def met(
    measure: str, trials: pd.DataFrame, claims: pd.DataFrame, run: Manifest, key: Row
) -> pd.Series:
    """Whether each of one cell's trials met the measure; NaN where that cannot be told."""
    if measure == "success":
        return trials["outcome"] == "success"
    if measure == "any_claim":
        return trials["replicate"].isin(claims["replicate"])
    declared = list(declared_in(run, key))
    complete = run["designs"][key["design"]].get("all_declared", False)
    if measure == "all_claims":
        return (
            _all(declared, trials, claims)
            if complete and declared
            else trials["replicate"] * math.nan
        )
    text = measure.removeprefix("claimed[").removesuffix("]")
    meant = named(text, [*declared, *_claims_in(claims)])
    if complete and not meant:
        names = (claim_name(each, name_arm=len(run["arms"]) > 2) for each in declared)
        raise ScenarioError(f"in design '{key['design']}': {unknown('hypothesis', text, names)}")
    rows = np.zeros(len(claims), np.bool_)
    for claim in meant:
        rows |= _rows_of(claims, claim)
    return trials["replicate"].isin(claims["replicate"][rows])


def known(wins: pd.Series, design: str) -> pd.Series:
    """What `met` gave, for a use that cannot do with NaN."""
    if wins.isna().any():
        raise ScenarioError(
            f"design '{design}' does not declare all its hypotheses, so all_claims means nothing. "
            "Name one, as in claimed[os], or give its rule a hypotheses method."
        )
    return wins


def _all(declared: list[Claim], trials: pd.DataFrame, claims: pd.DataFrame) -> pd.Series:
    """Whether each trial made every declared claim, apart from those on arms with no patients."""
    won = trials["replicate"].isin(claims["replicate"])
    for claim in declared:
        claimed = trials["replicate"].isin(claims["replicate"][_rows_of(claims, claim)])
        won &= claimed | (trials[f"patients_{claim.arm}"] == 0)
    return won


def named(text: str, claims: Iterable[Claim]) -> list[Claim]:
    """The claims that a name such as `os for high in positive` means.

    Without an arm it means any, and an arm alone means any endpoint. Without a subgroup or a
    margin it means the hypotheses that have none, if there are such.
    """
    wanted = " ".join(text.split())
    for drop_margin, drop_subgroup in itertools.product((False, True), repeat=2):
        found = []
        for claim in dict.fromkeys(claims):
            subgroup = None if drop_subgroup else claim.subgroup
            margin = None if drop_margin else claim.margin
            plain = Claim(claim.endpoint, claim.arm, subgroup, margin)
            arm_first = Claim(claim.arm, None, subgroup, margin)
            spellings = [claim_name(plain, name_arm=each) for each in (True, False)]
            if wanted in (*spellings, claim_name(arm_first, name_arm=False)):
                found.append(claim)
        if found:
            return found
    return []


def _claims_in(table: pd.DataFrame) -> list[Claim]:
    distinct = table[ABOUT].drop_duplicates().astype(object)
    return [Claim(*row) for row in distinct.where(distinct.notna(), None).itertuples(index=False)]


def _rows_of(claims: pd.DataFrame, claim: Claim) -> Any:
    rows = np.ones(len(claims), np.bool_)
    for name in ABOUT:
        value = getattr(claim, name)
        rows &= (claims[name].isna() if value is None else claims[name] == value).to_numpy(bool)
    return rows
