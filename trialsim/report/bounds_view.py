"""The bounds of a decision table, as people read them."""

import pandas as pd

from trialsim.contract.hypotheses import Claim, Z, claim_name
from trialsim.report.cells import Row, View, estimate, plain
from trialsim.study.bound_scales import APPROXIMATE, ESTIMATED, EXACT, SCHOENFELD

_NAMES = ["design", "look", "rule", "tests", "bound", "given", "under"]
_FIGURES = ["Z", "nominal p", "observed effect", "rule's own scale", "found"]
_Cells = tuple[str, ...]


def bounds_view(bounds: pd.DataFrame, *, name_arms: bool) -> View:
    """Truths and arms whose rows would read the same share one."""
    found: dict[tuple[_Cells, Claim], dict[_Cells, dict[str, dict[str, None]]]] = {}
    for row in bounds.astype(object).where(bounds.notna(), None).to_dict("records"):
        claim = Claim(row["endpoint"] or "", None, row["subgroup"], row["margin"])
        labels = row["design"], str(row["look"]), row["rule"], row["node"] or ""
        side = row["bound"], row["given"] or ""
        figures = estimate("z", 3)(row), plain("p", ".3g")(row), _effect(row), _own_scale(row)
        by_arm = found.setdefault((labels + side, claim), {}).setdefault((*figures, _how(row)), {})
        by_arm.setdefault(row["arm"] or "", {})[row["truth"]] = None
    rows, everywhere = [], bounds["truth"].nunique()
    for ((design, look, rule, node, *case), claim), by_figures in found.items():
        for cells, by_arm in by_figures.items():
            for truths in dict.fromkeys(map(tuple, by_arm.values())):
                arms = ", ".join(arm for arm, own in by_arm.items() if tuple(own) == truths)
                named = Claim(claim.endpoint, arms, claim.subgroup, claim.margin)
                about = claim_name(named, name_arm=name_arms and bool(arms)).strip()
                about = f"{node}: {about}" if node else about
                under = "" if len(truths) == everywhere else ", ".join(truths)
                rows.append([design, look, rule, about, *case, under, *cells])
    # A look that only a later truth reaches belongs with its design.
    designs = list(dict.fromkeys(bounds["design"]))
    rows.sort(key=lambda row: (designs.index(row[0]), int(row[1])))
    headers, under_at = [*_NAMES, *_FIGURES], _NAMES.index("under")
    used = [i for i in range(len(headers)) if any(row[i] for row in rows)]
    for cells_of_row in rows:
        cells_of_row[under_at] = cells_of_row[under_at] or "any truth"
    title = "What result crosses each bound; p is one-sided"
    if bounds["effect_strays"].notna().any():
        title += "; ± is how far from the effect a single trial typically crosses"
    return View(
        title,
        [headers[i] for i in used],
        [[row[i] for i in used] for row in rows],
        sum(i < len(_NAMES) for i in used),
    )


def _effect(row: Row) -> str:
    if row["effect"] is None:
        return "-"
    name = "HR" if row["scale"] == "hazard_ratio" else str(row["scale"]).replace("_", " ")
    return f"{name} {estimate('effect', 3)(row)}"


def _own_scale(row: Row) -> str:
    if row["statistic"] in (None, Z):
        return ""
    return f"{row['statistic']} {'<' if row['bound'] == 'futility' else '>'} {row['threshold']:.4g}"


def _how(row: Row) -> str:
    """Z is from the bound, unless this says otherwise."""
    how = str(row["how"])
    if row["agreement"] is not None:
        what = "" if how == ESTIMATED else "Z " if row["z_se"] is not None else "effect "
        return f"{what}estimated, {row['agreement']:.0%} agree"
    if how.endswith((SCHOENFELD, APPROXIMATE)) and row["effect_strays"] is not None:
        how += f", ±{max(row['effect_strays'], 0.001):.3f}"
    return how.removeprefix(f"z {EXACT}, ")
