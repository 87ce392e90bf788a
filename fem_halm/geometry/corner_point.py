"""Grids given by COORD and ZCORN: each corner lies on a straight pillar, at its own depth."""

from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.cell_mesh import orientations
from fem_halm.geometry.connections import Connections
from fem_halm.geometry.lattice import LARGEST, SMALLEST, Lattice, cell_name, first
from fem_halm.geometry.overlaps import lateral_connections
from fem_halm.limits import require_memory

_SAME_DEPTH = 1e-5  # depths are one if they differ by less than this fraction of the mean thickness
_COLLAPSED = 1e-10  # a cell is, if it is thinner than this fraction
_PARALLEL = 1e-4  # edges that differ by less than this fraction do so because their numbers were rounded
_SLAB = 50_000  # numbers worked on at a time, which bounds the temporary memory


class Origin(Protocol):
    """The file that a grid came from, for messages."""

    path: Path

    def error(self, keyword: str, message: str) -> InputError: ...


class CornerPoint:
    """Lengths are in metres. `depths` has shape (nz, ny, nx, 2, 2, 2): the cell, then its corner along i, j, k."""

    def __init__(self, coord: np.ndarray, zcorn: np.ndarray, metres: float, porous: np.ndarray, origin: Origin) -> None:
        """`coord` and `zcorn` are flat, in units of `metres`. `zcorn` is taken over, and changed."""
        self.origin = origin
        nz, ny, nx = porous.shape
        require_memory(300 * porous.size, f"the geometry of {origin.path}")
        if max(coord.max(), -coord.min()) > LARGEST:
            raise origin.error("COORD", f"has a coordinate beyond {LARGEST:g}; give every pillar a real position")
        self.depths = zcorn.reshape(nz, 2, ny, 2, nx, 2).transpose(0, 2, 4, 5, 3, 1)
        if max(zcorn.max(), -zcorn.min()) > LARGEST:
            if (wild := porous & (np.abs(self.depths) > LARGEST).any(axis=(3, 4, 5))).any():
                raise origin.error("ZCORN", f"is beyond {LARGEST:g} in {cell_name(first(wild))}; give it a real depth")
            zcorn.clip(-LARGEST, LARGEST, out=zcorn)
        zcorn *= metres

        self._tops, bottoms = np.moveaxis(coord.reshape(-1, 2, 3) * metres, 1, 0)
        rise = bottoms - self._tops
        upright = np.abs(rise[:, 2:]) < SMALLEST  # as a pillar is whose two points have one depth
        self._slopes = np.where(upright, 0.0, rise / np.where(upright, 1.0, rise[:, 2:]))
        self.pillars = np.arange(len(rise)).reshape(ny + 1, nx + 1)

        inverted = porous & (self._heights().mean(axis=0) < 0)
        if 2 * inverted.sum() > porous.sum():
            raise origin.error(
                "ZCORN", f"puts the bottom of {cell_name(first(inverted))} above its top; z must be depth"
            )
        moved = _put_in_order(zcorn.reshape(2 * nz, 2 * ny, 2 * nx), porous)
        heights = self._heights()
        self.thickness, highest = heights.mean(axis=0), heights.max(axis=0)
        typical = self.thickness[porous].sum() / max(np.count_nonzero(self.thickness[porous]), 1)
        self.tolerance = max(_SAME_DEPTH * float(typical), SMALLEST)
        self.solid = highest > max(_COLLAPSED * float(typical), SMALLEST)
        self.thick = highest > self.tolerance
        self.mended = np.where(moved > self.tolerance, moved, 0.0)  # how far each cell's corners were moved

    def _heights(self) -> np.ndarray:
        return np.array([self.depths[..., i, j, 1] - self.depths[..., i, j, 0] for i, j in np.ndindex(2, 2)])

    def points(self, pillars: np.ndarray, depths: np.ndarray) -> np.ndarray:
        tops, slopes = self._tops.take(pillars, axis=0), self._slopes.take(pillars, axis=0)  # faster than indexing
        points = tops + slopes * (depths - tops[..., 2])[..., None]
        points[..., 2] = depths
        return points

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """As `Geometry.corners`."""
        k, j, i = np.unravel_index(cells, self.thickness.shape)
        pillars = self.pillars[j, i, None, None] + self.pillars[:2, :2].T
        return self.points(pillars[..., None], self.depths[k, j, i]).reshape(-1, 8, 3)

    def volumes(self) -> np.ndarray:
        return np.abs(self._measures[1]).reshape(self.thickness.shape)

    def boxes(self, active: np.ndarray) -> np.ndarray:
        """As `Grid.frames`: the parallelepipeds whose faces have the same middles as the cells'.

        Those of inactive cells are given a little volume, if they have none.
        """
        frames, active = self._measures[0], active.ravel()
        turns = _turns(frames)
        is_wrong = turns != (1 if turns[active].sum() >= 0 else -1)
        if (is_wrong & active).any():
            cell = cell_name(first((is_wrong & active).reshape(self.solid.shape)))
            raise InputError(
                f"{self.origin.path}: COORD and ZCORN leave {cell} folded or flat, as when pillars cross or coincide; "
                "mend them, or set ACTNUM to 0 there"
            )
        frames = frames.copy()
        frames[~active & ~self.thick.ravel(), 3] = 0, 0, self.tolerance
        frames[_turns(frames) == 0, 1:] = self.tolerance * np.eye(3)
        return frames

    def box_halves(self, active: np.ndarray) -> np.ndarray:
        """As `LinkedGrid.halves`."""
        edges = self._measures[0][:, 1:]
        halves = 2 * np.abs(_triple(*edges.swapaxes(0, 1)))[:, None] / np.einsum("nad,nad->na", edges, edges)
        return np.where(active.reshape(-1, 1), halves, 0.0)

    def lateral(self, active: np.ndarray, axis: int) -> Connections:
        return lateral_connections(self, active, axis)

    def halves(self, cells: np.ndarray, owners: np.ndarray, axis: int, end: int) -> np.ndarray:
        batches = np.array_split(owners, 1 + 8 * len(owners) // _SLAB)
        areas = np.concatenate([_face_areas(self.corners(batch), axis, end) for batch in batches])
        return self.halves_through(cells, areas, axis)

    def halves_through(self, cells: np.ndarray, areas: np.ndarray, axis: int) -> np.ndarray:
        return _halves(areas, self._measures[0][cells, 1 + axis] / 2)

    def halves_under(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        above = self.corners(upper)
        return _halves(_face_areas(above, 2, 1), self.corners(lower).mean(axis=1) - above[:, 1::2].mean(axis=1))

    @cached_property
    def _measures(self) -> tuple[np.ndarray, np.ndarray]:
        """A cell is the sum of eight terms, one for each product of its local coordinates from −1/2 to 1/2."""
        frames, volumes = np.empty((self.thickness.size, 4, 3)), np.empty(self.thickness.size)
        pair = np.array([[0.5, 0.5], [-1, 1]])
        for start in range(0, len(frames), step := _SLAB // 8):
            corners = self.corners(np.arange(start, min(start + step, len(frames))))
            centre, k, j, jk, i, ik, ij, _ = np.moveaxis(np.kron(np.kron(pair, pair), pair) @ corners, 1, 0)
            frames[start : start + step] = np.stack([centre - (i + j + k) / 2, i, j, k], axis=1)
            warps = _triple(i, ij, ik) + _triple(ij, j, jk) + _triple(ik, jk, k)
            volumes[start : start + step] = _triple(i, j, k) + warps / 12
        return frames, volumes

    def gaps(self, upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
        """From the bottoms of cells down to the tops of others in their columns, at the four pillars."""
        above, below = (self.depths[np.unravel_index(cells, self.thickness.shape)] for cells in (upper, lower))
        return (below[..., 0] - above[..., 1]).reshape(-1, 4)

    def lattice(self, active: np.ndarray) -> Lattice | None:
        """None unless every cell, active or not, is a parallelepiped that meets its neighbours by index."""
        nz, ny, nx = shape = self.thickness.shape
        corners = [(np.s_[k : k + nz, j : j + ny, i : i + nx], (..., i, j, k)) for i, j, k in np.ndindex(2, 2, 2)]
        depths = np.empty((nz + 1, ny + 1, nx + 1))
        for nodes, corner in corners:
            depths[nodes] = self.depths[corner]
        if not self.thick.all() or any(np.abs(depths[n] - self.depths[c]).max() > self.tolerance for n, c in corners):
            return None
        points = self.points(self.pillars, depths)
        lines = [points[0, 0, :, 0].copy(), points[0, :, 0, 1].copy(), points[:, 0, 0, 2].copy()]
        if all(
            np.abs(points[..., axis] - line.reshape(-1, *[1] * axis)).max() < 1e-6 * np.diff(line).min()
            for axis, line in enumerate(lines)
        ):
            return Lattice(shape, lines=lines)

        require_memory(200 * self.thickness.size, f"the geometry of {self.origin.path}")
        frames = _frames(points)
        return None if frames is None else Lattice(shape, frames=frames)


def _face_areas(corners: np.ndarray, axis: int, end: int) -> np.ndarray:
    """The vector areas of hexahedra's near or far faces along an axis."""
    a, b, c, d = corners.reshape(-1, 2, 2, 2, 3).take(end, axis=1 + axis).reshape(-1, 4, 3).swapaxes(0, 1)
    return np.cross(d - a, c - b) / 2


def _turns(frames: np.ndarray) -> np.ndarray:
    return orientations(np.pad(frames[:, 1:], ((0, 0), (1, 0), (0, 0))))


def _halves(areas: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """|A·d|/|d|², for vector areas A, where d leads from a cell's centre to the middle of its face."""
    squares = np.einsum("nd,nd->n", arms, arms)
    return np.where(squares > SMALLEST**2, np.abs(np.einsum("nd,nd->n", arms, areas)) / squares, np.inf)


def _triple(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni->n", a, np.cross(b, c))


def _put_in_order(depths: np.ndarray, porous: np.ndarray) -> np.ndarray:
    """Lowers each corner to the one above it, and gives the most that each porous cell's were moved.

    Other cells may lie anywhere, so they make way.
    """
    if (depths[1:] >= depths[:-1]).all():
        return np.zeros(porous.shape)
    counts = porous.repeat(2, axis=0).repeat(2, axis=1).repeat(2, axis=2)
    moved = np.maximum.accumulate(np.where(counts, depths, -np.inf)) - depths
    depths += moved.clip(0)
    np.minimum(depths, np.minimum.accumulate(np.where(counts, depths, np.inf)[::-1])[::-1], out=depths)
    np.maximum.accumulate(depths, out=depths)
    nz, ny, nx = porous.shape
    return np.where(porous, moved.reshape(nz, 2, ny, 2, nx, 2).max(axis=(1, 3, 5)), 0.0)


def _frames(points: np.ndarray) -> np.ndarray | None:
    """From the nodes, of shape (nz + 1, ny + 1, nx + 1, 3); None unless they make parallelepipeds of one handedness."""
    frames = np.empty((*(count - 1 for count in points.shape[:3]), 4, 3))
    signs = set()
    step = max(1, _SLAB // points[0].size)
    for k in range(0, len(frames), step):
        # Each cell is the sum of eight terms, one for each product of its local coordinates from −1/2 to 1/2.
        terms = [np.ascontiguousarray(np.moveaxis(points[k : k + step + 1], 3, 0))]
        for axis in (3, 2, 1):
            steps = [np.diff(term, axis=axis) for term in terms]
            terms = [np.delete(term, -1, axis) + rise / 2 for term, rise in zip(terms, steps, strict=True)] + steps
        centre, i, j, ij, down, *warps = terms
        normals = np.array([np.cross(a, b, axis=0) for a, b in ((j, down), (down, i), (i, j))])
        volumes = (i * normals[0]).sum(axis=0)
        signs |= {np.sign(volumes.min()), np.sign(volumes.max())}
        if len(signs) > 1 or (volumes**2 <= 1e-18 * np.prod([(e**2).sum(axis=0) for e in (i, j, down)], axis=0)).any():
            return None
        if any((np.abs((normals * warp).sum(axis=1)) > _PARALLEL * np.abs(volumes)).any() for warp in (ij, *warps)):
            return None
        frames[k : k + step] = np.moveaxis(np.array([centre - (i + j + down) / 2, i, j, down]), (0, 1), (3, 4))
    return frames
