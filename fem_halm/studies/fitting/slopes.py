"""What a Jacobian that was taken by differences can tell apart."""

from typing import NamedTuple

import numpy as np


class Directions(NamedTuple):
    """Of the parameters' space, as columns."""

    seen: np.ndarray  # those along which the readings change
    blind: np.ndarray  # the others, of unit length, with each parameter counted by its own effect
    jacobian: np.ndarray  # without the error that would make the blind ones seem to matter


def directions(jacobian: np.ndarray, sizes: np.ndarray, error: float) -> Directions:
    """`error` is that of a row, over its length; or over a small part of its reading's size, if that is more."""
    scaled = jacobian / (np.linalg.norm(jacobian, axis=1) + 0.01 * sizes)[:, None]
    lengths = np.linalg.norm(scaled, axis=0)
    lengths[lengths == 0] = 1.0
    _, values, axes = np.linalg.svd(np.linalg.qr(scaled / lengths, mode="r"))
    seen, blind = np.split(axes.T, [np.count_nonzero(values > error)], axis=1)
    cleaned = (jacobian / lengths) @ seen @ seen.T * lengths * jacobian.any(axis=0)
    return Directions(seen / lengths[:, None], blind, cleaned)


def damped_step(jacobian: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """Gauss and Newton's, but short where a unit step changes the readings by less than their noise, which is 1."""
    count = jacobian.shape[1]
    return np.linalg.lstsq(np.vstack([jacobian, np.eye(count)]), np.pad(-misses, (0, count)), rcond=None)[0]


def unexplained(jacobian: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The part of a change in the readings that these parameters cannot make up for."""
    return change + jacobian @ damped_step(jacobian, change)
