"""Which cells hold a point or meet a vertical line. Cells are simplices, convex quadrilaterals or parallelepipeds."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np

TOLERANCE = 1e-9  # of a cell's size
ROUND_OFF = 8 * np.finfo(float).eps  # of a coordinate, which matters for small cells far from the origin
_FLAT = 0.5  # a cell whose round-off is this much of its size holds nothing
_BATCH = 1 << 15  # keeps the temporaries in cache, and bounds the memory


class Searchable(ABC):
    """The geometric queries of `Geometry`, from the cells' corners alone."""

    @property
    @abstractmethod
    def cell_count(self) -> int: ...

    @abstractmethod
    def corners(self, cells: np.ndarray) -> np.ndarray: ...

    def locate(self, points: np.ndarray) -> np.ndarray:
        points = np.asarray(points, dtype=float)
        found = np.full(len(points), -1)
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        if len(finite):
            for cells, which in _pairs(*self._boxes, self._turned(points[finite])):
                which = finite[which]
                pending = found[which] < 0
                cells, which = cells[pending], which[pending]
                inside = self._holding(cells, points[which])
                found[which[inside]] = cells[inside]
        return found

    def touching(self, point: np.ndarray) -> np.ndarray:
        point = np.asarray(point, dtype=float)
        cells = self._near(point, point)
        return cells[self._holding(cells, point[None])]

    def pierce(self, x: float, y: float, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        cells = self._near(np.array([x, y, low]), np.array([x, y, high]))
        crossed, start, stop = spans(self.corners(cells), x, y, low, high)
        return cells[crossed], shares_of(start[crossed], stop[crossed])

    def _holding(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return holds(self.corners(cells), points)

    def _near(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """At least the cells that meet a box."""
        low, high = np.clip([low, high], -1e300, 1e300)  # infinities do not turn
        ends = self._turned(np.array(list(product(*zip(low, high, strict=True)))))
        return _overlapping(*self._boxes, ends.min(axis=0), ends.max(axis=0))

    def _turned(self, points: np.ndarray) -> np.ndarray:
        return (
            points if self._axes is None else (points.reshape(-1, len(self._axes)) @ self._axes).reshape(points.shape)
        )

    @cached_property
    def _axes(self) -> np.ndarray | None:
        """The cells' principal axes, if boxes along them are far tighter, as they are round thin layers that dip."""
        sample = self.corners(np.random.default_rng(0).integers(self.cell_count, size=1000))
        sample = sample - sample.mean(axis=1, keepdims=True)
        axes = np.linalg.eigh(np.einsum("nci,ncj->ij", sample, sample))[1]
        plain, turned = (np.ptp(corners, axis=1).prod(axis=1).sum() for corners in (sample, sample @ axes))
        return axes if 4 * turned < plain else None

    @cached_property
    def _boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's padded bounding box along `_axes`: lower and upper corners, of shape (dimension, cells)."""
        lows, highs = [], []
        for start in range(0, self.cell_count, _BATCH):
            corners = _by_component(self._turned(self.corners(np.arange(start, min(start + _BATCH, self.cell_count)))))
            low, high = corners.min(axis=0), corners.max(axis=0)
            pad = TOLERANCE * (high - low) + ROUND_OFF * np.abs(high).sum(axis=0)
            lows.append(low - pad)
            highs.append(high + pad)
        return np.hstack(lows), np.hstack(highs)


def _by_component(corners: np.ndarray) -> np.ndarray:
    """Shape (corners, dimension, cells): NumPy is several times faster with the long axis last."""
    return np.ascontiguousarray(corners.transpose(1, 2, 0))


def _overlapping(lows: np.ndarray, highs: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.flatnonzero(((lows <= high[:, None]) & (highs >= low[:, None])).all(axis=0))


def spans(corners: np.ndarray, x: float, y: float, low: float, high: float) -> tuple[np.ndarray, ...]:
    """Whether a vertical segment crosses each cell, and the values of z at which it enters and leaves."""
    bottom, top = corners[:, :, 2].min(axis=1), corners[:, :, 2].max(axis=1)
    (first, slack), (last, _) = (
        _clearances(corners, np.column_stack(np.broadcast_arrays(x, y, z))) for z in (bottom, top)
    )
    slope = last - first
    parallel = np.abs(slope) <= slack
    crossing = bottom - (top - bottom) * first / np.where(parallel, 1, slope)
    start = np.where(~parallel & (slope > 0), crossing, np.maximum(bottom, low)).max(axis=0)
    stop = np.where(~parallel & (slope < 0), crossing, np.minimum(top, high)).min(axis=0)
    misses = (parallel & (first < -slack)).any(axis=0) | ~(slack < _FLAT)
    return (stop - start > TOLERANCE * (top - bottom)) & ~misses, start, stop


def holds(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    clearances, slack = _clearances(corners, points)
    return ((clearances + slack).min(axis=0) >= 0) & (slack < _FLAT)


def _clearances(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each point is inside each facet of its cell, in cell sizes, shape (facets, cells); and the round-off."""
    vertices = _by_component(corners)
    count, dimension, _ = vertices.shape
    offset = points.T - vertices[0]
    if (count, dimension) == (4, 2):
        ring = vertices[[0, 2, 3, 1]] - vertices[0]
        edges = np.roll(ring, -1, axis=0) - ring
        area = (ring[2, 0] * (ring[3, 1] - ring[1, 1]) - ring[2, 1] * (ring[3, 0] - ring[1, 0])) / 2
        gradients = np.stack([-edges[:, 1], edges[:, 0]], axis=1) / area
        values = (gradients * (offset - ring)).sum(axis=1)
    else:
        gradients = _dual_basis(vertices[[4, 2, 1] if count == 8 else slice(1, None)] - vertices[0])
        local = (gradients * offset).sum(axis=1)
        values = np.vstack([local, 1 - (local if count == 8 else local.sum(axis=0))])
    return values, TOLERANCE + ROUND_OFF * (np.abs(gradients).sum(axis=0) * np.abs(vertices[0])).sum(axis=0)


def _dual_basis(edges: np.ndarray) -> np.ndarray:
    """The gradients of the coordinates along `edges`, which has shape (dimension, dimension, cells)."""
    dual = np.empty_like(edges)
    if len(edges) == 2:
        dual[0, 0], dual[0, 1], dual[1, 0], dual[1, 1] = edges[1, 1], -edges[1, 0], -edges[0, 1], edges[0, 0]
    else:
        for i, j in np.ndindex(3, 3):
            dual[i, j] = edges[i - 2, j - 2] * edges[i - 1, j - 1] - edges[i - 2, j - 1] * edges[i - 1, j - 2]
    return dual / (dual[0] * edges[0]).sum(axis=0)


def shares_of(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The length of each interval, with every stretch divided among the intervals that cover it."""
    breaks = np.unique(np.concatenate([start, stop]))
    cover = np.searchsorted(np.sort(start), breaks, "right") - np.searchsorted(np.sort(stop), breaks, "right")
    total = np.concatenate([[0], np.cumsum(np.diff(breaks) / np.maximum(cover[:-1], 1))])
    return total[np.searchsorted(breaks, stop)] - total[np.searchsorted(breaks, start)]


def _pairs(lows: np.ndarray, highs: np.ndarray, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of (cell, point) that include every point in every cell's bounding box.

    It is the points that are sorted into bins, so graded and skinny cells need no special care, and a cell that
    lies between a picture's pixels costs nothing more.
    """
    cells = _overlapping(lows, highs, points.min(axis=0), points.max(axis=0))
    values = [np.unique(column) for column in points.T]
    if not len(cells):
        return
    most = _bin_counts(np.ptp(points, axis=0) / (highs - lows).mean(axis=1), len(points))
    bins, shape = np.zeros(len(points), dtype=np.int64), []
    firsts, widths = np.zeros((2, 0, len(cells)), dtype=np.int64)
    for axis, distinct in enumerate(values):
        cuts = np.unique(np.linspace(0, len(distinct), most[axis] + 1).astype(int))
        smallest, largest = distinct[cuts[:-1]], distinct[cuts[1:] - 1]
        shape.append(len(largest))
        bins = bins * len(largest) + np.searchsorted(largest, points[:, axis])
        first = np.searchsorted(largest, lows[axis, cells])
        width = np.searchsorted(smallest, highs[axis, cells], "right") - first
        keep = width > 0
        cells, firsts, widths = cells[keep], np.vstack([firsts, first])[:, keep], np.vstack([widths, width])[:, keep]
    order = np.argsort(bins)
    offsets = np.concatenate([[0], np.cumsum(np.bincount(bins, minlength=int(np.prod(shape))))])
    # Along the last axis a box's bins are consecutive, and so are their points.
    for box, row in _runs(widths[:-1].prod(axis=0)):
        start = np.zeros_like(row)
        for axis in range(len(shape) - 1):
            row, step = np.divmod(row, widths[axis, box])
            start = (start + firsts[axis, box] + step) * shape[axis + 1]
        start += firsts[-1, box]
        begin = offsets[start]
        for run, step in _runs(offsets[start + widths[-1, box]] - begin):
            yield cells[box[run]], order[begin[run] + step]


def _bin_counts(spans: np.ndarray, points: int) -> np.ndarray:
    """Bins along each axis: several a point in all, and in proportion to `spans`, the points' extent in cells."""
    counts = np.ones(len(spans), dtype=int)
    for _ in range(points.bit_length() + 3):
        counts[(spans / counts).argmax()] *= 2
    return counts


def _runs(lengths: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every (i, j) with j < lengths[i], in batches."""
    ends = np.cumsum(lengths)
    first = 0
    while first < len(lengths):
        done = ends[first] - lengths[first]
        last = max(first + 1, int(np.searchsorted(ends, done + _BATCH, "right")))
        run = np.repeat(np.arange(first, last), lengths[first:last])
        yield run, np.arange(done, ends[last - 1]) - (ends[run] - lengths[run])
        first = last
