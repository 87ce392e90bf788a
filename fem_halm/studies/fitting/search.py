"""The search for the least misfit, by SciPy's trust-region method, in coordinates in which 1 is a large step."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fem_halm.studies.fitting.noise import Linearised, Readings, Weighing, weigh
from fem_halm.studies.fitting.slopes import Directions, damped_step, directions, unexplained

MAX_STEPS = 100
_ROUNDS = 6  # of weighing the readings and descending; weights that still change are all about as likely
_ESCAPES = 10  # from where a parameter has lost its effect
_DECADE = math.log(10)
_LONGEST = 2 * _DECADE  # of a step; a longer one may land where a parameter has lost its effect
_NEAR = 0.1  # within this, a model that chooses its own time steps keeps them, so that its values are smooth
_SETTLED, _NEARLY = 0.03, 0.3  # what is left of the way, in standard errors
_FAINT = 30.0  # a change in the readings, over the model's own error
_FELT = 3.0  # a change in the readings that stands out from their noise


class Refused(Exception):
    """The model has no values at a point. Its argument is the error that says why."""


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    values: np.ndarray  # one for each reading
    memory: Any = None  # the model's own, from which it starts at other points


Model = Callable[[np.ndarray, Point | None, bool], Point]  # at x, from an earlier point, which may be very near


class Fit(NamedTuple):
    point: Point
    steps: int
    failure: str = ""  # why it did not converge; if it did, it has the rest
    weighing: Weighing | None = None  # whose covariance is along the directions that are seen
    directions: Directions | None = None
    felt: dict[int, set[int]] | None = None  # for each weak parameter, the signs of the moves that change the readings


class _Done(Exception):
    """Ends SciPy's loop, whose own tests know nothing of the noise."""


class _Stuck(Exception):
    pass


