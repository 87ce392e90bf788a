"""Turns a case's values into SI, and keeps the record of them that summaries and reports show."""

import contextlib
import functools
import hashlib
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fem_halm.cases import names
from fem_halm.cases.case import Entry, Varying
from fem_halm.cases.schema import CellFile
from fem_halm.errors import InputError
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.tensors import INFINITE
from fem_halm.readers.cell_values import Request, read_cell_values
from fem_halm.readers.meshes import MeshFile
from fem_halm.summary import Json
from fem_halm.syntax import formula_parser
from fem_halm.syntax.formulas import FUNCTIONS, Field, clock, combine
from fem_halm.syntax.text import resolve
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.unit_doubts import notes_on
from fem_halm.syntax.units import KINDS, absolute_spelling, factor, is_gauge, respelled, split_quantity, to_si
from fem_halm.syntax.wording import Key, about, dotted, shown, written

T = TypeVar("T")

_INFINITIES = ("inf", "infinity", "infinite", "∞")


class Values:
    """Each method takes a key, its value as written, and a kind of quantity from `units.KINDS`."""

    mesh: MeshFile  # set once it is read; constants need none
    mesh_unit: str  # the unit of length that the mesh was written in

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.entries: list[Entry] = []
        self.resolved: Json = {}
        self.units: dict[str, str] = {}
        self.own_units: dict[str, tuple[str, float]] = {}  # by kind: a label, and a size that only this case knows
        self.gauges: list[Key] = []  # the keys that were given in gauge units
        self.files: dict[str, str] = {}
        self.notes: list[str] = []
        self.formulas: list[Varying] = []
        self.end: float | None = None  # of a run in time, once that is read
        self.changes: set[float] = set()  # the times before it at which a schedule moves on

    @property
    def geometry(self) -> Geometry:
        return self.mesh.geometry

    @property
    def active(self) -> Field:
        """1 in the grid's active cells, and 0 in the others."""
        active = self.geometry.fields.get("ACTNUM")
        return 1.0 if active is None or active.all() else (active != 0).astype(float)

    def constant(self, key: Key, raw: Raw, kind: str) -> Any:
        """A float, or for a list a tuple of them."""
        return self._read(key, raw, kind, varying=False)

    def field(self, key: Key, raw: Raw, kind: str) -> Any:
        """A Field, or for a list a tuple of them."""
        return self._read(key, raw, kind, varying=True)

    def above(self, key: Key, raw: Raw, kind: str, bound: float = 0.0) -> float:
        value = self.constant(key, raw, kind)
        if value <= bound:
            raise InputError(f"{dotted(key)} must be above {bound:g}, not {shown(raw)}")
        return value

    def times(self, key: Key, raws: list[Raw]) -> tuple[float, ...]:
        """In a list such as [1, 2, "3 h"] the unit may be meant for all."""
        times = self.constant(key, raws, "time")
        if self.units.get("time", "s") != "s" and any(raw and not isinstance(raw, str) for raw in raws):
            self.notes.append(f"{dotted(key)} has a time with no unit, which is taken in seconds.")
        return times

    def each(self, key: Key, own: Key, raws: list[Raw], read: Callable[[Raw], T]) -> list[T]:
        """Reads values by a function that records each under `own`, and records them as one list under `key`."""
        holder, items, found = functools.reduce(dict.__getitem__, own[:-1], self.resolved), [], []
        beside = holder.pop(own[-1])
        for raw in raws:
            items.append(read(raw))
            found.append((holder.pop(own[-1]), self.entries.pop().si))
        holder[own[-1]] = beside
        self.default(key, [si for si, _ in found])
        self.entries.append(Entry(dotted(key), written(raws, quote=False), f"[{', '.join(text for _, text in found)}]"))
        return items

    def constants_among(self, raws: list[Raw], kind: str) -> list[float]:
        """Those that are numbers, with a unit or without. Nothing is recorded, nor refused."""
        found = []
        for raw in raws:
            with contextlib.suppress(InputError):
                number, unit = (split_quantity(raw, kind) or (0.0, "?")) if isinstance(raw, str) else (float(raw), "")
                found.append(to_si(number, unit, kind) if unit else number)
        return found

    def require_axes(self, key: Key, raw: list[Raw]) -> None:
        if len(raw) != (dimension := self.geometry.dimension):
            raise InputError(
                f"{dotted(key)} needs {dimension} components, as the mesh is {dimension}-D, not {len(raw)}"
            )

    def record(self, key: Key, raw: Raw, si: Raw = None, unit: str = "") -> None:
        """Note a value, which is the same in SI unless `si` says otherwise."""
        si = raw if si is None else si
        self.default(key, si)
        label = unit if not isinstance(si, dict) else ""
        self.entries.append(
            Entry(dotted(key), written(raw, quote=False), f"{written(si, quote=False)} {label}".strip())
        )

    def default(self, key: Key, si: Raw) -> None:
        table = self.resolved
        for part in key[:-1]:
            table = table.setdefault(part, {})
        table[key[-1]] = si

    def relative(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.directory)).as_posix()

    def fingerprint(self, path: Path) -> None:
        try:
            with path.open("rb") as stream:
                self.files[self.relative(path)] = hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}") from None

    def _read(self, key: Key, raw: Raw, kind: str, varying: bool) -> Any:
        with about(key):
            value, si = self._convert(key, raw, kind, varying)
        self.record(key, _as_written(raw), si, KINDS[kind][0])
        return value

    def _convert(self, key: Key, raw: Raw, kind: str, varying: bool) -> tuple[Field | tuple, Raw]:
        """The value, and its account in JSON."""
        if isinstance(raw, list):
            pairs = [self._convert(key, item, kind, varying) for item in raw]
            return tuple(value for value, _ in pairs), [si for _, si in pairs]
        if isinstance(raw, CellFile):
            return self._file(key, raw, kind)
        if kind in ("permeability", "conductivity") and isinstance(raw, str) and raw.strip().lower() in _INFINITIES:
            return INFINITE, "inf"
        value = self._text(key, raw, kind, varying) if isinstance(raw, str) else float(raw)
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{shown(raw)} is too large a number")
        return value, value if isinstance(value, float) else " ".join(raw.split())

    def _file(self, key: Key, raw: CellFile, kind: str) -> tuple[Field, Raw]:
        path = resolve(raw.file, self.directory)
        request = Request(kind, raw.unit, raw.axes, raw.name, self.mesh_unit, self._region(key))
        found = read_cell_values(path, self.geometry, request)
        self.fingerprint(path)
        self.notes += [f"{self.relative(path)}: {note}" for note in found.notes]
        scale = found.multiple * self._factor(key, found.unit, kind) if found.unit else 1.0
        # Results that were stored with these rows in the file's order are not this case's.
        account = {**_as_written(raw), "scale": scale} | ({"reordered": True} if found.reordered else {})
        return combine("*", found.values, scale), account

    def _region(self, key: Key) -> np.ndarray | None:
        """The cells of the region whose key this is."""
        regions = self.geometry.regions
        index = names.find(key[1], [region.names for region in regions]) if key[0] == "region" else None
        return None if index is None else regions[index].cells

    def _text(self, key: Key, text: str, kind: str, varying: bool) -> Field:
        if not text.strip():
            raise InputError("the value is empty; give one, or remove the key")
        fields: dict[str, Field] = dict(self.geometry.fields) if varying else {}
        if key[0] == "exact" and self.end is not None:
            fields["t"] = clock(self.end)
        number, unit = split_quantity(text, kind) or (0.0, "")
        operands = {name.lower() for name in fields if not unit[:1].isalpha()}  # an array may be named as a unit is
        if _is_unit(respelled(unit), operands):
            value = to_si(number, unit, kind)
            self._note_unit(key, unit, kind)
            return value
        return formula_parser.parse(text, self.geometry.dimension if varying else 0, fields)

    def _factor(self, key: Key, unit: str, kind: str) -> float:
        scale = factor(unit, kind)
        self._note_unit(key, unit, kind)
        return scale

    def _note_unit(self, key: Key, unit: str, kind: str) -> None:
        """Results are shown in `units`, so each is one that `factor` takes."""
        self.notes += notes_on(unit)
        if is_gauge(unit) and key not in self.gauges:
            self.gauges.append(key)
        unit = "K" if kind == "temperature" else absolute_spelling(unit)
        if kind != "length" or key == ("mesh", "size"):  # a grain's diameter says nothing of the model's size
            self.units.setdefault(kind, re.sub(r"\bu(?=[mDL]\b)", "µ", unit.strip()))


def _is_unit(rest: str, keywords: set[str]) -> bool:
    """Whether what follows a number is a unit, and not more of a formula. min is a minute unless it has arguments."""
    used = formula_parser.names_in(rest)
    known = {"x", "y", "z", "pi", "e", *FUNCTIONS, *keywords} - {"min"}
    formula = used & known or re.search(r"[a-z]\(|,|^[-+^]|PERM|PORO", rest)
    return rest == "%" or bool(used and not formula)


def _as_written(raw: Raw) -> Raw:
    if isinstance(raw, list):
        return [_as_written(item) for item in raw]
    return raw.model_dump(exclude_none=True) if isinstance(raw, CellFile) else raw
