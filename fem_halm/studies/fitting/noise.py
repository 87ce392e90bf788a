"""How noisy the readings are, judged by their misfit, and the covariance that follows.

Readings of one quantity share a noise, which has a constant part and a part in proportion to the reading. The knee
is the reading at which the two are equal. Each knee is judged by its restricted likelihood (Patterson and Thompson,
1971) in the linearised model. The likeliest gives the weights. The covariance is averaged over all, since a dozen
readings leave the knee in doubt.

A misfit that runs in streaks is the model's, and says little of the noise. Its evidence counts only as that of as
many independent readings, and the covariance is that of the chosen weights alone.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

ASSUMED = 0.01  # the least noise of a quantity that has too few readings to show its own, over their size
_LOWEST_KNEE = 1e-4  # over the largest reading
_STREAKS = 3.0  # standard deviations of the correlation between neighbours, which chance does not reach
_PRIOR = 0.3, 0.5, 0.2  # of constant noise, of all mixtures together, and of proportional noise


@dataclass(frozen=True, eq=False)
class Readings:
    values: np.ndarray
    groups: np.ndarray  # for each, the number of its quantity, from 0
    order: np.ndarray | slice = field(default_factory=lambda: slice(None))  # in which they were taken

    @cached_property
    def members(self) -> list[np.ndarray]:
        return [self.groups == group for group in range(self.groups.max() + 1)]

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """What a large change in each of such values is: its own size, unless all lie far from zero."""
        sizes = np.zeros(len(values))
        for member in self.members:
            own = np.abs(values[member])
            spread = max(np.ptp(values[member]), 0.1 * own.max())
            sizes[member] = np.hypot(np.minimum(own, spread), 0.03 * spread)
        return sizes


class Linearised(NamedTuple):
    model: np.ndarray
    misses: np.ndarray  # the model's values less the readings
    jacobian: np.ndarray  # of full rank


class Noise(NamedTuple):
    constant: float
    proportional: float
    is_assumed: bool


class Weighing(NamedTuple):
    noises: list[Noise]  # for each quantity
    sigmas: np.ndarray  # for each reading
    covariance: np.ndarray
    freedom: int
    streaks: float  # how many readings count as one; 1 if the misfit is like noise


class _Candidate(NamedTuple):
    prior: float  # these two are logarithms
    likelihood: float
    left: np.ndarray  # the misses after `step`, over their noise
    noises: list[Noise]
    sigmas: np.ndarray
    step: np.ndarray  # to the best fit under these weights
    covariance: np.ndarray


def weigh(readings: Readings, linear: Linearised, precision: float, kind: str = "auto") -> Weighing:
    """No noise is taken to be below `precision`, that of the model's values over their size."""
    judge = _Judge(readings, linear, precision, kind)
    tried = _candidates(judge)
    priors, likelihoods = np.transpose([(each.prior, each.likelihood) for each in tried])
    streaks = _streaks(tried[int(np.argmax(priors + likelihoods))].left[readings.order])
    evidence = priors + likelihoods / streaks
    chosen, chances = tried[int(evidence.argmax())], np.exp(evidence - evidence.max())
    spreads = [each.covariance + np.outer(each.step, each.step) for each in ([chosen] if streaks > 1 else tried)]
    covariance = np.average(spreads, axis=0, weights=None if streaks > 1 else chances)
    return Weighing(chosen.noises, chosen.sigmas, covariance, int(judge.counts.sum()) - len(chosen.step), streaks)


def _candidates(judge: "_Judge") -> list[_Candidate]:
    """Each knee of each quantity in turn, with the others at their best so far."""
    best, tried = (0,) * len(judge.knees), dict[tuple[int, ...], _Candidate]()
    for group in [*range(len(best))] * 2:
        choices = [(*best[:group], knee, *best[group + 1 :]) for knee in range(len(judge.knees[group]))]
        tried |= {choice: judge.candidate(choice) for choice in choices if choice not in tried}
        best = max(choices, key=lambda choice: tried[choice].prior + tried[choice].likelihood)
    return list(tried.values())


