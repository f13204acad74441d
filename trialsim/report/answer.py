"""A run's answer in a few sentences. Each figure in them is also in one of the run's tables."""

import itertools
from collections.abc import Iterator

import pandas as pd

from trialsim.contract.errors import listed
from trialsim.report.cells import Row
from trialsim.report.choice import DesignChoice, gain, gain_in_error
from trialsim.report.false_claims import WorstError
from trialsim.report.sweep_axes import point_in_words
from trialsim.report.views import Views
from trialsim.study.flags import COMMON, meanings
from trialsim.study.results import stored
from trialsim.study.summary import flags

_MOST_SENTENCES = 3  # of one kind
_MOST_NAMED = 8  # designs in a sentence
# For each measure: the verb, and the words for a larger and a smaller value.
_CHANGES = {
    "duration": ("ends", "months later", "months sooner"),
    "patients": ("enrols", "more patients", "fewer patients"),
    "cost": ("costs", "more", "less"),
    "npv": ("is worth", "more", "less"),
    "success": ("has", "more chance of success", "less chance of success"),
}
_NOUNS = {"duration": "months", "npv": "value"}
_STANDINGS = {
    "above": "is above the target of {:.3g}",
    "unclear": "is within Monte Carlo error of the target of {:.3g}",
    "meets": "meets the target of {:.3g}",
}


def cautions(views: Views) -> Iterator[str]:
    """What a reader must know before anything else."""
    run = views.run
    if "planned_replicates" in run:
        yield (
            f"This run is partial: it has {run['replicates']:,} of its "
            f"{run['planned_replicates']:,} replicates."
        )
    for section, count in views.in_scenario.items():
        if len(run[section]) < count:
            names = f": {listed(run[section])}" if len(run[section]) <= _MOST_NAMED else ""
            yield (
                f"This run has only {len(run[section])} of the scenario's {count} {section}{names}."
            )
    yield from _common_flags(views)


def _common_flags(views: Views) -> Iterator[str]:
    """For each flag that casts doubt, the design and truth in which it is most common."""
    table = flags(stored(views.results).blocks("trials"))
    table = table.assign(flag=table["flag"].astype(str).str.split(", ")).explode("flag")
    counts = table.groupby(["flag", "design", "truth"], observed=True)["trials"].sum()
    shares = counts / (views.run["replicates"] * max(len(views.run["sweep"]), 1))
    for flag, meaning in meanings(table["flag"].unique()).items():
        (design, truth), share = shares[flag].idxmax(), shares[flag].max()
        if share > COMMON:
            yield (
                f"Under {_quoted(truth)}, {share:.0%} of the trials of {design} are flagged "
                f"{flag}. {meaning}"
            )


def verdict(views: Views) -> str | None:
    """Which design to choose, if there are several and no sweep."""
    choice = views.choice
    if len(choice.designs) < 2 or views.run["sweep"]:
        return None
    if choice.why_unranked:
        return f"The designs are not ranked, since {choice.why_unranked}."
    best, left_out = choice.best, ""
    if len(choice.failing) == len(choice.designs):
        return "No design is chosen, since each has an error above its target."
    if choice.failing:
        left_out = f" An error above its target rules out {listed(choice.failing)}."
    where = _where(choice)
    beaten = [name for name in choice.designs if name not in (*best, *choice.failing)]
    if len(best) == 1 and not beaten:
        return f"Only {best[0]} is left to choose.{left_out}"
    if len(best) == 1:
        return f"The best design {where} is {best[0]}.{left_out}"
    is_tie = all(choice.gains(*pair) == {0} for pair in itertools.combinations(best, 2))
    between = "this run cannot tell them apart" if is_tie and best else "each has an advantage"
    if not (beaten and best):
        return f"No design is best {where}: {between}.{left_out}"
    start = f"The best designs {where} are {listed(best)}"
    if all(choice.beats(one, other) for one in best for other in beaten):
        return f"{start}. They are ahead of {listed(beaten)}, and {between}.{left_out}"
    valid = [*best, *beaten]
    behind = (
        f"{other} is behind {listed(one for one in valid if choice.beats(one, other))}"
        for other in beaten
    )
    return f"{start}: {between}. Of the rest, {'; '.join(behind)}.{left_out}"


def _where(choice: DesignChoice) -> str:
    if choice.by_value:
        return "by value"
    if not choice.beliefs:
        return "where the treatment works"
    # A belief may give more weight to harm than to benefit.
    if len(choice.truths) > _MOST_SENTENCES:
        return "under the beliefs and the effects"
    return f"under {listed(map(_quoted, choice.truths))}"


def findings(views: Views) -> list[str]:
    if views.run["sweep"]:
        return [*_ranges(views), *_counts(views), *_errors(views)]
    if len(views.choice.designs) == 1:
        return [*_of_one_design(views), *_errors(views)]
    return [*_powers(views), *_differences(views), *_errors(views)]


