"""Which column holds what: the usual names, and those that the user maps."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import attrs

from trialsim.contract.errors import ScenarioError, listed, unknown
from trialsim.files.sheet import Sheet

UNNAMED = "event"  # the endpoint of a file that does not name it

_RANDOMISED = "rand rando random randomised randomized randomisation randomization"
_ENTERED = "entry entered enrol enroll enrolled enrolment enrollment inclusion recruitment accrual"
_EITHER = [  # such as 'event or censoring'
    joint.join(pair)
    for event in ("event", "death")
    for other in ("censor", "censoring", "lastcontact", "lastfollowup")
    for pair in ((event, other), (other, event))
    for joint in ("or", "")
]
# For each role, tiers of names, of which the first that the file has is used. Names are given as
# `_stem` leaves them: a closing @ stands for the word date, and # for a unit of time.
_OF_PATIENTS = {
    "id": (
        "usubjid",
        "id subjid subjectid patientid participantid patid ptid pid",
        "subject patient participant subjectnumber patientnumber subjectno patientno patno",
        "subj subjno subjectnr patientnr participantnumber participantno recordid",
    ),
    "arm": (
        "trt01p trtp",
        "arm treatmentarm studyarm randomisedarm randomizedarm",
        "treatment trt treat treatmentgroup rx allocation",
        "group",
    ),
    "site": ("site siteid center centre centerid centreid sitenumber", "hospital institution"),
    "stratum": ("stratum strata stratar strat",),
    "entry": (
        " ".join(f"{name}@ {name}#" for name in _RANDOMISED.split()),
        " ".join(f"{name}@ {name}#" for name in _ENTERED.split()),
        " ".join(f"{name} {name}time {name}time#" for name in f"{_RANDOMISED} {_ENTERED}".split()),
        "studyentry@ enrl@ onstudy@ recruited@ registration@ registered@",
        "start@ start# start",
        "trts@",
    ),
    "cutoff": ("cutoff@ cutoff# cutoff datacutoff@ datacutoff datacut@ dcut@ dcuto@",),
    "trial_start": ("trialstart@ trialstart",),
    "random_key": ("randomkey",),
}
_OF_ENDPOINTS = {
    "end": (
        "a@",
        " ".join(f"{name}@" for name in _EITHER),
        "end@ end# exit@ stop@ outcome@",
        "end exit stop @",
    ),
    "time": (
        "aval",
        "time time# # timetoevent timetoevent# tte tte# eventtime eventtime# #toevent duration "
        "duration# survtime survivaltime survivaltime# survival# futime observedtime",
        " ".join(f"#to{name} timeto{name} timeto{name}#" for name in _EITHER),
        "surv# survtime# futime# obs# obstime observedtime# overallsurvival#",
        "followup followup# followuptime followuptime# fu#",
        "#followup #followed #onstudy timeonstudy timeonstudy#",
    ),
    "event": (
        "event eventflag eventindicator eventoccurred eventobserved hadevent isevent",
        "hasevent eventind eventyn evt",
        "died dead death failure",
        "deceased isdead deathflag deathevent",
    ),
    "censored": ("cnsr censored iscensored",),
    "status": (
        "status eventstatus vitalstatus survivalstatus fustat",
        "censor cens censoring",
        "outcome",
    ),
    "event_date": ("event@ failure@",),
    "death_date": ("death@ dth@ died@",),
    "censor_date": ("censor@ censoring@ censored@",),
    "last_contact": (
        "lastcontact@ lastcontact lastfollowup@ lastfollowup lastfu@ lastseen@ lastseen followup@ "
        "lastalive@ lastknownalive@ lastknown@ lastobs@ lastobservation@ lstalv@ last@",
        "lastseenalive@ lastseenalive lastknownalive lastobserved@ lastobserved lastnews@ lastfu",
        "endfollowup@ endfollowup followupend@ followupend fuend@ fuend fu@ status@",
        "lastvisit@ lastvisit",
    ),
    "dropout": ("dropout droppedout drop lost ltfu losttofollowup withdrawn withdrew", "eosstt"),
    "ongoing": ("ongoing atrisk onstudy",),
    "reason": (
        "cnsdtdsc censoringreason censorreason",
        "evntdesc",
        "reasoncensored reasoncensoring reasonforcensoring cnsrreason",
    ),
    "left": (
        "left@ left# dropout@ withdrawal@ lost@",
        "withdrawn@ withdrew@ droppedout@ ltfu@ losttofollowup@",
        "eos@",
        "rfen@",
    ),
    "last_free": ("lastfree@ lastfree# lastfree lastscan@ lastassessment@",),
    "scans": ("scans@ scans# scan@",),
}
_OF_ADTTE = {"endpoint": ("paramcd", "endpoint"), "origin": ("start@",), "unit": ("avalu",)}
_OF_READINGS = ("value", "visit", "exposure", "baseline")  # which only a scenario can ask for
# The role of each column that `export` writes for an endpoint, by how its name ends.
_EXPORTED = {"date": "end", "months": "time", "event": "event"}
_EXPORTED |= {"left_date": "left", "last_free_date": "last_free", "scans_date": "scans"}
_EXPORTED |= {"left_month": "left", "last_free_months": "last_free", "scans_months": "scans"}
_NAMES = {**_OF_PATIENTS, **_OF_ENDPOINTS, **_OF_ADTTE, "region": ()}  # only a scenario has regions
_USUAL = {name for tiers in _NAMES.values() for tier in tiers for name in tier.split()}
FLAGS = ("event", "censored", "status")
CENSORING = ("censor_date", "last_contact")  # best first
_SAFETY = ("ae", "sae", "adverse", "adverseevent")
_NO_ENDPOINTS = ("time", "@", "#", "event", "status", "visit", "consent", "treatment", *_SAFETY)
# Once the user has named a role in one of the first lists, no usual name fills those in the second.
_OVERRULED = {
    FLAGS: FLAGS,
    ("time", "end"): ("time", "end", "event_date", "death_date"),
    ("last_contact",): ("censor_date",),
}
_UNITS = {"day": "days", "week": "weeks", "month": "months", "year": "years"}
_UNITS |= {"wk": "weeks", "mo": "months", "mth": "months", "yr": "years"}


class Column(NamedTuple):
    name: str  # as the file has it
    unit: str | None  # if the name says so
    dated: bool  # the name says that it holds dates
    others: tuple[str, ...] = ()  # more columns with this role, where all of them are read

    @staticmethod
    def of(name: str) -> "Column":
        stem, unit = _stem(name)
        return Column(name, unit, stem.endswith("@"))


Roles = dict[str, Column]


class Mapped:
    """What the user has said: `role` or `endpoint.role`, and its column or '' for none."""

    def __init__(self, given: Mapping[str, str] | None, sheets: Iterable[Sheet] = ()) -> None:
        self.given = {key.strip(): str(name or "").strip() for key, name in (given or {}).items()}
        known = [name for sheet in sheets for name in sheet.cells]
        for key, name in self.given.items():
            endpoint, _, role = key.rpartition(".")
            if role not in (roles := [*_OF_ENDPOINTS, *_OF_READINGS] if endpoint else _NAMES):
                raise ScenarioError(f"--column {key}={name}: {unknown('role', role, roles)}")
            if known and name and name.casefold() not in map(str.casefold, known):
                raise ScenarioError(f"--column {key}={name}: {unknown('column', name, known)}")

    def knows(self, name: str) -> bool:
        """Whether this could be the name of a column, which is how the header is found."""
        words = _words(name)
        stems = {_stem(name)[0], _stem(" ".join(words[1:]))[0]} if 0 < len(words) < 8 else set()
        return bool(stems & _USUAL) or self._is_taken(name)

    def of_patients(self, sheet: Sheet) -> Roles:
        return self._roles(sheet, _OF_PATIENTS, self._stems(sheet))

    def of_adtte(self, sheet: Sheet) -> Roles:
        return self._roles(sheet, _OF_ADTTE, self._stems(sheet))

    def of_one_endpoint(self, sheet: Sheet, only: Iterable[str] = _OF_ENDPOINTS) -> Roles:
        stems = self._stems(sheet)
        # 'os' or 'pfs_months' is the time, where a plain column such as 'event' goes with it.
        for name, stem in stems.items():
            if stem.rstrip("#") in ("os", "pfs", "ostime", "pfstime") and "time" not in self.given:
                stems[name] = "followup"
        return self._roles(sheet, {role: _OF_ENDPOINTS[role] for role in only}, stems)

    def of_endpoints(self, sheet: Sheet) -> dict[str, Roles]:
        """Those of columns such as os_time and os_event, or else the file's only one."""
        found = self._exported(sheet)
        exported = {column.name for roles in found.values() for column in roles.values()}
        others = {name: cells for name, cells in sheet.cells.items() if name not in exported}
        sheet = attrs.evolve(sheet, cells=others)
        for endpoint, stems in self._prefixed(sheet):
            roles = self._roles(sheet, _OF_ENDPOINTS, stems, f"{endpoint}.")
            mapped = any(self.given.get(f"{endpoint}.{role}") for role in _OF_ENDPOINTS)
            if mapped or (roles.keys() & {"time", "end"} and roles.keys() & {*FLAGS}):
                found[endpoint] = roles
        if found:
            common = self.of_one_endpoint(sheet, ("dropout", "ongoing", "left", *CENSORING))
            found = {name: common | roles for name, roles in found.items()}
        if not found or self.of_one_endpoint(sheet, ("event", "censored", "event_date")):
            taken = {each.name for roles in found.values() for each in roles.values()}
            plain = self.of_one_endpoint(sheet)
            timed = [plain[r] for r in ("time", "end", "event_date", "death_date") if r in plain]
            if any(each.name not in taken for each in timed) or (
                not found and plain.keys() & {*CENSORING} and plain.keys() & {*FLAGS}
            ):
                found.setdefault(_name_of(plain), plain)
        return found

    def _exported(self, sheet: Sheet) -> dict[str, Roles]:
        """In a simulated trial's file, an endpoint may have any name, even 'event' or 'death'."""
        mapped = {key.rpartition(".")[2] for key in self.given}
        if "random_key" not in sheet.cells or mapped & _OF_ENDPOINTS.keys():
            return {}
        found = {}
        for name in (
            each.removesuffix("_event") for each in sheet.cells if each.endswith("_event")
        ):
            roles = {
                role: Column(f"{name}_{end}", "months" if "month" in end else None, "date" in end)
                for end, role in _EXPORTED.items()
                if f"{name}_{end}" in sheet.cells
            }
            if "left" in roles:
                found["_".join(_words(name)) or name] = roles
        return found

    def _prefixed(self, sheet: Sheet) -> Iterator[tuple[str, dict[str, str]]]:
        """The words at either end of names that could be an endpoint's, and what is left."""
        rests: dict[str, dict[str, str]] = {k.rpartition(".")[0]: {} for k in self.given}
        for name, stem in self._stems(sheet).items():
            words = _words(name)
            if stem in _USUAL or not words:
                continue
            splits = [(words[:i], words[i:]) for i in range(1, len(words) + 1)]
            for own, rest in [*splits, (words[-1:], words[:-1])]:
                if _stem(" ".join(own))[0] not in _NO_ENDPOINTS:
                    rests.setdefault("_".join(own), {})[name] = _stem(" ".join(rest))[0] or "time"
        return ((endpoint, stems) for endpoint, stems in rests.items() if endpoint)

    def _is_taken(self, name: str) -> bool:
        return bool(name) and name.casefold() in map(str.casefold, self.given.values())

    def _stems(self, sheet: Sheet) -> dict[str, str]:
        return {name: _stem(name)[0] for name in sheet.cells if not self._is_taken(name)}

    def _roles(
        self,
        sheet: Sheet,
        names: Mapping[str, tuple[str, ...]],
        stems: Mapping[str, str],
        prefix: str = "",
    ) -> Roles:
        found = {}
        overruled = {
            role
            for mapped, others in _OVERRULED.items()
            if any(self.given.get(prefix + each) for each in mapped)
            for role in others
        }
        for role, tiers in names.items():
            if (given := self.given.get(prefix + role)) is not None:
                fits = [name for name in sheet.cells if name.casefold() == given.casefold()]
            elif role in overruled:
                continue
            else:
                each = [[n for n, stem in stems.items() if stem in tier.split()] for tier in tiers]
                fits = next(filter(None, each), [])
                if fits and role == "reason":  # ADaM has two, and studies differ in which they use
                    first, *others = (name for names in each for name in names)
                    found[role] = Column.of(first)._replace(others=tuple(others))
                    continue
                # CDISC may keep a date three times: as it is, with its time, and as the raw text.
                for ending in ("DTC", "DTM"):
                    fits = [name for name in fits if not name.upper().endswith(ending)] or fits
            if len(fits) > 1:
                raise sheet.error(
                    f"the {role} could be in {listed(fits)}. Say which, as in "
                    f"--column '{prefix}{role}={fits[0]}'."
                )
            if fits:
                found[role] = Column.of(fits[0])
        return found


