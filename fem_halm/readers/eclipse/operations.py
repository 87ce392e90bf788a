"""The keywords that edit arrays, within a box or a region."""

from collections.abc import Callable, Iterable

import numpy as np

from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.arrays import Box
from fem_halm.readers.eclipse.deck import Deck
from fem_halm.readers.eclipse.scanner import Place, Record

Cells = Box | np.ndarray

# What each does with its number; by region, three of them have other names.
_ARITHMETIC = {"EQUALS": "set", "ADD": "add", "MULTIPLY": "multiply", "MINVALUE": "at least", "MAXVALUE": "at most"}
_BY_REGION = {"EQUALREG": "set", "ADDREG": "add", "MULTIREG": "multiply"}
_APPLY = {"add": np.add, "multiply": np.multiply, "at least": np.maximum, "at most": np.minimum}

# OPERATE's functions, of the target r, the source x and two numbers.
_FUNCTIONS: dict[str, Callable[[np.ndarray, np.ndarray, float, float], np.ndarray]] = {
    "MULTA": lambda r, x, a, b: a * x + b,
    "POLY": lambda r, x, a, b: r + a * x**b,
    "SLOG": lambda r, x, a, b: 10 ** (a + b * x),
    "LOG10": lambda r, x, a, b: np.log10(x),
    "LOGE": lambda r, x, a, b: np.log(x),
    "INV": lambda r, x, a, b: 1 / x,
    "MULTX": lambda r, x, a, b: a * x,
    "ADDX": lambda r, x, a, b: a + x,
    "COPY": lambda r, x, a, b: x,
    "MAXLIM": lambda r, x, a, b: np.minimum(a, x),
    "MINLIM": lambda r, x, a, b: np.maximum(a, x),
    "MULTP": lambda r, x, a, b: a * x**b,
    "ABS": lambda r, x, a, b: np.abs(x),
    "MULTIPLY": lambda r, x, a, b: r * x,
}
_MOST_ITEMS = {
    **dict.fromkeys((*_ARITHMETIC, "COPY"), 8),
    **dict.fromkeys((*_BY_REGION, "COPYREG"), 4),
    "OPERATE": 11,
    "OPERATER": 7,
    "COPYBOX": 13,
}
KEYWORDS = frozenset(_MOST_ITEMS)


class Operations:
    """One keyword's records. A record with no box takes that of the record before it."""

    def __init__(self, deck: Deck, may_change: Callable[[str], bool]) -> None:
        self._deck, self._arrays, self._box, self._may_change = deck, deck.arrays, deck.arrays.box, may_change

    def apply(self, records: Iterable[tuple[Place, Record]]) -> None:
        for self._place, record in records:
            keyword = self._place.keyword
            self._items = self._place.padded(record, _MOST_ITEMS[keyword])
            target = self._name(keyword in ("COPY", "COPYREG"))
            cells = self._cells(keyword)
            if self._may_change(target):
                self._change(keyword, target, cells)

    def _name(self, item: int, default: str = "") -> str:
        return (self._items[item] or default).upper()

    def _cells(self, keyword: str) -> Cells:
        if keyword == "OPERATER":
            return self._region(self._name(6, "OPERNUM"), 1)
        if keyword in (*_BY_REGION, "COPYREG"):
            return self._region(region_array(self._place, self._items[3]) or self._deck.default_regions, 2)
        start = {"OPERATE": 1, "COPYBOX": 7}.get(keyword, 2)
        self._box = self._arrays.parse_box(self._items[start : start + 6], self._box, self._place)
        return self._box

    def _region(self, name: str, item: int) -> np.ndarray:
        number = self._place.integer(self._items, item)
        if name not in self._arrays and number != 1:
            raise self._place.error(f"needs {name}, which has no values yet; give them first, or name another array")
        return self._arrays.readable(name, self._place) == number

    def _change(self, keyword: str, target: str, cells: Cells) -> None:
        arrays, place = self._arrays, self._place
        if keyword in ("COPY", "COPYREG"):
            values = arrays.readable(self._name(0), place)[cells]
        elif keyword == "COPYBOX":
            values = arrays.readable(target, place)[arrays.parse_box(self._items[1:7], arrays.box, place)].copy()
            if values.shape != arrays.readable(target, place)[cells].shape:
                raise place.error("has two boxes of different sizes; make them alike")
        elif keyword in ("OPERATE", "OPERATER"):
            values = self._operated(target, cells, 7 if keyword == "OPERATE" else 2)
        else:
            return self._reckon((_ARITHMETIC | _BY_REGION)[keyword], target, cells, place.number(self._items, 1))
        arrays.writable(target, place)[cells] = np.trunc(values) if keywords.is_region(target) else values

    def _operated(self, target: str, cells: Cells, item: int) -> np.ndarray:
        name, place = self._name(item), self._place
        if name not in _FUNCTIONS:
            raise place.error(f"has the operation {name[:40]!r}; use one of {', '.join(_FUNCTIONS)}")
        source = self._arrays.readable(self._name(item + 1), place)[cells]
        before = self._arrays.readable(target, place)[cells] if name in ("POLY", "MULTIPLY") else source
        return _FUNCTIONS[name](before, source, *(place.number(self._items, item + step, 0.0) for step in (2, 3)))

    def _reckon(self, operation: str, name: str, cells: Cells, value: float) -> None:
        arrays, place = self._arrays, self._place
        if name in keywords.TRANSMISSIBILITIES:
            self._deck.edit_transmissibility(name, operation, cells, value, place)
        elif operation == "set":
            arrays.writable(name, place)[cells] = value
        elif name == "PORV" and operation == "multiply":
            # Pore volumes that were not given are computed later, from the geometry and MULTPV.
            arrays.writable("MULTPV", place)[cells] *= value
            arrays.writable(name, place)[cells] *= value
        elif value != {"add": 0, "multiply": 1}.get(operation):
            before = arrays.readable(name, place)[cells]
            if name == "PORV" and np.isnan(before).any():
                raise place.error("needs PORV to be given first; give it, or use MULTIPLY or EQUALS")
            arrays.writable(name, place)[cells] = _APPLY[operation](before, value)


def region_array(place: Place, letter: str | None) -> str | None:
    if letter is not None and letter.upper() not in keywords.REGION_LETTERS:
        raise place.error(f"has {letter[:40]!r} for its regions; use M, F or O, for MULTNUM, FLUXNUM or OPERNUM")
    return letter and keywords.REGION_LETTERS[letter.upper()]
