"""Steps a model through one period, over which its rates and pressures stay the same."""

import time
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from fem_halm.discretisation.least_squares import best_mixture
from fem_halm.discretisation.levels import Level
from fem_halm.method.stepping import MEMORY, Formula, backward_euler
from fem_halm.models.contract import Model, Storage
from fem_halm.options import Options
from fem_halm.solvers import start
from fem_halm.solvers.newton import LONG, Newton, Task
from fem_halm.solvers.petsc_options import PetscOptions
from fem_halm.solvers.preconditioners import Preconditioner
from fem_halm.solvers.regularisation import Regularisation
from fem_halm.solvers.solver import Outcome, progress_of, require_working_options
from fem_halm.solvers.stalling import Patience
from fem_halm.solvers.start import State
from fem_halm.solvers.step_system import Step, StepSystem
from fem_halm.solvers.system import Residual
from fem_halm.summary import Iterations, Record

_SETTLED = 0.03  # of all that the period has stored: as the flow dies away, errors become relative to this
_NOISE = 10  # by which a step's error may seem to exceed the tolerance of its solve
# A guess is about as good as the formula. So between reports, an iteration need only cut a fair one's residual.
_FAIR, _GAIN = 1e-2, 1e-2
_LOOSEST = 0.1  # of a Krylov solve
_CHANGES = "last", "before"  # among the arrays of a state


@dataclass(frozen=True, eq=False)
class _Trail:
    """Where the steps have led. The changes are those of the period's last few, the latest first."""

    u: np.ndarray
    moved: np.ndarray  # the multiplier, since time 0
    origin: np.ndarray  # the same, when the period began
    stored: np.ndarray  # since then
    changes: tuple[np.ndarray, ...] = ()
    gains: tuple[np.ndarray, ...] = ()
    turns: tuple[np.ndarray, ...] = ()  # of u. They only give a better guess


