"""Lee and Park's Darcy–Forchheimer problem, Section 6.2. Importing this imports Firedrake."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import firedrake as fd
import numpy as np

from fem_halm.api import solve
from fem_halm.errors import ConvergenceError
from fem_halm.models.darcy_forchheimer import DarcyForchheimer


class Flow:
    def __init__(self) -> None:
        self.mesh = fd.UnitSquareMesh(16, 16, quadrilateral=True, comm=fd.COMM_SELF)
        self.solution: list[Any] = []

        def keep(result: Any) -> None:
            self.solution = [field.copy(deepcopy=True) for field in (result.velocity, result.pressure)]

        self._run(keep, order=2, epsilon=1e-3, max_iterations=10)

    def _run(self, callback: Callable[[Any], None], **options: Any) -> None:
        x, y = fd.SpatialCoordinate(self.mesh)
        velocity = fd.exp(x) * fd.as_vector([fd.sin(y), fd.cos(y)])
        force = (1 + 10 * fd.exp(x)) * velocity + fd.grad(x * y * (1 - x) * (1 - y))
        medium: dict[str, Any] = {"permeability": 1, "forchheimer": 10, "viscosity": 1, "density": 1}
        model = DarcyForchheimer(self.mesh, force=force, pressure={"on_boundary": 0}, **medium)
        with suppress(ConvergenceError):  # the slow runs are meant to be cut short
            exactly: dict[str, Any] = {"subproblem": "exact", "scaling": False, "preconditioner": "direct"}
            solve(model, tolerance=1e-14, callback=callback, **exactly, **options)

    def errors(self, **options: Any) -> np.ndarray:
        """L² distances of the velocity and the pressure to the discrete solution, from the zero start on."""
        rows = [[fd.norm(field) for field in self.solution]]

        def measure(result: Any) -> None:
            rows.append(
                [fd.norm(a - b) for a, b in zip((result.velocity, result.pressure), self.solution, strict=True)]
            )

        self._run(measure, **options)
        return np.array(rows)
