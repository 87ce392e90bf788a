"""The case file as nested tables: TOML as people type it, with `--set` and `--vary` applied."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fem_halm.errors import InputError
from fem_halm.inputs.limits import MAX_CASE_BYTES, MAX_CASE_DEPTH
from fem_halm.inputs.text import read_text
from fem_halm.inputs.wording import Key, dotted, shown

_NAMED = ("region", "boundary", "well", "probe")
_CHOICES = {("model",), ("mesh", "cell"), *(("solver", key) for key in ("dual_update", "subproblem", "preconditioner"))}
_CONDITIONS = ("pressure", "inflow_velocity", "inflow_rate", "value", "inflow")
_MESH_RIVALS = {"file": ("size", "cells", "cell"), "size": ("file", "unit")}
_PART = r"""(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|[^."'=\n]+)"""
_KEY = rf"\s*+{_PART}\s*+(?>(?:\.\s*+{_PART}\s*+)*)"
_FILE_NAME = re.compile(r'(\bfile[ \t]*=[ \t]*")([^"\n]*)(?="[ \t]*(?:[,}#]|$))', re.IGNORECASE | re.MULTILINE)
# tomllib's time and memory grow with the square of the number of parts in a key.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?>(?:[^"\\\n]|\\.)*)"|'[^'\n]*+')[ \t]*+){{{MAX_CASE_DEPTH}}}""")


def read_document(path: Path) -> dict[str, Any]:
    text = _FILE_NAME.sub(_forward_slashes, read_text(path, MAX_CASE_BYTES))
    try:
        return _tidy(_toml(text + "\n"), ())  # so that a fault in the last line has a line number
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_hint(text, str(error))}") from None


def override(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Set each dotted key, or remove it if its value is None. A number in a key picks an item of a list, from 0."""
    given = {_split_key(key): value for key, value in overrides.items()}
    for key, value in given.items():
        holder: Any = document
        for depth, part in enumerate(key[:-1]):
            holder = holder.setdefault(part, {}) if isinstance(holder, dict) else holder[_index(holder, key, depth)]
        if not isinstance(holder, dict):
            holder[_index(holder, key, len(key) - 1)] = _tidy(value, key)
        elif value is None:
            holder.pop(key[-1], None)
        else:
            for rival in _rivals(key):
                if (*key[:-1], rival) not in given:
                    holder.pop(rival, None)
            holder[key[-1]] = _tidy(value, key)


def look_up(document: Mapping[str, Any], dotted_key: str) -> Any:
    """The value at a dotted key, or None."""
    value: Any = document
    for part in _split_key(dotted_key):
        if isinstance(value, list):
            value = {str(index): item for index, item in enumerate(value)}
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def contents(value: Any) -> Iterator[Any]:
    """A value, and every table, list and item in it."""
    yield value
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from contents(item)


def _split_key(text: str) -> Key:
    if not isinstance(text, str) or not re.fullmatch(_KEY, text):
        raise InputError(f"{shown(text)} is not a key; write one like fluid.viscosity or boundary.inlet.pressure")
    key: Key = ()
    for part in re.findall(rf"\s*({_PART})\s*\.?", text):
        key = (*key, _name(str(_value(part)) if part[0] in "\"'" else part.strip(), key))
        _require_shallow(len(key))
    return key


def parse_setting(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, where the value is TOML if it can be, and else a string."""
    key, value = _assignment(text, "KEY=VALUE, such as mesh.refine=1")
    return key, _value(value)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """`KEY=A,B,C`. Commas inside brackets, parentheses and quotes belong to their value."""
    key, rest = _assignment(text, "KEY=A,B,C, such as solver.order=2,3,4")
    items = _items(rest)
    if not all(items):
        raise InputError(f"{shown(text)} has an empty value; write KEY=A,B,C")
    *firsts, last = values = [_value(item) for item in items]
    bare = all(isinstance(value, int | float) for value in firsts) and any(firsts)
    if bare and isinstance(last, str) and re.fullmatch(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?(?: +\S|[^\W\d]).*", last):
        raise InputError(f"{shown(text)} is ambiguous; give every value its unit, and write decimals with a point")
    return key, values


def _assignment(text: str, form: str) -> tuple[str, str]:
    match = re.fullmatch(rf"({_KEY})=(.*)", text, re.DOTALL)
    if not match or not match[1].strip():
        raise InputError(f"{shown(text)} must have the form {form}")
    return match[1].strip(), match[2]


def _value(text: str, depth: int = 0) -> Any:
    _require_shallow(depth)
    text = text.strip()
    try:
        (value,) = _toml(f"value = {text}").values()
    except ValueError:
        # A shell takes the quotes out of ["2 m", "1 m"].
        if text.startswith("[") and text.endswith("]"):
            return [_value(item, depth + 1) for item in _items(text[1:-1])]
        return text
    return value if isinstance(value, int | float | str | list | dict) else text  # 2024-01-02 is not meant as a date


def _items(text: str) -> list[str]:
    items, start, depth = [], 0, 0
    for token in re.finditer(r""""[^"]*"|'[^']*'|[][(){},]""", text):
        depth += (token[0] in "[({") - (token[0] in "])}")
        if token[0] == "," and depth == 0:
            items.append(text[start : token.start()].strip())
            start = token.end()
    return [*items, text[start:].strip()]


def _toml(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError(f"a key has more than {MAX_CASE_DEPTH} parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"lists or tables are nested more than {MAX_CASE_DEPTH} deep") from None


def _forward_slashes(match: re.Match[str]) -> str:
    """In "meshes\\bed.msh" TOML sees a backspace, and the user a directory."""
    if "\\" not in re.sub(r"\\\\|\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8}", "", match[2]):
        return match[0]
    return match[1] + re.sub(r"\\+", "/", match[2])


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    advice = ""
    if re.search("[“”„‘’]", line):
        advice = '; use straight quotes, "like these"'
    elif re.search(r"[^\S \t]", line):
        advice = "; it has a non-breaking or other special space, so retype its spaces"
    elif re.search(r"=\s*[-+]?\d+,\d", line):
        advice = "; write decimals with a point, and nothing between thousands"
    elif "twice" in message or "overwrite" in message:
        advice = "; give each key and table once"
    elif re.fullmatch(r"[^=\"']+=[^\"']+", line):
        advice = '; put quotes round names, formulas and numbers with units, as in "1 bar"'
    return f". The line is {shown(line)}{advice}"


def _name(name: str, parent: Key) -> str:
    """Our own keys may be in any letter case. Users' names and PETSc's options stay as they are."""
    theirs = (len(parent) == 1 and parent[0] in _NAMED) or parent[:2] == ("solver", "petsc")
    return name if theirs else name.strip().lower()


def _tidy(value: Any, key: Key) -> Any:
    """A copy with keys and choices in lower case, and Python callers' tuples, arrays and paths as TOML has them."""
    _require_shallow(len(key))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_tidy(item, (*key, str(index))) for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        table: dict[str, Any] = {}
        for given, item in value.items():
            if (name := _name(str(given), key)) in table:
                raise InputError(f"{dotted((*key, name))} is given twice, in different letter cases; keep one")
            table[name] = _tidy(item, (*key, name))
        return table
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{dotted(key)} is too large for a whole number; write it like 1e20")
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise InputError(f"{dotted(key)} is not valid text; check the terminal's encoding")
    return value.strip().lower() if isinstance(value, str) and key in _CHOICES else value


def _require_shallow(depth: int) -> None:
    if depth > MAX_CASE_DEPTH:
        raise InputError(f"lists or tables are nested more than {MAX_CASE_DEPTH} deep")


def _index(holder: Any, key: Key, depth: int) -> int:
    if isinstance(holder, list) and key[depth] in map(str, range(len(holder))):
        return int(key[depth])
    hint = ", whose items are numbered from 0" if isinstance(holder, list) else ", not a table"
    raise InputError(f"{dotted(key)} cannot be set, since {dotted(key[:depth])} is {shown(holder)}{hint}")


def _rivals(key: Key) -> tuple[str, ...]:
    """The keys that setting this one replaces."""
    if len(key) == 3 and key[0] == "boundary" and key[2] in _CONDITIONS:
        return _CONDITIONS
    return _MESH_RIVALS.get(key[1], ()) if len(key) == 2 and key[0] == "mesh" else ()