class Search:
    """`tolerance` is the relative error of the model's values. `watch` is told of each better point."""

    def __init__(
        self,
        model: Model,
        readings: Readings,
        tolerance: float,
        noise: str = "auto",
        watch: Callable[[Point], None] = lambda _: None,
    ) -> None:
        self._model, self._readings, self._noise, self._watch = model, readings, noise, watch
        self._tolerance = float(np.clip(tolerance, 1e-8, 1e-4))
        self._difference = 3 * math.sqrt(self._tolerance)
        self._steps, self._refusal = 0, ""
        self._slopes: np.ndarray | None = None

    def run(self, start: np.ndarray) -> Fit:
        """Raises `Refused` if the model has no values at the start, nor at any point round it."""
        self._point = self._first(start)
        self._watch(self._point)
        sizes = self._readings.sizes(self._readings.values)
        self._sizes = np.where(sizes > 0, sizes, self._readings.sizes(self._point.values))
        self._sizes[self._sizes == 0] = 1.0
        try:
            return self._settle()
        except _Stuck as stuck:
            refusal = f". The last trial that failed: {self._refusal}" * bool(self._refusal)
            return Fit(self._point, self._steps, f"{stuck}{refusal}")

    def _first(self, start: np.ndarray) -> Point:
        try:
            return self._model(start, None, False)
        except Refused:
            for offset in _offsets(len(start)):
                with contextlib.suppress(Refused):
                    return self._model(start + offset, None, False)
            raise

    def _settle(self) -> Fit:
        for _ in range(_ESCAPES):
            self._descend(self._sizes, is_rough=True)
            if fit := self._concluded(self._reweighted()):
                return fit
        raise _Stuck("the search keeps moving between values that fit about as well")

    def _reweighted(self) -> np.ndarray:
        """Weighs the readings and descends, in turn. Returns their noise."""
        for _ in range(_ROUNDS):
            sigmas = self._weighed(self._jacobian())[0].sigmas
            if self._distance(sigmas) < _SETTLED or not self._descend(sigmas):
                break
        if self._distance(sigmas) > _NEARLY and np.abs(self._step(sigmas)).max() > self._difference:
            raise _Stuck("the misfit should fall further, but no step lowers it")
        return sigmas

    def _misses(self, point: Point, sigmas: np.ndarray) -> np.ndarray:
        return (point.values - self._readings.values) / sigmas

    def _step(self, sigmas: np.ndarray) -> np.ndarray:
        return damped_step(self._cleaned() / sigmas[:, None], self._misses(self._point, sigmas))

    def _distance(self, sigmas: np.ndarray) -> float:
        step = self._step(sigmas)
        return float(np.hypot(np.linalg.norm(self._cleaned() @ step / sigmas), np.linalg.norm(step)))

    def _directions(self, jacobian: np.ndarray) -> Directions:
        return directions(jacobian, self._sizes, 2 * self._difference)

    def _cleaned(self) -> np.ndarray:
        return self._directions(self._jacobian()).jacobian

    def _weighed(self, jacobian: np.ndarray) -> tuple[Weighing, Directions]:
        found, values = self._directions(jacobian), self._point.values
        linear = Linearised(values, values - self._readings.values, jacobian @ found.seen)
        return weigh(self._readings, linear, 10 * self._tolerance, self._noise), found

    def _try(self, x: np.ndarray) -> Point | None:
        try:
            return self._model(x, self._point, bool(np.abs(x - self._point.x).max() < _NEAR))
        except Refused as refusal:
            self._refusal = str(refusal)
            return None

    def _along(self, index: int, length: float) -> Point | None:
        return self._try(self._point.x + length * np.eye(len(self._point.x))[index])

    def _move(self, point: Point) -> None:
        self._point, self._slopes, self._steps = point, None, self._steps + 1
        self._watch(point)
        if self._steps >= MAX_STEPS:
            raise _Stuck(f"the misfit is still falling after {MAX_STEPS} steps; --resume goes on from there")

    def _jacobian(self) -> np.ndarray:
        if self._slopes is None:
            self._slopes = np.column_stack([self._slope(index) for index in range(len(self._point.x))])
        return self._slopes

    def _slope(self, index: int) -> np.ndarray:
        """A faint one is taken over a longer way. It is zero if the change is within the model's own error."""
        here = self._point
        error = self._tolerance * np.maximum(self._sizes, self._readings.sizes(here.values))
        there = self._along(index, self._difference) or self._along(index, -self._difference)
        if there is None:
            raise _Stuck("the case cannot be solved on either side of the values reached")
        if (np.abs(there.values - here.values) < _FAINT * error).all():
            there = self._along(index, 0.9 * _NEAR) or there
        change = there.values - here.values
        return change / (there.x - here.x)[index] * (np.abs(change) > error).any()

    def _descend(self, sigmas: np.ndarray, is_rough: bool = False) -> bool:
        """Whether it moved. If `is_rough`, large misses count by their logarithms, and it stops early."""
        first = latest = self._point
        padding = np.zeros(len(first.x))

        def residuals(offset: np.ndarray) -> np.ndarray:
            nonlocal latest
            x = first.x + offset
            found = first if not offset.any() else np.abs(x - self._point.x).max() <= _LONGEST and self._try(x)
            if not found:  # SciPy then shrinks its region
                return np.full(len(sigmas) + len(x), np.inf)
            latest, misses = found, self._misses(found, sigmas)
            return np.concatenate([_tamed(misses) if is_rough else misses, padding])

        def jacobian(_: np.ndarray) -> np.ndarray:
            if latest is not self._point:  # SciPy asks for it only at the point that it has just accepted
                self._move(latest)
            misses = self._misses(latest, sigmas)
            slopes = self._cleaned() / (sigmas * (np.maximum(np.abs(misses), 1) if is_rough else 1))[:, None]
            if is_rough and np.abs(damped_step(1e3 * slopes, 1e3 * _tamed(misses))).max() < _NEAR:
                raise _Done
            if not is_rough and self._distance(sigmas) < _SETTLED:
                raise _Done
            return _with_full_rank(slopes)

        limits = {"ftol": 1e-3 if is_rough else 1e-10, "xtol": 1e-6, "gtol": None, "max_nfev": 2 * MAX_STEPS}
        with contextlib.suppress(_Done):
            least_squares(residuals, padding, jacobian, x_scale=2.0, **limits)
        return self._point is not first

    def _concluded(self, sigmas: np.ndarray) -> Fit | None:
        """Looks far along each parameter that has little effect here. If it finds a better point, it moves there."""
        jacobian, felt = self._jacobian().copy(), dict[int, set[int]]()
        for index in np.flatnonzero(np.linalg.norm(jacobian / sigmas[:, None], axis=0) < _FELT).tolist():
            felt[index] = set()
            for sign in (1, -1):
                far, better = self._explore(index, sign, sigmas)
                if better:
                    self._move(better)
                    return None
                if far:
                    felt[index].add(sign)
                if far and not jacobian[:, index].any():
                    growth = sign * math.expm1(abs(far.x - self._point.x)[index])
                    jacobian[:, index] = (far.values - self._point.values) / growth
            jacobian[:, index] *= bool(felt[index])
        return Fit(self._point, self._steps, "", *self._weighed(jacobian), felt)

    def _explore(self, index: int, sign: int, sigmas: np.ndarray) -> tuple[Point | None, Point | None]:
        """The first point on that side at which the readings have changed; or one that is better than this."""
        others = np.delete(self._jacobian(), index, axis=1) / sigmas[:, None]

        def left(point: Point) -> np.ndarray:
            return unexplained(others, self._misses(point, sigmas))

        def is_better(point: Point | None) -> bool:
            return point is not None and left(point) @ left(point) < here @ here - _NEARLY**2

        here = left(self._point)
        for decades in range(1, 7):
            far = self._along(index, sign * decades * _DECADE)
            if far is None or is_better(far):
                return None, far
            if np.linalg.norm((far.values - self._point.values) / sigmas) >= _FELT:
                change = left(far) - here
                if -here @ change <= _NEARLY * np.linalg.norm(change):
                    return far, None
                share = -here @ change / (change @ change)  # if the effect goes as the value, or as its inverse
                between = self._along(index, sign * math.log1p(share * (10**decades - 1)))
                return far, between if is_better(between) else None
        return None, None


def _with_full_rank(jacobian: np.ndarray) -> np.ndarray:
    """Otherwise SciPy would stretch every step to the edge of its region. The new rows' residuals are zero."""
    lengths = np.linalg.norm(jacobian, axis=0)
    return np.vstack([jacobian, np.diag(1e-5 * np.where(lengths > 0, lengths, lengths.max()))])


def _tamed(misses: np.ndarray) -> np.ndarray:
    sizes = np.abs(misses)
    return np.where(sizes > 1, np.sign(misses) * (1 + np.log(np.maximum(sizes, 1))), misses)


def _offsets(count: int) -> Iterator[np.ndarray]:
    """Ever farther from the start: to the corners of a box, and then along each axis."""
    corners = np.array(list(itertools.product((1, -1), repeat=min(count, 5))))
    corners = np.hstack([corners, np.random.default_rng(0).choice((1, -1), (len(corners), count - corners.shape[1]))])
    ways = [*corners, *np.eye(count), *-np.eye(count)] if count > 1 else corners
    return (decades * _DECADE * way for decades in (1, 2, 3) for way in ways)
