"""TOML, JSON and XML, within limits on their nesting and their counts.

The standard parsers have no such limits, and a small file can make them take any amount of time
or memory. TOML and JSON are therefore measured before they are parsed, and XML as it streams.
"""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple
from xml.parsers import expat

import numpy as np

from bandmarket.errors import InputError
from orchestrator.tables import limits

CHUNK_BYTES = 1 << 16  # how much XML to give `start_tags` at a time

_TOML_TEXT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.S,
)
_DOTTED = re.compile(r"(?:\.[^.\n=,\[\]{}]*+){2,}+")  # a number has only one dot
_NO_STRUCTURE = bytes(set(range(256)) - set(b'"[]{},'))
_ROOT = re.compile(
    r"\s*(?:(?:<\?.*?\?>|<!--.*?-->)\s*)*+<(!DOCTYPE\s+)?(?:\w+:)?([\w-]+)", re.S | re.I
)


class MalformedError(InputError):
    """The text is no well-formed XML."""


class Tag(NamedTuple):
    """A start tag. The root's `depth` is 1, and `name` has no prefix."""

    line: int
    depth: int
    name: str
    attributes: dict[str, str]


def parse_toml(source: object, text: str) -> dict[str, Any]:
    """The tables in `text`, which `source` names. Bad syntax raises `tomllib.TOMLDecodeError`."""
    limits.at_most(source, text.count("\n"), "lines", limits.MAX_TOML_VALUES)
    bare = _TOML_TEXT.sub("", text)
    limits.at_most(source, bare.count(","), "values", limits.MAX_TOML_VALUES)
    keys = sum(map(bare.count, "=[{"))
    for dotted in _DOTTED.finditer(bare):
        _check_depth(source, dotted[0].count(".") + 1)
        if (keys := keys + dotted[0].count(".")) > limits.MAX_TOML_KEYS:
            break
    limits.at_most(source, keys, "keys, tables and arrays", limits.MAX_TOML_KEYS)
    _check_brackets(source, bare.encode(errors="replace"), 2 * limits.MAX_TOML_KEYS)
    tables = tomllib.loads(text)
    # Dotted keys inside inline tables nest further than either does alone.
    level, depth = list[Any]([tables]), 0
    while level:
        _check_depth(source, depth := depth + 1)
        inside = (v for one in level for v in (one.values() if isinstance(one, dict) else one))
        level = [value for value in inside if isinstance(value, dict | list)]
    return tables


def parse_json(source: object, text: str) -> Any:
    """The value in `text`, which `source` names. Bad syntax raises `ValueError`."""
    unescaped = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    bare, in_string = bytearray(), np.False_
    for at in range(0, len(unescaped), limits.MIB):
        marks = np.frombuffer(
            unescaped[at : at + limits.MIB].translate(None, _NO_STRUCTURE), np.uint8
        )
        quotes = marks == ord('"')
        inside = np.logical_xor.accumulate(np.append(in_string, quotes))
        bare += marks[~(inside[1:] | quotes)].tobytes()
        in_string = inside[-1]
        if len(bare) > 2 * limits.MAX_JSON_CONTAINERS + limits.MAX_JSON_VALUES:
            break  # one of the limits below is passed
    del unescaped
    _check_brackets(source, bytes(bare), limits.MAX_JSON_CONTAINERS)
    limits.at_most(source, bare.count(b","), "values so far", limits.MAX_JSON_VALUES)
    return json.loads(text)


def root_of(start: str) -> str | None:
    """The root element of text that begins as XML does. A heading such as `<user>` does not."""
    found = _ROOT.match(start)
    if found and (found[1] or start.lstrip()[1] in "?!" or "</" in start or "/>" in start):
        return found[2]
    return None


def start_tags(source: object, chunks: Iterable[bytes] | Iterable[str]) -> Iterator[Tag]:
    """Each start tag of the XML in `chunks`, which `source` names, in the document's order.

    The parser itself reports a DOCTYPE, wherever it stands, so no entity is ever expanded.
    """
    names: dict[str, Any] = {}
    parser, tags = expat.ParserCreate(intern=names), list[Tag]()
    depth = unbroken = 0

    def enter(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > limits.MAX_NESTING:
            _check_depth(f"{source}, line {parser.CurrentLineNumber}", depth)
        tags.append(Tag(parser.CurrentLineNumber, depth, name.rpartition(":")[2], attributes))

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: object) -> None:
        raise InputError(
            f"{source}, line {parser.CurrentLineNumber}: has a DOCTYPE, which can declare "
            "entities; expected XML without one"
        )

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = refuse
    try:
        for chunk in chunks:
            parser.Parse(chunk)
            where = f"{source}, line {parser.CurrentLineNumber}"
            unbroken = 0 if tags else unbroken + len(chunk)
            piece = "bytes so far in one tag, comment or text"
            limits.at_most(where, unbroken, piece, limits.MAX_XML_PIECE_BYTES)
            limits.at_most(where, len(names), "different names", limits.MAX_XML_NAMES)
            yield from tags
            tags.clear()
        parser.Parse(b"", True)
        yield from tags
    except expat.ExpatError as error:
        raise MalformedError(f"{source} is damaged or cut short ({error}); expected XML") from None


def _check_depth(source: object, depth: int) -> None:
    limits.at_most(source, depth, "levels of nesting", limits.MAX_NESTING)


def _check_brackets(source: object, bare: bytes, most: int) -> None:
    """Hold the number and the depth of the brackets in text that has lost its strings."""
    opened, closed = (sum(map(bare.count, pair)) for pair in (b"[{", b"]}"))
    limits.at_most(source, max(opened, closed), "objects and arrays so far", most)
    brackets = np.frombuffer(bare.translate(None, _NO_STRUCTURE + b'",'), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    _check_depth(source, int(steps.cumsum(dtype=np.int32).max(initial=0)))
