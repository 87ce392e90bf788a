"""Darcy–Forchheimer flow through a grid's connections, each of which is a link.

The two-point scheme's viscous energy is Σ μq²/2T. The links of a face add up to a Raviart–Thomas field in each box,
and that scheme adds the box's exact less its lumped energy: −h (Q₁ − Q₀)²/6 along each axis, where h is half the box's
resistance, and Q₀ and Q₁ are the flows through its two faces. Inertia and forces act on that field in both.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import scipy.sparse as sp
import ufl
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, matrices, numbering
from fem_halm.discretisation.boundaries import Ids
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.discretisation.matrices import Product
from fem_halm.discretisation.network import NONE, Links, Network
from fem_halm.discretisation.quadrature import corner_measure
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.errors import InputError
from fem_halm.geometry.connections import NO_FACE, OUTSIDE
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.geometry.patches import Patches
from fem_halm.models.bores import Bores, Rock
from fem_halm.models.checks import require_sign
from fem_halm.models.contract import Equations, Names, Solution
from fem_halm.models.energy import split_gradient
from fem_halm.models.expressions import Number, coefficient, is_zero
from fem_halm.models.inertia import Directed, importance
from fem_halm.summary import Derived, Reading


class SideCondition(NamedTuple):
    markers: tuple[int, ...]
    kind: str  # pressure, inflow_velocity or inflow_rate
    value: Callable[[Patches], np.ndarray]  # at the centres of faces


class LinkedFlow:
    """As `DarcyForchheimer`, on a level of a `LinkedGrid`. `inertia` is ρβ. Every method is collective."""

    reported_names = Names("velocity", "pressure")

    def __init__(
        self,
        level: GeometryLevel,
        rock: Rock,
        bores: Bores,
        conditions: Sequence[SideCondition],
        *,
        inertia: Directed,
        force: Expr | None,
        source: Expr,
    ) -> None:
        assert isinstance(level.geometry, LinkedGrid)
        self._level, self._grid, self._mesh = level, level.geometry, level.mesh
        self._rock, self._bores, self._inertia, self._force, self._source = rock, bores, inertia, force, source
        self.u = fd.Function(elements.broken_flux_space(level.mesh), name="velocity")
        self.multiplier_space = fd.FunctionSpace(level.mesh, "DQ", 0)
        require_sign("forchheimer", inertia.size, level.mesh, zero=True, degree=1)
        links = self._connect() + bores.links
        self.link_network = Network(level, self.u.function_space(), self.multiplier_space, links, bores.node_count)
        self._sides = _Sides(self._grid, self._is_open, rock.weight, conditions, bores.given_heads)

    def _connect(self) -> Links:
        grid, rock, own = self._grid, self._rock, self._level.numbers
        permeability = rock.permeability(grid, np.arange(grid.cell_count))
        transmissibilities = grid.transmissibilities(
            lambda each: permeability if each is grid else rock.permeability(each, np.arange(each.cell_count))
        )
        self._is_open, self._permeability = transmissibilities > 0, permeability[own]
        self._halves = rock.viscosity * grid.box_resistances(permeability, transmissibilities)[own]
        cells, axes = grid.connections.cells.astype(np.int64), grid.connections.axes[:, None]
        self.live_cells = self._permeability.any(axis=1) | np.isin(own, cells[self._is_open], kind="table")
        faces = np.where((cells == OUTSIDE) | (axes == NO_FACE), NONE, 6 * cells + 2 * axes + [1, 0])
        rows = np.flatnonzero(axes == NO_FACE)
        shares = np.tile([-1.0, 1.0], len(rows)), (rows.repeat(2), cells[rows].ravel())
        resistance = np.divide(rock.viscosity, transmissibilities, np.ones(len(cells)), where=self._is_open)
        sources = sp.csr_array(shares, (len(cells), grid.cell_count))
        return Links(resistance, np.zeros(len(cells)), faces, sources, np.full(len(cells), NONE))

    @property
    def _measure(self) -> fd.Measure:
        return corner_measure(self._mesh) if self._rock.is_two_point else fd.dx(domain=self._mesh, degree=3)

    @cached_property
    def _inertial(self) -> Expr | None:
        size, stretch = self._inertia
        return None if is_zero(size, self._mesh) else size * stretch.cubed_length(self.u)

    def discrete_equations(self) -> Equations:
        network, sides, space = self.link_network, self._sides, self.u.function_space()
        none, test = np.zeros(0), fd.TestFunction(self.multiplier_space)
        is_closed = np.concatenate([~self._is_open, np.zeros(len(self._bores.links), dtype=bool)])
        load = network.extended(none, self._on_links(sides.loads, self._bores.loads(sides.level)))
        if self._force is not None:
            work = fd.assemble(fd.dot(self._force, fd.TestFunction(space)) * fd.dx(degree=3))
            load -= Product.of(network.spread, transposed=True)(np.array(numbering.values(work)))
        equations = Equations(
            drag=None if self._inertial is None else split_gradient(self._inertial / 3 * self._measure, self.u)[0],
            load=load,
            constraint=-fd.div(fd.TrialFunction(space)) * test * fd.dx(degree=0),
            data=self._source * test * fd.dx(degree=1 if ufl.checks.is_cellwise_constant(self._source) else 7),
            fixed=network.extended(none, is_closed | (self._on_links(~sides.is_given) > 0)),
            lift=network.extended(none, self._on_links(sides.flows)),
            is_divergence=True,
            is_pointwise=True,
            offset=Number(sides.level) + fd.dot(coefficient(self._rock.weight), fd.SpatialCoordinate(self._mesh)),
            sealed=~self.live_cells,
            network=network,
            coupling=None if self._rock.is_two_point else self._coupling(),
        )
        return self._bores.with_nodes(equations, sides.level)

    def _on_links(self, on_sides: np.ndarray, on_bores: np.ndarray | float = 0.0) -> np.ndarray:
        values = np.zeros(len(self.link_network.links))
        values[self._sides.rows], values[len(self._is_open) :] = on_sides, on_bores
        return values

    def _coupling(self) -> PETSc.Mat:
        unknowns, units = (part.reshape(-1, 2) for part in self.link_network.faces)
        space = self.u.function_space()
        steps = [-1, 1] / units * np.sqrt(self._halves.reshape(-1, 1) / 3)
        root = matrices.from_rows(numbering.global_nodes(space, unknowns), steps, space)
        coupling = root.transposeMatMult(root)
        coupling.scale(-1.0)
        return coupling

    def coarsened(self, move: Coarsening) -> None:
        return None

    def dual_problem(self, solution: Solution) -> None:
        return None

    def derive_quantities(
        self, solution: Solution, boundaries: Mapping[str, Ids] | None = None, thickness: float = 1
    ) -> Derived:
        network, sides = self.link_network, self._sides
        flows, reactions = (network.of_links(own, sides.rows) for own in (solution.links, solution.reaction))
        linear, quadratic, inertia = self._dissipations(solution)
        taken_out = (sides.offsets * sides.outward * flows)[~sides.is_given].sum()
        conditions = [self._level.boundary_ids(condition.markers) for condition in sides.conditions]
        wanted = {*(boundaries or {}).values(), *conditions}
        readings = {ids: sides.reading(self._level.markers_of(ids), flows, reactions) for ids in wanted}
        return Derived(
            float(linear / 2 + quadratic / 3 + solution.load_work - taken_out),
            {name: dict(readings[ids]) for name, ids in (boundaries or {}).items()},
            {"inertia": inertia},
            {ids: readings[ids] for ids in conditions},
        )

    def _dissipations(self, solution: Solution) -> tuple[float, float, dict]:
        """As `importance`. A cell's Forchheimer number goes by its own rock, and not by its connections."""
        network, comm, test = self.link_network, self._level.comm, fd.TestFunction(self.multiplier_space)
        unknowns, units = network.faces
        near, far = np.moveaxis((numbering.values(solution.u)[unknowns] / units).reshape(-1, 3, 2), 2, 0)
        unlumping = (self._halves * (far - near) ** 2).sum(axis=1) * (not self._rock.is_two_point) / 3
        viscous = (self._halves * (near**2 + far**2)).sum(axis=1) - unlumping
        inertial = np.zeros(len(viscous))
        if self._inertial is not None:
            inertial = numbering.values(fd.assemble(self._inertial * test * self._measure))
        in_links = network.dissipations(solution.links)
        of_bores = in_links[:, network.own >= len(self._is_open)]
        _, quadratic, report = importance(np.hstack([[viscous, inertial], of_bores]), comm, solution.flows)
        linear = comm.allreduce(in_links[0].sum() - unlumping.sum())
        report["dissipation_share"] = float(quadratic / (linear + quadratic)) if solution.flows and linear else 0.0
        return linear, quadratic, report

    @cached_property
    def material(self) -> Expr:
        return numbering.cell_function(self._mesh, self._permeability)

    def slope(self, u: Expr) -> Expr:
        assert self._grid.frames is not None
        edges = self._grid.frames[self._level.numbers, 1:]
        duals, volumes = np.linalg.inv(edges), np.abs(np.linalg.det(edges))
        resistance = np.einsum("nia,na,nja->nij", duals, 2 * volumes[:, None] * self._halves, duals)
        size, stretch = self._inertia
        slope = (
            coefficient(self._rock.weight)
            - numbering.cell_function(self._mesh, resistance) * u
            - size * stretch.drag(u)
        )
        return slope if self._force is None else slope + self._force

    def is_open(self, ids: Ids) -> bool:
        return bool(self._sides.on(self._level.markers_of(ids)).any())

    def connects(self, first: Ids, second: Ids) -> bool:
        network, sides = self.link_network, self._sides
        is_open = np.concatenate([self._is_open, np.ones(len(self._bores.links), dtype=bool)])
        pieces = network.pieces(is_open[network.own])[2][sides.rows]
        return bool(np.isin(*(pieces[sides.on(self._level.markers_of(ids))] for ids in (first, second))).any())


class _Sides:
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
        self.conditions, self.rows = conditions, np.flatnonzero((markers > 0) & is_open)
        self._markers, faces = markers[self.rows], grid.faces(self.rows)
        self._areas, self.outward = faces.sizes, np.where(self._markers % 2, -1.0, 1.0)
        self.is_given = np.zeros(len(self.rows), dtype=bool)
        self._pressures, self.flows = np.zeros((2, len(self.rows)))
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
            self.flows[chosen] = (
                -self.outward[chosen] * values * areas / (areas.sum() if condition.kind == "inflow_rate" else 1)
            )
        else:
            raise InputError("an inflow is given on a boundary that touches only impermeable cells; move it")

    def reading(self, markers: tuple[int, ...], flows: np.ndarray, reactions: np.ndarray) -> Reading:
        """Where the flow is fixed, the residual of its equation is the pressure that fixes it."""
        chosen = self.on(markers)
        pressures = np.where(self.is_given, self._pressures, self.offsets - self.outward * reactions)[chosen]
        mean = float(np.average(pressures, weights=self._areas[chosen])) if chosen.any() else None
        return {"outflow": float(self.outward[chosen] @ flows[chosen]) + 0.0, "pressure": mean}
