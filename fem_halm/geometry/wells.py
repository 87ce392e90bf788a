"""Where a well lies."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fem_halm.geometry.base import Geometry
from fem_halm.geometry.grid import Grid
from fem_halm.keeper import ON_EVERY_RANK

UPRIGHT = 2  # the axis of a vertical well, also in 2-D


class Bore(NamedTuple):
    radius: float
    skin: float
    pressure: float | None  # if that is given, and not the rate
    datum: tuple[float, ...]  # the point at which the bottom-hole pressure holds


@dataclass(frozen=True, eq=False)
class Well:
    """It lies either `at` a place or along a `path`."""

    name: str
    at: tuple[float, ...] = ()  # a point; or, in 3-D, the (x, y) of a vertical well
    interval: tuple[float, float] | None = None  # of z, for a vertical well; None is the whole column
    # The indices from 0 of cells of the unrefined grid, one row each.
    path: np.ndarray | None = field(default=None, metadata=ON_EVERY_RANK)
    rate: float = 0.0  # m³/s; positive injects
    is_mass: bool = False  # the rate is in kg/s instead
    bore: Bore | None = None
    # For a path with no bore: as `crossed`, on the unrefined mesh.
    spread: tuple[np.ndarray, np.ndarray] | None = field(default=None, metadata=ON_EVERY_RANK)


class Places(NamedTuple):
    """Where a well's two pressures hold."""

    cells: np.ndarray  # their mean
    datum: np.ndarray | None  # if it has a radius


class Completions(NamedTuple):
    """A well as pieces that each run through the middle of a box, along one of its axes."""

    cells: np.ndarray
    axes: np.ndarray
    lengths: np.ndarray  # shared between the cells that a piece runs between; in 2-D, as parts of the thickness


def crossed(
    geometry: Geometry, at: tuple[float, ...], interval: tuple[float, float] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The cells that touch a point or a vertical line, and its length in each. A point's is 1."""
    if len(at) == geometry.dimension:
        cells = geometry.touching(np.array(at))
        return cells, np.ones(len(cells))
    column = geometry.bounds()[:, 2]
    return geometry.pierce(at[0], at[1], *np.clip(interval or column, *column))


def sizes(grid: Grid, cells: np.ndarray) -> np.ndarray:
    """Along i and j in plan, and along k in depth, as simulators take them. In 2-D the last is 1."""
    if grid.frames is None:
        found = np.column_stack([np.diff(line)[i] for line, i in zip(grid.lines, grid.indices(cells), strict=True)])
    else:
        edges = grid.frames[cells, 1:]
        found = np.column_stack([np.linalg.norm(edges[:, :2, :2], axis=2), np.abs(edges[:, 2:, -1])])
    return np.pad(found, ((0, 0), (0, 3 - grid.dimension)), constant_values=1)


def completions(grid: Grid, well: Well, refine: int, permeability: Callable[[np.ndarray], np.ndarray]) -> Completions:
    """On a grid that was refined that often. `permeability` gives that of its cells, along i, j and k."""
    if well.path is None:
        cells, lengths = crossed(grid, well.at, well.interval)
        return Completions(cells, np.full(len(cells), UPRIGHT), lengths / (len(cells) if grid.dimension == 2 else 1))
    count, path = 1 << refine, well.path
    middles = grid.numbers(list((count * path + count // 2).T), np.array(0))
    spans = _spans(path, sizes(grid, middles), permeability(middles))
    parts = []
    for axis in np.flatnonzero(spans.any(axis=0)):
        ranges = [np.arange(count) if own == axis else np.unique([(count - 1) // 2, count // 2]) for own in range(3)]
        offsets = np.array(np.meshgrid(*ranges[: grid.dimension])).reshape(grid.dimension, -1)
        rows = np.flatnonzero(spans[:, axis])
        cells = grid.numbers(list(count * path[rows].T[..., None] + offsets[:, None]), np.array(0)).ravel()
        abreast = offsets.shape[1] / (count if axis < grid.dimension else 1)
        lengths = spans[rows, axis].repeat(offsets.shape[1]) * sizes(grid, cells)[:, axis] / abreast
        parts.append((cells, np.full(len(cells), axis), lengths))
    return Completions(*map(np.concatenate, zip(*parts, strict=True)))


def _spans(path: np.ndarray, sides: np.ndarray, permeability: np.ndarray) -> np.ndarray:
    """How much of each cell's size the well counts for along each axis.

    It runs half-way towards the cell before and the one after. The inflows of its three projections add as the sides
    of a right angle do, which is how simulators take a slanting well.
    """
    if len(path) == 1:
        return np.eye(3)[[UPRIGHT]]
    steps = np.abs(np.diff(path, axis=0))
    steps = np.pad(steps / steps.max(axis=1, keepdims=True), ((1, 1), (0, 0)), "edge")
    spans = (steps[1:] + steps[:-1]) / 2
    inflows = spans * sides * np.sqrt(np.roll(permeability, 1, axis=1) * np.roll(permeability, 2, axis=1))
    total = inflows.sum(axis=1, keepdims=True)
    return spans * np.divide(
        np.linalg.norm(inflows, axis=1, keepdims=True), total, np.ones_like(total), where=total > 0
    )


def abreast(grid: Grid, pieces: Completions) -> np.ndarray:
    """For each piece, over how many cells the well is shared along the two other axes: 2 if it lies on a face."""
    keys, indices = 3 * pieces.cells + pieces.axes, grid.indices(pieces.cells)
    counts = np.ones((len(keys), 3), dtype=int)
    for axis, (index, stride) in enumerate(zip(indices, grid.strides, strict=True)):
        before, after = (np.isin(keys + 3 * step, keys) for step in (-stride, stride))
        counts[:, axis] += (before & (index > 0)) | (after & (index + 1 < grid.shape[axis]))
    return across(counts, pieces.axes)


def across(values: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """From one value along each axis, those along the two that are not the piece's own."""
    return np.take_along_axis(values, (axes[:, None] + [1, 2]) % 3, axis=1)
