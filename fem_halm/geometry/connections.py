"""Which cells of a reservoir grid pass fluid to which, and how easily."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

OUTSIDE = -1  # stands for the cell beyond a side of the grid
NO_FACE = -1  # the axis of a connection from within one cell to within another
UNEDITED = np.array([1.0, 0.0, 0.0, np.inf])
_WHOLE = np.array([0.0, 1.0], dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Connections:
    """One row each. It leaves its first cell by the far face along its axis, and enters the second by the near one.

    Its transmissibility T is in m³, and passes the rate T Δp/μ.
    """

    cells: np.ndarray  # (n, 2)
    axes: np.ndarray
    halves: np.ndarray  # (n, 2): the transmissibility from each cell's centre to the face, over its permeability
    windows: np.ndarray  # (n, 2, 2): where it begins and ends along k on each cell's face, from 0 to 1
    edits: np.ndarray  # (n, 4): T is multiplied by the first, raised by the second, and kept between the others

    @classmethod
    def of(
        cls, first: np.ndarray, second: np.ndarray, axis: int, halves: np.ndarray, windows: np.ndarray = _WHOLE
    ) -> "Connections":
        count = len(first)
        return cls(
            np.column_stack([first, second]).astype(np.int32),
            np.full(count, axis, dtype=np.int8),
            np.array(np.broadcast_to(halves, (count, 2)), dtype=float),
            np.array(np.broadcast_to(windows, (count, 2, 2)), dtype=np.float32),
            np.tile(UNEDITED, (count, 1)),
        )

    @classmethod
    def joined(cls, parts: Sequence["Connections"]) -> "Connections":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def __len__(self) -> int:
        return len(self.axes)

    def __getitem__(self, chosen: np.ndarray) -> "Connections":
        return Connections(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def markers(self) -> np.ndarray:
        """The side of the grid that each is on, from 1 for xmin; 0 if it is inside."""
        is_outside = self.cells == OUTSIDE
        return is_outside.any(axis=1) * (2 * self.axes + 1 + is_outside[:, 1])

    @property
    def gain_count(self) -> int:
        """Of those through faces that may pass more than the rock would, by over 1%."""
        scale, added, least, _ = self.edits[self.axes != NO_FACE].T
        return int(np.count_nonzero((scale > 1.01) | (added > 0) | (least > 0)))

    def resistances(self, permeability: np.ndarray) -> np.ndarray:
        """Of the two half cells in series. `permeability` has one row a cell, along its i, j and k."""
        inside = (self.cells != OUTSIDE) & (self.axes != NO_FACE)[:, None]
        with np.errstate(all="ignore"):
            return np.where(inside, 1 / (self.halves * permeability[self.cells, self.axes[:, None]]), 0).sum(axis=1)

    def transmissibilities(self, permeability: np.ndarray) -> np.ndarray:
        resistances, (scale, added, least, most) = self.resistances(permeability), self.edits.T
        return np.clip(scale / np.where(resistances > 0, resistances, np.inf) + added, least, most)

    def halved(self) -> tuple["Connections", np.ndarray, np.ndarray, np.ndarray]:
        """The pieces that they fall into when each cell is cut in eight.

        Gives the pieces, which still name the uncut cells; the child of each of those, as its i, j and k from 0 to 1;
        the row that each piece comes from; and its share of that.
        """
        parts = [self._halved_along(axis) for axis in (0, 1, 2, NO_FACE)]
        rows, children, shares, windows = (np.concatenate(column) for column in zip(*parts, strict=True))
        whole = self[rows]
        pieces = replace(whole, halves=2 * shares[:, None] * whole.halves, windows=windows.astype(np.float32))
        return pieces, children, rows, shares

    def _halved_along(self, axis: int) -> tuple[np.ndarray, ...]:
        rows = np.flatnonzero(self.axes == axis)
        offsets = np.array(list(np.ndindex(2, 2, 2)), dtype=np.int8)
        shares, windows = np.ones(len(rows)), np.broadcast_to(_WHOLE, (len(rows), 2, 2))
        layers = np.zeros((len(rows), 2), dtype=np.int8)
        if axis in (0, 1):
            kept, shares, layers, windows = _cut_at_the_middle(self.windows[rows])
            rows, offsets = rows[kept], offsets[offsets[:, 2] == 0]
        if axis != NO_FACE:
            offsets = offsets[offsets[:, axis] == 0]
        children = np.tile(offsets[None, :, None], (len(rows), 1, 2, 1))
        children[..., 2] += layers[:, None]
        if axis != NO_FACE:
            children[:, :, 0, axis] = 1
        count = len(offsets)
        return rows.repeat(count), children.reshape(-1, 2, 3), shares.repeat(count) / count, windows.repeat(count, 0)


def _cut_at_the_middle(windows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each piece's row and share; and on both faces, its layer from 0 to 1 and its window within that."""
    starts, lengths = windows[..., 0].astype(float), np.maximum(np.diff(windows)[..., 0], 1e-12)
    cuts = np.sort(((0.5 - starts) / lengths).clip(0, 1), axis=1)
    ends = np.pad(cuts, ((0, 0), (1, 1)), constant_values=((0, 0), (0, 1)))
    rows, pieces = np.nonzero(np.diff(ends) > 1e-6)
    spans = np.column_stack([ends[rows, pieces], ends[rows, pieces + 1]])
    parts = 2 * (starts[rows, :, None] + lengths[rows, :, None] * spans[:, None])
    layers = (parts.mean(axis=2) > 1).astype(np.int8)
    return rows, np.diff(spans)[:, 0], layers, (parts - layers[..., None]).clip(0, 1)


def edited(edits: np.ndarray, operation: str, value: np.ndarray | float) -> np.ndarray:
    """Rows of `Connections.edits` after one more of "set", "add", "multiply", "at least" and "at most"."""
    scale, added, least, most = np.moveaxis(edits, -1, 0)
    parts: tuple[np.ndarray | float, ...]
    if operation == "set":
        parts = 0.0, value, 0.0, np.inf
    elif operation == "add":
        parts = scale, added + value, np.maximum(least + value, 0), np.maximum(most + value, 0)
    elif operation == "multiply":
        parts = scale * value, added * value, least * value, np.where(np.isinf(most), 1, value) * most
    else:
        bound = np.maximum if operation == "at least" else np.minimum
        parts = scale, added, bound(least, value), bound(most, value)
    return np.stack(np.broadcast_arrays(*parts, scale)[:4], axis=-1)
