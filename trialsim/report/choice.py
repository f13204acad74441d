"""Which design comes out best in a run, from the differences that are beyond Monte Carlo error."""

import functools
from collections.abc import Mapping

import attrs
import pandas as pd

from trialsim.contract.errors import listed
from trialsim.report.as_written import listed_under
from trialsim.report.cells import Row
from trialsim.report.false_claims import WorstError, worst_errors
from trialsim.stats.normal import Z95
from trialsim.study.claims import ABOUT
from trialsim.study.compare import compare
from trialsim.study.results import Results, stored

MOST_RANKED = 8  # designs; every pair of them is compared
BETTER = {"success": 1, "duration": -1, "patients": -1, "cost": -1, "npv": 1}  # the sign of a gain
_ANY = {"arm": " on any arm", "subgroup": " in any population", "margin": " at any margin"}


def gain(difference: Row, measure: str) -> int:
    """1 if the design is better than the other, -1 if worse, and 0 within Monte Carlo error."""
    value, error = difference[measure], difference[f"{measure}_se"]
    if not abs(value) > Z95 * error:  # also if there is no error, with one replicate
        return 0
    return BETTER[measure] * (1 if value > 0 else -1)


@attrs.frozen(slots=False)
class DesignChoice:
    results: Results
    summary: pd.DataFrame

    @property
    def designs(self) -> list[str]:
        return list(stored(self.results).manifest["designs"])

    @functools.cached_property
    def errors(self) -> dict[str, WorstError]:
        return worst_errors(self.summary, stored(self.results).manifest)

    @functools.cached_property
    def _success_is(self) -> dict[str, set[str]]:
        """For each truth, what its rows of the summary call success, such as power or assurance."""
        kinds = self.summary.groupby("truth", sort=False)["success_is"].agg(set)
        return {str(truth): own for truth, own in kinds.items()}

    @functools.cached_property
    def truths(self) -> list[str]:
        """Those by which designs are judged: the beliefs if they have a value, or the effects."""
        if self.by_value and self.beliefs:
            return self.beliefs
        effects = [truth for truth, own in self._success_is.items() if "type I error" not in own]
        # Those in which only some arms or subgroups gain count too, but are told last.
        return sorted(effects, key=lambda truth: "success" in self._success_is[truth])

    @property
    def beliefs(self) -> list[str]:
        """The truths whose effect is drawn."""
        return [truth for truth, own in self._success_is.items() if own == {"assurance"}]

    @property
    def measures(self) -> list[str]:
        """Those by which designs are judged."""
        return ["npv"] if self.by_value else [each for each in BETTER if each != "npv"]

    @property
    def by_value(self) -> bool:
        return "npv" in self.summary

    @functools.cached_property
    def meanings(self) -> dict[str, str]:
        """What success is, for the designs that can make several claims."""
        run = stored(self.results).manifest
        required, found = listed_under(run, "designs", "requires"), {}
        for design, rows in self.results.by_hypothesis().groupby("design", sort=False):
            if (count := len(rows[ABOUT].drop_duplicates())) < 2:
                continue
            found[design] = f"winning at least one of its {count} claims"
            endpoints = rows["endpoint"].unique().tolist()
            if design in required or len(endpoints) == 1:
                found[design] = f"winning {listed(required.get(design, endpoints))}"
                for key, words in _ANY.items():
                    if rows.groupby("endpoint")[key].nunique(dropna=False).max() > 1:
                        found[design] += words
        return found

    @property
    def why_unranked(self) -> str | None:
        run = stored(self.results).manifest
        required = listed_under(run, "designs", "requires")
        if not self.truths:
            return "the treatment works under no truth of this run"
        if len(self.designs) > MOST_RANKED:
            return f"there are more than {MOST_RANKED}"
        if not self.by_value and len({frozenset(each) for each in required.values()}) > 1:
            return "they count different claims as success"
        return "one replicate has no Monte Carlo error" if run["replicates"] < 2 else None

    @functools.cached_property
    def _pairs(self) -> pd.DataFrame:
        """Each design against each other, both ways round."""
        table = compare(self.results)
        signed = [measure for measure in BETTER if measure in table]
        swapped = {"design": "against", "only_design": "only_against"}
        swapped |= {"only_design_se": "only_against_se"}
        back = table.rename(columns=swapped | {new: old for old, new in swapped.items()})
        back[signed] = 0.0 - back[signed]  # a plain minus would turn 0 into -0
        return pd.concat([table, back], ignore_index=True)

    @functools.cached_property
    def failing(self) -> list[str]:
        return [name for name, error in self.errors.items() if error.standing == "above"]

    @functools.cached_property
    def best(self) -> list[str]:
        """Those that keep their error, and that no other beats. Empty if they are not ranked."""
        if self.why_unranked or stored(self.results).manifest["sweep"]:
            return []
        valid = [name for name in self.designs if name not in self.failing]
        return [one for one in valid if not any(self.beats(other, one) for other in valid)]

    def gains(self, one: str, other: str) -> set[int]:
        """The values of `gain` over the truths and measures that are judged, and over the error."""
        pairs = self._pairs
        rows = pairs[(pairs["design"] == one) & (pairs["against"] == other)]
        judged = rows[rows["truth"].isin(self.truths)].to_dict("records")
        found = {gain(row, measure) for row in judged for measure in self.measures}
        return found | {gain_in_error(self.errors, one, other)}

    def beats(self, one: str, other: str) -> bool:
        return one != other and self.gains(one, other) - {0} == {1}

    @property
    def leader(self) -> str:
        """The design that the others are set against."""
        return (self.best or self.designs)[0]

    @functools.cached_property
    def differences(self) -> pd.DataFrame:
        if self.leader == self.designs[0] and not self.best:
            return compare(self.results, design=self.leader)
        own = self._pairs[self._pairs["design"] == self.leader]
        return own.sort_values("against", key=lambda c: c.map(self.designs.index), kind="stable")


def gain_in_error(errors: Mapping[str, WorstError], one: str, other: str) -> int:
    """Errors that keep one target are as good as each other. Otherwise less is better."""
    if one not in errors or other not in errors:
        return 0
    mine, theirs = errors[one], errors[other]
    if mine.target is not None and mine.target == theirs.target:
        return 0
    error = sum(each.row[f"{each.column}_se"] ** 2 for each in (mine, theirs)) ** 0.5
    return -gain({"success": mine.chance - theirs.chance, "success_se": error}, "success")
