"""Where a solve starts: from rest, from a guess, from a coarser mesh's solution, or where it stopped."""

from dataclasses import dataclass, field

import numpy as np

from fem_halm.discretisation import numbering
from fem_halm.discretisation.levels import Level
from fem_halm.discretisation.transfer import Coarsening, Transfer
from fem_halm.method import loop, schedules
from fem_halm.models.contract import Model, spaces
from fem_halm.solvers.newton import Task
from fem_halm.solvers.penalty import Scales
from fem_halm.solvers.subproblem import Subproblem
from fem_halm.solvers.system import System
from fem_halm.summary import Iterations, Json, Record

_WORTH_NESTING = 10_000  # cells; below this a coarser problem costs more to set up than it saves


@dataclass(frozen=True, eq=False)
class State:
    """A place to start from. With a `history` it continues a solve; without, it is only a guess."""

    u: np.ndarray
    multiplier: np.ndarray  # without the model's offset
    history: list[Record] = field(default_factory=list)
    iterations: Iterations = field(default_factory=Iterations)
    scales: Scales = field(default_factory=Scales)
    regularisation: float = 0.0
    schedule: schedules.State = field(default_factory=dict)
    links: np.ndarray = field(default_factory=lambda: np.zeros(0))  # this rank's, of a model's network
    nodes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    course: Json | None = None  # of a run in time that is to be continued, whose arrays are in `schedule`

    def as_guess(self, flow: float = 1.0, drive: float = 1.0) -> "State":
        """With the flows and the multipliers times these."""
        return State(flow * self.u, drive * self.multiplier, links=flow * self.links, nodes=drive * self.nodes)


def state_of(system: System, u: np.ndarray, multiplier: np.ndarray) -> State:
    """From a copy of those solved for."""
    u, (in_cells, nodes) = u.copy(), np.split(multiplier.copy(), [system.cell_rows])
    return State(system.field(u), in_cells, links=u[system.network.kept if system.network else len(u) :], nodes=nodes)


def unknowns(system: System, state: State) -> tuple[np.ndarray, np.ndarray] | None:
    """Those solved for; None if the state is of another network."""
    kept = system.size if system.network is None else system.network.kept
    u, multiplier = np.concatenate([state.u[:kept], state.links]), np.concatenate([state.multiplier, state.nodes])
    misfits = system.comm.allreduce(int((len(u), len(multiplier)) != (system.size, system.multiplier_size)))
    return None if misfits else (u, multiplier)


def begin(subproblem: Subproblem, guess: State | None) -> np.ndarray:
    """Sets the first field and the scales, and returns the first multiplier."""
    system, options = subproblem.system, subproblem.options
    known = guess and unknowns(system, guess)
    if not known or system.max(known[0]) == 0 or system.load_size + system.demand_size == 0:
        multiplier = _from_rest(subproblem)
        if system.equations.follower:
            multiplier = subproblem.settled(multiplier)
    else:
        _from_field(subproblem, *known, 1e-2)
        multiplier = known[1]
    if options.scaling:
        subproblem.penalty.scales = _typical_scales(system, subproblem.u, multiplier)
    if options.subproblem == "exact":  # the paper starts from λ = 0
        return 0 * multiplier if options.scaling else -system.offset
    return multiplier


def resume(subproblem: Subproblem, state: State) -> loop.Iterate:
    known = unknowns(subproblem.system, state)
    assert known is not None
    _from_field(subproblem, *known, state.regularisation)
    subproblem.remember(known[1])
    subproblem.penalty.scales = state.scales
    return loop.Iterate(len(state.history), known[1], loop.Measure(np.inf, np.inf, False), state.schedule)


def coarser_problem(model: Model, level: Level) -> tuple[Model, Level] | None:
    """One that is worth solving first."""
    below = level.coarser_by(12) if level.cell_count > _WORTH_NESTING else None
    if below is None or not level.lies_on(below):
        return None
    coarse = model.coarsened(Coarsening(below, level))
    return None if coarse is None else (coarse, below)


def prolonged(state: State, coarse: Model, below: Level, fine: Model, level: Level) -> State:
    """A coarser problem's state as a guess for a finer one."""
    transfer, parts = (
        Transfer(below, level),
        zip((state.u, state.multiplier), spaces(coarse), spaces(fine), strict=True),
    )
    u, multiplier = (transfer.prolong(numbering.function(source, array), target) for array, source, target in parts)
    return State(u, multiplier, nodes=state.nodes)


def _from_rest(subproblem: Subproblem) -> np.ndarray:
    """Finds a field of the right size, and returns a multiplier to match, by Newton steps with ε = 0."""
    system, newton, delta, u = subproblem.system, subproblem.newton, subproblem.regularisation, subproblem.u
    u[:] = system.lift
    delta.set(1.0)
    if system.demand_size > 0 or system.max(system.lift) > 0:
        newton.solve(Task(at_rest=True, loaded=False))
        delta.set(1.0, u)
        # That multiplier drives the flow against the Hessian at rest; scale it to the real drag.
        linear = system.dot(u, system.hessian.apply(u))
        newton.z *= system.dot(u, system.gradient(u) - system.load) / linear if linear else 0.0
        if system.load_size > 0:
            newton.solve(Task())
    elif system.load_size > 0:
        newton.solve(Task(at_rest=True))
    delta.set(1.0, u)
    return system.floating.centred(newton.z.copy())


def _from_field(subproblem: Subproblem, u: np.ndarray, multiplier: np.ndarray, regularisation: float) -> None:
    subproblem.system.follow(u, multiplier)
    subproblem.system.revise(u.copy(), multiplier, is_own=False)
    subproblem.newton.move_to(np.where(subproblem.system.free, u, subproblem.system.lift))
    subproblem.regularisation.set(regularisation, subproblem.u)


def _typical_scales(system: System, u: np.ndarray, multiplier: np.ndarray) -> Scales:
    """Measuring the multiplier and the violation in these makes ε dimensionless."""
    root = np.sqrt(system.volume)
    speed = system.field_norm(u) / root
    if not speed > 0:
        return Scales()
    drop = abs(system.dot(u, system.gradient(u) - system.load)) * system.extent / (speed * root**2)
    return Scales(max(system.multiplier_norm(multiplier) / root, drop) or 1.0, speed / system.extent)
