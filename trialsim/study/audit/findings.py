"""What an audit found, as tables and in sentences."""

import html
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import pandas as pd

from trialsim.contract.errors import ScenarioError, listed
from trialsim.contract.frozen import FrozenDict
from trialsim.contract.inert import inert
from trialsim.scenario.scenario import Scenario
from trialsim.scenario.titles import with_title
from trialsim.study import arguments, wording
from trialsim.study.audit import verdict
from trialsim.study.flags import meanings

Row = dict[str, Any]
COLUMNS = ["design", "null", "false_claim", "false_claim_se", "holds", "lower", "upper"]
COLUMNS += ["unjudged", "alpha", "replicates", "replicates_to_tell", "nulls", "not_built"]
COLUMNS += ["inferred", "first_false"]
AT_THE_MARGIN = "Add a truth with that effect, or give its model a with_effects method."
_MOST_NAMED = 3  # of the nulls that one reason kept from being built


@attrs.frozen(eq=False)
class Findings:
    """An audit's findings, for the package's own use. Users hold an `Audit`."""

    kept: dict[str, Any]  # plain data, as a folder keeps them

    @property
    def designs(self) -> dict[str, Any]:
        return dict(self.kept["designs"])

    def heading(self) -> str:
        found = self.kept
        return (
            f"Audit of {found['name']} at a one-sided alpha of {found['alpha']:g}, with "
            f"non-binding stops ignored and seed {found['seed']}."
        )

    def row(self, design: str) -> Row:
        found, alpha = self.designs[design], self.kept["alpha"]
        trials = self.kept["replicates"]
        row = dict.fromkeys(COLUMNS, math.nan) | {"design": design, "null": None, "holds": None}
        row |= {"alpha": alpha, "replicates": 0, "inferred": found["inferred"]}
        row |= {"nulls": len(found["screened"]), "not_built": len(found["not_built"])}
        if not found["screened"]:
            return row
        false, unjudged = found["false"], found["unjudged"]
        lower, upper = verdict.limits(false, unjudged, trials)
        holds, chance = verdict.holds(lower, upper, alpha), false / trials
        if holds is not False and found.get("untried"):  # older folders do not say
            holds = None
        elif holds is None and not unjudged:
            row["replicates_to_tell"] = verdict.replicates_to_tell(alpha)
        return row | {
            "null": found["screened"][0][0],
            "false_claim": chance,
            "false_claim_se": math.sqrt(chance * (1 - chance) / trials),
            "holds": holds,
            "lower": lower,
            "upper": upper,
            "unjudged": unjudged / trials,
            "replicates": trials,
            "first_false": found["first_false"],
        }

    def sentences(self, design: str) -> Iterator[str]:
        """The answer, and then what it rests on."""
        row, found = self.row(design), self.designs[design]
        if row["null"] is None:
            yield "it could not be audited, as no null could be built."
            yield "Add a truth in which a claim is false, or give its model a with_effects method."
            return
        tried = "the one null" if row["nulls"] == 1 else f"the {row['nulls']} nulls"
        missing = sum(not milder for _, _, milder in found["not_built"])
        if row["holds"]:
            but = f", but {missing} more could not be built" if missing else ""
            yield f"the error holds under {tried} tried{but}."
        elif row["holds"] is False:
            yield "the error is too high."
        elif found.get("untried"):
            claims = listed(found["untried"])
            yield f"the audit cannot tell, as no null puts {claims} at its margin."
            yield f"Harm makes any test look safe. {AT_THE_MARGIN}"
        elif found["unjudged"]:
            yield "the audit cannot tell, as some claims could not be judged."
        else:
            yield "it is too close to tell."
        places, chance = _places(row), _chance(row)
        lower = math.floor(row["lower"] * 10**places) / 10**places
        upper = math.ceil(row["upper"] * 10**places) / 10**places
        yield f"The worst of {tried} is: {row['null']}."
        yield (
            f"The chance of a false claim there is {chance}, in {row['replicates']:,} fresh "
            f"trials. Its 95% limits are {lower:.{places}f} and {upper:.{places}f}."
        )
        if not math.isnan(row["replicates_to_tell"]):
            yield (
                "The error would hold if the upper limit were at most "
                f"{verdict.TOLERANCE * row['alpha']:.4g}, and fail if the lower limit were above "
                f"{row['alpha']:g}. {row['replicates_to_tell']:,} replicates would tell."
            )
        if found["unjudged"]:
            yield (
                f"Another {found['unjudged']:,} trials made a claim that the truth cannot judge, "
                "or that no null was built for. The upper limit counts them as false. State the "
                "true effects, and let each rule declare its hypotheses."
            )
        if row["holds"] is False:
            yield from (f"This may be why: {note}" for note in found["notes"])
        explained = meanings(found["flags"])
        for flag, count in found["flags"].items():
            told = f"{count:,} of those trials had the flag {flag}."
            yield f"{told} {explained[flag]}" if flag in explained else told
        if len(found["requires"]) > 1:
            yield f"Claims on {listed(found['requires'])} are co-primary, and count together."
        if row["inferred"]:
            yield (
                "Not every rule declares all the hypotheses that it claims, so they were inferred: "
                "every endpoint and arm, at the margins and in the subgroups that some pilot "
                "trials claimed."
            )

    def in_brief(self, design: str) -> str:
        """The answer, with its figure and its null."""
        row, answer = self.row(design), next(self.sentences(design))
        if row["null"] is None:
            return answer
        return (
            f"{answer} The chance of a false claim is {_chance(row)} under the worst null: "
            f"{row['null']}."
        )

    def shortfalls(self, design: str) -> Iterator[str]:
        by_reason: dict[str, list[str]] = defaultdict(list)
        milder: list[str] = []
        for null, why, replaced in self.designs[design]["not_built"]:
            (milder if replaced else by_reason[why]).append(null)
        for why, nulls in by_reason.items():
            yield f"Not built, because {why}"
            yield from _some(nulls)
        if milder:
            yield "Built only in a milder form, which is all that their models allow:"
            yield from _some(milder)


