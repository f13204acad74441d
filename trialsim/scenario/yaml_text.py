"""YAML 1.2 as plain data, with the line of every value. Reading never runs code."""

import contextlib
import io
import json
import re
from collections.abc import Mapping
from typing import Any

import attrs
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from trialsim.contract.errors import Path, ScenarioError, dotted

MOST_VALUES = 200_000  # after aliases are expanded
MOST_DEPTH = 40
_LONG = 20_000  # characters, beyond which it pays to count the values before reading them
_TAG = "tag:yaml.org,2002:"


@attrs.frozen
class Source:
    """Where a scenario was read from."""

    file: str
    lines: Mapping[Path, int]
    edits: Mapping[str, Any] = attrs.field(factory=dict)  # made since, with `--set`

    def place(self, at: Path) -> str:
        """The file, and the line of the value or else of the nearest thing that holds it."""
        while at and at not in self.lines:
            at = at[:-1]
        return f"{self.file}, line {self.lines.get(at, 1)}"


def read(text: str, file: str) -> tuple[Any, Source]:
    reader = _Reader(file)
    if old := re.search(r"^%YAML\s+(?!1\.2)", text, re.MULTILINE):
        raise reader.error(
            text.count("\n", 0, old.start()),
            "scenarios are YAML 1.2; older YAML reads 2:1 as 121. Remove the %YAML line.",
        )
    if len(text) > _LONG:
        _Reader(file).skim(text)
    try:
        root = reader.yaml.compose(text)
    except MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        raise reader.error(line, _syntax(error, text.split("\n")[line:][:1])) from None
    except (YAMLError, RecursionError) as error:
        problem = str(error).splitlines()[0]
        raise ScenarioError(f"{file}: this is not YAML text ({problem}).") from None
    return None if root is None else reader.plain(root, ()), Source(file, reader.lines)


def _syntax(error: MarkedYAMLError, line: list[str]) -> str:
    if any("\t" in text for text in line):
        return "this line has a tab, which YAML does not allow here. Use spaces."
    if "depth" in str(error.problem):
        return f"this is nested more than {MOST_DEPTH} deep. Flatten it."
    mark = error.context_mark
    began = f" {error.context} that began on line {mark.line + 1}" if mark and error.context else ""
    return (
        f"this is not valid YAML: {error.problem or error.context}{began}. Check the indentation "
        "and brackets, and put text that holds ': ' or starts with a symbol in quotes."
    )


class _Reader:
    def __init__(self, file: str) -> None:
        self.file = file
        self.lines: dict[Path, int] = {}
        self.values = 0
        self.yaml = YAML(typ="safe", pure=True)
        self.yaml.max_depth = MOST_DEPTH

    def error(self, line: int, problem: str) -> ScenarioError:
        return ScenarioError(f"{self.file}, line {line + 1}: {problem}")

    def plain(self, node: Node, at: Path) -> Any:
        line, kind = node.start_mark.line, str(node.tag).removeprefix(_TAG)
        self.lines.setdefault(at, line + 1)
        self._count(line, len(at))
        if isinstance(node, SequenceNode) and kind == "seq":
            return [self.plain(item, (*at, i)) for i, item in enumerate(node.value)]
        if isinstance(node, MappingNode) and kind == "map":
            mapping = {}
            for key, value in self._pairs(node, at, len(at)).values():
                self.lines[*at, _text(key)] = key.start_mark.line + 1
                mapping[_text(key)] = self.plain(value, (*at, _text(key)))
            return mapping
        if isinstance(node, ScalarNode) and kind in ("str", "timestamp", "value", "merge"):
            return _text(node)
        if isinstance(node, ScalarNode) and kind in ("int", "float", "bool", "null"):
            try:
                return self.yaml.constructor.construct_object(node)
            except (ValueError, KeyError, IndexError, YAMLError):
                return node.value
        raise self.error(
            line, f"a scenario is plain data, so it has no tag {kind}. Remove the tag."
        )

    def skim(self, text: str) -> None:
        """Refuse too many values with LibYAML, which is thirty times as quick as our parser.

        It knows only YAML 1.1, so it reads no value, and what it cannot parse is left to ours.
        """
        import yaml

        counts = [0]  # of the nodes so far in each collection that is open
        mappings = [False]
        with contextlib.suppress(yaml.YAMLError, UnicodeError):
            for event in yaml.parse(text, yaml.CSafeLoader):
                if isinstance(event, yaml.CollectionEndEvent):
                    del counts[-1], mappings[-1]
                elif isinstance(event, yaml.NodeEvent):
                    is_key = mappings[-1] and counts[-1] % 2 == 0
                    counts[-1] += 1
                    if not is_key:
                        self._count(event.start_mark.line, len(counts) - 1)
                    if isinstance(event, yaml.CollectionStartEvent):
                        counts.append(0)
                        mappings.append(isinstance(event, yaml.MappingStartEvent))

    def _count(self, line: int, depth: int) -> None:
        self.values += 1
        if self.values > MOST_VALUES or depth > MOST_DEPTH:
            raise self.error(
                line,
                f"with its aliases expanded, the file has over {MOST_VALUES:,} values or is "
                f"nested more than {MOST_DEPTH} deep. Put long tables in CSV files, and check for "
                "an alias inside itself.",
            )

    def _pairs(self, node: Node, at: Path, depth: int) -> dict[str, tuple[Node, Node]]:
        """Keys and values, after those that `<<` merges in."""
        line = node.start_mark.line
        self._count(line, depth)
        if not isinstance(node, MappingNode):
            raise self.error(line, "<< merges keys and values. Point it at a mapping.")
        own: dict[str, tuple[Node, Node]] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise self.error(key.start_mark.line, "a key must be plain text. Check the braces.")
            if key.value in own:
                raise self.error(
                    key.start_mark.line,
                    f"{dotted((*at, key.value))}: duplicate key '{key.value}', also on line "
                    f"{own[key.value][0].start_mark.line + 1}. Remove or rename one.",
                )
            own[key.value] = key, value
        merged: dict[str, tuple[Node, Node]] = {}
        if "<<" in own:
            _, others = own.pop("<<")
            for other in others.value if isinstance(others, SequenceNode) else [others]:
                merged = self._pairs(other, at, depth + 1) | merged
        return merged | own


def _text(node: Node) -> str:
    """JSON writes an emoji as two escapes, which YAML leaves as two halves of a character."""
    text: str = node.value
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def write_json(data: Any) -> str:
    try:
        return json.dumps(data, indent=2, allow_nan=False) + "\n"
    except ValueError:
        raise ScenarioError("JSON cannot hold an infinite number. Save it as .yaml.") from None


def write(data: Any) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 100
    text = io.StringIO()
    yaml.dump(data, text)
    return text.getvalue()
