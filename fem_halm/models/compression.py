"""A compressible fluid in a model: the coefficients and rates that follow its pressure. See `fluids.compressible`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_halm.discretisation import boundaries, elements, numbering
from fem_halm.discretisation.boundaries import Ids
from fem_halm.discretisation.internals import Mesh
from fem_halm.errors import InputError
from fem_halm.fluids.compressible import CompressiblePhase, Factors
from fem_halm.fluids.fluid import Fluid
from fem_halm.fluids.phase import Trace
from fem_halm.fluids.validity import require_given
from fem_halm.fluids.volume_rate import agreeing_share, agreeing_shares
from fem_halm.models.contract import Equations, FlowModel, Solution
from fem_halm.models.expressions import Coefficient, Number, coefficient, is_uniform, is_zero, polynomial, uniform_value
from fem_halm.models.mixing import Mixing

_LEVEL = 1e-12  # of the pressure: scalars that differ by less are equal


@dataclass
class _VolumeRate:
    """See `fluids.volume_rate`."""

    trace: Callable[[Solution], Trace]
    assign: Callable[[float], object]  # is given each new share
    share: float = 1.0


class Compression:
    """`viscous` and `inertial` multiply the two parts of the drag. Every method is collective."""

    def __init__(self, phase: CompressiblePhase, mesh: Mesh, degree: int) -> None:
        self.phase, self._mesh, self._degree = phase, mesh, degree
        self._space = elements.nodal_space(mesh, degree - 1)
        self._fields: dict[str, fd.Function] = {}  # by their names among the `Factors`
        self._rates: list[_VolumeRate] = []
        self._source_shares: fd.Function | None = None
        self._mixing = Mixing(mesh.comm)
        self._given = np.zeros(0)  # the scalars that are, or the ends of their ranges
        self._stored: list[float] = []  # in time, the greatest scalar in the cells
        self.viscous = self._field("viscous") if phase.gravity.any() else 1
        self.inertial = self._field("inertial") if phase.gravity.any() or not phase.fluid.has_constant_viscosity else 1

    @classmethod
    def of(
        cls, fluid: Fluid, mesh: Mesh, degree: int, gravity: np.ndarray, pressures: Mapping[Ids, Expr]
    ) -> "Compression":
        """About the highest of the given pressures."""
        given = np.concatenate([[], *(_on_boundary(value, ids, mesh, degree) for ids, value in pressures.items())])
        floor = max(mesh.comm.allgather((mesh.coordinates.dat.data_ro @ gravity).max(initial=-np.inf)))
        reference = require_given(fluid, {"pressure": given})
        return cls(CompressiblePhase(gravity=gravity, fluid=fluid, reference=reference, floor=floor), mesh, degree)

    def _field(self, name: str) -> fd.Function:
        return self._fields.setdefault(name, numbering.function(self._space, 1.0))

    @property
    def _work(self) -> Expr:
        return fd.dot(coefficient(self.phase.gravity), fd.SpatialCoordinate(self._mesh))

    def _at_nodes(self, scalar: Expr, space: fd.FunctionSpace) -> Factors:
        nodes = self._nodes(scalar, space)
        return self.phase.factors(nodes.scalars, nodes.works)

    def _nodes(self, scalar: Expr, space: fd.FunctionSpace) -> Trace:
        """This rank's."""
        is_nodal = isinstance(scalar, fd.Function) and scalar.function_space() == space
        scalars = numbering.values(scalar if is_nodal else fd.Function(space).interpolate(scalar))
        works = fd.Function(space).interpolate(self._work) if self.phase.gravity.any() else fd.Function(space)
        return Trace(np.ones(len(scalars)), scalars, numbering.values(works))

    # The data

    def force(self, force: Expr | None) -> Expr | None:
        return None if force is None else self._field("force") * force

    def source(self, source: Expr) -> Expr:
        """From a volume at the local pressure."""
        if is_zero(source, self._mesh):
            return source
        self._source_shares = numbering.function(self._space, 1.0)
        return self._source_shares * source

    def by_volume(self, trace: Callable[[Solution], Trace], assign: Callable[[float], object]) -> None:
        self._rates.append(_VolumeRate(trace, assign))

    def on_boundary(self, model: FlowModel, ids: Ids, assign: Callable[[float], object]) -> None:
        self.by_volume(lambda solution: model.boundary_traces(solution, [ids])[ids], assign)

    def inflows(self, model: FlowModel, volumes: Mapping[Ids, Expr]) -> dict[Ids, Expr]:
        shares = {ids: Number(1.0) for ids in volumes}
        for ids, share in shares.items():
            self.on_boundary(model, ids, share.assign)
        return {ids: share * volumes[ids] for ids, share in shares.items()}

    def scalars(self, pressures: np.ndarray, works: np.ndarray) -> np.ndarray:
        """For pressures that are given. Those that only round-off keeps from being at rest together are made so."""
        scalars = np.asarray(self.phase.scalar(pressures, works))
        for level in (*self._given, *scalars[:1]):
            if len(scalars) and np.abs(scalars - level).max() <= _LEVEL * pressures.max():
                scalars = np.full(len(scalars), level)
                break
        self._given = np.union1d(self._given, np.sort(scalars)[[0, -1]] if len(scalars) else [])
        return scalars

    def scalar_field(self, pressure: Expr) -> fd.Function:
        """The same in all the cells. Those that pass nothing may have any pressure, or none."""
        nodes = self._nodes(pressure, self._space)
        pressures = np.where(np.isfinite(nodes.scalars), nodes.scalars, self.phase.reference)
        return numbering.function(self._space, self.phase.scalar(pressures, nodes.works))

    def scalar_on(self, pressure: Expr, ids: Ids) -> Expr:
        """The same on a boundary. Polynomials stand for the table, so that a formula keeps its jumps."""
        phase, mesh = self.phase, self._mesh
        parts = pressure, self._work if phase.gravity.any() else Number(0.0)
        pressures, works = np.broadcast_arrays(*(_on_boundary(part, ids, mesh, self._degree) for part in parts))
        require_given(phase.fluid, {"pressure": pressures}, phase.reference)
        scalars = self.scalars(pressures, works)
        if not len(scalars) or np.ptp(scalars) == 0:
            return Number(float(scalars[0]) if len(scalars) else 0.0)
        logarithms, logarithm = np.log(pressures), ufl.ln(pressure)
        if not phase.gravity.any():
            return polynomial(lambda s: phase.scalar(np.exp(s), 0.0), logarithms, logarithm)
        enthalpy = polynomial(lambda s: phase.enthalpy(np.exp(s)), logarithms, logarithm) - self._work
        return polynomial(phase.scalar_of_enthalpy, phase.enthalpy(pressures) - works, enthalpy)

    # Following a solution

    def follow(self, solution: Solution) -> None:
        if self._fields:
            factors = self._at_nodes(solution.multiplier, self._space)
            for name, field in self._fields.items():
                numbering.assign(field, getattr(factors, name))

    def follower(self, model: FlowModel) -> "_Follower | None":
        return _Follower(self, model) if self._fields or self.has_volume_rates else None

    @property
    def has_volume_rates(self) -> bool:
        return bool(self._rates) or self._source_shares is not None

    @property
    def data_vary(self) -> bool:
        return self.has_volume_rates or "force" in self._fields

    def move_on(self, solution: Solution) -> None:
        """What is stored drives the flow as a given pressure does. The last step's rates obeyed another law."""
        if self.has_volume_rates:
            own = numbering.at_centres(solution.multiplier, self._mesh).max(initial=-np.inf)
            self._stored, self._mixing = [max(self._mesh.comm.allgather(own))], Mixing(self._mesh.comm)

    def revise(self, solution: Solution, inertial: float | None) -> None:
        """Gives the volume rates new masses. Several act on each other, which the mixing of their logarithms learns."""
        phase, rates, source = self.phase, self._rates, self._source_shares
        highest = max([*self._given, *self._stored])
        traces = [rate.trace(solution) for rate in rates]
        present = np.array([rate.share for rate in rates])
        wanted = np.array(
            [
                agreeing_share(phase, share, trace, highest, inertial) if len(trace.sizes) else share
                for share, trace in zip(present, traces, strict=True)
            ]
        )
        weights = np.full(len(rates), self._mesh.comm.size**-0.5)  # every rank has them all
        if source is not None:
            own, nodes = numbering.values(source), self._nodes(solution.multiplier, self._space)
            wanted = np.append(wanted, agreeing_shares(phase, own, nodes, highest, inertial))
            present, weights = np.append(present, own), np.append(weights, nodes.sizes * self._space.dim() ** -0.5)
        if inertial is not None and (len(rates) > 1 or source is not None or self._stored):
            wanted = np.exp(self._mixing.next(np.log(present), np.log(wanted), weights))
        for rate, share in zip(rates, wanted, strict=False):
            rate.share = float(share)
            rate.assign(rate.share)
        if source is not None:
            numbering.assign(source, wanted[len(rates) :])

    def lag(self, energy: Expr, solution: Solution, slope: Expr) -> Expr | None:
        """By how much that energy changes if its coefficients follow the pressure within the cells too."""
        if not self._fields:
            return None
        mesh, scalar = self._mesh, solution.multiplier
        if self._degree == 1:
            x = fd.SpatialCoordinate(mesh)
            slopes, centres = (numbering.cell_function(mesh, numbering.at_centres(each, mesh)) for each in (slope, x))
            scalar = scalar + fd.dot(slopes, x - centres)
        factors = self._at_nodes(scalar, space := elements.nodal_space(mesh, self._degree))
        finer = {field: numbering.function(space, getattr(factors, name)) for name, field in self._fields.items()}
        return ufl.replace(energy, finer) - energy


