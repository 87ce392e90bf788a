"""What may be asked of a model, and what a model is told of its solution.

This is the package's own contract: it is not exported, and may change. Arrays hold the unknowns that this rank owns,
and every method is collective. Users subclass the models, so `Model`'s members have names that theirs will not.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self, runtime_checkable

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from fem_halm.discretisation.boundaries import Ids
from fem_halm.discretisation.derivatives import Term
from fem_halm.discretisation.faces import Faces
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.network import Network
from fem_halm.discretisation.screens import Screen
from fem_halm.discretisation.transfer import Coarsening
from fem_halm.fluids.phase import Phase, Trace
from fem_halm.summary import Derived


class Names(NamedTuple):
    """What users call u and λ."""

    field: str
    multiplier: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Equations:
    """F′(u) + Bᵗλ = 0 and Bu = g, with some unknowns of u fixed. The forms are written in the model's `u`.

    With a `network`, the arrays are over its unknowns, and its links add their energy to that of the forms.
    """

    drag: ufl.Form | None  # the part of F′(u) that varies with u; None if the links have all of it
    load: np.ndarray  # the rest of it
    constraint: ufl.Form  # B
    data: ufl.Form  # −g, where u = 0
    fixed: np.ndarray  # marks unknowns
    lift: np.ndarray  # their values, and zero elsewhere
    is_divergence: bool  # B is −div, from a Raviart–Thomas space onto its divergences
    is_pointwise: bool  # F″ is a weighted mass matrix
    is_linear: bool = False  # F″ is known not to vary with u
    offset: Expr | None = None  # a known part of the multiplier, which F accounts for and λ leaves out
    sealed: np.ndarray | None = None  # marks cells that pass nothing; None if no cell stops flow in any direction
    regularisation: fd.Constant | None = None  # a δ in F, which the solver scales to u and drives to zero
    stiffening: fd.Constant | None = None  # c in a term c|u|²/2 of F. It is zero, but for F″ where F may be flat
    needs_exact_constraint: bool = False  # `derive_quantities` wants Bu = g to round-off, and not only to the tolerance
    network: Network | None = None
    coupling: PETSc.Mat | None = None  # a constant part of F″ in the field's unknowns, beside a network
    node_rates: np.ndarray | None = None  # what each node gives its links
    node_offsets: np.ndarray | None = None  # as `offset`
    screens: Sequence[Screen] = ()  # they add their energy to that of the forms
    ring: Expr | None = None  # 2πx, if the mesh is axisymmetric. The forms have it, and B is −div of it times u
    follower: "Follower | None" = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The solver's last iterate, which need not have converged."""

    u: fd.Function
    multiplier: fd.Function  # with the offset
    flows: bool  # False if u is round-off
    mass_balance: float
    is_regularised: bool  # δ is not yet zero
    reaction: np.ndarray  # F′(u) + Bᵗλ: at fixed unknowns, the force that holds them
    load_work: float  # F′(0)·u − (offset, g)
    links: np.ndarray  # the flows of this rank's, if the model has a network
    nodes: np.ndarray  # the multipliers of all of them, with their offsets


class Follower(Protocol):
    """For a model whose coefficients and data depend on its solution. The solver holds them while it takes a step."""

    def follow(self, solution: Solution) -> None:
        """Changes the coefficients in place: those of the forms, the links and the screens."""

    def revised(self, solution: Solution, is_own: bool) -> Equations | None:
        """The equations with new loads and rates, if any vary. `is_own` says that the solution is for the last."""

    def move_on(self, solution: Solution) -> None:
        """A step in time starts from this guess."""


class Filling(Protocol):
    """What a medium holds at one moment, as moments against the multipliers. Nodes hold nothing."""

    @property
    def diagonal(self) -> np.ndarray:
        """That of `slope`."""

    def slope(self, change: np.ndarray) -> np.ndarray:
        """The derivative along this change of the multiplier."""

    def gain(self, earlier: Self, change: np.ndarray) -> np.ndarray:
        """Since a moment from which the multiplier has changed by this."""

    def mean_pressure(self) -> float:
        """Over the pores."""


