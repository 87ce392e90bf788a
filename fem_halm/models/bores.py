"""Wells with a radius: each has one head, and a link to every cell that it is open in.

A link holds what the cells cannot: the radial flow from the wall, at the radius a, out to the cells' equivalent
radius r₀. So R = μ (ln(r₀/a) + skin)/(2πKh), and S = ρβ (1/a − 1/r₁)/(2πh)², where r₁ is a little more than r₀.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import scipy.sparse as sp
from ufl.core.expr import Expr

from fem_halm.discretisation import numbering
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.discretisation.network import NONE, Links, Network
from fem_halm.errors import InputError
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.geometry import near_well, wells
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.wells import Bore, Well
from fem_halm.keeper import Keeper
from fem_halm.models.contract import LinkGap, Solution, link_conjugate
from fem_halm.summary import Json, Readings
from fem_halm.syntax.wording import dotted

# r₁ over r₀, from the inertial loss of Darcy's flow on lattices with aspect ratios from 1 to 8. They are within 10%.
_INERTIAL, _INERTIAL_IN_ONE_TWO_POINT_CELL = 1.1, 1.24
_SQUARES = np.sin((np.arange(16) + 0.5) * np.pi / 32 + [[np.pi / 2], [0]]) ** 2  # of directions in a quadrant


@dataclass(frozen=True, eq=False, kw_only=True)
class Rock:
    """A medium and its fluid, in NumPy. The functions take a grid and cells, and give one row a cell."""

    permeability: Callable[[Grid, np.ndarray], np.ndarray]  # along i, j and k, with net to gross
    inertia: Callable[[Grid, np.ndarray], np.ndarray]  # ρβ of the net rock, along i, j and k
    net_to_gross: Callable[[Grid, np.ndarray], np.ndarray]
    viscosity: float
    weight: np.ndarray  # ρg
    is_two_point: bool


class _Pieces(NamedTuple):
    wells: np.ndarray
    cells: np.ndarray
    lengths: np.ndarray  # in the net rock
    weights: np.ndarray  # Kh
    resistance: np.ndarray
    exact_resistance: np.ndarray  # if the flow from the cells were exact
    inertia: np.ndarray
    outer_share: np.ndarray  # of the resistance, that lies beyond the middle of the inertial loss


class Bores:
    """Their links are the last of a network. They stay in the cells of `first`, if `level` was refined from that.

    Flows are per `thickness`. Every method is collective.
    """

    def __init__(
        self,
        listed: Sequence[Well],
        rock: Rock,
        levels: tuple[GeometryLevel, GeometryLevel],
        degree: int,
        thickness: float,
    ) -> None:
        (self._level, self._first), self._wells, self._rock, self._thickness = levels, listed, rock, thickness
        assert isinstance(self._first.geometry, Grid)
        self._grid, self._degree = self._first.geometry, degree
        self._block = round((self._level.cell_count / self._first.cell_count) ** (1 / self._grid.dimension))
        self._pieces = self._first_pieces = pieces = self._first.keeper.tell(self._complete_all)
        self._rates = {well.name: well.rate for well in listed}
        bores = [_bore(well) for well in listed]
        self._has_rate = np.array([bore.pressure is None for bore in bores], dtype=bool)
        self._potentials = np.array([rock.weight @ bore.datum for bore in bores])
        self._heads = np.array([bore.pressure or 0.0 for bore in bores]) - self._potentials
        nodes = np.where(self._has_rate, np.cumsum(self._has_rate) - 1, NONE)[pieces.wells]
        self.links = Links(pieces.resistance, pieces.inertia, np.full((len(nodes), 2), NONE), self._sources(), nodes)
        self.node_count = int(self._has_rate.sum())

    def _complete_all(self) -> _Pieces:
        none = _Pieces(*np.zeros((2, 0), dtype=int), *np.zeros((6, 0)))
        parts = [none, *(self._complete(number, well) for number, well in enumerate(self._wells))]
        return _Pieces(*map(np.concatenate, zip(*parts, strict=True)))

    def _complete(self, number: int, well: Well) -> _Pieces:
        grid, rock, bore = self._grid, self._rock, _bore(well)
        pieces = wells.completions(grid, well, len(grid.lineage()) - 1, lambda cells: rock.permeability(grid, cells))
        permeability = wells.across(rock.permeability(grid, pieces.cells), pieces.axes)
        is_open = permeability.all(axis=1)
        pieces, permeability = wells.Completions(*(part[is_open] for part in pieces)), permeability[is_open]
        if not len(pieces.cells):
            raise InputError(f"{dotted(('well', well.name))} lies only in impermeable or inactive cells; move it")
        sides = wells.across(wells.sizes(grid, pieces.cells), pieces.axes) / self._block
        counts, mean = self._block * wells.abreast(grid, pieces), np.sqrt(permeability.prod(axis=1))
        scales, net = _to_isotropy(permeability), rock.net_to_gross(grid, pieces.cells)
        radii = self._radii(sides * scales, counts), near_well.exact_radii(sides * scales, counts)
        skin = bore.skin + self._skin_of_the_net_rock(bore, pieces, permeability, net)
        own, exact = (np.log(radius / (bore.radius * scales.mean(axis=1))) + skin for radius in radii)
        if own.min() <= 0:
            raise self._too_wide(well, int(pieces.cells[own.argmin()]), float(own.min()))
        is_single = rock.is_two_point & (counts == 1).all(axis=1)
        reach = radii[0] * np.where(is_single, _INERTIAL_IN_ONE_TWO_POINT_CELL, _INERTIAL)
        inertia = np.maximum(1 / bore.radius - _crowding(scales, sides * counts) / reach, 0)
        lengths = pieces.lengths * np.where(pieces.axes == wells.UPRIGHT, net, 1)
        inertia *= _around(wells.across(rock.inertia(grid, pieces.cells), pieces.axes)) / (2 * np.pi * lengths) ** 2
        weights = mean * pieces.lengths
        used, exact = (rock.viscosity * logs / (2 * np.pi * weights) for logs in (own, np.maximum(own, exact)))
        outer = np.clip(1 - (skin + 1) / own, 0, 1)
        return _Pieces(np.full(len(own), number), pieces.cells, lengths, weights, used, exact, inertia, outer)

    def _skin_of_the_net_rock(
        self, bore: Bore, pieces: wells.Completions, permeability: np.ndarray, net: np.ndarray
    ) -> np.ndarray:
        """A well along the bed lies in the net rock, which simulators take to fill a thinner cell of the first size."""
        sides = wells.across(wells.sizes(self._grid, pieces.cells), pieces.axes) * 2 ** (len(self._grid.lineage()) - 1)
        net = np.where(pieces.axes == wells.UPRIGHT, 1, net)[:, None]
        is_depth = wells.across(np.tile([False, False, True], (len(net), 1)), pieces.axes)

        def loss(permeability: np.ndarray, sides: np.ndarray) -> np.ndarray:
            scales = _to_isotropy(permeability)
            radii = self._radii(sides * scales, np.ones(sides.shape, dtype=int))
            return np.log(radii / (bore.radius * scales.mean(axis=1))) + bore.skin

        in_net_rock = loss(permeability / np.where(is_depth, 1, net), sides * np.where(is_depth, net, 1))
        return np.sqrt(net[:, 0]) * in_net_rock - loss(permeability, sides)

    def _radii(self, sides: np.ndarray, counts: np.ndarray) -> np.ndarray:
        if self._degree > 1:
            return near_well.exact_radii(sides, counts)
        return near_well.equivalent_radii(sides, counts, self._rock.is_two_point)

    def _too_wide(self, well: Well, cell: int, shortfall: float) -> InputError:
        bore = _bore(well)
        effective = bore.radius * np.exp(-bore.skin)
        return InputError(
            f"{dotted(('well', well.name))} is too wide for {self._grid.describe(cell)}: with its skin it acts as "
            f"one of radius {effective:.3g} m, and that cell has room for {effective * np.exp(shortfall):.3g} m. "
            "Check the radius's unit, or use larger cells or a smaller mesh.refine"
        )

    def _sources(self) -> sp.csr_array:
        """Each link feeds its cell of the first grid, or all the parts of that."""
        grid, fine, block = self._grid, self._level.geometry, self._block
        assert isinstance(fine, Grid)
        offsets = np.indices((block,) * grid.dimension).reshape(grid.dimension, 1, -1)
        cells = fine.numbers(list(block * np.array(grid.indices(self._pieces.cells))[..., None] + offsets), np.array(0))
        starts = cells.shape[1] * np.arange(len(cells) + 1)
        return sp.csr_array(
            (np.full(cells.size, 1 / cells.shape[1]), cells.ravel(), starts), (len(cells), fine.cell_count)
        )

    @property
    def datums(self) -> dict[str, np.ndarray]:
        return {well.name: np.array(_bore(well).datum) for well in self._wells}

    @property
    def walls(self) -> dict[str, float]:
        """The area through which each takes its rate."""
        lengths = self._thickness * self._by_well(self._pieces.lengths)
        return {well.name: 2 * np.pi * _bore(well).radius * own for well, own in zip(self._wells, lengths, strict=True)}

    @property
    def given_heads(self) -> list[float]:
        return self._heads[~self._has_rate].tolist()

    def loads(self, level: float) -> np.ndarray:
        """On each link, if heads are measured from `level`."""
        return np.where(self._has_rate, 0.0, level - self._heads)[self._pieces.wells]

    def nodes(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Their rates and offsets."""
        rates = np.array(list(self._rates.values())) / self._thickness
        return rates[self._has_rate], level + self._potentials[self._has_rate]

    def set_rates(self, rates: Mapping[str, float]) -> None:
        self._rates |= rates

    def follow(self, phase: CompressiblePhase, network: Network, solution: Solution) -> None:
        """Each link passes the fluid as it is where half of its inertial loss is spent, which is near the wall."""
        pieces, first, flows = self._pieces, self._first_pieces, self.flows(network, solution)
        rise = flows * (pieces.outer_share * pieces.resistance + pieces.inertia * np.abs(flows) / 2)
        works = self._first.centres(pieces.cells) @ phase.gravity
        viscous, inertial, *_ = phase.factors(self._means(solution.multiplier) + rise, works)
        self._pieces = pieces = first._replace(
            resistance=viscous * first.resistance,
            exact_resistance=viscous * first.exact_resistance,
            inertia=inertial * first.inertia,
        )
        network.put(network.resistance, self.numbers(network), pieces.resistance)
        network.put(network.inertia, self.numbers(network), pieces.inertia)

    def numbers(self, network: Network) -> np.ndarray:
        """The lasting ones of their links."""
        return np.arange(network.count - len(self.links), network.count)

    def flows(self, network: Network, solution: Solution) -> np.ndarray:
        return network.of_links(solution.links, self.numbers(network))

    @cached_property
    def _own_sources(self) -> sp.csr_array:
        """In this rank's cells."""
        return Keeper(self._level.comm).give(lambda cells: self.links.sources[:, cells], self._level.numbers)

    def _means(self, field: fd.Function) -> np.ndarray:
        """In each link's cells."""
        return self._level.comm.allreduce(self._own_sources @ numbering.cell_means(field))

    def _by_well(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._pieces.wells, values, len(self._wells))

    def readings(self, network: Network, solution: Solution) -> Readings:
        weights, bottom = self._pieces.weights, self._heads + self._potentials
        rates = self._by_well(self._thickness * self.flows(network, solution))
        pressures = self._by_well(weights * self._means(solution.multiplier)) / self._by_well(weights)
        bottom[self._has_rate] = solution.nodes[: self.node_count]
        return {
            well.name: {
                "rate": self._rates[well.name] if _bore(well).pressure is None else float(rate) * solution.flows + 0.0,
                "pressure": float(pressure),
                "bottom_hole_pressure": float(own) if _bore(well).pressure is None else _bore(well).pressure,
            }
            for well, rate, pressure, own in zip(self._wells, rates, pressures, bottom, strict=True)
        }

    def inflows(self, network: Network, solution: Solution) -> dict[str, list[Json]]:
        """Each well's rate in every cell of the unrefined grid that it is open in."""
        flows = self._thickness * self.flows(network, solution) * solution.flows
        return self._first.keeper.tell(lambda: self._by_unrefined_cell(flows))

    def _by_unrefined_cell(self, flows: np.ndarray) -> dict[str, list[Json]]:
        cells, lineage = self._pieces.cells, self._grid.lineage()
        for grid in lineage[:-1]:
            cells = grid.parents(cells)
        found = {}
        for number, well in enumerate(self._wells):
            own, places = np.unique(cells[self._pieces.wells == number], return_inverse=True)
            indices, rates = (
                np.column_stack(lineage[-1].indices(own)) + 1,
                np.bincount(places, flows[self._pieces.wells == number]),
            )
            rows = zip(indices.tolist(), lineage[-1].centres(own).tolist(), rates.tolist(), strict=True)
            found[well.name] = [{"cell": cell, "centre": centre, "rate": rate + 0.0} for cell, centre, rate in rows]
        return found

    def completions(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """As `Wells.completions`."""
        parts = self.links.sources.tocoo()
        wells, shares = self._pieces.wells[parts.row], parts.data * self._pieces.weights[parts.row]
        return {
            well.name: (parts.col[wells == number], shares[wells == number] / shares[wells == number].sum())
            for number, well in enumerate(self._wells)
        }

    def dual(self, flows: np.ndarray, level: float) -> "_DualBores":
        mesh, pieces = self._level.mesh, self._pieces
        source = (flows @ self._own_sources) / numbering.cell_volumes(mesh)
        heads = self._heads - level
        given = {("well", well.name): float(heads[n]) for n, well in enumerate(self._wells) if not self._has_rate[n]}
        each = np.where(self._has_rate, np.nan, heads)[pieces.wells]
        return _DualBores(numbering.cell_function(mesh, source), given, pieces, flows, each, self._means)


@dataclass(frozen=True, eq=False)
class _DualBores:
    source: Expr
    heads: dict[tuple, float]
    pieces: _Pieces
    flows: np.ndarray
    link_heads: np.ndarray  # NaN where the rate is given
    means: Callable[[fd.Function], np.ndarray]

    def gap(self, head: fd.Function, may_shift: bool) -> LinkGap:
        """The heads that are free are chosen to make it least, to second order."""
        pieces, flow, means = self.pieces, self.flows, self.means(head)
        resistance, inertia, speed = pieces.exact_resistance, pieces.inertia, np.abs(self.flows)
        wanted, ease = means + (resistance + inertia * speed) * flow, 1 / (resistance + 2 * inertia * speed)
        heads = (np.bincount(pieces.wells, ease * wanted) / np.bincount(pieces.wells, ease))[pieces.wells]
        if (is_given := np.isfinite(self.link_heads)).any():
            shift = np.average((self.link_heads - wanted)[is_given], weights=ease[is_given]) if may_shift else 0.0
            heads[is_given] = self.link_heads[is_given] - shift
        drop = heads - means
        energy = resistance * flow**2 / 2 + inertia * speed**3 / 3
        conjugate = link_conjugate(drop, resistance, inertia)
        return LinkGap(
            duality=max(float(np.sum(energy + conjugate - drop * flow)), 0.0),
            surplus=float((resistance - pieces.resistance) @ flow**2 / 2),
            energy=float(energy.sum()),
            dissipation=float(pieces.resistance @ flow**2 + inertia @ speed**3),
        )


def _to_isotropy(permeability: np.ndarray) -> np.ndarray:
    """What lengths across a well are multiplied by to make the rock isotropic, and so the wall an ellipse."""
    return (permeability[:, ::-1] / permeability) ** 0.25


def _around(inertia: np.ndarray) -> np.ndarray:
    """The mean over all directions, from the coefficients along two axes."""
    return ((np.cbrt(inertia) ** 2 @ _SQUARES) ** 1.5).mean(axis=1)


def _crowding(scales: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The cells' inertial loss around a well in anisotropic rock, over that in the isotropic rock it is scaled to.

    There the flow is radial, but leans towards the cells' long faces. The power for that is fitted.
    """
    leaning = sides**-0.25
    stretched, plain = (((weights @ _SQUARES) ** 1.5).sum(axis=1) for weights in (leaning / scales**2, leaning))
    return stretched / plain


def _bore(well: Well) -> Bore:
    assert well.bore is not None
    return well.bore