@dataclass(frozen=True)
class _Follower:
    compression: Compression
    model: FlowModel

    def follow(self, solution: Solution) -> None:
        self.compression.follow(solution)
        self.model.follow_pressure(solution)

    def move_on(self, solution: Solution) -> None:
        self.compression.move_on(solution)

    def revised(self, solution: Solution, is_own: bool) -> Equations | None:
        def inertial_share() -> float:
            viscous, inertial = solution.u.comm.allreduce(self.model.dissipations(solution).sum(axis=1))
            return float(inertial / (viscous + inertial)) if inertial > 0 else 0.0

        compression, comm = self.compression, solution.u.comm
        if not compression.data_vary or comm.allreduce(int(not np.isfinite(solution.reaction).all())):
            return None
        if compression.has_volume_rates:
            compression.revise(solution, inertial_share() if is_own else None)
        return self.model.discrete_equations()


def _on_boundary(value: Expr, ids: Ids, mesh: Mesh, degree: int) -> np.ndarray:
    """At its nodes on all ranks; or once, if it is uniform."""
    if is_uniform(value):
        return np.array([float(uniform_value(value, mesh))])
    space = elements.continuous_space(mesh, degree + 1)
    own = numbering.values(fd.Function(space).interpolate(value))[boundaries.mask(space, ids)]
    return np.concatenate(mesh.comm.allgather(own))


def uniform_gravity(gravity: Coefficient | None, dimension: int) -> np.ndarray:
    if gravity is None:
        return np.zeros(dimension)
    parts = list(gravity) if isinstance(gravity, list | tuple | np.ndarray) else []
    if len(parts) != dimension or not all(isinstance(part, Real) and np.isfinite(float(part)) for part in parts):
        raise InputError(f"with a fluid, gravity must be {dimension} plain numbers, not {gravity!r}")
    return np.array(parts, dtype=float)
