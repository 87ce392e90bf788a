"""Darcy–Forchheimer flow through a grid's connections, each of which is a link.

The two-point scheme's viscous energy is Σ μq²/2T. The links of a face add up to a Raviart–Thomas field in each box,
and that scheme adds the box's exact less its lumped energy: −h (Q₁ − Q₀)²/6 along each axis, where h is half the box's
resistance, and Q₀ and Q₁ are the flows through its two faces. Inertia and forces act on that field in both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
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
from fem_halm.fluids.phase import Phase, Trace
from fem_halm.geometry.connections import NO_FACE, OUTSIDE
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.models.bores import Bores, Rock
from fem_halm.models.checks import require_sign
from fem_halm.models.compression import Compression
from fem_halm.models.contract import Equations, Names, Solution
from fem_halm.models.energy import split_gradient
from fem_halm.models.expressions import Number, coefficient, is_zero
from fem_halm.models.inertia import Directed, importance
from fem_halm.models.sides import SideCondition, Sides
from fem_halm.models.wells import Wells
from fem_halm.summary import Derived, Reading

_THINNEST = 0.7  # what a compressible fluid multiplies a resistance by, at least; below 2/3 the energy is not convex


class _Wiring(NamedTuple):
    """Of a whole grid. The first three have one row a cell."""

    permeability: np.ndarray
    halves: np.ndarray  # the resistances of half of each box
    is_live: np.ndarray
    links: Links  # one for each connection
    is_open: np.ndarray  # for each of those


def _wiring(grid: LinkedGrid, rock: Rock) -> _Wiring:
    permeability = rock.permeability(grid, np.arange(grid.cell_count))
    transmissibilities = grid.transmissibilities(
        lambda each: permeability if each is grid else rock.permeability(each, np.arange(each.cell_count))
    )
    halves, is_open = rock.viscosity * grid.box_resistances(permeability, transmissibilities), transmissibilities > 0
    cells, axes = grid.connections.cells.astype(np.int64), grid.connections.axes[:, None]
    is_live = permeability.any(axis=1) | np.isin(np.arange(grid.cell_count), cells[is_open], kind="table")
    faces = np.where((cells == OUTSIDE) | (axes == NO_FACE), NONE, 6 * cells + 2 * axes + [1, 0])
    rows = np.flatnonzero(axes == NO_FACE)
    shares = np.tile([-1.0, 1.0], len(rows)), (rows.repeat(2), cells[rows].ravel())
    resistance = np.divide(rock.viscosity, transmissibilities, np.ones(len(cells)), where=is_open)
    sources = sp.csr_array(shares, (len(cells), grid.cell_count))
    links = Links(resistance, np.zeros(len(cells)), faces, sources, np.full(len(cells), NONE))
    return _Wiring(permeability, halves, is_live, links, is_open)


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
        wells: Wells | None,
        phase: Phase | None,
        compression: Compression | None,
    ) -> None:
        assert isinstance(level.geometry, LinkedGrid)
        self._level, self._grid, self._mesh = level, level.geometry, level.mesh
        self._rock, self._bores, self._inertia, self._force, self._source = rock, bores, inertia, force, source
        self.fluid_phase, self._compression = phase, compression
        self.u = fd.Function(elements.broken_flux_space(level.mesh), name="velocity")
        self.multiplier_space = fd.FunctionSpace(level.mesh, "DQ", 0)
        require_sign("forchheimer", inertia.size, level.mesh, zero=True, degree=1)
        self._conditions, keeper = conditions, level.keeper
        wiring = keeper.keep(lambda: _wiring(self._grid, rock))
        self._permeability, self._halves, self.live_cells = (keeper.rows(each, level.numbers) for each in wiring[:3])
        sides = keeper.tell(lambda: Sides(self._grid, wiring.is_open, rock.weight, conditions, bores.given_heads))
        links = keeper.keep(lambda: sides.equipped(wiring.links, bores.node_count) + bores.links)
        spaces, nodes = (self.u.function_space(), self.multiplier_space), bores.node_count + sides.node_count
        self._sides, self.link_network = sides, Network(level, *spaces, links, nodes)
        own = self.link_network.own
        self._connections = own[: np.searchsorted(own, len(wiring.links))]  # this rank's links, but for the wells'
        self._is_open = np.ones(len(own), dtype=bool)
        self._is_open[: len(self._connections)] = keeper.rows(wiring.is_open, self._connections)
        if compression:
            self._compress(compression, keeper.rows(wiring.links.resistance, self._connections))
        if wells:
            self._source = wells.added_to(self._source)

    def _compress(self, compression: Compression, resistances: np.ndarray) -> None:
        self._resistances = resistances  # of this rank's connections, for the reference fluid
        self._inertia = self._inertia._replace(size=self._inertia.size * compression.inertial)
        self._force, self._source = compression.force(self._force), compression.source(self._source)
        for condition in (each for each in self._conditions if each.kind.startswith("inflow")):
            assign = partial(np.putmask, self._sides.shares, self._sides.on(condition.markers))
            compression.on_boundary(self, self._level.boundary_ids(condition.markers), assign)

    @property
    def has_volume_rates(self) -> bool:
        return self._compression is not None and self._compression.has_volume_rates

    def follow_pressure(self, solution: Solution) -> None:
        """A connection passes the fluid as its two cells do. The exact less the lumped energy is small, and is kept."""
        assert self._compression is not None
        network, sides, phase = self.link_network, self._sides, self._compression.phase
        self._bores.follow(phase, network, solution)
        if not (phase.gravity.any() or np.any(sides.losses)):
            return
        scalars, count = numbering.at_centres(solution.multiplier, self._mesh), len(self._connections)
        table = self._level.table(
            np.column_stack([scalars, phase.factors(scalars, self._centres @ phase.gravity).viscous])
        )
        viscous = table.rows(self._ends.ravel())[:, 1].reshape(-1, 2).mean(axis=1)
        middles = (table.rows(sides.cells)[:, 0] + self._side_pressures(solution)) / 2
        screens = phase.factors(middles, sides.centres @ phase.gravity).inertial * sides.losses
        resistance, inertia = (self._on_links(each)[:count] for each in screens)
        network.resistance[:count] = self._resistances * np.maximum(viscous, _THINNEST) + resistance
        network.inertia[:count] = inertia

    @cached_property
    def _centres(self) -> np.ndarray:
        return self._level.centres(self._level.numbers)

    @cached_property
    def _ends(self) -> np.ndarray:
        """The two cells of each of this rank's connections. One on a side has its cell twice."""
        cells = self._level.keeper.rows(self._grid.connections.cells, self._connections)
        return np.where(cells == OUTSIDE, cells[:, ::-1], cells)

    @property
    def _measure(self) -> fd.Measure:
        return corner_measure(self._mesh) if self._rock.is_two_point else fd.dx(domain=self._mesh, degree=3)

    @cached_property
    def _inertial(self) -> Expr | None:
        size, stretch = self._inertia
        return None if is_zero(size, self._mesh) else size * stretch.cubed_length(self.u)

    def discrete_equations(self) -> Equations:
        network, sides, space = self.link_network, self._sides, self.u.function_space()
        test = fd.TestFunction(self.multiplier_space)
        load = self._on_links(sides.loads)
        network.put(load, self._bores.numbers(network), self._bores.loads(sides.level))
        if self._force is not None:
            work = fd.assemble(fd.dot(self._force, fd.TestFunction(space)) * fd.dx(degree=3))
            load -= Product.of(network.spread, transposed=True)(np.array(numbering.values(work)))
        rates, offsets = self._bores.nodes(sides.level)
        return Equations(
            drag=None if self._inertial is None else split_gradient(self._inertial / 3 * self._measure, self.u)[0],
            load=load,
            constraint=-fd.div(fd.TrialFunction(space)) * test * fd.dx(degree=0),
            data=self._source * test * fd.dx(degree=1 if ufl.checks.is_cellwise_constant(self._source) else 7),
            fixed=~self._is_open | (self._on_links(sides.is_fixed) > 0),
            lift=self._on_links(sides.fixed_flows),
            is_divergence=True,
            is_pointwise=True,
            is_linear=self._inertial is None and not (sides.losses[1].any() or self._bores.links.inertia.any()),
            offset=Number(sides.level) + fd.dot(coefficient(self._rock.weight), fd.SpatialCoordinate(self._mesh)),
            sealed=~self.live_cells,
            network=network,
            coupling=None if self._rock.is_two_point else self._coupling(),
            node_rates=np.concatenate([rates, sides.node_rates]),
            node_offsets=np.concatenate([offsets, np.zeros(sides.node_count)]),
            follower=self._compression.follower(self) if self._compression else None,
        )

    def _on_links(self, on_sides: np.ndarray) -> np.ndarray:
        """Over this rank's links, which are all its unknowns."""
        values = np.zeros(self.link_network.size)
        self.link_network.put(values, self._sides.rows, on_sides)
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

    def reported_field(self, u: fd.Function) -> fd.Function:
        return u

    def dual_problem(self, solution: Solution) -> None:
        return None

    def derive_quantities(
        self, solution: Solution, boundaries: Mapping[str, Ids] | None = None, thickness: float = 1
    ) -> Derived:
        sides, (linear, quadratic, inertia) = self._sides, self._importance(solution)
        flows = self.link_network.of_links(solution.links, sides.rows)
        taken_out = (sides.offsets * sides.outward * flows)[~sides.is_given].sum()
        energy = float(linear / 2 + quadratic / 3 + solution.load_work - taken_out)
        return replace(self.read_boundaries(solution, boundaries or {}, 1), energy=energy, own={"inertia": inertia})

    def read_boundaries(self, solution: Solution, boundaries: Mapping[str, Ids], thickness: float) -> Derived:
        network, sides = self.link_network, self._sides
        flows, pressures = network.of_links(solution.links, sides.rows), self._side_pressures(solution)
        conditions = [self._level.boundary_ids(condition.markers) for condition in self._conditions]
        wanted = {*boundaries.values(), *conditions}
        readings = {ids: self._reading(self._level.markers_of(ids), flows, pressures) for ids in wanted}
        listed = {name: dict(readings[ids]) for name, ids in boundaries.items()}
        return Derived(np.nan, listed, {}, {ids: readings[ids] for ids in conditions})

    def _side_pressures(self, solution: Solution) -> np.ndarray:
        return self._sides.pressures(self.link_network.of_links(solution.reaction, self._sides.rows), solution.nodes)

    def _reading(self, markers: tuple[int, ...], flows: np.ndarray, pressures: np.ndarray) -> Reading:
        chosen, trace = self._sides.on(markers), self._sides.trace(markers, pressures, np.zeros(3))
        outflow = float(self._sides.outward[chosen] @ flows[chosen]) + 0.0
        return {"outflow": outflow, "pressure": trace.mean(trace.scalars) if chosen.any() else None}

    def boundary_traces(self, solution: Solution, parts: Sequence[Ids]) -> dict[Ids, Trace]:
        assert self.fluid_phase is not None
        pressures, gravity = self._side_pressures(solution), self.fluid_phase.gravity
        return {ids: self._sides.trace(self._level.markers_of(ids), pressures, gravity) for ids in parts}

    def forced_cells(self) -> np.ndarray:
        return (numbering.at_centres(self._source, self._mesh) != 0) | (self._force is not None)

    def _box_dissipations(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Each box's viscous one by two points, and what Raviart–Thomas takes off that."""
        unknowns, units = self.link_network.faces
        near, far = np.moveaxis((numbering.values(solution.u)[unknowns] / units).reshape(-1, 3, 2), 2, 0)
        unlumping = (self._halves * (far - near) ** 2).sum(axis=1) * (not self._rock.is_two_point) / 3
        return (self._halves * (near**2 + far**2)).sum(axis=1), unlumping

    def dissipations(self, solution: Solution) -> np.ndarray:
        """A cell's goes by its own rock, and not by its connections; of the links, only the wells' are there."""
        network, (lumped, unlumping) = self.link_network, self._box_dissipations(solution)
        inertial = np.zeros(len(lumped))
        if self._inertial is not None:
            density = ufl.replace(self._inertial, {self.u: solution.u}) * fd.TestFunction(self.multiplier_space)
            inertial = numbering.values(fd.assemble(density * self._measure))
        of_bores = network.dissipations(solution.links)[:, len(self._connections) :]
        return np.hstack([[lumped - unlumping, inertial], of_bores])

    def _importance(self, solution: Solution) -> tuple[float, float, dict]:
        """As `importance`, but the totals are those of the connections."""
        network, comm = self.link_network, self._level.comm
        _, quadratic, report = importance(self.dissipations(solution), comm, solution.flows)
        viscous, inertial = network.dissipations(solution.links)
        linear = comm.allreduce(viscous.sum() - self._box_dissipations(solution)[1].sum())
        quadratic += comm.allreduce(inertial[: len(self._connections)].sum())
        report["dissipation_share"] = float(quadratic / (linear + quadratic)) if solution.flows and linear else 0.0
        return linear, quadratic, report

    @cached_property
    def material(self) -> Expr:
        return numbering.cell_function(self._mesh, self._permeability)

    def slope(self, u: Expr) -> Expr:
        assert self._grid.frames is not None
        edges = self._level.keeper.rows(self._grid.frames, self._level.numbers)[:, 1:]
        duals, volumes = np.linalg.inv(edges), np.abs(np.linalg.det(edges))
        resistance = np.einsum("nia,na,nja->nij", duals, 2 * volumes[:, None] * self._halves, duals)
        size, stretch = self._inertia
        slope = (
            coefficient(self._rock.weight)
            - numbering.cell_function(self._mesh, resistance)
            * u
            * (self._compression.viscous if self._compression else 1)
            - size * stretch.drag(u)
        )
        return slope if self._force is None else slope + self._force

    def is_open(self, ids: Ids) -> bool:
        return bool(self._sides.on(self._level.markers_of(ids)).any())

    def connects(self, first: Ids, second: Ids) -> bool:
        network, sides = self.link_network, self._sides
        pieces = network.of_links(network.pieces(self._is_open)[2], sides.rows)
        return bool(np.isin(*(pieces[sides.on(self._level.markers_of(ids))] for ids in (first, second))).any())
