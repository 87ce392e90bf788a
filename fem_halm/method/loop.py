"""The high-order augmented Lagrangian method: Lee and Park's Algorithm 4.1."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from fem_halm.method import schedules
from fem_halm.method.settings import Settings


@dataclass(frozen=True)
class Measure:
    """How far an iterate is from the solution. Under MPI, every rank holds the same."""

    residual: float
    infeasibility: float
    converged: bool
    details: dict[str, float] = field(default_factory=dict)  # go into the history


class Problem(Protocol):
    """min F(v) subject to Bv = g. It keeps u itself. Multipliers are arrays: under MPI, this rank's part."""

    def minimise(self, multiplier: np.ndarray, order: float, epsilon: float) -> bool:
        """u ← argmin F(v) + (λ, Bv − g) + ‖Bv − g‖^r* / (r* ε^(r*−1)). Says whether u is that minimiser."""

    def explicit_step(self) -> np.ndarray:
        """|t|^(r*−2) t with t = (Bu − g)/ε, (4.2); after a loose solve, the best estimate of it."""

    def stable_multiplier(self) -> np.ndarray:
        """−(BBᵗ)⁻¹ B ∇F(u), (5.3)."""

    def measure(self, multiplier: np.ndarray) -> Measure:
        """Judges (u, λ)."""


@dataclass(frozen=True)
class Iterate:
    iteration: int
    multiplier: np.ndarray
    measure: Measure
    state: dict[str, float | np.ndarray]  # what the schedules remember; give the iterate back to continue

    def record(self) -> dict[str, float]:
        return {"iteration": self.iteration, "residual": self.measure.residual, **self.measure.details}


def iterate(problem: Problem, start: np.ndarray | Iterate, settings: Settings) -> Iterator[Iterate]:
    """Yields each iterate from the multiplier `start`, until one has converged or `max_iterations` are done."""
    done, multiplier, state = (
        (start.iteration, start.multiplier, start.state) if isinstance(start, Iterate) else (0, np.array(start), {})
    )
    for iteration in range(done + 1, settings.max_iterations + 1):
        previous = multiplier
        centre, epsilon = schedules.next_step(state, multiplier, settings)  # with no schedule, λ and ε themselves
        solved = problem.minimise(centre, settings.order, epsilon)
        if solved and settings.dual_update == "stable":
            multiplier = np.array(problem.stable_multiplier())
        else:
            multiplier = centre + problem.explicit_step()
        if settings.dual_step != 1:
            multiplier = centre + settings.dual_step * (multiplier - centre)  # Rockafellar's (1.7)
        measure = problem.measure(multiplier)
        multipliers = previous, centre, multiplier
        state = schedules.advance(state, settings, multipliers, measure.residual, measure.infeasibility)
        yield Iterate(iteration, multiplier, measure, state)
        if measure.converged:
            return
