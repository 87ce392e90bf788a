"""The two-point scheme on equal boxes, in NumPy and SciPy. Arrays of cells are indexed by (z, y, x)."""

import numpy as np
from scipy import sparse


def conductances(permeabilities, sides):
    """From each cell's centre to a face, along z, y and x. The permeabilities and sides are in that order too."""
    return [2 * np.prod(sides) / side**2 * k for k, side in zip(permeabilities, sides, strict=True)]


def matrix(halves, outside):
    """Each cell's outflow, from the pressures. `outside` is its conductance to pressures that are given."""
    diagonal, bands, offsets = outside.ravel().copy(), [], []
    for axis, half in enumerate(halves):
        if half.shape[axis] > 1:
            stride, band = int(np.prod(half.shape[axis + 1 :])), 1 / (1 / half + 1 / np.roll(half, -1, axis))
            np.moveaxis(band, axis, 0)[-1] = 0  # the last cell of a row has no next one
            band = band.ravel()[:-stride]
            diagonal[:-stride] += band
            diagonal[stride:] += band
            bands += [-band] * 2
            offsets += [-stride, stride]
    return sparse.diags([diagonal, *bands], [0, *offsets], format="csr")
