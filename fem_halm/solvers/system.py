"""A model's equations as vectors and matrices: min F(u) subject to Bu = g, with some unknowns of u fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fem_halm import limits
from fem_halm.discretisation import boundaries, elements, forms, internals, numbering
from fem_halm.discretisation.matrices import Product
from fem_halm.discretisation.network import Network
from fem_halm.errors import InputError
from fem_halm.models.contract import Model, Solution, spaces
from fem_halm.solvers.energy import Hessian, energy_of
from fem_halm.solvers.pieces import FloatingPieces, label

_ROUND_OFF = 1e-12
_REVISABLE = 0.1  # the residual above which an iterate says too little of the solution
_IMBALANCE = 1e-6  # of the throughflow. Less is put down to quadrature or rounded input, and spread evenly.


class ImbalanceError(InputError):
    """Sources and inflows do not add up to zero where nothing else lets fluid in or out."""

    def __init__(self, net: float, gross: float, pieces: int, rows: np.ndarray) -> None:
        """`rows` marks this rank's multiplier unknowns in that piece."""
        self.net, self.gross, self.pieces, self.rows = net, gross, pieces, rows
        super().__init__(self.describe(1.0, "", "pressure"))

    def describe(self, factor: float, unit: str, multiplier: str) -> str:
        return (
            f"sources and inflows do not balance in {'a closed piece of ' if self.pieces else ''}the domain: "
            f"the net inflow is {self.net * factor:.6g}{unit}, {100 * abs(self.net) / self.gross:.3g}% of all that "
            f"enters or leaves. Make them add up to zero, or give it a boundary with a {multiplier}"
        )


@dataclass(frozen=True)
class Residual:
    """Dimensionless. `momentum` and `mass` are Euclidean norms, each at most 1 for the zero solution."""

    momentum: float
    mass: float
    mass_balance: float  # the largest cell imbalance over the throughflow
    net_balance: float  # their sum over the throughflow
    flows: bool = True
    weights: tuple[float, float] = (0.0, 0.0)  # turn each equation's Euclidean norm into about its part of `worst`

    @property
    def total(self) -> float:
        return float(np.hypot(self.momentum, self.mass))

    @property
    def worst(self) -> float:
        """What the tolerance bounds."""
        return float(np.max([self.total, 10 * self.mass_balance, 10 * self.net_balance]))


