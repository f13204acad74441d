"""The bounds of a decision table, as people read them."""

import pandas as pd

from trialsim.contract.hypotheses import Claim, Z, claim_name
from trialsim.report.cells import Row, View, estimate, plain
from trialsim.study.decision_table import ESTIMATED


def bounds_view(bounds: pd.DataFrame, *, name_arms: bool) -> View:
    """Arms whose rows would read the same share one."""
    arms: dict[tuple[str, ...], list[str]] = {}
    claims: dict[tuple[str, ...], Claim] = {}
    for row in bounds.astype(object).where(bounds.notna(), None).to_dict("records"):
        claim = Claim(row["endpoint"] or "", None, row["subgroup"], row["margin"])
        labels = row["design"], str(row["look"]), row["rule"], claim_name(claim, name_arm=False)
        figures = estimate("z", 3)(row), plain("p", ".3g")(row), _effect(row), _own_scale(row)
        key: tuple[str, ...] = *labels, row["bound"], row["given"] or "", *figures, _how(row)
        claims[key] = claim
        arms.setdefault(key, []).extend(filter(None, [row["arm"]]))
    rows = []
    for key, claim in claims.items():
        named = Claim(claim.endpoint, ", ".join(arms[key]), claim.subgroup, claim.margin)
        about = claim_name(named, name_arm=name_arms and bool(arms[key])).strip()
        rows.append([*key[:3], about, *key[4:]])
    names = ["design", "look", "rule", "tests", "bound", "given"]
    headers = [*names, "Z", "nominal p", "observed effect", "as the rule has it", "found"]
    used = [i for i in range(len(headers)) if any(row[i] for row in rows)]
    return View(
        "What result crosses each bound; p is one-sided",
        [headers[i] for i in used],
        [[row[i] for i in used] for row in rows],
        sum(i < len(names) for i in used),
    )


def _effect(row: Row) -> str:
    if row["effect"] is None:
        return "-"
    name = "HR" if row["scale"] == "hazard_ratio" else "difference"
    return f"{name} {estimate('effect', 3)(row)}"


def _own_scale(row: Row) -> str:
    if row["statistic"] in (None, Z):
        return ""
    return f"{row['statistic']} {'<' if row['bound'] == 'futility' else '>'} {row['threshold']:.4g}"


def _how(row: Row) -> str:
    if row["agreement"] is None:
        return str(row["how"])
    what = "" if row["how"] == ESTIMATED else "Z " if row["z_se"] is not None else "effect "
    return f"{what}estimated, {row['agreement']:.0%} agree"
