"""Darcy–Forchheimer flow on a conforming grid, as reservoir engineers have it: with bores, or by two points."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from fem_halm.discretisation.internals import Mesh
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.discretisation.network import Network
from fem_halm.discretisation.quadrature import corner_measure
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.models.bores import Bores
from fem_halm.models.contract import Dual, Equations, Solution
from fem_halm.models.darcy_forchheimer import DarcyForchheimer


class ReservoirFlow(DarcyForchheimer):
    """For two points, the cells must lie along the axes, and the medium be diagonal and constant in each."""

    def __init__(self, level: GeometryLevel, bores: Bores, is_two_point: bool, **flow: Any) -> None:
        self._bores, self._is_two_point = bores, is_two_point
        super().__init__(level.mesh, **flow)
        if len(bores.links):
            spaces = self.u.function_space(), self.multiplier_space
            self.link_network = Network(level, *spaces, bores.links, bores.node_count)

    def _measure(self, mesh: Mesh, degree: int) -> ufl.Measure:
        return corner_measure(mesh) if self._is_two_point else super()._measure(mesh, degree)

    def _other_heads(self) -> list[float]:
        return self._bores.given_heads

    def discrete_equations(self) -> Equations:
        equations, network, level = super().discrete_equations(), self.link_network, float(self._level)
        if network is None:
            return equations
        none = np.zeros(len(network.links))
        return replace(
            self._bores.with_nodes(equations, level),
            network=network,
            load=network.extended(equations.load, self._bores.loads(level)),
            fixed=network.extended(equations.fixed, none > 0),
            lift=network.extended(equations.lift, none),
        )

    def coarsened(self, move: Coarsening) -> DarcyForchheimer | None:
        return None if self.link_network else super().coarsened(move)

    def _dissipations(self, solution: Solution) -> np.ndarray:
        in_cells, network = super()._dissipations(solution), self.link_network
        return in_cells if network is None else np.hstack([in_cells, network.dissipations(solution.links)])

    def dual_problem(self, solution: Solution) -> Dual | None:
        dual, network, level = super().dual_problem(solution), self.link_network, float(self._level)
        if dual is None or network is None:
            return dual
        flows = self._bores.flows(network, solution)
        work = dual.head_work + float(self._bores.loads(level) @ flows)
        return replace(dual, links=self._bores.dual(flows, level), head_work=work)