def _quoted(truth: str) -> str:
    return f'"{truth}"' if " " in truth else truth


def _success_is(row: Row) -> str:
    return "the chance of success" if row["success_is"] == "success" else str(row["success_is"])


def _meaning(views: Views) -> str:
    meanings = views.choice.meanings
    if len(set(meanings.values())) == 1 and len(meanings) == len(views.choice.designs):
        return f" Success is {next(iter(meanings.values()))}."
    told = [f"for {design} it is {words}" for design, words in meanings.items()]
    return f" As to success, {'; '.join(told[:_MOST_SENTENCES])}." if told else ""


def _with_effects(views: Views) -> pd.DataFrame:
    return views.summary[views.summary["success_is"] != "type I error"]


def _of_one_design(views: Views) -> Iterator[str]:
    rows = _with_effects(views)
    rows = rows if len(rows) else views.summary
    first = rows["truth"].isin(views.choice.truths).sort_values(ascending=False, kind="stable")
    shown = rows.loc[first.index[:_MOST_SENTENCES]].to_dict("records")
    for row in shown:
        cost = f", at a cost of {views.amount('cost', row)}" if row["cost"] else ""
        value = f" It is worth {views.amount('npv', row)}." if "npv" in row else ""
        yield (
            f"Under {_quoted(row['truth'])}, {_success_is(row)} is {views.chance('success')(row)}, "
            f"in {views.amount('duration', row)} months with {views.amount('patients', row)} "
            f"patients{cost}.{value}" + (_meaning(views) if row is shown[-1] else "")
        )


def _lead_truth(views: Views) -> str:
    return str((views.choice.truths or list(views.run["truths"]))[0])


def _powers(views: Views) -> Iterator[str]:
    truth = _lead_truth(views)
    rows = views.summary[views.summary["truth"] == truth].to_dict("records")[:_MOST_NAMED]
    kinds = {_success_is(row) for row in rows}
    what = kinds.pop() if len(kinds) == 1 else "the chance of success"
    each = listed(f"{views.chance('success')(row)} for {row['design']}" for row in rows)
    yield f"Under {_quoted(truth)}, {what} is {each}.{_meaning(views)}"


def _measures(views: Views) -> list[str]:
    return [each for each in _CHANGES if each in views.summary and views.summary[each].any()]


def _changes(views: Views, row: Row, measures: list[str]) -> str:
    told = []
    for measure in measures:
        verb, larger, smaller = _CHANGES[measure]
        amount = views.amount(measure, {**row, measure: abs(row[measure])})
        told.append(f"{verb} {amount} {larger if row[measure] > 0 else smaller}")
    return f"{row['design']} {listed(told)} than {row['against']}"


def _differences(views: Views) -> Iterator[str]:
    choice = views.choice
    rows = choice.differences.to_dict("records")
    others = [name for name in choice.designs if name != choice.leader]
    # The designs that are beaten come first, since they are the reason for the choice.
    others.sort(key=lambda name: name in choice.best)
    told = [_most_telling(views, rows, other) for other in others[:_MOST_SENTENCES]]
    for row in told:
        start = f"Under {_quoted(row['truth'])},"
        clear = [each for each in _measures(views) if gain(row, each)]
        if not clear:
            both = f"{row['design']} and {row['against']}"
            yield f"{start} {both} differ by no more than Monte Carlo error."
            continue
        unclear = [_NOUNS.get(each, each) for each in _measures(views) if each not in clear]
        within = (
            f" Any difference in {listed(unclear)} is within Monte Carlo error." if unclear else ""
        )
        yield f"{start} {_changes(views, row, clear)}.{within}"
    yield from _drawback(views, [row for row in rows if not any(row is each for each in told)])
    for sign, word in ((1, "lower"), (-1, "higher")):
        if names := [n for n in others if gain_in_error(choice.errors, choice.leader, n) == sign]:
            yield (
                f"The chance of a false claim is {word} for {choice.leader} than for "
                f"{listed(names[:_MOST_NAMED])}."
            )


def _most_telling(views: Views, rows: list[Row], other: str) -> Row:
    """The row of the first truth under which the leader gains on the other, or else loses."""
    choice = views.choice
    own = {row["truth"]: row for row in rows if row["against"] == other}
    judged = [own[truth] for truth in choice.truths or [_lead_truth(views)]]

    def tells(row: Row) -> tuple[bool, bool]:
        gains = {gain(row, measure) for measure in choice.measures}
        return 1 in gains, -1 in gains and 1 not in gains

    return max(judged, key=tells)


