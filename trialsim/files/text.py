"""Reads a file's bytes, up to a limit, and turns bytes into text."""

import codecs
import json
import os
from typing import NamedTuple

from trialsim.contract.errors import ScenarioError


class TooLarge(ScenarioError):
    """A file past one of the stated limits, which may be sound in every other way."""


class Decoded(NamedTuple):
    text: str
    encoding: str  # Python's name for the one that was used


def contents(file: str | os.PathLike[str], most: int, *, if_absent: str, if_large: str) -> bytes:
    """A file's bytes. `if_absent` and `if_large` are the advice that ends each refusal."""
    try:
        with open(file, "rb") as stream:
            raw = stream.read(most + 1)
    except (OSError, ValueError) as error:
        problem = getattr(error, "strerror", error)
        raise ScenarioError(f"{file}: cannot read it ({problem}). {if_absent}") from None
    if len(raw) > most:
        raise TooLarge(f"{file}: over {most:,} bytes is too large. {if_large}")
    return raw


def decoded(raw: bytes, encoding: str | None = None) -> Decoded:
    """As Unicode or else Windows-1252, unless an `encoding` is named. A byte-order mark wins."""
    from bs4 import UnicodeDammit

    if not raw:
        return Decoded("", "utf-8")
    # Latin-1 takes any byte, so the library never gets as far as guessing from statistics.
    tried = [encoding] if encoding else [json.detect_encoding(raw), "cp1252", "latin-1"]
    found = UnicodeDammit(raw, user_encodings=tried)
    used = encoding_named(str(found.original_encoding))
    if encoding and used != encoding_named(found.detector.sniffed_encoding or encoding):
        raise ScenarioError(f"this text is not {encoding}. Name the encoding that it was saved in.")
    return Decoded(found.unicode_markup or "", used)


def encoding_named(name: str) -> str:
    try:
        "".encode(name)  # which also refuses a codec that is not for text, such as hex
    except (LookupError, ValueError):
        raise ScenarioError(
            f"unknown encoding '{name}'. Give one such as utf-8, cp1251 or shift-jis."
        ) from None
    return codecs.lookup(name).name
