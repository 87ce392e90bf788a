"""Subdomains that are round as the flow sees them: long along the directions in which it passes easily."""

import numpy as np

_FLATTEST = 1e-6  # the least mobility that counts, of the greatest


def subdomains(points: np.ndarray, sample: np.ndarray, mobilities: np.ndarray, count: int) -> np.ndarray:
    """For each point, which of `count` subdomains holds it. Neighbours in number are neighbours in space.

    They come of cutting a `sample` of all ranks' points in two, again and again. Each of those has a mobility matrix.
    """
    traces = np.einsum("nii->n", mobilities)[:, None, None]
    shapes = np.divide(mobilities, traces, out=np.zeros_like(mobilities), where=traces > 0)
    numbers = np.empty(len(points), dtype=np.int64)
    waiting = [(np.arange(len(points)), np.arange(len(sample)), 0, count)]
    while waiting:
        own, sampled, first, parts = waiting.pop()
        if parts == 1 or len(sampled) < 2:
            numbers[own] = first
            continue
        normal, lower = _longest(sample[sampled], shapes[sampled].mean(axis=0)), parts // 2
        heights = sample[sampled] @ normal
        level = np.quantile(heights, lower / parts)
        are_low = points[own] @ normal <= level
        waiting.append((own[are_low], sampled[heights <= level], first, lower))
        waiting.append((own[~are_low], sampled[heights > level], first + lower, parts - lower))
    return numbers


def _longest(points: np.ndarray, mobility: np.ndarray) -> np.ndarray:
    """The normal of the cut across the points' greatest extent, once the axes are scaled to make the mobility 1."""
    values, axes = np.linalg.eigh(mobility)
    scaling = axes / np.sqrt(np.maximum(values, _FLATTEST * values[-1] or 1.0))
    return np.asarray(scaling @ np.linalg.eigh(np.cov((points @ scaling).T))[1][:, -1])
