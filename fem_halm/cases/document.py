"""The case file as nested tables, in one letter case and with `--set` applied."""

import functools
import os
import re
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from pydantic.fields import FieldInfo

from fem_halm.cases.models import MODELS, physics_of
from fem_halm.cases.names import find
from fem_halm.cases.schema import keys
from fem_halm.errors import InputError
from fem_halm.syntax.toml import Document, Raw, read_toml, require_shallow, split_key
from fem_halm.syntax.wording import Key, about, dotted, shown

_CHOICES = {("model",), ("mesh", "cell"), *(("solver", key) for key in ("dual_update", "subproblem", "preconditioner"))}
_CHOICES |= {("time", "initial")}
_RIVALS: dict[str, Sequence[tuple[str, ...]]] = {
    "well": [("rate", "mass_rate", "pressure", "head")],
    "time": [("initial_pressure", "initial_head", "initial"), ("tolerance", "step")],
    **dict.fromkeys(("medium", "region"), (("permeability", "conductivity"), ("compressibility", "specific_storage"))),
}
_MESH_RIVALS = {"file": ("size", "cells", "cell"), "size": ("file", "unit")}


def read_document(path: Path) -> Document:
    tables = read_toml(path)
    with about(path):
        return _tidy(tables, ())


def override(document: Document, overrides: Mapping[str, Raw]) -> None:
    """Set each dotted key, or remove it if its value is None. A number in a key picks an item of a list, from 0."""
    given = {_key(key): value for key, value in overrides.items()}
    for key, value in given.items():
        holder: Raw = document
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


def look_up(document: Mapping[str, Raw], dotted_key: str) -> Raw:
    """The value at a dotted key, or None."""
    value: Raw = document
    for part in _key(dotted_key):
        if isinstance(value, list):
            value = {str(index): item for index, item in enumerate(value)}
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def spelled_as_in(document: Document, dotted_key: str) -> Key:
    """The key, with a name of the user's in the letter case that it has there."""
    key = _key(dotted_key)
    own = list(document.get(key[0], ())) if len(key) > 1 and key[0] in _named_tables() else []
    index = find(key[1], [(name,) for name in own]) if own else None
    return key if index is None else (key[0], own[index], *key[2:])


def possible_keys(document: Document, model: str, *names: str) -> list[Key]:
    """All that the model has, with each of the document's names, and with these."""
    found: list[Key] = []
    for key in keys(physics_of(model).tables):
        if key[0] in _named_tables():
            found += [(key[0], own, *key[2:]) for own in (*document.get(key[0], ()), *names)]
        else:
            found.append(key)
    return found


def _key(text: str) -> Key:
    key: Key = ()
    for part in split_key(text):
        key = (*key, _name(part, key))
    return key


def _name(name: str, parent: Key) -> str:
    """Our own keys may be in any letter case. Users' names and PETSc's options stay as they are."""
    theirs = (len(parent) == 1 and parent[0] in _named_tables()) or parent[:2] == ("solver", "petsc")
    return name if theirs else name.strip().lower()


def _tidy(value: Raw, key: Key) -> Raw:
    """A copy with keys and choices in lower case, and Python callers' tuples, arrays and paths as TOML has them."""
    require_shallow(len(key))
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_tidy(item, (*key, str(index))) for index, item in enumerate(value)]
    if isinstance(value, Mapping):
        table: Document = {}
        for given, item in value.items():
            if (name := _name(str(given), key)) in table:
                raise InputError(f"{dotted((*key, name))} is given twice, in different letter cases; keep one")
            table[name] = _tidy(item, (*key, name))
        return table
    if isinstance(value, float) and value == np.inf and "permeability" in key[-2:]:
        return "inf"
    if isinstance(value, int) and abs(value) >= 2**63:
        raise InputError(f"{dotted(key)} is too large for a whole number; write it like 1e20")
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise InputError(f"{dotted(key)} is not valid text; check the terminal's encoding")
    is_choice = key in _CHOICES or key[::2] == ("boundary", "spread")
    return value.strip().lower() if isinstance(value, str) and is_choice else value


def _index(holder: Raw, key: Key, depth: int) -> int:
    if isinstance(holder, list) and key[depth] in map(str, range(len(holder))):
        return int(key[depth])
    hint = ", whose items are numbered from 0" if isinstance(holder, list) else ", not a table"
    raise InputError(f"{dotted(key)} cannot be set, since {dotted(key[:depth])} is {shown(holder)}{hint}")


def _rivals(key: Key) -> tuple[str, ...]:
    """The keys that setting this one replaces."""
    if len(key) == 3 and key[0] == "boundary":
        qualifiers = {name for model in MODELS for name in physics_of(model).qualifiers}
        conditions = {known[2] for known in _known_keys() if len(known) == 3 and known[0] == "boundary"} - qualifiers
        return (*conditions, *["spread"] * (key[2] in ("pressure", "head"))) if key[2] in conditions else ()
    if len(key) == 2 + (key[0] in _named_tables()) and key[0] in _RIVALS:
        return next((names for names in _RIVALS[key[0]] if key[-1] in names), ())
    return _MESH_RIVALS.get(key[1], ()) if len(key) == 2 and key[0] == "mesh" else ()


@functools.cache
def _named_tables() -> set[str]:
    """Those whose keys are names of the user's."""
    return {
        key[0] for key, field in _known_keys().items() if len(key) == 1 and typing.get_origin(field.annotation) is dict
    }


@functools.cache
def _known_keys() -> dict[Key, FieldInfo]:
    return {key: field for model in MODELS for key, field in keys(physics_of(model).tables).items()}
