"""The columns of the results, and rows made into Arrow tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from trialsim.contract.errors import PluginError

_TEXT, _WHOLE, _NUMBER, _TRUTH = pa.string(), pa.int64(), pa.float64(), pa.bool_()
_KEY = {"point": _WHOLE, "design": _TEXT, "truth": _TEXT, "replicate": _WHOLE}

# The fixed columns. Arms, draws and rules' keywords add more after them.
COLUMNS: Mapping[str, Mapping[str, Any]] = {
    "trials": {
        **_KEY,
        "outcome": _TEXT,
        **dict.fromkeys(["duration", "first_claim"], _NUMBER),
        **dict.fromkeys(["patients", "events", "looks", "skipped", "last_look"], _WHOLE),
        **dict.fromkeys(["stage", "selected"], _TEXT),
        "best_selected": _TRUTH,
        **dict.fromkeys(["analysed", "overrun", "total_events"], _WHOLE),
        "last_entry": _NUMBER,
        **dict.fromkeys(["screened", "sites"], _WHOLE),
        "cost": _NUMBER,
        **dict.fromkeys(["false_claim", "flagged"], _TRUTH),
        "flag": _TEXT,
    },
    "looks": {
        **_KEY,
        "look": _WHOLE,
        **dict.fromkeys(["look_name", "stage"], _TEXT),
        **dict.fromkeys(["cutoff", "locked", "met", "acted"], _NUMBER),
        **dict.fromkeys(["patients", "events", "readings", "randomised", "overrun"], _WHOLE),
        "cost": _NUMBER,
        **dict.fromkeys(["action", "open_arms"], _TEXT),
    },
    "claims": {
        **_KEY,
        "look": _WHOLE,
        "acted": _NUMBER,
        **dict.fromkeys(["endpoint", "arm", "subgroup"], _TEXT),
        "margin": _NUMBER,
        "false": _TRUTH,
    },
    "estimates": {
        **_KEY,
        "look": _WHOLE,
        **dict.fromkeys(["rule", "endpoint", "arm", "scale"], _TEXT),
        **dict.fromkeys(["estimate", "se", "true"], _NUMBER),
        "after_overrun": _TRUTH,
        "method": _TEXT,
        **dict.fromkeys(["lower", "upper", "level", "p"], _NUMBER),
        "subgroup": _TEXT,
    },
    "tests": {  # after `observer` come the fields of a `RecordedTest`, in order
        **_KEY,
        "look": _WHOLE,
        "rule": _TEXT,
        "observer": _TRUTH,
        "statistic": _TEXT,
        **dict.fromkeys(["value", "bound", "futility"], _NUMBER),
        **dict.fromkeys(["endpoint", "arm", "subgroup"], _TEXT),
        "margin": _NUMBER,
        **dict.fromkeys(["patients", "events", "readings"], _WHOLE),
        "information": _NUMBER,
        "as_of": _WHOLE,
    },
}

Tables = Mapping[str, pa.Table]


def from_rows(name: str, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    fixed = COLUMNS[name]
    columns = dict(zip(fixed, pa.array(rows, pa.struct(fixed)).flatten(), strict=True))
    for key in sorted(set().union(*rows) - fixed.keys()):
        cells = [row.get(key) for row in rows]
        if len(set(map(type, cells)) - {type(None)}) > 1:  # Arrow would make True a number
            raise _mixed(f"'{key}'")
        columns[key] = pa.array(cells)
    return pa.table(columns)


def from_tuples(name: str, rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    """For a table that has only its fixed columns, given in their order."""
    fixed = COLUMNS[name]
    return pa.table(dict(zip(fixed, pa.array(rows, pa.struct(fixed)).flatten(), strict=True)))


def joined(name: str, tables: Iterable[pa.Table]) -> pa.Table:
    try:
        table = pa.concat_tables([from_rows(name, []), *tables], promote_options="default")
    except pa.ArrowTypeError as error:
        raise _mixed(f"({error})") from None
    # The same order whichever rows came first, so that chunks do not matter.
    return table.select([*COLUMNS[name], *sorted(set(table.column_names) - COLUMNS[name].keys())])


def _mixed(which: str) -> PluginError:
    return PluginError(
        f"a rule's keyword {which} holds values of different kinds. A column holds numbers, "
        "bools or text; use None where there is no value."
    )
