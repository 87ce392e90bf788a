"""Projected semismooth Newton on the augmented Lagrangian. Only the Lagrangian's Hessian is ever approximated."""

from collections import deque
from typing import Any

import numpy as np
from scipy import sparse

from fem_halm.arrays.checks import ROUNDING, all_finite, largest
from fem_halm.arrays.constraints import DENSE_LIMIT
from fem_halm.arrays.linear import NewtonMatrix, bounded_step
from fem_halm.arrays.subproblem import Model, Outcome, Point, Sample, Status, Subproblem

Terms = tuple[list[Any], list[tuple[Any, np.ndarray]]]


class ExactHessian:
    def __init__(self, model: Model) -> None:
        self.model = model

    def terms(self, x: np.ndarray, multiplier: np.ndarray) -> Terms:
        parts = [self.model.objective.hessian(x), *self.model.constraints.hessians(x, multiplier)]
        return [part for part in parts if part is not None], []

    def learn(self, old: Sample, new: Sample, multiplier: np.ndarray) -> None:
        pass


class SecantHessian:
    """BFGS with Powell's damping: a dense matrix for few unknowns, else the last few pairs as rank-one terms."""

    def __init__(self, size: int, scale: float) -> None:
        self.size, self.scale, self.fresh = size, scale, True
        self.matrix = scale * np.eye(size) if size <= DENSE_LIMIT else None
        self.pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=10)
        self.rows, self.signs = np.zeros((0, size)), np.zeros(0)

    def terms(self, x: np.ndarray, multiplier: np.ndarray) -> Terms:
        if self.matrix is not None:
            return [self.matrix], []
        return [sparse.csr_array(self.scale * sparse.identity(self.size))], [(self.rows, self.signs)]

    def _times(self, move: np.ndarray) -> np.ndarray:
        if self.matrix is not None:
            return self.matrix @ move
        return self.scale * move + (self.signs * (self.rows @ move)) @ self.rows

    def learn(self, old: Sample, new: Sample, multiplier: np.ndarray) -> None:
        move, change = new.x - old.x, new.lagrangian_gradient(multiplier) - old.lagrangian_gradient(multiplier)
        if largest(move) <= 1e3 * ROUNDING * largest(new.x):
            return
        if self.fresh and self.matrix is not None and move @ change > 0:
            self.matrix = (move @ change) / (move @ move) * np.eye(self.size)
        self.fresh, image = False, self._times(move)
        expected, found = move @ image, move @ change
        if not expected > 0:
            return
        if found < 0.2 * expected:
            change = image + 0.8 * expected / (expected - found) * (change - image)
        if self.matrix is not None:
            self.matrix = self.matrix + np.outer(change, change / (move @ change)) - np.outer(image, image / expected)
            return
        self.pairs.append((move, change))
        self.scale, self.rows, self.signs = change @ change / (move @ change), self.rows[:0], self.signs[:0]
        for move, change in self.pairs:
            image = self._times(move)
            if move @ image > 0:
                self.rows = np.vstack([self.rows, change / np.sqrt(move @ change), image / np.sqrt(move @ image)])
                self.signs = np.append(self.signs, [1, -1])


class Newton:
    """Keeps its damping and its Hessian from one subproblem to the next."""

    def __init__(self, hessian: ExactHessian | SecantHessian) -> None:
        self.hessian = hessian
        self.damping, self.shift = 1e-2, 0.0

    def _step(self, problem: Subproblem, point: Point, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The step, and the multiplier that the linearised update predicts at its end."""
        x, jacobian, box = point.x, point.sample.jacobian, problem.model.box
        slope = problem.penalty.slope(point.sample.z, point.update, estimate)
        matrices, products = self.hessian.terms(x, estimate)
        if not all(map(all_finite, matrices)):
            return None
        products = [*products, (jacobian, slope.diagonal)]
        if slope.rows is not None:
            products.append((slope.rows @ jacobian, slope.weights))
        room, size = (box.lower - x, box.upper - x), problem.model.space.sizes(x)
        # Levenberg–Marquardt: a linear programme's matrix is singular, and this term vanishes with the gradient.
        damping = self.damping * largest(point.gradient[np.where(point.gradient > 0, *room) != 0]) / size
        matrix = NewtonMatrix(x.size, matrices, products)
        step, self.shift = bounded_step(matrix, point.gradient, damping, room, self.shift)
        return step, point.update.multiplier + slope.times(jacobian @ step)

    def __call__(self, problem: Subproblem, point: Point, limit: int) -> Outcome:
        estimate, idle, record = problem.penalty.centre, 0, (np.inf, np.inf)
        for iteration in range(limit):
            sample, updated = point.sample, point.update.multiplier
            if problem.solved(sample, updated):
                return Outcome(point, updated, iteration, Status.CONVERGED)
            found = self._step(problem, point, estimate)
            if found is None:
                return Outcome(point, updated, iteration, Status.NOT_FINITE)
            step, predicted = found
            # Once z cannot resolve the step, (4.2) is noise. The prediction is then (5.3), weighted by the Hessian.
            rounding = 16 * ROUNDING * (abs(sample.jacobian) @ np.abs(point.x) + np.abs(sample.z))
            unresolved = np.all((np.abs(sample.jacobian @ step) <= rounding) | (predicted == updated))
            if unresolved and problem.solved(sample, predicted):
                return Outcome(point, predicted, iteration + 1, Status.CONVERGED)
            new, t, blocked = problem.search(point, step, 0.3)
            if problem.ran_away(new):
                return Outcome(new, new.update.multiplier, iteration + 1, Status.UNBOUNDED)
            residual = largest(np.where(step != 0, sample.lagrangian_gradient(predicted), 0))
            gained = new.value < record[0] - 16 * ROUNDING * abs(new.value) or residual < 0.9 * record[1]
            idle, record = 0 if gained else idle + 1, (min(record[0], new.value), min(record[1], residual))
            if idle >= 8 or np.array_equal(new.x, point.x):
                tiny = largest(step) <= 1e-8 * largest(point.x)
                status = Status.NOT_FINITE if blocked else Status.STALLED
                return Outcome(point, predicted if tiny else updated, iteration + 1, status)
            self.damping = max(self.damping / 10, 1e-12) if t >= 1 else min(self.damping * (4 if t < 0.3 else 1), 1)
            estimate = estimate + min(t, 1) * (predicted - estimate)
            self.hessian.learn(sample, new.sample, estimate)
            point = new
        return Outcome(point, point.update.multiplier, limit, Status.ITERATION_LIMIT)