class System:
    """Arrays hold the unknowns that this rank owns. Every method is collective.

    `connected` spares the search for the mesh's pieces. `lenient` spreads an imbalance of any size. `stores` marks
    the cells' multipliers that have a capacity, in a step of time.
    """

    ones: np.ndarray  # the multiplier that is 1 everywhere
    volumes: np.ndarray  # its moments
    mass: np.ndarray  # the diagonal of the multipliers' mass matrix
    volume: float

    def __init__(self, model: Model, connected: bool, lenient: bool, stores: np.ndarray | None = None) -> None:
        self.u, (self.space, self.multipliers), self._names = model.u, spaces(model), model.reported_names
        self.mesh, self.comm = self.space.mesh(), self.space.comm
        self.equations = equations = model.discrete_equations()
        self.network, self.free = equations.network, ~equations.fixed
        self.size, self.cell_rows = len(self.free), internals.owned_count(self.multipliers)

        self._energy = energy_of(self.u, equations)
        self.field = self._energy.field  # the unknowns of `space`, from those solved for
        self._hessian: Hessian | None = None
        self._evaluated: tuple[np.ndarray, np.ndarray] | None = None
        self._judged: tuple[np.ndarray, Residual] | None = None  # at the u of `_evaluated`
        self._read_data()

        self.B = forms.matrix(equations.constraint)
        self._measure_multipliers()
        self._largest_entry = self.B.norm(fd.PETSc.NormType.NORM_INFINITY)
        if self.network:
            self._add_nodes(self.network)
        self.multiplier_size = len(self.g)
        self.dofs = self.comm.allreduce(self.size + self.multiplier_size)
        self.constrain, self.adjoint = Product.of(self.B), Product.of(self.B, transposed=True)
        self._boundary = self.adjoint(self.ones)
        self._boundary[np.abs(self._boundary) < 1e-10 * self._largest_entry * self.max(self.ones)] = 0
        self._require_sound()
        connected = (connected and equations.sealed is None) or internals.is_real(self.multipliers)
        is_whole = connected and not self.network
        pieces = None if is_whole else label(self.space, self.multipliers, self.free, self.network)
        self.stores = np.zeros(self.multiplier_size, dtype=bool)
        self.stores[: self.cell_rows] = False if stores is None else stores
        anchors = self.free & (self._boundary != 0), self.stores
        self.floating = FloatingPieces(self.comm, pieces, anchors, self.ones, self.volumes)
        self._balance(lenient)

    def _read_data(self) -> None:
        equations, self._load = self.equations, self.equations.load
        self.lift, self.load = equations.lift, np.array(self.gradient(np.zeros(self.size)))  # F′(0)
        self.load_size, self.g = self.norm(self.load * self.free), -numbering.values(fd.assemble(equations.data))
        if self.network:
            assert equations.node_rates is not None
            self.g = self.network.with_nodes(self.g, -equations.node_rates)

    def _add_nodes(self, network: Network) -> None:
        """A node has no volume; but the penalty weighs it as it does a mean cell."""
        volumes = self._by_cell(self.volumes).repeat(internals.nodes_per_cell(self.multipliers))
        self.B, nodes = network.constraint(self.B, self.volumes / volumes), np.ones(network.node_count)
        self.ones, self.volumes = network.with_nodes(self.ones, nodes), network.with_nodes(self.volumes, 0 * nodes)
        self.mass = network.with_nodes(self.mass, nodes * self.volume / network.level.cell_count)

    def _require_sound(self) -> None:
        if not np.isfinite(self.load_size + self.norm(self.g - self.constrain(self.lift)) + self.norm(self.offset)):
            raise InputError(
                "the force, source, boundary data or coefficients are not finite everywhere; check their formulas, "
                "and that every cell has a volume"
            )
        if self.equations.is_divergence and not elements.is_broken(self.space):
            inner = np.flatnonzero(~boundaries.mask(self.space, boundaries.everywhere(self.mesh)))
            if self.max(self._boundary[inner]):  # what leaves one cell does not enter the next
                raise InputError("the mesh is tangled: some cells are turned inside out, and lie over their neighbours")

    def _measure_multipliers(self) -> None:
        space = self.multipliers
        test, degree = fd.TestFunction(space), elements.degree_of(space)
        if internals.is_real(space):
            self.ones = np.ones(self.cell_rows)
            self.mass = self.volumes = self.comm.allreduce(numbering.cell_volumes(self.mesh).sum()) * self.ones
        elif degree == 0 and space.block_size == 1:
            self.ones = np.ones(self.cell_rows)
            self.mass = self.volumes = np.array(numbering.cell_volumes(self.mesh, self.equations.ring))
        else:
            measure = fd.dx(degree=2 * degree + 1 + elements.curvature_degree(self.mesh))
            mass = forms.bilinear(self.weight * fd.inner(fd.TrialFunction(space), test) * measure)
            self.ones = np.array(
                numbering.values(fd.Function(space).interpolate(fd.Constant(np.ones(space.value_shape))))
            )
            self.mass, self.volumes = mass.diagonal(), mass.apply(self.ones)
            if self.equations.ring is not None:
                self.volumes = np.array(numbering.values(fd.assemble(self.equations.ring * test * measure)))
        self.is_lowest = self.mass is self.volumes  # the multiplier is constant in each cell
        self.volume = self.dot(self.ones, self.volumes)

    @cached_property
    def weight(self) -> fd.Function | int:
        """Of the norms: on an axisymmetric mesh the ring of each cell's centre, so that bases stay orthogonal."""
        ring = self.equations.ring
        return 1 if ring is None else numbering.cell_function(self.mesh, numbering.at_centres(ring, self.mesh))

    @cached_property
    def _widths(self) -> np.ndarray | float:
        """About what each unknown passes, for each unit of its value."""
        if self.equations.ring is None:
            return self._largest_entry
        shares = numbering.values(self.weight)[numbering.owners(self.space)[0]] / self.max(
            numbering.values(self.weight)
        )
        return self._largest_entry * shares

    def _balance(self, lenient: bool) -> None:
        demand = self.g - self.constrain(self.lift)
        if self.floating.count:
            gross = self.floating.totals(np.sign(self.ones) * (np.abs(self.g) + np.abs(self.g - demand)))
            net = -self.floating.totals(demand)
            worst = int(np.argmax(np.abs(net) - _IMBALANCE * gross))
            if abs(net[worst]) > _IMBALANCE * gross[worst] and not lenient:
                several = self.floating.count > 1 or self.comm.allreduce(int(not self.floating.inside.all()))
                rows = self.floating.label[: self.cell_rows] == worst
                raise ImbalanceError(net[worst], gross[worst], several, rows)
            balanced = self.floating.balanced(demand)
            self.g, demand = self.g + balanced - demand, balanced
        self.demand_size = self.norm(demand)
        self._demand_total = self.comm.allreduce(np.abs(self.ones * demand).sum())
        self._source_total = self.comm.allreduce(np.abs(self._by_cell(self.g)).sum())

    def split(self, array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the parts of a vector that belong to u and to the multiplier."""
        return array[: self.size], array[self.size :]

    def dot(self, first: np.ndarray, second: np.ndarray) -> float:
        return float(self.comm.allreduce(float(first @ second)))

    def norm(self, array: np.ndarray) -> float:
        return float(np.sqrt(self.dot(array, array)))

    def max(self, array: np.ndarray) -> float:
        """The largest magnitude."""
        return float(self.comm.allreduce(max(array.max(initial=0), -array.min(initial=0)), MPI.MAX))

    def _differ(self, first: np.ndarray, second: np.ndarray) -> bool:
        return bool(self.comm.allreduce(int(not np.array_equal(first, second))))

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """F′(u), fixed unknowns included. Do not change the result: it is kept for the next call."""
        if self._evaluated is None or self._differ(u, self._evaluated[0]):
            self._evaluated = self._judged = None  # first, so that the new arrays can take their place
            self._evaluated = u.copy(), self._drag(u) + self._load
        return self._evaluated[1]

    @property
    def is_linear(self) -> bool:
        """Whether its first equation is."""
        return self.equations.is_linear and self.equations.follower is None

    @property
    def _keeps_hessian(self) -> bool:
        return self._hessian is not None and self.is_linear

    def _drag(self, u: np.ndarray) -> np.ndarray:
        return self.hessian.apply(u) if self._keeps_hessian else self._energy.drag(u)

    def forget(self) -> None:
        """To be called when a coefficient of the energy has changed."""
        self._evaluated = None

    def solution(self, u: np.ndarray, solved: np.ndarray, is_regularised: bool = False) -> Solution:
        """As the model is told it. `solved` is the multiplier without its offset."""
        multiplier, residual = self._levelled(solved + self.offset), self.judge(u, solved)
        in_cells, at_nodes = np.split(multiplier, [self.cell_rows])
        return Solution(
            u=numbering.function(self.space, self.field(u), self._names.field),
            multiplier=numbering.function(self.multipliers, in_cells, self._names.multiplier),
            flows=residual.flows,
            mass_balance=residual.mass_balance,
            is_regularised=is_regularised,
            reaction=self.gradient(u) + self.adjoint(multiplier - self.offset),
            load_work=self.dot(self.load, u) - self.dot(self.offset, self.g),
            links=u[self.network.kept if self.network else len(u) :].copy(),
            nodes=np.concatenate(self.comm.allgather(at_nodes)),
        )

    def _levelled(self, multiplier: np.ndarray) -> np.ndarray:
        return self.floating.centred(multiplier)

    def follow(self, u: np.ndarray, multiplier: np.ndarray) -> None:
        """Brings the coefficients that depend on the solution up to date."""
        if follower := self.equations.follower:
            follower.follow(self.solution(u, multiplier))
            self._energy.reread()
            self.forget()

    def revise(self, u: np.ndarray, multiplier: np.ndarray, is_own: bool = True) -> None:
        """The same for the data, and so for the fixed unknowns of `u`. `is_own` is as the `Follower` has it."""
        follower, demand = self.equations.follower, self.demand_size
        if follower is None or (is_own and not self.judge(u, multiplier).worst < _REVISABLE):
            return
        if equations := follower.revised(self.solution(u, multiplier), is_own):
            self.equations = equations
            self._take_data()
            if demand > 0 and self.load_size == 0:  # the rates alone drive it
                u *= self.demand_size / demand
            np.copyto(u, self.lift, where=~self.free)

    def _take_data(self) -> None:
        self.forget()
        self._read_data()
        self._balance(lenient=True)

    def linearise(self, u: np.ndarray) -> None:
        if not self._keeps_hessian:
            self._hessian = self._energy.linearised(u)

    @property
    def hessian(self) -> Hessian:
        """F″ where `linearise` was last called, fixed unknowns included."""
        assert self._hessian is not None
        return self._hessian

    def field_norm(self, u: np.ndarray) -> float:
        """The L² norm."""
        own = np.array(numbering.values(self.u))  # it is only borrowed, to spare keeping another function
        numbering.assign(self.u, self.field(u))
        norm = float(np.sqrt(self._squared_field()))
        numbering.assign(self.u, own)
        return norm

    def multiplier_norm(self, multiplier: np.ndarray) -> float:
        """The L² norm; for a basis that is not orthogonal, its lumped equivalent."""
        return float(np.sqrt(self.dot(multiplier * self.mass, multiplier)))

    @cached_property
    def _squared_field(self) -> Callable[[], float]:
        degree = elements.product_degree(self.mesh, elements.degree_of(self.space))
        return internals.assembler(self.weight * fd.inner(self.u, self.u) * fd.dx(degree=degree))

    @cached_property
    def spare_memory(self) -> float:
        """The bytes that all ranks together could still allocate, when this was first asked."""
        name = MPI.Get_processor_name()
        own = limits.available_memory() / self.comm.allgather(name).count(name)
        return float(self.comm.size * min(self.comm.allgather(own)))

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        axes = self.mesh.coordinates.dat.data_ro.reshape(-1, self.mesh.geometric_dimension).T
        ends = [(axis.max(initial=-np.inf), -axis.min(initial=np.inf)) for axis in axes]
        return float(np.max(self.comm.allgather(ends), axis=0).sum(axis=1).max())

    @cached_property
    def offset(self) -> np.ndarray:
        """The part of the multiplier that the model took out."""
        offset, at_nodes = self.equations.offset, self.equations.node_offsets
        if offset is None or isinstance(offset, fd.Constant):
            in_cells = float(0 if offset is None else offset) * self.ones[: self.cell_rows]
        else:
            in_cells = numbering.values(fd.Function(self.multipliers).interpolate(offset))
        return in_cells if self.network is None or at_nodes is None else self.network.with_nodes(in_cells, at_nodes)

    def _by_cell(self, moments: np.ndarray) -> np.ndarray:
        """Each node counts as a cell."""
        if self.is_lowest:
            return moments
        width = internals.nodes_per_cell(self.multipliers) if internals.is_discontinuous(self.multipliers) else 1
        in_cells, at_nodes = np.split(self.ones * moments, [self.cell_rows])
        return np.concatenate([in_cells.reshape(-1, width).sum(axis=1), at_nodes])

    def residual(self, u: np.ndarray, momentum: np.ndarray, mass: np.ndarray) -> Residual:
        """Measures the two equations' residual vectors, which belong to `u`."""
        drag = self.norm((self.gradient(u) - self.load) * self.free)
        force = max(self.load_size, drag)
        momentum_size = self.norm(momentum * self.free) / force if force else 0.0
        # What passes the boundary or the sources; in a closed eddy, what passes the busiest cell.
        passing = (self.comm.allreduce(np.abs(self._boundary * u).sum()) + self._source_total) / 2
        throughflow = max(passing, self.max(self._widths * u) / 8)
        if throughflow == 0 or (self.demand_size == 0 and drag <= _ROUND_OFF * self.load_size):
            return Residual(momentum_size, 0.0, 0.0, 0.0, flows=False)
        cells = self._by_cell(mass)
        flow = self.demand_size + max(throughflow - self._demand_total, 0)
        net = abs(self.comm.allreduce(cells.sum()))
        weights = 1 / force if force else 0.0, max(1 / flow, 2 / throughflow)
        return Residual(
            momentum_size, self.norm(mass) / flow, self.max(cells) / throughflow, net / throughflow, True, weights
        )

    def unsettled_work(self, u: np.ndarray, multiplier: np.ndarray) -> float:
        """How much of F(u), or of the dissipation, the two equations' residuals can account for."""
        momentum, mass = (self.gradient(u) + self.adjoint(multiplier)) * self.free, self.constrain(u) - self.g
        imbalance = self.comm.allreduce(np.abs(self._by_cell(mass)).sum())
        head = self.max(multiplier) / self.max(self.ones)
        return abs(self.dot(momentum, u)) + abs(self.dot(multiplier, mass)) + 2 * head * float(imbalance)

    def imbalance(self, u: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        """The second equation's residual."""
        return self.constrain(u) - self.g

    def judge(self, u: np.ndarray, multiplier: np.ndarray) -> Residual:
        """The residual of (u, λ). It is kept until either changes."""
        gradient = self.gradient(u)
        if self._judged is None or self._differ(multiplier, self._judged[0]):
            momentum = self.adjoint(multiplier)
            momentum += gradient
            self._judged = multiplier.copy(), self.residual(u, momentum, self.imbalance(u, multiplier))
        return self._judged[1]
