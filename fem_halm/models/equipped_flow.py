"""Darcy–Forchheimer flow on a case's conforming mesh: with bores, manifolds, walls and screens, or by two points."""

from dataclasses import replace
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from fem_halm.discretisation import numbering
from fem_halm.discretisation.boundaries import Ids
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.discretisation.network import Links, Network
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.fluids.phase import Phase
from fem_halm.models.bores import Bores
from fem_halm.models.contract import Dual, Equations, Solution
from fem_halm.models.darcy_forchheimer import DarcyForchheimer
from fem_halm.models.equipment import Equipment
from fem_halm.models.expressions import Number, is_zero, uniform_value
from fem_halm.models.openness import OpenFollower
from fem_halm.models.wells import Wells


class EquippedFlow(DarcyForchheimer):
    """For two points, the cells must lie along the axes, and the medium be diagonal and constant in each."""

    def __init__(
        self,
        level: GeometryLevel,
        equipment: Equipment,
        wells: Wells | None,
        bores: Bores | None,
        is_two_point: bool,
        phase: Phase | None,
        **flow: Any,
    ) -> None:
        self._bores, self._is_two_point, self.fluid_phase = bores, is_two_point, phase
        self._manifolds, self._screens = equipment.manifolds, equipment.screens
        self._losses = [np.array([screen.resistance, screen.inertia]) for screen in self._screens]
        self._cuts = [*equipment.walls, *(screen.faces for screen in self._screens if not screen.ids)]
        self._walls = equipment.closed
        self._openness = equipment.openness
        super().__init__(level.mesh, **flow)
        if wells:  # their rates have their own pressures, and are no part of a source that follows the cells'
            self._source = wells.added_to(self._source)
        if self._bores or self._manifolds:
            links = self._bores.links if self._bores else Links.none(level.cell_count)
            nodes = len(self._manifolds) + (self._bores.node_count if self._bores else 0)
            outflows = [self._facets.flux * self._openings.on(ids) for ids in self._manifolds]
            self.link_network = Network(level, self.u.function_space(), self.multiplier_space, links, nodes, outflows)

    @property
    def _mu(self) -> Expr:
        return super()._mu * (self._openness.factor if self._openness else 1)

    @property
    def _rho_beta(self) -> Expr:
        return super()._rho_beta * (self._openness.factor if self._openness else 1)

    def _other_heads(self) -> list[float]:
        return self._bores.given_heads if self._bores else []

    def _imposed(self) -> tuple[np.ndarray, np.ndarray]:
        fixed, lift = super()._imposed()
        for ids in self._manifolds:
            mask = self._openings.on(ids)
            fixed[mask], lift[mask] = False, 0.0
        return fixed, lift

    def discrete_equations(self) -> Equations:
        network, losses = self.link_network, [each.inertia for each in self._screens]
        losses += [self._bores.links.inertia] if self._bores else []
        equations = replace(super().discrete_equations(), screens=self._screens)
        equations = replace(
            equations, is_linear=is_zero(self._forchheimer, self._mesh) and not any(map(np.any, losses))
        )
        if self._openness and not self._openness.is_fixed:
            equations = replace(equations, follower=OpenFollower(self._openness, self, equations.follower))
        if network is None:
            return equations
        level, none = float(self._level), np.zeros(len(network.own))
        rates, offsets = self._bores.nodes(level) if self._bores else ([], [])
        own = [float(uniform_value(self._rates[ids], self._mesh)) for ids in self._manifolds]
        return replace(
            equations,
            network=network,
            load=network.extended(equations.load, self._bores.loads(level)[network.own] if self._bores else none),
            fixed=network.extended(equations.fixed, none > 0),
            lift=network.extended(equations.lift, none),
            node_rates=np.concatenate([rates, own]),
            node_offsets=np.concatenate([offsets, np.zeros(len(own))]),
        )

    def _manifold_heads(self, solution: Solution) -> dict[Ids, float]:
        """Less the offset."""
        return dict(zip(self._manifolds, solution.nodes[len(solution.nodes) - len(self._manifolds) :], strict=True))

    def _boundary_moments(self, solution: Solution) -> np.ndarray:
        heads = {ids: Number(head) for ids, head in self._manifold_heads(solution).items()}
        return super()._boundary_moments(solution) + (self._moments(heads) if heads else 0)

    def follow_pressure(self, solution: Solution) -> None:
        """A screen passes the fluid as it is midway between its two sides."""
        assert self._compression is not None
        phase, beyond = self._compression.phase, None
        if self._bores and self.link_network:
            self._bores.follow(phase, self.link_network, solution)
        for screen, losses in zip(self._screens, self._losses, strict=True):
            faces = screen.faces
            sides = [faces.values(solution.multiplier, side) for side in faces.sides]
            if screen.ids:
                beyond = self._boundary_moments(solution) if beyond is None else beyond
                sides.append(faces.means(beyond))
            factors = phase.factors(np.mean(sides, axis=0), faces.points @ phase.gravity)
            screen.resistance[:], screen.inertia[:] = factors.inertial * losses

    def coarsened(self, move: Coarsening) -> DarcyForchheimer | None:
        is_equipped = self.link_network or self._cuts or self._screens or self._openness
        return None if is_equipped else super().coarsened(move)

    def dissipations(self, solution: Solution) -> np.ndarray:
        u, network = numbering.values(solution.u), self.link_network
        parts = [super().dissipations(solution), *(each.dissipations(each.faces.normal @ u) for each in self._screens)]
        return np.hstack(parts if network is None else [*parts, network.dissipations(solution.links)])

    def dual_problem(self, solution: Solution) -> Dual | None:
        dual, network, level = super().dual_problem(solution), self.link_network, float(self._level)
        if dual is None:
            return None
        heads = self._manifold_heads(solution)
        dual = replace(
            dual,
            heads={**dual.heads, **{ids: Number(head) for ids, head in heads.items()}},
            open_facets={**dual.open_facets, **{ids: self._openings.on(ids) for ids in heads}},
            manifolds=self._manifolds,
            screens=self._screens,
            cuts=self._cuts,
            excess=self._openness.dissipations(self, solution)[0] if self._openness else 0.0,
        )
        if self._bores is None or network is None:
            return dual
        flows = self._bores.flows(network, solution)
        work = dual.head_work + float(self._bores.loads(level) @ flows)
        return replace(dual, links=self._bores.dual(flows, level), head_work=work)