def _drawback(views: Views, rows: list[Row]) -> Iterator[str]:
    """Where else the leading design loses most clearly. Lost success comes before the rest."""
    nulls = views.summary[views.summary["success_is"] == "type I error"]["truth"].tolist()

    def losses(row: Row) -> list[str]:
        counted = (m for m in _measures(views) if m != "success" or row["truth"] not in nulls)
        return [measure for measure in counted if gain(row, measure) < 0]

    def size(row: Row) -> tuple[bool, float]:
        return max((m == "success", abs(row[m]) / (row[f"{m}_se"] or 1e-12)) for m in losses(row))

    if worst := max(filter(losses, rows), key=size, default=None):
        yield f"Under {_quoted(worst['truth'])}, {_changes(views, worst, losses(worst))}."


def _at(views: Views, row: Row) -> str:
    point = point_in_words(views.run, row["point"], row["truth"]) if views.run["sweep"] else ""
    return f" with {point}" if point else ""


def _ranges(views: Views) -> Iterator[str]:
    """Each end of a range with its own point and its own months."""
    groups = _with_effects(views).groupby(["truth", "design"], sort=False)
    by_range = sorted(groups, key=lambda g: g[1]["success"].min() - g[1]["success"].max())
    for (truth, design), rows in by_range[:_MOST_SENTENCES]:
        low, high = (
            rows.loc[each] for each in (rows["success"].idxmin(), rows["success"].idxmax())
        )
        ends = [
            f"{views.chance('success')(row)}, in {views.amount('duration', row)} months"
            f"{_at(views, row)}"
            for row in (low, high)
        ]
        what = _success_is(low) if rows["success_is"].nunique() == 1 else "the chance of success"
        start = f"Under {_quoted(str(truth))}, {what} for {design} is"
        if low["success"] == high["success"]:
            same = f"{views.chance('success')(low)} at every point"
            yield f"{start} {same if len(rows) > 1 else ends[0]}."
        else:
            yield f"{start} lowest at {ends[0]}. It is highest at {ends[1]}."


def _counts(views: Views) -> Iterator[str]:
    if len(views.choice.designs) < 2:
        return
    effects = _with_effects(views)[["point", "truth", "design"]]
    rows = views.choice.differences.merge(effects)
    for other, own in list(rows.groupby("against", sort=False))[:_MOST_SENTENCES]:
        told, cases = [], own.to_dict("records")
        for side, sign in (("better", 1), ("worse", -1)):
            counts = {m: sum(gain(row, m) == sign for row in cases) for m in _measures(views)}
            if each := [f"on {_NOUNS.get(m, m)} in {n}" for m, n in counts.items() if n]:
                told.append(f"{side} {listed(each)}")
        among = f"Of the {len(cases)} cases" if len(cases) > 1 else "In the one case"
        start = f"{among} with an effect, {views.choice.leader}"
        if told:
            yield (
                f"{start}, against {other}, is {', and '.join(told)}. Any other difference is "
                "within Monte Carlo error."
            )
        else:
            yield f"{start} never differs from {other} by more than Monte Carlo error."


def _errors(views: Views) -> Iterator[str]:
    run, errors = views.run, views.choice.errors
    if not errors:
        yield "No truth of this run makes a claim false, so it shows no error rate."
        return
    worst = sorted(errors.values(), key=lambda each: each.standing != "above")[:_MOST_NAMED]
    alone = len(views.choice.designs) == 1
    stops = "ignored" if run["also_ignore_non_binding"] or run["ignore_non_binding"] else "obeyed"
    told = []
    for (truth, at), alike in itertools.groupby(
        worst, lambda e: (e.row["truth"], _at(views, e.row))
    ):
        told.append(
            f"{listed(_error(views, each, alone) for each in alike)}, under {_quoted(truth)}{at}"
        )
    which = "highest chance of a false claim"
    if not all(each.is_highest for each in worst):  # a sweep has moved the target
        which = "chance of a false claim that stands worst against its target"
    sentences = [f"With non-binding stops {stops}, the {which} is {'; '.join(told)}."]
    groups: dict[tuple[str, float | None], list[str]] = {}
    for each in worst:
        groups.setdefault((each.standing, each.target), []).append(each.row["design"])
    for (standing, target), designs in groups.items():
        if alone:
            whose = "That"
        elif len(groups) == 1 and len(designs) > 1:
            whose = "Each"
        else:
            whose = f"For {listed(designs)} that"
        if target is not None:
            sentences.append(f"{whose} {_STANDINGS[standing].format(target)}.")
        elif "errors" in run["designs"][designs[0]]:
            sentences.append(f"{whose} has no target: the design states no alpha or target_error.")
        else:
            sentences.append("These results, from an earlier version, do not record the targets.")
    yield " ".join(sentences)


def _error(views: Views, error: WorstError, alone: bool) -> str:
    co_primary = " on all its co-primary endpoints" if error.column.endswith("success") else ""
    chance = views.chance(error.column, 3 if co_primary else views.error_digits)(error.row)
    return chance + ("" if alone else f" for {error.row['design']}") + co_primary
