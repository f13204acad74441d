"""Tables as people read them: rounded, with each error beside its estimate.

The terminal and the report page show the same ones.
"""

import math
from collections.abc import Iterator, Mapping
from operator import itemgetter
from typing import Any

import pandas as pd

from trialsim.contract.errors import listed
from trialsim.contract.hypotheses import Claim, claim_name
from trialsim.contract.units import percent
from trialsim.report.as_written import in_scenario, listed_under
from trialsim.report.bounds_view import bounds_view
from trialsim.report.cells import (
    Cell,
    Row,
    View,
    chance,
    estimate,
    gain_in_success,
    money_unit,
    plain,
)
from trialsim.report.choice import DesignChoice
from trialsim.report.false_claims import column_of
from trialsim.report.sweep_axes import axes_of
from trialsim.study.claims import ABOUT
from trialsim.study.results import Results, stored
from trialsim.study.summary import flags
from trialsim.study.tallies import QUANTILES
from trialsim.study.titled import titled

_MONEY = ("cost", "npv")


class Views:
    def __init__(self, results: Results, *others: Results) -> None:
        """`others` are runs that it is compared with, whose sweeps may have other paths."""
        self.results = results = titled(results)
        self.run, self.summary = results.manifest, results.summary()
        self.choice, self.in_scenario = DesignChoice(results, self.summary), in_scenario(self.run)
        self.error_digits = 4 if self.run["replicates"] >= 20_000 else 3
        runs = (self.run, *(stored(titled(each)).manifest for each in others))
        self._swept = {a.path: a for run in runs for axes in axes_of(run) for a in axes}
        most = self.summary["cost_q90"].max()
        self._unit, self._cost = (1e6, "cost, M") if most >= 1e6 else (1.0, "cost")
        self._sizes = {"months": ("duration", 1, 1.0), "patients": ("patients", 0, 1.0)}
        if self.summary["cost"].any():
            self._sizes[self._cost] = ("cost", 1, self._unit)
        self._worth = {}
        if "npv" in self.summary:
            unit, name = money_unit(self.summary[["npv", "cost"]], self.run["currency"])
            self._worth[f"npv, {name}"] = ("npv", 1, unit)

    def view(
        self, title: str, table: pd.DataFrame, cells: Mapping[str, Cell], *labels: str
    ) -> View:
        """Sorted by truth, so that designs stand side by side."""
        swept = [path for path in self._swept if path in table]
        names = [key for key in ("truth", "design") if key in table] + list(labels)
        place = {truth: i for i, truth in enumerate(self.run["truths"])}
        rows = sorted(table.to_dict("records"), key=lambda row: place.get(row.get("truth"), 0))
        shown = [*map(self._swept_cell, swept), *map(plain, names), *cells.values()]
        headers = [
            *(self._swept[path].name for path in swept),
            *(name.replace("_", " ") for name in names),
            *cells,
        ]
        return View(
            title, headers, [[cell(row) for cell in shown] for row in rows], len(swept + names)
        )

    def _swept_cell(self, path: str) -> Cell:
        return lambda row: "-" if pd.isna(row[path]) else self._swept[path].label(row[path])

    def chance(self, key: str, digits: int = 3) -> Cell:
        """A share of all the run's trials."""
        return chance(key, digits, self.run["replicates"])

    def amount(self, key: str, row: Row) -> str:
        """A figure for a sentence, as the tables have it, and with the unit of any money."""
        sizes = {k: (digits, unit) for k, digits, unit in (self._sizes | self._worth).values()}
        digits, unit = sizes.get(key, (3, 1.0))
        units = ["M" if unit > 1 else None, self.run.get("currency")] if key in _MONEY else []
        return " ".join(filter(None, [estimate(key, digits, unit=unit)(row), *units]))

    def _size_cells(self, sign: str = "") -> dict[str, Cell]:
        return {
            h: estimate(k, d, unit=u, sign=sign)
            for h, (k, d, u) in (self._sizes | self._worth).items()
        }

    def main(self) -> View:
        error = self.chance(column_of(self.run), self.error_digits)
        cells = {"success": self.chance("success"), "false claim": error, **self._size_cells()}
        title = "Success, false claims, and the mean size of the program"
        if self.run["also_ignore_non_binding"]:
            title += "; false claims are with non-binding stops ignored"
        return self.view(title, self.summary, cells)

    def errors(self) -> View:
        cells = {"success": self.chance("success", 4), "false claim": self.chance("false_claim", 4)}
        if self.run["also_ignore_non_binding"]:
            cells["false claim, non-binding stops ignored"] = self.chance("binding_false_claim", 4)
            cells["success, non-binding stops ignored"] = self.chance("binding_success")
        title = "Error rates and power: a false claim is the family-wise error"
        return self.view(title, self.summary, cells, "success_is")

    def differences(self, table: pd.DataFrame | None = None) -> Iterator[View]:
        """By default, of the design that comes out best against each other."""
        if table is None and len(self.run["designs"]) < 2:
            return
        table = self.choice.differences if table is None else table
        title = "What a design gains or loses against another, on the same patients"
        shown = table
        if table["design"].nunique() == 1:
            title = f"What {table['design'].iloc[0]} gains or loses, on the same patients"
            shown = table.drop(columns="design")
        labels = ["against"]
        if "paired" in table:
            title = title.removesuffix(", on the same patients")
            shown = shown.assign(paired=table["paired"].map({True: "yes", False: "no"}))
            labels.append("paired")
        measure = table["measure"].iloc[0] if "measure" in table else "success"
        cells = {measure: gain_in_success, **self._size_cells("+")}
        yield self.view(title, shown, cells, *labels)

    def disagreement(self, table: pd.DataFrame) -> Iterator[View]:
        if len(table := table[table["disagree"].notna()]):
            cells = {
                "only one succeeds": chance("disagree", 3, itemgetter("replicates")),
                "only the design succeeds": chance("only_design", 3, itemgetter("replicates")),
                "end at other looks": chance("other_look", 3, itemgetter("replicates")),
                "replicates to replay": lambda row: " ".join(map(str, row["replay"])) or "-",
            }
            yield self.view("How often they disagree", table, cells, "against")

    def endings(self) -> View:
        """Looks run across the page, unless there are too many for that."""
        looks = max(len(design["looks"]) for design in self.run["designs"].values())
        if looks > 4:
            return self.view(
                "Where trials end",
                self.results.by_look(),
                {"ends there": self.chance("stop")},
                "look",
            )
        cells = {f"look {k + 1}": self.chance(f"stop_look_{k + 1}") for k in range(looks)}
        return self.view("Where trials end", self.summary, cells)

    def by_look(self) -> View:
        cells = {name: self.chance(name) for name in ("reached", "success", "futility")}
        cells |= {"month of action": estimate("acted", 1), "randomised": estimate("randomised", 0)}
        if "cost" in (key for key, _, _ in self._sizes.values()):
            cells[self._cost.replace("cost", "spent")] = estimate("cost", 1, unit=self._unit)
        title = "Each look: who ends there, and what has been used by its decision"
        return self.view(title, self.results.by_look(), cells, "look")

    def selection(self) -> Iterator[View]:
        arms = [arm for arm in self.run["arms"][1:] if f"selected_{arm}" in self.summary]
        cells = {f"{arm} kept": self.chance(f"selected_{arm}") for arm in arms}
        if cells:
            cells["a right choice, if any"] = chance(
                "correct_selection", 3, itemgetter("selections")
            )
            yield self.view(f"Selection; the best is {self._best_arm()}", self.summary, cells)

    def _best_arm(self) -> str:
        right = listed_under(self.run, "truths", "right_arms")
        told = [f"{' or '.join(arms)} under {truth}" for truth, arms in right.items()]
        if not told:
            return "on the final endpoint"
        others = (
            ", and otherwise on the final endpoint" if self.run["truths"].keys() - right else ""
        )
        return f"{listed(told)}, by right_arms{others}"

    def timing(self) -> View:
        cells = {"months, if success": estimate("duration_if_success", 1)}
        won = self.summary["duration_if_success"]
        if ((self.summary.get("first_claim", won) - won).abs() > 1e-9).any():
            cells["months to first claim"] = estimate("first_claim", 1)
        cells |= {"analysed": estimate("analysed", 0), "overrun": estimate("overrun", 1)}
        title = "Time to a success, and the patients who are in time for the last look or too late"
        return self.view(title, self.summary, cells)

    def spread(self) -> View:
        def points(key: str, digits: int, unit: float) -> Cell:
            return lambda row: " / ".join(
                f"{row[f'{key}_q{q}'] / unit:,.{digits}f}" for q in QUANTILES
            )

        cells = {header: points(*size) for header, size in self._sizes.items()}
        title = f"Spread: the {', '.join(f'{q}%' for q in QUANTILES)} points"
        return self.view(title, self.summary, cells)

    def readout(self, by: list[Any] | None = None) -> View:
        """By default at three round months, among those in which trials end."""
        if not by:
            ends = self.results.trials["duration"].quantile([0.25, 0.5, 0.9])
            step = 6 if ends.max() > 24 else 1
            by = list(dict.fromkeys(step * math.ceil(month / step) for month in ends))
        table = self.results.readout(*by)
        wide, cells = table[:: len(by)].reset_index(drop=True), {}
        for name in ("ended", "success"):
            for i, when in enumerate(map(str, by)):
                for key in (name, f"{name}_se"):
                    wide[f"{i} {key}"] = table[key][i :: len(by)].to_numpy()
                month = "month " if when.replace(".", "").isdigit() else ""
                cells[f"{name} by {month}{when}"] = self.chance(f"{i} {name}")
        return self.view("The chance of a readout by a date", wide, cells)

    def decisions(self) -> Iterator[View]:
        if stored(self.results).appendix() is None:
            return
        table = self.results.decision_table()
        cells = {"reached": plain("reached", ".0%"), "cut-off, month": estimate("month", 1)}
        if self.run["start"]:
            cells["cut-off, date"] = plain("date")
        cells |= {"in the cut": _counted, "randomised": plain("randomised", ".0f")}
        looks = table.drop_duplicates(["design", "truth", "look"])
        yield self.view("When each look falls, in the trials that reach it", looks, cells, "look")
        bounds = table[table["bound"].notna()]
        if len(bounds):
            yield bounds_view(bounds, name_arms=len(self.run["arms"]) > 2)

    def hypotheses(self) -> Iterator[View]:
        """No table if each design has one hypothesis, since its chance is then that of success."""
        table = self.results.by_hypothesis()
        if not table.duplicated(
            [key for key in ("point", "design", "truth") if key in table]
        ).any():
            return
        name_arm = len(self.run["arms"]) > 2
        claims = [
            Claim(*row)
            for row in table[ABOUT].astype(object).where(table[ABOUT].notna(), None).values
        ]
        table["hypothesis"] = [claim_name(claim, name_arm=name_arm) for claim in claims]
        table["claim_is"] = table["true"].map({True: "true", False: "false"})
        cells = {"claimed": self.chance("claimed"), "acted on in month": estimate("month", 1)}
        title = "Each hypothesis: the chance that it is claimed"
        if not table["declared"].all():
            title += ". A rule that declares none shows only those that some trial claimed"
        yield self.view(title, table, cells, "hypothesis", "claim_is")
        cells = {"any": self.chance("any_claim"), "all": self.chance("all_claims")}
        if required := listed_under(self.run, "designs", "requires"):
            success = self.chance("success")
            cells["those required"] = lambda row: success(row) if row["design"] in required else "-"
        yield self.view("The chance of claiming any of them, or all", self.summary, cells)

    def estimation(self) -> Iterator[View]:
        table = self.results.estimation()
        if len(table):
            table["data"] = table["after_overrun"].map(
                {False: "at the look", True: "after overrun"}
            )
            table["effect"] = table["endpoint"] + " " + table["scale"].str.replace("_", " ")
            cells = {"trials": plain("trials", ","), "bias": estimate("bias", 3, sign="+")}
            cells["median bias"] = estimate("median_bias", 3, sign="+")
            cells["MSE"] = estimate("mse", 4)
            coverage = chance("coverage", 3, itemgetter("trials"))
            if table["level"].round(6).eq(0.95).all():
                cells["95% coverage"] = coverage
            else:
                cells |= {"level": plain("level", ".4g"), "coverage": coverage}
            labels = ["rule"] if table["rule"].nunique(dropna=False) > 1 else []
            title = "Estimates at each trial's last look"
            if table["method"].notna().any():
                title = "Estimates at the last look that made them"
            if table["effect"].nunique() == 1:
                title += f", of the {table['effect'].iloc[0]}"
            else:
                labels.append("effect")
            if table["method"].notna().any():
                labels.append("method")
                table["method"] = table["method"].fillna("-").str.replace("_", " ")
            labels.append("arm")
            if table["subgroup"].notna().any():
                labels.append("subgroup")
                table["subgroup"] = table["subgroup"].fillna("everyone")
            yield self.view(title, table, cells, *labels, "data")

    def observers(self) -> Iterator[View]:
        table = self.results.observers()
        if len(table):
            among = {"true_positive": _successes, "false_positive": _failures}
            if table["true_stop"].any():
                among |= {"true_stop": _failures, "false_stop": _successes}
            cells = {name.replace("_", " "): chance(name, 3, of) for name, of in among.items()}
            cells["ROC area"] = estimate("area", 3)
            yield self.view("How well observers foretold success", table, cells, "observer", "look")

    def diagnostics(self) -> Iterator[View]:
        table = self.results.diagnostics()
        if len(table):
            cells = {"fits": plain("fits", ","), "mean": plain("mean", ".4g")}
            for end in ("lowest", "highest"):
                cells[end] = plain(end, ".4g")
                cells[f"{end} in replicate"] = plain(f"{end}_replicate")
            yield self.view("The models' diagnostics, over all looks", table, cells, "diagnostic")

    def remarks(self) -> Iterator[tuple[str, list[str]]]:
        skipped = self.summary.groupby(["design", "truth"], sort=False)["skipped"].mean()
        if lines := [f"{d} under {t}: {mean:.2g}" for (d, t), mean in skipped.items() if mean]:
            yield "Looks skipped, on average a trial", lines
        if lines := [
            f"{r.design} under {r.truth}: {r.flag} in {r.trials:,}, such as replicate {r.replicate}"
            for r in flags(stored(self.results).blocks("trials")).itertuples()
        ]:
            yield "Flagged trials, which count in every figure", lines
        if "redrawn" in self.summary and self.summary["redrawn"].any():
            shares = self.summary.groupby("truth", sort=False)["redrawn"].max()
            yield (
                "Trials whose truth was drawn again, because its values could not hold",
                [f"under {truth}: {percent(share)}" for truth, share in shares.items() if share],
            )
        if self.summary["false_claim"].isna().any():
            yield (
                "A dash under false claim",
                ["The truth gives no effect to judge by. State its effects."],
            )


def _counted(row: Row) -> str:
    """Results of 0.1.0 say neither the endpoint nor the readings."""
    unit = "events" if pd.isna(row["readings"]) else "readings"
    if pd.isna(row["counted"]) and pd.notna(row["events"]):
        return f"{row['events']:.0f} events, or readings of 1"
    if pd.isna(row[unit]):
        return "-"
    endpoint = "" if pd.isna(row["counted"]) else f" of {row['counted']}"
    return f"{row[unit]:.0f} {unit}{endpoint}"


def _successes(row: Row) -> int:
    return int(row["successes"])


def _failures(row: Row) -> int:
    return int(row["trials"] - row["successes"])