class Storage(Protocol):
    """For flow in time: Bu − g is the rate at which the medium fills."""

    initial: np.ndarray  # the cells' multiplier at time 0, with the offset

    def filled(self, moved: np.ndarray) -> Filling:
        """When the multiplier has moved from that by this much."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Law:
    """A convex energy density f, at a solution u. F(u) is ∫ f(u) − force·u, and the work on the boundary."""

    energy: Expr  # f(u)
    drag: Expr  # f′(u)
    mobility: Expr  # f″(u)⁻¹, or a scalar or matrix of about its size; zero along the axes where nothing flows
    stiffness: Expr  # about the largest eigenvalue of f″(u)
    conjugate: Callable[[Expr], Expr]  # f* of the vector that drives the flow, or an upper bound on it
    growth: float  # the highest power of |u| in f. If it is 2, the law is linear
    coefficients: tuple[Expr, ...]
    force: Expr | None = None
    measure: ufl.Measure  # the quadrature behind the reported energy
    sign: int = 1  # the reported energy is F(u) times this
    ring: Expr | None = None  # as in `Equations`
    velocity: Expr | None = None  # what stands for u in all of these, if not u itself
    surplus: Expr | None = None  # of f(u) − force·u over what the solver took for it

    @property
    def weight(self) -> Expr | int:
        """Of every integrand."""
        return 1 if self.ring is None else self.ring

    def drive(self, head: Expr) -> Expr:
        return -fd.grad(head) if self.force is None else self.force - fd.grad(head)


class LinkGap(NamedTuple):
    """The links' parts of `accuracy.gap.Gap`."""

    duality: float
    surplus: float  # of their energy for the exact flow from their cells, over the one that was used
    energy: float
    dissipation: float


def link_conjugate(falls: np.ndarray, resistance: np.ndarray, inertia: np.ndarray) -> np.ndarray:
    """Of the energy R q²/2 + S |q|³/3."""
    sizes = np.abs(falls)
    driven = 2 * sizes / np.maximum(resistance + np.sqrt(resistance**2 + 4 * inertia * sizes), 1e-300)
    return resistance * driven**2 / 2 + 2 * inertia * driven**3 / 3


class DualLinks(Protocol):
    """Links from nodes, or from given heads, into cells."""

    @property
    def source(self) -> Expr:
        """Their flows."""

    @property
    def heads(self) -> Mapping[tuple, float]:
        """Those that are given, by the keys of their ports."""

    def gap(self, head: fd.Function, may_shift: bool) -> LinkGap:
        """`may_shift` says that a constant may be added to the head."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Dual:
    """What the dual problem needs: the least F is the greatest −∫ f*(force − ∇h) + ∫ source h + ∮ inflow h.

    h, the head, is the multiplier less its offset. It is continuous, and has the given values.
    """

    law: Law
    source: Expr
    heads: Mapping[Ids, Expr]
    inflows: Mapping[Ids, Expr]  # per area
    rates: tuple[Expr, ...]  # each is spread evenly over a boundary
    offset: Expr
    is_level: bool  # the offset is the same everywhere
    open_facets: Mapping[Ids, np.ndarray]  # for each of `heads`, marks the unknowns of u through which flow can pass
    live: Expr | None  # 1 in the cells that pass something, if some do not
    connects: Callable[[Ids, Ids], bool]  # whether anything could pass from one boundary to another
    head_work: float  # ∮ h u·n, where h is given
    links: DualLinks | None = None
    screens: Sequence[Screen] = ()
    cuts: Sequence[Faces] = ()  # the walls and screens inside, across which the head may jump
    manifolds: Sequence[Ids] = ()  # those of `heads` that were solved for, and not given
    excess: float = 0.0  # more than the energy of the drag that stands in for none, in open regions
    lag: Expr | None = None  # about what f lacks, since its coefficients follow a pressure that was itself computed

    @property
    def growth(self) -> float:
        """As the law's, with the screens'."""
        return 3 if any(screen.inertia.any() for screen in self.screens) else self.law.growth


@runtime_checkable
class Model(Protocol):
    """min F(u) subject to Bu = g. This is all that a solver may ask."""

    reported_names: Names
    u: fd.Function  # the solver works in it, and leaves the solution there
    multiplier_space: Space
    fluid_phase: Phase | None  # turns u and λ into what users are told, unless they are that

    def discrete_equations(self) -> Equations:
        """Asked once in each solve, since users may change coefficients in between."""

    def coarsened(self, move: Coarsening) -> "Model | None":
        """The same problem on a coarser mesh, to start from; None if the model cannot state it well there."""

    def derive_quantities(
        self, solution: Solution, boundaries: Mapping[str, Ids] | None = None, thickness: float = 1
    ) -> Derived:
        """What the model reports: for `boundaries`, or else each of the mesh's; and in 2-D for that `thickness`."""

    def reported_field(self, u: fd.Function) -> fd.Function:
        """That which a solution's u stands for; mostly u itself."""

    def dual_problem(self, solution: Solution) -> Dual | None:
        """For the error bracket; None if the model does not know its energy's conjugate."""


