"""Grids whose cells are all parallelepipeds, in 3-D or flattened to 2-D."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fem_halm.geometry.grid import Grid

# The range of lengths, in a file's own unit.
SMALLEST, LARGEST = 1e-12, 1e12

_LEVEL = 1e-6  # a layer is flat and uniform if it is so to this fraction of its thickness


def cell_name(index: tuple[int, ...]) -> str:
    """A cell given as (k, j, i) from 0, as ECLIPSE counts it."""
    return f"cell ({index[2] + 1}, {index[1] + 1}, {index[0] + 1})"


def first(mask: np.ndarray) -> tuple[int, ...]:
    """The index of the first true entry, in the order of the file."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def window_of(active: np.ndarray) -> np.ndarray:
    """As `Grid.window`: the least range of i, j and k that holds the active cells."""
    used = (np.flatnonzero(active.any(axis=others)) for others in ((0, 1), (0, 2), (1, 2)))
    return np.array([(indices[0], indices[-1] + 1) for indices in used])


def side_cells(active: np.ndarray, solid: np.ndarray) -> Iterator[np.ndarray]:
    """Marks those on xmin, xmax and so on: in each row within the window, the outermost solid cell, if it is active."""
    within = np.zeros_like(solid)
    box = tuple(slice(*ends) for ends in window_of(active)[::-1])
    within[box] = solid[box]
    for axis, end in np.ndindex(3, 2):
        passed = np.cumsum(within, axis=2 - axis, dtype=np.int32)
        yield active & (passed == (passed.take([-1], axis=2 - axis) if end else 1))


@dataclass(frozen=True, eq=False)
class Lattice:
    """Either `lines` along x, y and z, or `frames` of shape (nz, ny, nx, 4, 3), as `Grid` defines them."""

    shape: tuple[int, ...]  # nz, ny, nx
    lines: Sequence[np.ndarray] | None = None
    frames: np.ndarray | None = None

    def flat_thickness(self, active: np.ndarray) -> float | None:
        """The thickness, if the active cells make one level layer with upright sides."""
        if self.shape[0] > 1:
            return None
        if self.frames is None:
            return float(np.diff(self._lines()[2])[0])
        frames = self.frames[active]
        thickness = frames[:, 3, 2]
        flaws = (np.ptp(thickness), np.ptp(frames[:, 0, 2]), frames[:, 1:3, 2], frames[:, 3, :2])
        level = max(np.abs(flaw).max() for flaw in flaws) <= _LEVEL * thickness.min()
        return float(thickness.mean()) if level else None

    def grid(self, dimension: int, fields: dict[str, np.ndarray]) -> Grid:
        frames = None if self.frames is None else self.frames.reshape(-1, 4, 3)[:, : dimension + 1, :dimension]
        cell = "quadrilateral" if dimension == 2 else "hexahedron"
        return Grid(tuple(self._lines()[:dimension]), cell, frames, fields, depth=True)

    def _lines(self) -> Sequence[np.ndarray]:
        """Beside frames they only give the shape, and the cells' mean size."""
        if self.frames is None:
            return self.lines or ()
        sizes = np.linalg.norm(self.frames.reshape(-1, 4, 3)[:, 1:], axis=2).mean(axis=0)
        return [size * np.arange(count + 1) for size, count in zip(sizes, self.shape[::-1], strict=True)]