def _streaks(misses: np.ndarray) -> float:
    """As for a first-order autoregression. Misses that are far below the noise are round-off."""
    likeness = misses[1:] @ misses[:-1] / max(misses @ misses, len(misses) / 4)
    return float((1 + likeness) / (1 - likeness)) if likeness > max(_STREAKS / np.sqrt(len(misses)), 0.3) else 1.0


class _Judge:
    def __init__(self, readings: Readings, linear: Linearised, precision: float, kind: str) -> None:
        self._groups, self._linear, self._precision = readings.groups, linear, precision
        either = np.maximum(np.abs(linear.model), np.abs(readings.values))
        self._largest = np.array([either[member].max() or 1.0 for member in readings.members])
        # A reading that is met whatever the parameters, such as no drop at no flow, says nothing of the noise.
        is_missed = np.abs(linear.misses) > precision * self._largest[self._groups]
        is_zero = np.abs(linear.model) <= precision * self._largest[self._groups]  # no share of which is any noise
        self._tells = linear.jacobian.any(axis=1) | (is_missed & ~(is_zero & (kind == "proportional")))
        self.counts = self._sums(1.0)
        self._is_assumed = (self.counts < linear.jacobian.shape[1] + 2) & (len(self.counts) > 1)
        self.knees = [
            _knees(np.abs(linear.model[member & self._tells]), "constant" if is_assumed and kind == "auto" else kind)
            for member, is_assumed in zip(readings.members, self._is_assumed, strict=True)
        ]

    def _sums(self, values: np.ndarray | float) -> np.ndarray:
        return np.bincount(self._groups, self._tells * values)

    def candidate(self, choice: tuple[int, ...]) -> _Candidate:
        knees, priors = np.transpose([own[index] for own, index in zip(self.knees, choice, strict=True)])
        model, misses, jacobian = self._linear
        shapes = np.hypot(1, model / knees[self._groups])
        sizes = self._largest / np.hypot(1, self._largest / knees)
        least, levels = np.where(self._is_assumed, ASSUMED, self._precision) * sizes, ASSUMED * sizes
        for _ in range(50):
            sigmas = levels[self._groups] * shapes
            basis, triangle = np.linalg.qr(jacobian / sigmas[:, None])
            explained = basis.T @ (misses / sigmas)
            left = misses / sigmas - basis @ explained
            freedoms = np.maximum(self._sums(1 - (basis**2).sum(axis=1)), 0.5)
            better = np.maximum(levels * np.sqrt(self._sums(left**2) / freedoms), least)
            if np.allclose(better, levels, rtol=1e-3, atol=0):
                break
            levels = better
        inverse = np.linalg.inv(triangle)
        volume = self._sums(np.log(sigmas)).sum() + np.log(np.abs(triangle.diagonal())).sum()
        noises = list(map(Noise, levels.tolist(), (levels / knees).tolist(), self._is_assumed.tolist()))
        prior, likelihood = np.log(priors).sum(), -volume - left @ left / 2
        return _Candidate(prior, likelihood, left, noises, sigmas, -inverse @ explained, inverse @ inverse.T)


def _knees(sizes: np.ndarray, kind: str) -> list[tuple[float, float]]:
    """Each with its prior probability. Over a narrow range of readings all come to the same."""
    if kind == "constant" or not sizes.any() or (kind == "auto" and sizes.max() < 2 * sizes.min()):
        return [(np.inf, 1.0)]
    lowest = max(sizes.min() / 10, _LOWEST_KNEE * sizes.max())
    if kind == "proportional":
        return [(lowest, 1.0)]
    between = np.geomspace(sizes.max(), lowest, 9)[:-1]
    return [(np.inf, _PRIOR[0]), *((knee, _PRIOR[1] / len(between)) for knee in between), (lowest, _PRIOR[2])]