Datum = tuple[str, Expr | ufl.Form | float]  # under the name that users know it by


@dataclass(frozen=True, eq=False, kw_only=True)
class Dependence:
    """The parts of the `Equations` that hold the model's data, each as a sum, in the user's own Functions."""

    momentum: Sequence[Term]  # of F′(u) + Bᵗλ
    mass: Sequence[Term]  # of Bu − g
    lift: Sequence[Term]
    offset: Sequence[Term]
    reported: Term  # `reported_field`, of the model's u
    obstacles: Sequence[tuple[str, Expr]]  # a refusal, for any change that alters this expression at a cell's centre
    levelled: Sequence[Expr] = ()  # the data whose mean the model's `energy` holds as a plain number


@runtime_checkable
class TapedModel(Model, Protocol):
    """What is asked besides of one whose solve goes on the tape of `firedrake.adjoint`."""

    def taped_data(self) -> list[Datum]:
        """All that it was given, and nothing that it derives anew in a solve. Raises if it cannot be taped."""

    def taped_dependence(self, multiplier: fd.Function) -> Dependence:
        """For the latest `discrete_equations`, at the model's u and this λ."""

    def taped_visit(self) -> AbstractContextManager[None]:
        """On leaving, its u and what it derives from its data are as they were."""


class FluxModel(Model, Protocol):
    """What a case asks besides, for its probes, pictures and notes."""

    @property
    def link_network(self) -> Network | None: ...

    @property
    def material(self) -> Expr:
        """The coefficient that pictures show."""

    @property
    def live_cells(self) -> np.ndarray:
        """Marks this rank's cells that pass something."""

    def read_boundaries(self, solution: Solution, boundaries: Mapping[str, Ids], thickness: float) -> Derived:
        """The part of `derive_quantities` that is quick: all but the energy and the model's own results."""

    def slope(self, u: Expr) -> Expr:
        """The multiplier's gradient, by the law."""

    def is_open(self, ids: Ids) -> bool:
        """Whether anything could pass this boundary."""

    def connects(self, first: Ids, second: Ids) -> bool:
        """Whether anything could pass from one boundary to the other."""


class FlowModel(FluxModel, Protocol):
    """What is asked besides of one that has a `fluid_phase`, or open regions."""

    @property
    def has_volume_rates(self) -> bool:
        """Whether any rate's mass follows the pressure."""

    def boundary_traces(self, solution: Solution, parts: Sequence[Ids]) -> dict[Ids, Trace]:
        """The multiplier along each of these boundaries."""

    def dissipations(self, solution: Solution) -> np.ndarray:
        """The viscous and the inertial one: in each of this rank's cells, and then in its links and screens."""

    def forced_cells(self) -> np.ndarray:
        """Marks this rank's cells that have a source or a force, and so may hold the multiplier's extremes."""

    def follow_pressure(self, solution: Solution) -> None:
        """Brings its links and screens up to date with a compressible fluid."""


def spaces(model: Model) -> tuple[Space, Space]:
    return model.u.function_space(), model.multiplier_space
