"""Peaceman's equivalent radius: the distance at which radial flow has the pressure of a well's own cells.

On an endless lattice that pressure is a Fourier integral. Its difference from the one of the two-point scheme with a
well in one cell converges, and for that Peaceman (1983) gives 0.14 of the cell's diagonal.
"""

from functools import cache

import numpy as np

_PEACEMAN = 0.14
_MEAN_DISTANCE = 0.2235  # Maxwell's geometric mean distance within a rectangle, over its two sides, to 0.2%
_ASPECTS = np.geomspace(1e-3, 1e3, 49)  # beyond these, the radius over the diagonal no longer changes


def equivalent_radii(sides: np.ndarray, counts: np.ndarray, is_two_point: bool) -> np.ndarray:
    """At degree 1, for wells spread evenly over `counts` cells of these `sides`; both have shape (wells, 2)."""
    radii, aspects = np.hypot(*sides.T), np.log(sides[:, 0] / sides[:, 1])
    for block in np.unique(counts, axis=0):
        chosen = (counts == block).all(axis=1)
        radii[chosen] *= np.interp(aspects[chosen], np.log(_ASPECTS), _over_the_diagonal(*block.tolist(), is_two_point))
    return radii


def exact_radii(sides: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The same for the exact flow from those cells, which higher degrees come close to."""
    return _MEAN_DISTANCE * (sides * counts).sum(axis=1)


@cache
def _over_the_diagonal(first: int, second: int, is_two_point: bool) -> np.ndarray:
    ends = np.concatenate([[0], np.geomspace(1e-6, np.pi / 8, 24), np.linspace(np.pi / 4, np.pi, 7)])
    points, shares = np.polynomial.legendre.leggauss(4)
    angles = (ends[:-1, None] + np.diff(ends)[:, None] * (points + 1) / 2).ravel()
    weights = (np.diff(ends)[:, None] * shares / 2).ravel()
    two_point = 4 * np.sin(angles / 2) ** 2
    own = two_point if is_two_point else two_point / (1 - two_point / 6)
    along, across = ((np.sin(count * angles / 2) / (count * np.sin(angles / 2))) ** 2 for count in (first, second))

    def inverse(symbol: np.ndarray) -> np.ndarray:
        return 1 / (symbol[:, None] / _ASPECTS[:, None, None] + symbol * _ASPECTS[:, None, None])

    excess = (along[:, None] * across * inverse(own) - inverse(two_point)) @ weights @ weights
    return _PEACEMAN * np.exp(-2 / np.pi * excess)
