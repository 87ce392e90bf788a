"""The problem's natural sizes, and the optimality conditions measured against them."""

import numpy as np
from scipy import sparse

from fem_halm.arrays.checks import ROUNDING, dense, largest
from fem_halm.arrays.constraints import Blocks
from fem_halm.arrays.functions import DIFFERENCE_STEP
from fem_halm.arrays.subproblem import Model, Sample


def nudged(model: Model, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """A nearby point of the region, in a fixed direction that no symmetry of the problem is likely to share."""
    move = distance * np.random.default_rng(0).uniform(0.5, 1, x.size) * np.where(np.arange(x.size) % 3 == 1, -1, 1)
    outside = (x + move < model.box.lower) | (x + move > model.box.upper)
    return model.region.prox(x + np.where(outside, -move, move))


def _row_sizes(jacobian: np.ndarray) -> np.ndarray:
    if sparse.issparse(jacobian) and jacobian.shape[0]:
        return dense(abs(jacobian).max(axis=1)).ravel()
    return np.abs(dense(jacobian)).max(axis=1)


class Residuals:
    """Tolerances are absolute for a problem of size 1 or more, and shrink with a smaller one. Rounding is forgiven."""

    def __init__(self, model: Model, start: Sample) -> None:
        self.model, self.blocks = model, model.constraints.blocks
        # A second point, since the first may be one where gradients vanish.
        other = model(nudged(model, start.x, 1e-2 * model.space.sizes(start.x)))
        samples = [start, other] if other.is_finite() else [start]
        length = model.space.length
        self.row_sizes = length * np.max([_row_sizes(sample.jacobian) for sample in samples], axis=0)
        self.gradient_size = max(largest(sample.gradient) for sample in samples)
        for rows, g in self.blocks:
            if not g.entrywise:
                self.row_sizes[rows] = self.row_sizes[rows].max()
            if not g.is_set:
                z, sizes = start.z[rows], self.row_sizes[rows]
                moved = z + 1e-2 * sizes
                rise = abs(g.value(moved) - g.value(z)) if np.isfinite(g.value(z) + g.value(moved)) else 0
                self.gradient_size = max(self.gradient_size, 100 * rise / sizes.size / length)
        self.row_sizes[self.row_sizes == 0] = 1
        self.gradient_size = self.gradient_size or 1.0
        self.value_size, self.value_floor = length * self.gradient_size, length * min(1.0, self.gradient_size)
        self.row_floors = np.minimum(length, self.row_sizes)
        self.noise = np.zeros_like(start.x)
        maps = zip(model.constraints.maps, model.constraints.rows, strict=True)
        self.differenced = [rows for part, rows in maps if not part.has_jacobian]

    def projected(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """x − P(x − gradient), which vanishes where the region holds x back."""
        if self.model.region is self.model.box:
            return np.minimum(np.maximum(gradient, x - self.model.box.upper), x - self.model.box.lower)
        return x - self.model.region.prox(x - gradient)

    def measure_noise(self, sample: Sample, multiplier: np.ndarray) -> None:
        """Learns how much the last digits of x change the gradient. Called when no step makes progress."""
        other = self.model(nudged(self.model, sample.x, 64 * ROUNDING * np.abs(sample.x)))
        if other.is_finite():
            change = other.lagrangian_gradient(multiplier) - sample.lagrangian_gradient(multiplier)
            self.noise = np.full_like(change, min(largest(change), 1e-7 * self.gradient_size))

    def stationarity(self, sample: Sample, multiplier: np.ndarray) -> float:
        size, length = self.model.space.sizes(sample.x), self.model.space.length
        magnitudes = self.model.constraints.magnitudes(sample.jacobian)
        noise = self.noise + 16 * ROUNDING * (np.abs(sample.gradient) + np.abs(multiplier) @ magnitudes)
        if not self.model.objective.has_gradient:
            noise = noise + 4 * ROUNDING / DIFFERENCE_STEP * abs(sample.f) / size
        for rows in self.differenced:
            terms = np.abs(sample.z[rows]) + magnitudes[rows] @ np.abs(sample.x)
            noise = noise + 4 * ROUNDING / DIFFERENCE_STEP * (np.abs(multiplier[rows]) @ terms) / size
        noise = np.minimum(noise, 1e-4 * max(self.gradient_size, largest(sample.gradient)))
        gradient = sample.lagrangian_gradient(multiplier)
        # Dividing by x's size keeps a slope that merely fades, like that of −log x, from passing for a minimum.
        reference = np.maximum(np.abs(sample.gradient), self.value_floor / size) / length
        if self.model.region is not self.model.box:
            return largest(self.projected(sample.x, gradient / reference.max())) / length
        return largest(self.projected(sample.x, (gradient - np.clip(gradient, -noise, noise)) / reference)) / length

    def gaps(self, z: np.ndarray, multiplier: np.ndarray, blocks: Blocks | None = None) -> np.ndarray:
        """z − prox(z + y/σ), zero just when y is a subgradient of g at z: feasibility and complementarity in one."""
        gaps = np.empty_like(z)
        for rows, g in blocks or self.blocks:
            y, sizes = multiplier[rows], self.row_sizes[rows]
            sigma = np.maximum(self.value_floor / sizes, np.abs(y)) / self.row_floors[rows]
            sigma = sigma if g.entrywise else sigma.max()
            gaps[rows] = (g.update(z[rows], y, sigma) - y) / sigma
        return gaps

    def relative(self, sample: Sample, gaps: np.ndarray) -> float:
        noise = 16 * ROUNDING * self.model.constraints.term_sizes(sample.x, sample.z, sample.jacobian)
        return float(((np.abs(gaps) - noise) / self.row_floors).max(initial=0.0))

    def domains(self) -> Blocks:
        return [(rows, g.domain().sized(rows.stop - rows.start)) for rows, g in self.blocks]

    def violations(self, z: np.ndarray) -> np.ndarray:
        return self.gaps(z, np.zeros_like(z), self.domains())