def _name_of(roles: Roles) -> str:
    """The endpoint that unprefixed columns hold. OS or PFS is named, so as not to be mistaken."""
    stems = {role: _stem(column.name)[0] for role, column in roles.items()}
    if own := re.match("os|pfs", stems.get("time", "")):
        return own[0]
    event = next((stems[r] for r in ("event", "event_date", "death_date") if r in stems), "")
    return "os" if is_death(event) else UNNAMED


def is_death(name: str) -> bool:
    return _stem(name)[0].startswith(("dea", "died", "dth", "deceased", "isdead"))


def named(sheet: Sheet, *names: str) -> Column | None:
    """The first column that has one of these names, however it is spelled."""
    stems = {_stem(column)[0]: column for column in sheet.cells}
    found = (stems.get(_stem(name)[0]) for name in names)
    return next((Column.of(column) for column in found if column), None)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


@functools.lru_cache(4096)
def _stem(name: str) -> tuple[str, str | None]:
    """'Date of entry' is 'entry@', and 'Time (days)' is 'time#' with its unit."""
    name = re.sub(r"[(\[][^)\]]*(?:yy|y/n|yes/no|\d ?=)[^)\]]*[)\]]", "", name, flags=re.IGNORECASE)
    words = [word for word in _words(name) if word not in ("of", "in", "the")]
    if len(words) > 1 and words[-1] in ("on", "at", "datetime"):
        words[-1] = "date"
    if len(words) > 1 and words[0] == "dt":
        words[0] = "date"
    if words in (["day"], ["week"], ["month"], ["year"]):  # part of a date, not a length of time
        return words[0], None
    unit = next((_UNITS[w.removesuffix("s")] for w in words if w.removesuffix("s") in _UNITS), None)
    stem = "".join("#" if word.removesuffix("s") in _UNITS else word for word in words)
    stem, dated = re.subn(r"^date(?:of)?|(?:dates?|dt[cm]?)$", "", stem)
    return (f"{stem}@" if dated else stem), unit
