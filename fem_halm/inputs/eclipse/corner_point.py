"""Grids given by COORD and ZCORN: each corner lies on a straight pillar, at its own depth."""

import numpy as np

from fem_halm.errors import InputError
from fem_halm.inputs.eclipse import keywords
from fem_halm.inputs.eclipse.arrays import cell_name, first
from fem_halm.inputs.eclipse.deck import Deck
from fem_halm.inputs.eclipse.structured import LARGEST, SMALLEST, Lattice
from fem_halm.inputs.limits import require_memory

_SAME_DEPTH = 1e-5  # depths are one if they differ by less than this fraction of the mean thickness
_PARALLEL = 1e-4  # edges that differ by less than this fraction do so because their numbers were rounded


class CornerPoint:
    """Lengths are in metres. `depths` has shape (nz, ny, nx, 2, 2, 2): the cell, then its corner along i, j, k."""

    def __init__(self, deck: Deck, porous: np.ndarray) -> None:
        for name in ("COORD", "ZCORN"):
            if name not in deck.vectors:
                raise InputError(f"{deck.path} has no {name}; a corner-point grid needs both COORD and ZCORN")
        self.path, self.place = deck.path, deck.places["ZCORN"]
        nz, ny, nx = porous.shape
        require_memory(300 * porous.size, f"the geometry of {deck.path}")
        metres = keywords.METRES[deck.length_unit]
        coord, zcorn = deck.vectors.pop("COORD"), deck.vectors.pop("ZCORN")
        if max(coord.max(), -coord.min()) > LARGEST:
            raise deck.places["COORD"].error(f"has a coordinate beyond {LARGEST:g}; give every pillar a real position")
        self.depths = zcorn.reshape(nz, 2, ny, 2, nx, 2).transpose(0, 2, 4, 5, 3, 1)
        if max(zcorn.max(), -zcorn.min()) > LARGEST:
            if (wild := porous & (np.abs(self.depths) > LARGEST).any(axis=(3, 4, 5))).any():
                raise self.place.error(f"is beyond {LARGEST:g} in {cell_name(first(wild))}; give it a real depth")
            zcorn.clip(-LARGEST, LARGEST, out=zcorn)
        zcorn *= metres

        self._tops, bottoms = np.moveaxis(coord.reshape(-1, 2, 3) * metres, 1, 0)
        rise = bottoms - self._tops
        upright = np.abs(rise[:, 2:]) < SMALLEST  # as a pillar is whose two points have one depth
        self._slopes = np.where(upright, 0.0, rise / np.where(upright, 1.0, rise[:, 2:]))
        self.pillars = np.arange(len(rise)).reshape(ny + 1, nx + 1)

        heights = [self.depths[..., i, j, 1] - self.depths[..., i, j, 0] for i, j in np.ndindex(2, 2)]
        self.thickness = np.mean(heights, axis=0).clip(0)
        typical = self.thickness[porous].sum() / max(np.count_nonzero(self.thickness[porous]), 1)
        self.tolerance = max(_SAME_DEPTH * float(typical), SMALLEST)
        if (inverted := porous & (np.min(heights, axis=0) < -self.tolerance)).any():
            raise self.place.error(f"puts the bottom of {cell_name(first(inverted))} above its top; z must be depth")
        self.solid = np.max(heights, axis=0) > self.tolerance
        self.thickness[~self.solid] = 0.0

    def points(self, pillars: np.ndarray, depths: np.ndarray) -> np.ndarray:
        points = self._tops[pillars] + self._slopes[pillars] * (depths - self._tops[pillars, 2])[..., None]
        points[..., 2] = depths
        return points

    def volumes(self) -> np.ndarray:
        """Mean thickness times the area in plan at mid-depth, which is exact between evenly spaced upright pillars."""
        _, ny, nx = self.thickness.shape
        a, b, c, d = (
            self.points(self.pillars[j : j + ny, i : i + nx], self.depths[..., i, j, :].mean(axis=-1))
            for i, j in np.ndindex(2, 2)
        )
        return self.thickness * np.abs(np.cross(d - a, c - b)[..., 2]) / 2

    def lattice(self) -> Lattice | None:
        """None unless every cell, active or not, is a parallelepiped that meets its neighbours by index."""
        nz, ny, nx = shape = self.thickness.shape
        corners = [(np.s_[k : k + nz, j : j + ny, i : i + nx], (..., i, j, k)) for i, j, k in np.ndindex(2, 2, 2)]
        depths = np.empty((nz + 1, ny + 1, nx + 1))
        for nodes, corner in corners:
            depths[nodes] = self.depths[corner]
        if not self.solid.all() or any(np.abs(depths[n] - self.depths[c]).max() > self.tolerance for n, c in corners):
            return None
        points = self.points(self.pillars, depths)
        lines = [points[0, 0, :, 0].copy(), points[0, :, 0, 1].copy(), points[:, 0, 0, 2].copy()]
        if all(
            np.abs(points[..., axis] - line.reshape(-1, *[1] * axis)).max() < 1e-6 * np.diff(line).min()
            for axis, line in enumerate(lines)
        ):
            return Lattice(shape, lines=lines)

        require_memory(400 * self.thickness.size, f"the geometry of {self.path}")
        frames = np.zeros((*shape, 4, 3))
        for nodes, (_, *ends) in corners:
            frames[..., 0, :] += points[nodes] / 8
            for axis, end in enumerate(ends):
                frames[..., 1 + axis, :] += (points[nodes] - points[:-1, :-1, :-1]) * (0.25 if end else -0.25)
        edges = frames[..., 1:, :]
        frames[..., 0, :] -= edges.sum(axis=-2) / 2
        volumes = np.linalg.det(edges)
        flat = np.abs(volumes) <= 1e-9 * np.linalg.norm(edges, axis=-1).prod(axis=-1)
        if flat.any() or volumes.min() < 0 < volumes.max():
            return None
        to_cell = np.linalg.inv(edges)
        for nodes, (_, *ends) in corners:
            if (
                np.abs(np.einsum("...i,...ij->...j", points[nodes] - frames[..., 0, :], to_cell) - ends).max()
                > _PARALLEL
            ):
                return None
        return Lattice(shape, frames=frames)
