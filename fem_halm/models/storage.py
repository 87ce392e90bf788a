"""What the pores and the fluid hold, for the steps in time.

For each bulk volume that is (pores + compliance (p − pᵢ)) ρ/ρ₀, where pᵢ is the pressure at time 0, and ρ₀ the density
by which flows are measured. It is taken at Gauss's points, or at degree 1 at the cells' centres.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.internals import Space
from fem_halm.fluids.compressible import CompressiblePhase

_SLIGHT = 1e-5  # of what is held: a smaller gain would lose its digits as a difference
_THINNEST = 1e-4  # of the highest given pressure. Towards vacuum a gas's capacity grows, and its scalar loses digits


class Samples:
    """Points in each of this rank's cells, as rows. Multipliers may have nodes' values after the cells'."""

    def __init__(self, space: Space, ring: Expr | None) -> None:
        mesh, degree = space.mesh(), elements.degree_of(space)
        corners, self.comm = numbering.cell_corners(mesh), mesh.comm
        self._nodes, self._count = internals.cell_nodes(space), internals.owned_count(space)
        self._basis: np.ndarray | None = None
        if degree == 0:
            self.places, self.volumes = corners.mean(axis=1, keepdims=True), numbering.cell_volumes(mesh, ring)[:, None]
            return
        points, weights = elements.gauss(corners.shape[2], degree + 2, elements.is_simplex(mesh))
        shapes, slopes = elements.corner_shapes(corners.shape[1], points)
        self._basis, self.places = elements.basis(space, points)[:, 0], shapes @ corners
        self.volumes = weights * np.abs(np.linalg.det(np.einsum("nki,pkj->npij", corners - corners[:, :1], slopes)))
        self.volumes *= 1 if ring is None else 2 * np.pi * self.places[..., 0]

    def values(self, multiplier: np.ndarray) -> np.ndarray:
        return multiplier[: self._count, None] if self._basis is None else multiplier[self._nodes] @ self._basis

    def moments(self, amounts: np.ndarray, size: int, power: int = 1) -> np.ndarray:
        """Against that power of each basis function. The `amounts` have the points' volumes in them."""
        found = np.zeros(size)
        if self._basis is None:
            found[: self._count] = amounts[:, 0]
        else:
            found[self._nodes] = amounts @ self._basis.T**power
        return found


class _Content(NamedTuple):
    pressures: np.ndarray
    capacities: np.ndarray  # for each unit of the multiplier
    amounts: np.ndarray | None = None  # unless the capacities are constant


class PoreStorage:
    """Of an incompressible fluid. The fields are at the `samples`; `voids` weighs the mean pressure."""

    def __init__(self, samples: Samples, initial: np.ndarray, compliance: np.ndarray, voids: np.ndarray) -> None:
        self.samples, self.initial = samples, initial
        self.voids, self._compliance = samples.volumes * voids, samples.volumes * compliance

    def filled(self, moved: np.ndarray) -> "_Filling":
        return _Filling(self, self._content(self.samples.values(self.initial) + self.samples.values(moved)), len(moved))

    def _content(self, scalars: np.ndarray) -> _Content:
        return _Content(scalars, self._compliance)


class FluidStorage(PoreStorage):
    """Of a compressible one.

    Beyond the pressures that it can have, it goes on linearly. So a step that asks too much has a solution to refuse.
    """

    def __init__(
        self,
        samples: Samples,
        initial: np.ndarray,
        compliance: np.ndarray,
        voids: np.ndarray,
        pores: np.ndarray,
        phase: CompressiblePhase,
    ) -> None:
        super().__init__(samples, initial, compliance, voids)
        self._pores, self._phase, self._works = samples.volumes * pores, phase, samples.places @ phase.gravity
        low, high = phase.span
        self._ends = [
            np.asarray(phase.scalar(pressure, self._works))
            for pressure in (max(low, _THINNEST * phase.reference), high)
        ]
        self._first = phase.pressure(np.clip(samples.values(initial), *self._ends), self._works)

    def _content(self, scalars: np.ndarray) -> _Content:
        within = np.clip(scalars, *self._ends)
        pressures, stretch, density, stiffness = self._phase.squeezed(within, self._works)
        room = self._pores + self._compliance * (pressures - self._first)
        capacities = (room * stiffness + self._compliance * density) * stretch
        if (is_thin := scalars < within).any():
            pressures[is_thin] = np.maximum(self._phase.pressure(scalars[is_thin], self._works[is_thin]), 0)
        return _Content(pressures, capacities, room * density + capacities * (scalars - within))


@dataclass(frozen=True, eq=False)
class _Filling:
    storage: PoreStorage
    content: _Content
    size: int

    def _moments(self, amounts: np.ndarray, power: int = 1) -> np.ndarray:
        return self.storage.samples.moments(amounts, self.size, power)

    def gain(self, earlier: "_Filling", change: np.ndarray) -> np.ndarray:
        now, before = self.content, earlier.content
        if now.amounts is None or before.amounts is None:
            return self.slope(change)
        whole = now.amounts - before.amounts
        slight = (now.capacities + before.capacities) / 2 * self.storage.samples.values(change)
        return self._moments(np.where(np.abs(slight) < _SLIGHT * np.abs(now.amounts), slight, whole))

    def slope(self, change: np.ndarray) -> np.ndarray:
        return self._moments(self.content.capacities * self.storage.samples.values(change))

    @cached_property
    def diagonal(self) -> np.ndarray:
        return self._moments(self.content.capacities, 2)

    def mean_pressure(self) -> float:
        voids, comm = self.storage.voids, self.storage.samples.comm
        total, volume = comm.allreduce(np.array([np.vdot(voids, self.content.pressures), voids.sum()]))
        return float(total / volume)
