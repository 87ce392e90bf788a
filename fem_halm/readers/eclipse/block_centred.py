"""Grids given by DX, DY, DZ and TOPS: boxes that connect by index, each at its own depth."""

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.connections import Connections
from fem_halm.geometry.grid import cube
from fem_halm.geometry.lattice import LARGEST, SMALLEST, Lattice, cell_name, first
from fem_halm.limits import require_memory
from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.deck import Deck

_RESOLUTION = 1e-13
_SLIVER = 1e-3  # the size of an inactive cell that has none, relative to its neighbours'


class BlockCentred:
    """Lengths are in metres, and arrays have shape (nz, ny, nx)."""

    tolerance = 0.0

    def __init__(self, deck: Deck, porous: np.ndarray) -> None:
        self._deck = deck
        self._metres = keywords.METRES[deck.length_unit]
        self._sizes = [self._size(axis, porous) for axis in range(3)]
        self.thickness = self._sizes[2]
        self.solid = (self._sizes[0] > 0) & (self._sizes[1] > 0) & (self._sizes[2] > 0)
        self._porous = porous & self.solid
        self._tops = self._read_tops(self._porous)
        for axis, size in enumerate(self._sizes):
            reach = size.sum(axis=2 - axis).max() + (np.abs(self._tops).max() if axis == 2 else 0.0)
            if (lost := (size > 0) & (size < _RESOLUTION * reach)).any():
                raise InputError(
                    f"{deck.path}: {keywords.SIZES[axis]} of {cell_name(first(lost))} is lost in round-off "
                    f"beside coordinates of {reach:g} m; check the cells' sizes and TOPS"
                )
        self._steps = [self._sizes[0][0, 0], self._sizes[1][0, :, 0], self._sizes[2][:, 0, 0]]
        self._lines = [np.concatenate([[0.0], np.cumsum(step)]) for step in self._steps]
        self._lines[2] += self._tops[0, 0, 0]
        self._is_even = [(size == _along(self._steps[axis], axis)).all() for axis, size in enumerate(self._sizes)]

    def volumes(self) -> np.ndarray:
        return self._sizes[0] * self._sizes[1] * self._sizes[2]

    def _is_regular(self) -> bool:
        depths = self._lines[2]
        slack = 1e-6 * self._steps[2].min() + 1e-12 * np.abs(depths).max()  # TOPS are rounded, and so are sums of DZ
        is_level = np.abs(self._tops - _along(depths[:-1], 2)).max() <= slack
        return bool(all(self._is_even) and self.solid.all() and is_level)

    def lattice(self, active: np.ndarray) -> Lattice:
        if self._is_regular():
            return Lattice(active.shape, lines=self._lines)
        return Lattice(active.shape, frames=self.boxes(active).reshape(*active.shape, 4, 3))

    def boxes(self, active: np.ndarray) -> np.ndarray:
        """As `Grid.frames`."""
        require_memory(300 * active.size, f"the geometry of {self._deck.path}")
        frames = np.zeros((*active.shape, 4, 3))
        frames[..., 0, 2] = self._tops
        for axis, size in enumerate(self._sizes):
            frames[..., 1 + axis, axis] = np.where(size > 0, size, _SLIVER * size[active].min())
            if axis < 2:
                frames[..., 0, axis] = np.cumsum(size, axis=2 - axis) - size
        return frames.reshape(-1, 4, 3)

    def corners(self, cells: np.ndarray) -> np.ndarray:
        ends = [np.cumsum(self._sizes[0], axis=2), np.cumsum(self._sizes[1], axis=1), self._tops + self.thickness]
        far, sizes = (np.column_stack([part.ravel()[cells] for part in parts]) for parts in (ends, self._sizes))
        return far[:, None] + (cube(3) - 1) * sizes[:, None]

    def as_pillars(self) -> tuple[np.ndarray, np.ndarray] | None:
        """COORD and ZCORN, if the deck asks for cells that meet where they overlap, or that slope."""
        deck, (_, ny, nx) = self._deck, self.solid.shape
        surface = deck.vectors.get("DEPTHZ")
        if surface is None and ("NEWTRAN" not in deck.places or self._is_regular()):
            return None
        if not all(self._is_even[:2]):
            place = deck.places["NEWTRAN" if surface is None else "DEPTHZ"]
            raise place.error("needs DX to vary along i only, and DY along j; remove it, or give COORD and ZCORN")
        faces = np.stack([self._tops, self._tops + self.thickness], axis=1).reshape(-1, ny, nx)
        depths = faces.repeat(2, axis=1).repeat(2, axis=2)
        if surface is not None:
            if "TOPS" in deck.arrays:
                raise deck.error("DEPTHZ", "and TOPS both give the depth; keep one of them")
            depths += self._metres * surface.reshape(ny + 1, nx + 1).repeat(2, axis=0).repeat(2, axis=1)[1:-1, 1:-1]
        deck.places.setdefault("COORD", deck.places["NEWTRAN" if surface is None else "DEPTHZ"])
        deck.places.setdefault("ZCORN", deck.places["COORD"])
        x, y = np.meshgrid(*self._lines[:2])
        return np.stack([x, y, 0 * x, x, y, 0 * x + 1], axis=-1).ravel(), depths.ravel()

    def _steepness(self, active: np.ndarray, axis: int) -> np.ndarray:
        """ECLIPSE's correction for dip: the square of the distance to the next cell's centre, over that in plan.

        It is NaN unless both are active.
        """
        size, centres = self._sizes[axis], np.where(active, self._tops + self.thickness / 2, np.nan)
        rise = np.diff(centres, axis=2 - axis, append=np.nan)
        return 1 + (2 * rise / (size + np.roll(size, -1, axis=2 - axis))) ** 2

    def detours(self, active: np.ndarray) -> np.ndarray | None:
        """As `Fabric.detours`: the mean steepness of a cell's two halves, which resist in series."""
        found = []
        for axis in (0, 1):
            onward = self._steepness(active, axis)
            back = np.roll(onward, 1, axis=2 - axis)
            mean = (np.where(np.isnan(onward), back, onward) + np.where(np.isnan(back), onward, back)) / 2
            found.append(np.nan_to_num(mean, nan=1.0).ravel())
        return np.column_stack(found) if np.max(found) > 1 + 1e-9 else None

    def _plain_halves(self, axis: int) -> np.ndarray:
        return (2 * self._sizes[axis - 1] * self._sizes[axis - 2] / self._sizes[axis]).ravel()

    def box_halves(self, active: np.ndarray) -> np.ndarray:
        """As `LinkedGrid.halves`."""
        halves = np.column_stack([self._plain_halves(axis) for axis in range(3)])
        if (detours := self.detours(active)) is not None:
            halves[:, :2] /= detours
        return np.where(active.reshape(-1, 1), halves, 0.0)

    def halves(self, cells: np.ndarray, owners: np.ndarray, axis: int, end: int) -> np.ndarray:
        detours = self.detours(self._porous) if axis < 2 else None
        return self._plain_halves(axis)[cells] / (1 if detours is None else detours[cells, axis])

    def halves_under(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        return self._plain_halves(2)[lower]

    def lateral(self, active: np.ndarray, axis: int) -> Connections:
        steepness = self._steepness(active, axis).ravel()
        cells = np.flatnonzero(np.isfinite(steepness))[:, None] + [0, active.shape[2] ** axis]
        return Connections.of(cells[:, 0], cells[:, 1], axis, self._plain_halves(axis)[cells] / steepness[cells[:, :1]])

    def gaps(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """Cells meet by index, so only other cells can lie between them; and even those of no thickness part them."""
        passed, layer = np.cumsum(self.thickness, axis=0).ravel(), self.solid[0].size
        return (passed[lower - layer] - passed[upper] + SMALLEST * (lower - upper > layer))[:, None]

    def _size(self, axis: int, porous: np.ndarray) -> np.ndarray:
        deck, name, vector = self._deck, keywords.SIZES[axis], keywords.SIZE_VECTORS[axis]
        arrays = deck.arrays
        if vector in deck.vectors:
            if name in arrays:
                raise deck.places[vector].error(f"and {name} both give the cells' sizes; keep one of them")
            arrays[name] = np.broadcast_to(_along(deck.vectors[vector], axis), arrays.shape).copy()
            arrays.places[name] = deck.places[vector]
        elif name not in arrays:
            raise InputError(f"{deck.path} has no {name} or {vector}; give DX, DY and DZ, or COORD and ZCORN")
        size = arrays[name]
        if np.isnan(size).any():  # a cell that has none takes that of the cell above
            size[...] = np.take_along_axis(size, _last_given(size), axis=0)
        usable = (size == 0) | ((size >= SMALLEST) & (size <= LARGEST))
        arrays.require(name, usable | ~porous, f"it must be 0, or a length from {SMALLEST:g} to {LARGEST:g}")
        if not usable.all():  # such cells are inactive: give them the size of others with the same index
            others = tuple(other for other in range(3) if other != 2 - axis)
            typical = np.where(usable, size, 0.0).max(axis=others, keepdims=True)
            np.copyto(size, np.where(typical > 0, typical, typical.max()), where=~usable)
        size *= self._metres
        return arrays.pop(name)

    def _read_tops(self, active: np.ndarray) -> np.ndarray:
        """A cell with no TOPS lies under the one above, and a grid with none starts at depth 0."""
        arrays = self._deck.arrays
        below_top = np.cumsum(self.thickness, axis=0) - self.thickness
        if "TOPS" not in arrays:
            return below_top
        given = arrays["TOPS"]
        given = given[:1] if np.isnan(given[1:]).all() else given
        usable = np.abs(given) <= LARGEST
        # Where the column would start if it had no gaps down to this cell.
        surface = np.where(usable, given * self._metres - below_top[: len(given)], np.nan)
        surface = np.take_along_axis(surface, _last_given(surface), axis=0)
        known = ~np.isnan(surface)
        arrays.require("TOPS", ~active | usable | (known & np.isnan(given)), "give the top layer a finite depth")
        surface = np.where(known, surface, np.nanmin(surface, initial=np.inf) if known.any() else 0.0)
        return (surface if len(surface) == 1 else self._stacked(surface, active)) + below_top

    def _stacked(self, surface: np.ndarray, active: np.ndarray) -> np.ndarray:
        """No cell starts above the bottom of an active one over it."""
        stacked = np.maximum(surface, np.maximum.accumulate(np.where(active, surface, -np.inf)))
        if (inside := active & (stacked - surface > 0.01 * self.thickness)).any():
            self._deck.note(
                f"TOPS puts {inside.sum():,} cells within those above them, as it does {cell_name(first(inside))}. "
                "They are stacked below those, as OPM Flow stacks them."
            )
        return stacked


def _along(values: np.ndarray, axis: int) -> np.ndarray:
    return values.reshape(-1, *[1] * axis)


def _last_given(values: np.ndarray) -> np.ndarray:
    """For each cell, the nearest layer at or above it that is not NaN."""
    return np.maximum.accumulate(np.where(np.isnan(values), 0, _along(np.arange(len(values)), 2)), axis=0)