class Stepper:
    """`outcome` tells of the latest attempt, and `state` of the latest accepted. Every method is collective."""

    def __init__(
        self, model: Model, level: Level, options: Options, petsc: PetscOptions, storage: Storage, counts: Iterations
    ) -> None:
        self._began, self._options = time.perf_counter(), options
        self._storage, self._counts = storage, counts
        self.system = system = StepSystem(model, level.is_connected, storage)
        self._preconditioner = Preconditioner(system, level, options.preconditioner, 2.0, petsc)
        self._delta = Regularisation(system)
        self._newton = Newton(self._preconditioner, system.storing, self._delta, counts)
        self._history: list[Record] = []
        self._converged = True
        none = np.zeros(system.multiplier_size)
        capacity = storage.filled(none).diagonal
        self._ease = np.divide(1, capacity, out=0 * none, where=capacity > 0)
        self._take_up(np.zeros(system.size), none, none)

    def close(self) -> None:
        self._newton.close()
        self._preconditioner.discard()

    def resume(self, state: State) -> None:
        """From a `state` of this or an earlier period; or with only its flow as a guess, from a steady one."""
        known, arrays = (
            start.unknowns(self.system, state),
            {key: np.asarray(each) for key, each in state.schedule.items()},
        )
        assert known is not None
        moved = arrays.get("moved", self._trail.moved)
        self._take_up(known[0], moved, arrays.get("origin", moved), *(arrays[key] for key in _CHANGES if key in arrays))

    def _take_up(self, u: np.ndarray, moved: np.ndarray, origin: np.ndarray, *changes: np.ndarray) -> None:
        filled = self._storage.filled
        fillings = [filled(each) for each in accumulate(changes, np.subtract, initial=moved)]
        gains = tuple(
            later.gain(earlier, each) for (later, earlier), each in zip(pairwise(fillings), changes, strict=True)
        )
        self._filling = fillings[0]
        self._trail = _Trail(u, moved, origin, self._filling.gain(filled(origin), moved - origin), changes, gains)
        self._begin(backward_euler(1.0))

    def state(self, is_continued: bool) -> State:
        """For the next period, unless this one `is_continued`."""
        trail, system = self._trail, self.system
        arrays = {"initial": system.initial, "moved": trail.moved}
        if is_continued:
            arrays |= {"origin": trail.origin, **dict(zip(_CHANGES, trail.changes, strict=False))}
        return replace(start.state_of(system, trail.u, system.solved(trail.moved)), schedule=dict(arrays))

    def _begin(self, formula: Formula) -> None:
        trail, newton = self._trail, self._newton
        predicted = 0 * trail.moved + formula.predicted(trail.changes[: len(trail.turns)])
        last_gain = trail.gains[0] if trail.gains else 0.0
        rate = self.system.constrain(trail.u) - self.system.g
        self.system.begin(Step(self._storage, formula, trail.moved, self._filling, last_gain, predicted, rate))
        newton.u[:], newton.z[:] = trail.u + formula.predicted(trail.turns), 0

    def attempt(self, formula: Formula, is_retry: bool, is_shown: bool) -> bool:
        """Says whether the step's equations were solved: to the solver's tolerance if its end `is_shown`."""
        system, newton, equations = self.system, self._newton, self.system.equations
        self._begin(formula)
        is_predicted = 0 < len(formula.sizes) - 1 <= len(self._trail.turns) and not is_retry
        guess = np.where(system.free, newton.u, system.lift)
        newton.move_to(guess, 1e-3 if is_predicted else 1.0)
        self._delta.set(0.0 if is_predicted else 1.0, newton.u)
        if equations.follower:
            equations.follower.move_on(system.solution(newton.u, newton.z))
            system.follow(newton.u, newton.z)
            system.revise(newton.u, newton.z, is_own=False)
        enough = 0.0
        if is_predicted and self._preconditioner.name != "direct":
            enough = 0.0 if is_shown else _GAIN * min(self._residual().worst, _FAIR)
            if system.is_linear:
                self._improve_guess(len(formula.sizes) - 1)
        self._converged = self._converge(max(self._options.tolerance, enough))
        return self._converged

    def _improve_guess(self, count: int) -> None:
        """Adds the mixture of the last changes that leaves the least imbalance. Each of them obeys a linear law."""
        system, newton, trail = self.system, self._newton, self._trail
        changes, turns = _differences(trail.changes[:count]), _differences(trail.turns[:count])
        effects = np.array([system.effect(turn, change) for turn, change in zip(turns, changes, strict=True)])
        shares = -best_mixture(effects, system.imbalance(newton.u, newton.z), system.comm, 1e-12)
        newton.u += shares @ turns
        newton.z += shares @ changes

    def _converge(self, tolerance: float) -> bool:
        system, newton, delta = self.system, self._newton, self._delta
        u, z, patience, self._history = newton.u, newton.z, Patience(), []
        while not delta.tighten(u, partial(self._conserved_residual, tolerance), tolerance):
            residual = self._residual()
            is_spent = len(self._history) == self._options.max_iterations
            if is_spent or not np.isfinite(residual.worst) or patience.runs_out(residual.worst, delta.ratio > 0):
                return False
            newton.solve(Task(tolerance=tolerance, residual=residual, longest=LONG, loosest=_LOOSEST))
            if delta.ratio == 1:  # δ had nothing to go by
                delta.set(1.0, u)
            system.follow(u, z)
            system.revise(u, z)
            self._history.append({"iteration": len(self._history) + 1, "residual": system.judge(u, z).total})
        return True

    def _residual(self) -> Residual:
        """Without the net balance. That is met directly, once the rest is, which spares Krylov iterations."""
        return replace(self.system.judge(self._newton.u, self._newton.z), net_balance=0.0)

    def _conserved_residual(self, tolerance: float) -> float:
        system, newton, preconditioner = self.system, self._newton, self._preconditioner
        if self._residual().worst <= tolerance:
            if preconditioner.schur is None:  # the guess was already a solution
                newton.linearise(newton.u, newton.z)
            assert preconditioner.schur is not None
            system.conserve(newton.u, newton.z, preconditioner.schur.weight)
        residual = system.judge(newton.u, newton.z)  # its net balance must meet the solver's own tolerance
        return replace(residual, net_balance=residual.net_balance * tolerance / self._options.tolerance).worst

    def require_working_options(self) -> None:
        newton = self._newton
        require_working_options(newton, self.system.judge(newton.u, newton.z), self._options)

    def excess(self, allowed: float, lookback: float) -> float | None:
        """The attempt's error over the `allowed` share of what `lookback` steps like it would store.

        It is the greater of that in the mean and at the worst cell; and None if it cannot be told yet.
        """
        system, trail = self.system, self._trail
        formula, (filling, gain) = system.storing.step.formula, system.storing.filled(self._newton.z)
        if formula.error_share is None:
            return None
        error = formula.error_share * (gain - formula.predicted(trail.gains))
        noise = filling.diagonal * system.noise(_NOISE * self._options.tolerance)
        sizes = [self._sizes(each) for each in (error, gain, trail.stored + gain, noise)]
        bound = allowed * np.maximum(lookback * sizes[1], _SETTLED * sizes[2]) + sizes[3]
        return float(np.divide(sizes[0], bound, out=np.zeros(2), where=bound > 0).max())

    def _sizes(self, amounts: np.ndarray) -> np.ndarray:
        """Those of the change in the multiplier that would store them."""
        change = self._ease * amounts
        return np.array([np.sqrt(self.system.dot(change, amounts)), self.system.max(change)])

    def overshoots(self) -> bool:
        """Whether the attempt has turned the filling into emptying, which under constant data it cannot."""
        storing = self.system.storing
        return self.system.dot(storing.step.last_rate, self._ease * storing.violation(self._newton.z)) < 0

    def accept(self) -> None:
        trail, u, z, storing = self._trail, self._newton.u, self._newton.z, self.system.storing
        change, (self._filling, gain) = self.system.floating.centred(storing.step.predicted + z), storing.filled(z)
        latest = (change, *trail.changes)[:MEMORY], (gain, *trail.gains[:1]), (u - trail.u, *trail.turns)[:MEMORY]
        self._trail = _Trail(u.copy(), trail.moved + change, trail.origin, trail.stored + gain, *latest)

    def mean_pressure(self) -> float:
        return self._filling.mean_pressure()

    def stored(self) -> tuple[float, float]:
        """Since time 0, by the multiplier alone: in all; and without regard to sign."""
        moved, system = self._trail.moved, self.system
        amounts = system.ones * self._filling.gain(self._storage.filled(0 * moved), moved)
        return system.comm.allreduce(float(amounts.sum())), system.comm.allreduce(float(np.abs(amounts).sum()))

    def unresolved_share(self, elapsed: float) -> float:
        """Of the latest gain, the part in cells that a change of pressure takes longer than this to cross."""
        schur, system = self._preconditioner.schur, self.system
        assert schur is not None
        conductance = schur.diagonal - (0 if schur.shift is None else schur.shift)
        is_slow = (conductance > 1e-12 * schur.diagonal) & (self._filling.diagonal > elapsed * conductance)
        gains = np.abs(system.ones * self._trail.gains[0])
        return system.dot(gains, is_slow) / (system.comm.allreduce(gains.sum()) or 1.0)

    def outcome(self) -> Outcome:
        system, u, z = self.system, self._newton.u, self._newton.z
        counts = replace(self._counts, outer=len(self._history))
        return Outcome(
            **vars(system.solution(u, z, self._delta.ratio > 0)),
            progress=progress_of(self._preconditioner, system.judge(u, z), self._converged, counts, self._history),
            notes=list(self._preconditioner.notes),
            seconds=time.perf_counter() - self._began,
            state=start.state_of(system, u, system.centre + z),
            floating=system.floating,
            unsettled_work=np.nan,  # only a bracket needs it
        )


def _differences(rows: tuple[np.ndarray, ...]) -> np.ndarray:
    """Of every order. They span the same, but are far less alike."""
    table = np.array(rows)
    for order in range(1, len(rows)):
        for row in range(len(rows) - 1, order - 1, -1):
            np.subtract(table[row - 1], table[row], out=table[row])
    return table
