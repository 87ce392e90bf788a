"""The conditions on the sides of a grid of linked boxes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fem_halm.discretisation.network import NONE, Links
from fem_halm.errors import InputError
from fem_halm.fluids.phase import Trace
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.geometry.patches import Patches


class SideCondition(NamedTuple):
    markers: tuple[int, ...]
    kind: str  # pressure, inflow_velocity, inflow_rate or mass_rate; the last is a rate that no pressure changes
    value: Callable[[Patches], np.ndarray]  # at the centres of faces
    is_manifold: bool = False
    losses: tuple[float, float] = (0.0, 0.0)  # R and S of a screen


class Sides:
    """The open connections on the grid's sides, with their conditions. Heads are measured from `level`."""

    def __init__(
        self,
        grid: LinkedGrid,
        is_open: np.ndarray,
        weight: np.ndarray,
        conditions: Sequence[SideCondition],
        other_heads: list[float],
    ) -> None:
        markers = grid.connections.markers
        self.rows = np.flatnonzero((markers > 0) & is_open)
        self._markers, faces = markers[self.rows], grid.faces(self.rows)
        self.cells = faces.cells
        self._areas, self.centres, self.outward = faces.sizes, faces.centres, np.where(self._markers % 2, -1.0, 1.0)
        self.is_given, self._manifolds = np.zeros(len(self.rows), dtype=bool), np.full(len(self.rows), NONE)
        self._pressures, self._flows, *self.losses = np.zeros((4, len(self.rows)))
        self.shares = np.ones(len(self.rows))  # of the given flows, which are those of a reference density
        for condition in conditions:
            self._impose(condition, faces)
        potentials = faces.centres @ weight
        heads = np.concatenate([(self._pressures - potentials)[self.is_given], other_heads])
        self.level = float(heads.min() + heads.max()) / 2 if len(heads) else 0.0
        self.offsets = potentials + self.level
        excess = (self._pressures - self.offsets) * self.is_given
        noise = 1e-14 * np.abs([self._pressures, potentials]).max(initial=0)
        self.loads = self.outward * excess * (np.abs(excess).max(initial=0) > noise)

    def on(self, markers: tuple[int, ...]) -> np.ndarray:
        return np.isin(self._markers, markers)

    def _impose(self, condition: SideCondition, faces: Patches) -> None:
        chosen = self.on(condition.markers)
        values, areas = condition.value(faces[chosen]), self._areas[chosen]
        if not np.isfinite(values).all():
            raise InputError("a boundary condition's value is not finite everywhere; check its formula")
        if condition.kind == "pressure":
            self.is_given[chosen], self._pressures[chosen] = True, values
        elif chosen.any():
            total = 1 if condition.kind == "inflow_velocity" else areas.sum()
            self._flows[chosen] = -self.outward[chosen] * values * areas / total
        else:
            raise InputError("an inflow is given on a boundary that touches only impermeable cells; move it")
        if condition.is_manifold:
            self._manifolds[chosen] = self.node_count
        for power, (losses, loss) in enumerate(zip(self.losses, condition.losses, strict=True), 1):
            losses[chosen] = loss / areas**power

    @property
    def node_count(self) -> int:
        return int(self._manifolds.max(initial=NONE)) + 1

    def equipped(self, links: Links, first_node: int) -> Links:
        """With the screens' losses, and joined to the manifolds, which are the last nodes."""
        resistance, inertia, nodes = links.resistance.copy(), links.inertia.copy(), links.nodes.copy()
        resistance[self.rows] += self.losses[0]
        inertia[self.rows] += self.losses[1]
        nodes[self.rows] = np.where(self._manifolds == NONE, NONE, first_node + self._manifolds)
        return replace(links, resistance=resistance, inertia=inertia, nodes=nodes)

    @property
    def is_fixed(self) -> np.ndarray:
        return ~self.is_given & (self._manifolds == NONE)

    @property
    def fixed_flows(self) -> np.ndarray:
        return self._flows * self.shares * self.is_fixed

    @property
    def node_rates(self) -> np.ndarray:
        return np.bincount(self._manifolds + 1, -self.outward * self._flows * self.shares, 1)[1:]

    def pressures(self, reactions: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Where the flow is fixed, the residual of its equation is the pressure that fixes it."""
        heads = np.append(nodes[len(nodes) - self.node_count :], 0.0)[self._manifolds]
        return np.where(self.is_given, self._pressures, self.offsets + heads - self.outward * reactions)

    def trace(self, markers: tuple[int, ...], pressures: np.ndarray, gravity: np.ndarray) -> Trace:
        return Trace(*np.array([self._areas, pressures, self.centres @ gravity])[:, self.on(markers)])