@attrs.frozen(eq=False, repr=False)
class Audit:
    """Made by `audit`. Print it for each design's worst null, and whether its error holds."""

    _findings: Findings = attrs.field(converter=Findings)
    _worst: Mapping[str, Scenario] = FrozenDict()

    @property
    def table(self) -> pd.DataFrame:
        """A row for each design: its worst null, the chance of a false claim there, and `holds`."""
        rows = [self._findings.row(design) for design in self._findings.designs]
        kinds = {"holds": "boolean", "replicates_to_tell": "Int64", "first_false": "Int64"}
        return pd.DataFrame(rows, columns=COLUMNS).astype(kinds)

    @property
    def screened(self) -> pd.DataFrame:
        """Every null that was tried, the worst first. The highest figures are biased upward."""
        rows = [
            [design, null, replicates, errors / replicates if replicates else math.nan]
            for design, found in self._findings.designs.items()
            for null, replicates, errors in found["screened"]
        ]
        return pd.DataFrame(rows, columns=["design", "null", "replicates", "false_claim"])

    @property
    def not_built(self) -> pd.DataFrame:
        """Every null that could not be built, why, and whether a `milder` one was tried."""
        designs = self._findings.designs.items()
        rows = [[design, *each] for design, found in designs for each in found["not_built"]]
        return pd.DataFrame(rows, columns=["design", "null", "why", "milder"])

    def worst_null(self, design: str | None = None) -> Scenario:
        """A scenario of a design, by default the first, under its worst null alone.

        With the audit's seed, and non-binding stops ignored, it gives the measured trials.
        """
        design = arguments.one_of("design", design, self._findings.designs)
        if design not in self._worst:
            raise ScenarioError(f"no null of design '{design}' could be built. See not_built.")
        return self._worst[design]

    def __repr__(self) -> str:
        lines = [self._findings.heading()]
        for design in self._findings.designs:
            answer, *details = self._findings.sentences(design)
            name = with_title(self._findings.kept.get("titles", {}), "designs", design)
            lines += ["", f"{name}: {answer}", *(f"  {line}" for line in details)]
            lines += [f"  {line}" for line in self._findings.shortfalls(design)]
        return inert("\n".join(lines))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def findings_of(audit: Audit) -> Findings:
    return audit._findings


def _places(row: Row) -> int:
    return max(4, 2 - math.floor(math.log10(row["alpha"])))


def _chance(row: Row) -> str:
    chance, error = row["false_claim"], row["false_claim_se"]
    return wording.chance(chance, error, row["replicates"], _places(row))


def _some(nulls: list[str]) -> Iterator[str]:
    yield from (f"  {null}" for null in nulls[:_MOST_NAMED])
    if len(nulls) > _MOST_NAMED:
        yield f"  and {len(nulls) - _MOST_NAMED} more, listed under not_built"
