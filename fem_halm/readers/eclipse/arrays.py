"""Arrays of one value a cell."""

import math

import numpy as np

from fem_halm.geometry.lattice import cell_name, first
from fem_halm.limits import require_memory
from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.scanner import Place, Record, Scanner

Box = tuple[slice, ...]  # in k, j and i
_UNSET = np.finfo(float).min  # tells a cell that a keyword leaves out from one that it gives NaN


class CellArrays(dict[str, np.ndarray]):
    """By keyword, in the file's units, with shape (nz, ny, nx). NaN marks a cell that has no value."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        super().__init__()
        self.shape = shape
        self.places: dict[str, Place] = {}  # where each was last changed
        self.whole: Box = tuple(slice(0, size) for size in shape)
        self.box = self.whole

    def add(self, name: str, values: np.ndarray, place: Place) -> None:
        self[name], self.places[name] = values, place

    def read(self, scanner: Scanner) -> None:
        name = scanner.place.keyword
        array = self.writable(name, scanner.place)
        takes_top = name in keywords.FROM_THE_TOP_LAYER and self.box[0].start == 0
        below = array[(slice(1, None if takes_top else 1), *self.box[1:])]
        below[np.isnan(below)] = _UNSET
        self.fill(array[self.box], scanner, name in (*keywords.SIZES, "TOPS"))
        np.copyto(below, array[0][self.box[1:]], where=below == _UNSET)

    def fill(self, view: np.ndarray, scanner: Scanner, may_give_top: bool = False) -> None:
        """The cells of the present box, from the keyword's numbers."""
        nz, ny, nx = view.shape
        expected = f"one for each of the {nx} x {ny} x {nz} cells" + (" in the BOX" if self.box != self.whole else "")
        top_layer = nx * ny if may_give_top and nz > 1 else None
        values = view.ravel()
        scanner.values(values, expected + (f", or {top_layer} for the top layer" if top_layer else ""), top_layer)
        if not view.flags.c_contiguous:
            view[...] = values.reshape(view.shape)

    def parse_box(self, items: Record, before: Box, place: Place) -> Box:
        """From i1 i2 j1 j2 k1 k2. With none of them it is the box `before`; else a default is the grid's end."""
        if not any(items):
            return before
        box = []
        for axis, size in enumerate(self.shape[::-1]):
            low, high = place.integer(items, 2 * axis, 1), place.integer(items, 2 * axis + 1, size)
            if not 1 <= low <= high <= size:
                raise place.error(f"has {'ijk'[axis]} from {low:g} to {high:g}; keep it in order, within 1 to {size}")
            box.append(slice(low - 1, high))
        return tuple(box[::-1])

    def require(self, name: str, good: np.ndarray, rule: str) -> None:
        """Refuse the first cell that is not `good`."""
        if not good.all():
            cell = first(~good)
            value = self[name][cell]
            found = "is NaN or has no value" if np.isnan(value) else f"is {value:g}"
            place = self.places[name]
            raise Place(name, place.path, place.line).error(f"{found} in {cell_name(cell)}; {rule}")

    def readable(self, name: str, place: Place) -> np.ndarray:
        if name in self:
            return self[name]
        if math.isnan(default := self._default(name, place)):
            raise place.error(f"uses {name}, which has no values yet; give them first")
        return np.broadcast_to(default, self.shape)

    def writable(self, name: str, place: Place, default: float | None = None) -> np.ndarray:
        """`default` is for an array that no keyword names."""
        if name not in self:
            default = self._default(name, place) if default is None else default
            # The array, and the temporary copies made while it is filled.
            require_memory(24 * math.prod(self.shape), f"{place.where}: {name}")
            self[name] = np.full(self.shape, default)
        self.places[name] = place
        return self[name]

    def _default(self, name: str, place: Place) -> float:
        if name in keywords.REFUSED:
            raise place.error(f"acts on {name}, which {keywords.REFUSED[name]}")
        if name in keywords.TRANSMISSIBILITIES:
            raise place.error(f"cannot act on {name}; use EQUALS, ADD, MULTIPLY, MINVALUE or MAXVALUE")
        if (default := keywords.default_of(name)) is None:
            raise place.error(f"needs the name of a cell array such as PERMX, not {name[:40]!r}")
        return default
