"""Evenly spaced streamlines of a raster. All are traced at once; matplotlib's streamplot takes seconds."""

import math

import numpy as np

_SEEDS = 500
_STEPS = 300  # in each direction


def streamlines(flow: np.ndarray, size: tuple[float, float], spacing: float) -> list[np.ndarray]:
    """Lines of shape (points, 2) that run with the flow in the rectangle from (0, 0) to `size`.

    `flow` has shape (2, rows, columns), at the pixels' centres, and is NaN outside the domain.
    """
    valid = np.isfinite(flow).all(axis=0)
    flow = np.where(valid, flow, 0.0)
    largest = np.abs(flow).max()
    if largest == 0:
        return []
    # Points and vectors are complex numbers, which halves the count of array operations.
    field = flow[0] / largest + 1j * (flow[1] / largest)
    pixel = complex(size[0] / field.shape[1], size[1] / field.shape[0])
    rows, columns = np.nonzero(np.abs(field) > 1e-12)
    chosen = np.random.default_rng(0).choice(len(rows), min(_SEEDS, len(rows)), replace=False)
    chosen = chosen[np.argsort(-np.abs(field[rows[chosen], columns[chosen]]), kind="stable")]  # channels come first
    seeds = (columns[chosen] + 0.5) * pixel.real + 1j * (rows[chosen] + 0.5) * pixel.imag
    paths = _trace(field, pixel, seeds, step=spacing / 5)

    across = math.ceil(size[0] / spacing) + 1
    taken = np.zeros(across * (math.ceil(size[1] / spacing) + 1) + 1, dtype=bool)
    taken[-1] = True  # stands for everywhere beyond a line's end
    squares = np.nan_to_num(np.floor(paths.imag / spacing) * across + np.floor(paths.real / spacing), nan=-1).astype(
        int
    )
    lines = []
    for path, visited in zip(paths, squares, strict=True):
        # A line may share a few squares with others, or none would get through a narrow channel.
        blocked = taken[visited]
        if blocked[0, 0]:
            continue
        ends = ((np.cumsum(blocked, axis=1) > 15) | (visited < 0)).argmax(axis=1)
        shared = blocked[0, : ends[0]].sum() + blocked[1, : ends[1]].sum()
        if ends.sum() > 12 + 2 * shared:
            line = np.concatenate([path[1, 1 : ends[1]][::-1], path[0, : ends[0]]])
            lines.append(np.column_stack([line.real, line.imag]))
            taken[visited[0, : ends[0]]] = taken[visited[1, : ends[1]]] = True
    return lines


def _trace(field: np.ndarray, pixel: complex, seeds: np.ndarray, step: float) -> np.ndarray:
    """The midpoint rule in arc length. Shape (seeds, downstream or upstream, points); NaN from each line's end."""
    padded = np.pad(field, 1)

    def direction(points: np.ndarray) -> np.ndarray:
        row = np.clip(points.imag / pixel.imag + 1, 0, padded.shape[0] - 1).astype(int)
        column = np.clip(points.real / pixel.real + 1, 0, padded.shape[1] - 1).astype(int)
        vectors = padded[row, column]
        return vectors / (np.abs(vectors) + 1e-100)

    paths = np.full((2 * len(seeds), _STEPS + 1), complex(np.nan, np.nan))
    alive = np.arange(len(paths))
    points, steps = np.repeat(seeds, 2), np.tile([step, -step], len(seeds))
    heading = direction(points)
    for number in range(_STEPS):
        paths[alive, number] = points
        middle = direction(points + steps / 2 * heading)
        points = points + steps * middle
        heading = direction(points)
        going = (heading * middle.conj()).real > 0.1  # not so outside the domain, nor on overshooting a well
        alive, points, steps, heading = alive[going], points[going], steps[going], heading[going]
        if not len(alive):
            break
    return paths.reshape(len(seeds), 2, -1)
