"""Cells in groups that are round as the flow sees them: long along the directions in which it passes easily."""

import numpy as np

_SAMPLE = 2000  # cells, from which a group's shape is judged
_FLATTEST = 1e-6  # the least mobility that counts, of the greatest


def subdomains(centres: np.ndarray, mobilities: np.ndarray, size: int) -> np.ndarray:
    """Numbers groups of at most `size` cells, by halving again and again. `mobilities` has a matrix for each cell."""
    traces = np.einsum("nii->n", mobilities)[:, None, None]
    shapes = np.divide(mobilities, traces, out=np.zeros_like(mobilities), where=traces > 0)
    numbers, waiting, count = np.empty(len(centres), dtype=np.int64), [np.arange(len(centres))], 0
    while waiting:
        cells = waiting.pop()
        if len(cells) <= size:
            numbers[cells], count = count, count + 1
            continue
        sample = cells[:: max(1, len(cells) // _SAMPLE)]
        order = np.argsort(centres[cells] @ _longest(centres[sample], shapes[sample].mean(axis=0)), kind="stable")
        waiting += np.split(cells[order], [len(cells) // 2])
    return numbers


def _longest(points: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """The normal of the cut across the points' greatest extent, once the axes are scaled to make the mobility 1."""
    values, axes = np.linalg.eigh(mobility)
    scaling = axes / np.sqrt(np.maximum(values, _FLATTEST * values[-1] or 1.0))
    return np.asarray(scaling @ np.linalg.eigh(np.cov((points @ scaling).T))[1][:, -1])
