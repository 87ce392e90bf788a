"""Where the faces of corner-point cells in neighbouring columns overlap, across faults too."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fem_halm.geometry.connections import Connections

if TYPE_CHECKING:
    from fem_halm.geometry.corner_point import CornerPoint

_BATCH = 1 << 15


def lateral_connections(grid: "CornerPoint", active: np.ndarray, axis: int) -> Connections:
    """Along i or j."""
    parts = [Connections.of(np.zeros(0), np.zeros(0), axis, np.zeros(2))]
    for cells, faces, pillars in _candidates(grid, active, axis):
        kept, areas, windows = _overlaps(grid, faces, pillars)
        halves = np.column_stack([grid.halves_through(own, areas, axis) for own in cells[kept].T])
        parts.append(Connections.of(cells[kept, 0], cells[kept, 1], axis, halves, windows))
    return Connections.joined(parts)


def _candidates(grid: "CornerPoint", active: np.ndarray, axis: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Batches of pairs of cells whose faces may overlap, with those faces and their two pillars.

    `faces` holds depths, by pair, cell, pillar, and top or bottom.
    """
    layers, ny, nx = active.shape
    depths = grid.depths.transpose(1, 2, 0, *((3, 4) if axis == 0 else (4, 3)), 5)
    numbers, is_active = np.arange(active.size).reshape(active.shape).transpose(1, 2, 0), active.transpose(1, 2, 0)
    columns = np.argwhere(np.ones((ny - axis, nx - 1 + axis), dtype=bool))
    for start in range(0, len(columns), step := max(1, _BATCH // layers)):
        j, i = columns[start : start + step].T
        here, there = (j, i), (j + axis, i + 1 - axis)
        first, second = depths[(*here, slice(None), 1)], depths[(*there, slice(None), 0)]
        column, upper, lower = _facing(first, second, is_active[here], is_active[there])
        cells = np.column_stack([numbers[here][column, upper], numbers[there][column, lower]])
        pillars = np.column_stack([grid.pillars[there], grid.pillars[j + 1, i + 1]])[column]
        yield cells, np.stack([first[column, upper], second[column, lower]], axis=1), pillars


def _facing(first: np.ndarray, second: np.ndarray, here: np.ndarray, there: np.ndarray) -> tuple[np.ndarray, ...]:
    """The column and both layers of each pair of active cells of which neither is wholly above the other."""

    def place(depths: np.ndarray, among: np.ndarray, side: str) -> np.ndarray:
        # Complex numbers sort by their real parts first, so one search serves all columns.
        rows = np.arange(len(depths))[:, None]
        found = [
            (rows + 1j * among[..., pillar]).ravel().searchsorted(rows + 1j * depths[..., pillar], side)
            for pillar in (0, 1)
        ]
        return np.array(found) - rows * depths.shape[1]

    lows = place(first[..., 0], second[..., 1], "right").min(axis=0)
    highs = place(first[..., 1], second[..., 0], "left").max(axis=0)
    counts = (np.maximum(highs - lows, 0) * here).ravel()
    column, upper = np.unravel_index(np.arange(counts.size).repeat(counts), here.shape)
    lower = lows[column, upper] + np.arange(len(column)) - (np.cumsum(counts) - counts).repeat(counts)
    kept = there[column, lower]
    return column[kept], upper[kept], lower[kept]


def _overlaps(grid: "CornerPoint", faces: np.ndarray, pillars: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which pairs overlap; and of those the vector areas, and the windows."""
    start, stop = _span(faces)
    tops, bottoms = faces[..., 0], faces[..., 1]
    along = np.column_stack([start, _crossing(tops, start, stop), stop, stop, _crossing(bottoms, start, stop), start])
    depths = np.hstack([_at(tops, along[:, :3]).max(axis=1), _at(bottoms, along[:, 3:]).min(axis=1)])
    ends = grid.points(pillars[:, None], depths[..., None].repeat(2, axis=2))
    ring = ends[:, :, 0] + along[..., None] * (ends[:, :, 1] - ends[:, :, 0])
    ring -= ring[:, :1]
    areas = np.cross(ring[:, 1:-1], ring[:, 2:]).sum(axis=1) / 2
    middle = (start + stop)[:, None] / 2
    kept = (stop > start) & (_at(bottoms, middle).min(axis=1) > _at(tops, middle).max(axis=1))[:, 0]
    return kept, areas[kept], _windows(faces[kept], along[kept], depths[kept])


def _at(lines: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Both cells' depths, at fractions of the way from the first pillar to the second."""
    return lines[..., :1] + (lines[..., 1:] - lines[..., :1]) * along[:, None]


def _span(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The part of that way along which each face's bottom is below the other's top."""
    first, last = np.moveaxis(faces[..., 1] - faces[:, ::-1, :, 0], 2, 0)
    root = np.divide(first, first - last, out=np.zeros_like(first), where=first != last)
    return np.where(first < 0, root, 0).max(axis=1), np.where(last < 0, root, 1).min(axis=1)


def _crossing(lines: np.ndarray, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    first, last = (lines[:, 0] - lines[:, 1]).T
    return np.divide(first, first - last, out=np.zeros_like(first), where=first * last < 0).clip(start, stop)


def _windows(faces: np.ndarray, along: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Bands across both faces, with the overlap's share of their area, and about its place."""
    heights = depths[:, :1] - (depths + np.roll(depths, -1, axis=1)) / 2
    area = (np.diff(along, append=along[:, :1]) * heights).sum(axis=1)
    middle = (along[:, :1] + along[:, 2:3]) / 2
    tops, bottoms = (_at(faces[..., end], middle)[..., 0] for end in (0, 1))
    centre = ((tops.max(axis=1) + bottoms.min(axis=1))[:, None] / 2 - tops) / (bottoms - tops)
    half = (area[:, None] / np.diff(faces).mean(axis=(2, 3)) / 2).clip(0, 0.5)
    return centre.clip(half, 1 - half)[..., None] + half[..., None] * [-1, 1]
