"""What to tell the user of a fit, beyond its numbers."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fem_halm.outputs.text import heading
from fem_halm.studies.fitting.errors import Errors
from fem_halm.studies.fitting.experiment import Curve, Experiment
from fem_halm.studies.fitting.noise import ASSUMED, Weighing
from fem_halm.studies.fitting.unknowns import SIGNED, Unknown
from fem_halm.summary import percent

_FEW = 5  # degrees of freedom
_VAGUE = 0.5  # a standard error of a logarithm
_POOR = 0.5  # the misfit, over the spread of the readings
_FAR = 0.25  # the same over their size, if they are of few conditions
_SLIGHT = 0.05  # a misfit, over the largest reading of its quantity
_STRAY = 6.0  # times the typical misfit
_NEGLIGIBLE = 1e-4  # a misfit, over the readings


class Doubt(NamedTuple):
    keys: list[str]
    label: str  # for the table
    note: str


def on_parameters(unknowns: Sequence[Unknown], errors: Errors) -> Iterator[Doubt]:
    """The graver first."""
    keys = [unknown.key for unknown in unknowns]
    for index in errors.idle:
        note = f"{keys[index]} has no effect on what was measured, so its value means nothing. Leave it out of --for."
        yield Doubt([keys[index]], "NO EFFECT", note)
    for index, sign in errors.limited.items():
        limit, others = ("an upper", "smaller") if sign > 0 else ("a lower", "larger")
        note = f"The data set only {limit} limit on {keys[index]}: far {others} values fit as well as this one."
        yield Doubt([keys[index]], f"ONLY {limit.upper()} LIMIT", note)
    for members in errors.entangled:
        *most, last = own = [keys[index] for index in members]
        note = (
            f"The data cannot tell {', '.join(most)} and {last} apart: a change in one is made up for by "
            f"{'the other' if len(own) == 2 else 'the others'}. Fix one of them, or measure over a wider range."
        )
        yield Doubt(own, "NOT TOLD APART", note)
    told = {*errors.limited, *(index for members in errors.entangled for index in members)}
    for index, (unknown, error) in enumerate(zip(unknowns, errors.standard, strict=True)):
        if error > _VAGUE and unknown.scale is not SIGNED and index not in told:
            note = f"The data say little of {unknown.key}, so even its standard error is only a rough guide."
            yield Doubt([unknown.key], "POORLY DETERMINED", note)


def on_noise(experiment: Experiment, weighing: Weighing) -> Iterator[str]:
    if weighing.freedom < 1:
        yield "There are no more readings than keys, so nothing shows their noise, and there are no standard errors."
        return
    if weighing.freedom < _FEW:
        yield (
            f"The noise is judged from only {weighing.freedom} reading{'s' * (weighing.freedom > 1)} more than there "
            "are keys, so the standard errors may be far too small."
        )
    for field, noise in zip(experiment.fields, weighing.noises, strict=True):
        if noise.is_assumed:
            yield (
                f"There are too few readings of the {heading(field).lower()} to show its noise, so that is taken as at "
                f"least {percent(ASSUMED)} of the largest."
            )


def on_misfit(experiment: Experiment, model: np.ndarray, weighing: Weighing) -> list[str]:
    """Of a model that follows the readings on the whole."""
    misses = experiment.readings.values - model
    if np.all(np.abs(misses) <= _NEGLIGIBLE * experiment.readings.sizes(model)):
        return []
    streaks = (
        "The misfit runs in streaks, so it is more than noise: the model misses something, or an instrument drifts. "
        f"The standard errors are for independent noise, and may be {_times(math.sqrt(weighing.streaks))} too small."
    )
    strays = _strays(experiment, misses / weighing.sigmas, weighing.freedom)
    return [streaks] * (weighing.streaks > 1) or list(strays)


def _times(factor: float) -> str:
    return f"{factor:.{int(factor < 2)}f} times"


def on_poor_curves(experiment: Experiment, model: np.ndarray) -> Iterator[str]:
    for curve, own in experiment.by_curve(model):
        alike = [each for each in experiment.curves if each.quantity.field == curve.quantity.field]
        if _is_poor(curve, (curve.values - own)[curve.order], max(np.abs(each.values).max() for each in alike)):
            yield (
                f"The model follows {curve.quantity.key} in {curve.path.name} poorly, so the values may mean little. "
                "Look at fit.png, and check that column's unit and sign, and the rest of the case."
            )


def _is_poor(curve: Curve, misses: np.ndarray, largest: float) -> bool:
    """A column that hardly changes is all noise, which is no fault of the model's."""
    misfit = _size(misses)
    if len(misses) < 4 or (curve.times is None and len(set(curve.runs)) < 4):
        return misfit > max(_FAR * _size(curve.values), _SLIGHT * largest)
    is_scatter = misfit < max(_size(np.diff(misses)), _NEGLIGIBLE * largest) and misfit < _SLIGHT * largest
    return misfit > _POOR * curve.values.std() and not is_scatter


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _strays(experiment: Experiment, scaled: np.ndarray, freedom: int) -> Iterator[str]:
    sizes = np.abs(scaled)
    if freedom >= _FEW and sizes.max() > _STRAY * np.sqrt((sizes @ sizes - sizes.max() ** 2) / (freedom - 1)):
        curve, own = max(experiment.by_curve(sizes), key=lambda pair: pair[1].max())
        place = f"line {curve.lines[own.argmax()]} of {curve.path.name}"
        yield f"The {curve.quantity.key} on {place} is far from the rest. If it is a slip, mend it or empty its cell."
