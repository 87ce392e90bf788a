"""Logically Cartesian meshes: boxes and reservoir grids. Nothing is stored for each cell unless it was given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import permutations

import numpy as np

from fem_halm.geometry.base import SIDES, Boundary, Region
from fem_halm.geometry.cell_mesh import CellMesh
from fem_halm.geometry.patches import Patches
from fem_halm.geometry.search import ROUND_OFF, TOLERANCE, Searchable
from fem_halm.geometry.sheets import Sheet
from fem_halm.geometry.topology import FACETS
from fem_halm.keeper import ON_EVERY_RANK


def cube(dimension: int) -> np.ndarray:
    return np.array(list(np.ndindex((2,) * dimension)))


def _kuhn(dimension: int) -> np.ndarray:
    """One simplex for each path along the unit cube's edges from the origin to the opposite corner."""
    steps = np.eye(dimension, dtype=int)[list(permutations(range(dimension)))]
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))


# The cells of the unit box, as their corners: shape (cells, corners, dimension).
KUHN = {2: _kuhn(2), 3: _kuhn(3)}
_PIECES = {"quadrilateral": cube(2)[None], "hexahedron": cube(3)[None], "triangle": KUHN[2], "tetrahedron": KUHN[3]}


@dataclass(frozen=True, eq=False, repr=False)
class Grid(Searchable):
    """A `Geometry` of box cells, numbered with i fastest. Simplices come `cells_per_box` in a row to a box cell.

    `lines` are the increasing positions of the nodes along each axis. `frames`, of shape (box cells, dimension + 1,
    dimension), overrides them with each cell's first corner and its edges along i, j and k. Cells are then
    parallelepipeds that connect by index, even where they are shifted against each other. `window` moves the sides
    inwards, past layers of inactive cells: along each axis it holds the first index within them, and the first beyond.
    """

    lines: tuple[np.ndarray, ...] = field(metadata=ON_EVERY_RANK)
    cell: str
    frames: np.ndarray | None = None
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    regions: tuple[Region, ...] = ()
    depth: bool = False
    window: np.ndarray | None = field(default=None, metadata=ON_EVERY_RANK)
    _parent: "Grid | None" = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(line) - 1 for line in self.lines)

    @property
    def dimension(self) -> int:
        return len(self.lines)

    @property
    def cells_per_box(self) -> int:
        return len(_PIECES[self.cell])

    @property
    def cell_count(self) -> int:
        return math.prod(self.shape) * self.cells_per_box

    @property
    def ranges(self) -> np.ndarray:
        """As `window`, for any grid."""
        return np.array([(0, count) for count in self.shape]) if self.window is None else self.window

    @property
    def strides(self) -> np.ndarray:
        """From a cell's number to that of the next along each axis."""
        return self.cells_per_box * np.cumprod([1, *self.shape[:-1]])

    @cached_property
    def sides(self) -> tuple[Boundary, ...]:
        return tuple(Boundary((name,), (marker,)) for marker, name in enumerate(SIDES[: 2 * self.dimension], 1))

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        return self.sides

    @property
    def interior(self) -> tuple[str, ...]:
        return ()

    @property
    def sheets(self) -> tuple[Sheet, ...]:
        return ()

    @cached_property
    def axis_aligned(self) -> bool:
        """Whether each cell's i, j and k edges lie along x, y and z, in either direction."""
        if self.frames is None:
            return True
        edges = np.abs(self.frames[:, 1:])
        along = np.einsum("nii->ni", edges)
        return bool((np.einsum("nij->ni", edges) <= (1 + TOLERANCE) * along).all())

    def bounds(self) -> np.ndarray:
        if self.frames is None:
            return np.array([[line[end] for line in self.lines] for end in (0, -1)], dtype=float)
        origins, edges = self.frames[:, 0], self.frames[:, 1:]
        low, high = (origins + np.einsum("nij->nj", part(edges, 0)) for part in (np.minimum, np.maximum))
        return np.array([low.min(axis=0), high.max(axis=0)])

    def corners(self, cells: np.ndarray) -> np.ndarray:
        if self.frames is not None:
            return np.insert(_PIECES[self.cell][0], 0, 1, axis=1).astype(float) @ self.frames[cells]
        pieces = _PIECES[self.cell]
        indices, piece = self._indices(cells)
        corners = np.empty((len(piece), *pieces.shape[1:]))
        for axis, (line, index) in enumerate(zip(self.lines, indices, strict=True)):
            table = line[np.arange(len(line) - 1)[:, None, None] + pieces[:, :, axis]].reshape(-1, pieces.shape[1])
            corners[:, :, axis] = table.take(index * len(pieces) + piece, axis=0)
        return corners

    def centres(self, cells: np.ndarray) -> np.ndarray:
        if self.frames is not None:
            return np.einsum("i,nij->nj", [1] + [0.5] * self.dimension, self.frames[cells])
        indices, piece = self._indices(cells)
        middles = _PIECES[self.cell].mean(axis=1).T
        return np.column_stack(
            [line[i] + np.diff(line)[i] * at[piece] for line, i, at in zip(self.lines, indices, middles, strict=True)]
        )

    def outer_facets(self, markers: tuple[int, ...]) -> Patches:
        corners, cells = [], []
        for axis, end in (divmod(marker - 1, 2) for marker in markers):
            ranges = [np.arange(*ends) for ends in self.ranges]
            ranges[axis] = ranges[axis][[-end]]
            indices = [index.ravel() for index in np.meshgrid(*ranges)]
            for piece, on_side in enumerate(_PIECES[self.cell][:, :, axis] == end):
                if on_side.sum() >= self.dimension:
                    cells.append(self.numbers(indices, np.array(piece)))
                    corners.append(self.corners(cells[-1])[:, on_side])
        return Patches(np.concatenate(corners), self.dimension - 1, np.concatenate(cells))

    def describe(self, cell: int) -> str:
        """By its indices from 1, in the grid as it was before any refinement."""
        if self._parent is not None:
            return self._parent.describe(self.parents(np.array([cell]))[0])
        return f"cell ({', '.join(str(index[0] + 1) for index in self.indices(np.array([cell])))})"

    def locate(self, points: np.ndarray) -> np.ndarray:
        if self.frames is not None:
            return super().locate(points)
        indices, local, inside = [], [], np.ones(len(points), dtype=bool)
        for line, values in zip(self.lines, np.asarray(points, dtype=float).T, strict=True):
            index = np.searchsorted(line[1:-1], values, "right")
            width = np.diff(line)[index]
            indices.append(index)
            local.append((values - line[index]) / width)
            inside &= np.abs(local[-1] - 0.5) <= 0.5 + TOLERANCE + ROUND_OFF * np.abs(line[index]) / width
        return np.where(inside, self.numbers(indices, self._piece_at(np.array(local))), -1)

    def refined(self) -> "Grid":
        lines = tuple(np.insert(1.0 * line, range(1, len(line)), (line[:-1] + line[1:]) / 2) for line in self.lines)
        window = None if self.window is None else 2 * self.window
        fine = Grid(lines, self.cell, depth=self.depth, window=window, _parent=self)
        if self.frames is None and not self.fields and not self.regions:
            return fine
        cells = np.arange(fine.cell_count)
        parents = fine.parents(cells)
        frames = None
        if self.frames is not None:
            frames = self.frames[parents].astype(float, copy=False)
            frames[:, 1:] /= 2
            for axis, index in enumerate(fine.indices(cells)):
                frames[:, 0] += (index & 1)[:, None] * frames[:, axis + 1]
        return replace(
            fine,
            frames=frames,
            fields={name: values[parents] for name, values in self.fields.items()},
            regions=tuple(Region(old.names, np.flatnonzero(np.isin(parents, old.cells))) for old in self.regions),
        )

    def bisected(self, marked: np.ndarray) -> CellMesh:
        return self.as_cell_mesh().bisected(marked, parent=self)

    @cached_property
    def coarse_lines(self) -> tuple[np.ndarray, ...]:
        """For each axis, the indices of the lines that `coarsened()` keeps; all of them if there is no such grid."""
        return tuple(
            np.append(np.arange(0, count, 2 if halve else 1), count)
            for count, halve in zip(self.shape, self._halved, strict=True)
        )

    def coarsened(self) -> "Grid | None":
        """Unless this grid was made by `refined()`, the result has no fields or regions, and only rough frames."""
        return self._parent or self._coarse

    def lineage(self) -> list["Grid"]:
        """This grid, and those that it was refined from."""
        return [self, *(self._parent.lineage() if self._parent else ())]

    def parents(self, cells: np.ndarray) -> np.ndarray:
        coarse = self.coarsened()
        if coarse is None:
            raise ValueError("this grid cannot be coarsened")
        indices, piece = self._indices(cells)
        if self.cells_per_box > 1:
            # Which coarse simplex holds each simplex of each of the coarse box's 2^dimension boxes.
            middles = (cube(self.dimension)[:, None] + _PIECES[self.cell].mean(axis=1)) / 2
            child = reduce(lambda number, index: 2 * number + (index & 1), indices, 0 * piece)
            piece = self._piece_at(middles.T).T[child, piece]
        return coarse.numbers([index >> int(halve) for index, halve in zip(indices, self._halved, strict=True)], piece)

    def as_cell_mesh(self) -> CellMesh:
        """A grid of simplices as points and cells, with the same cell numbers, corner order and markers."""
        points = np.column_stack([axis.ravel(order="F") for axis in np.meshgrid(*self.lines, indexing="ij")])
        numbers = np.arange(len(points)).reshape([len(line) for line in self.lines], order="F")
        origins = numbers[(slice(-1),) * self.dimension]
        strides = np.cumprod([1, *numbers.shape[:-1]])
        pieces = _PIECES[self.cell]
        cells = (origins.ravel(order="F")[:, None, None] + pieces @ strides).reshape(-1, pieces.shape[1])
        faces = pieces[:, FACETS[self.cell]].reshape(-1, self.dimension, self.dimension)
        sides = [
            origins.take(-end, axis).reshape(-1, 1, 1) + faces[(faces[:, :, axis] == end).all(axis=1)] @ strides
            for axis, end in np.ndindex(self.dimension, 2)
        ]
        facets = np.vstack(sides).reshape(-1, self.dimension)
        markers = np.repeat(np.arange(1, len(sides) + 1), [side.size // self.dimension for side in sides])
        return CellMesh(
            1.0 * points, cells, self.cell, facets, markers, self.sides, self.sides, (), self.regions, self.fields,
            self.depth,
        )  # fmt: skip

    def indices(self, cells: np.ndarray) -> list[np.ndarray]:
        """Each cell's box along every axis."""
        return self._indices(cells)[0]

    def _indices(self, cells: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """And its place in that box."""
        rest, digits = np.asarray(cells, dtype=np.int64), []
        for count in (self.cells_per_box, *self.shape[:-1]):
            quotient = rest // count  # several times faster than divmod
            digits.append(rest - quotient * count)
            rest = quotient
        return [*digits[1:], rest], digits[0]

    def numbers(self, indices: Sequence[np.ndarray], piece: np.ndarray) -> np.ndarray:
        return sum((index * stride for index, stride in zip(indices, self.strides, strict=True)), piece)

    def _piece_at(self, local: np.ndarray) -> np.ndarray:
        """Which cell of the unit box holds each point. The first axis of `local` is the coordinate."""
        piece = np.zeros(local.shape[1:], dtype=np.int64)
        if self.cells_per_box > 1:
            for number, path in enumerate(permutations(range(self.dimension))):
                ordered = local[list(path)]
                piece[(ordered[:-1] >= ordered[1:]).all(axis=0)] = number
        return piece

    def _near(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        if self.frames is not None:
            return super()._near(low, high)
        ranges = [
            np.arange(max(int(line.searchsorted(start)) - 2, 0), min(int(line.searchsorted(stop)) + 1, len(line) - 1))
            for line, start, stop in zip(self.lines, low, high, strict=True)
        ]
        piece, *indices = np.meshgrid(np.arange(self.cells_per_box), *ranges)
        return np.sort(self.numbers(indices, piece), axis=None)

    @cached_property
    def _halved(self) -> list[bool]:
        """The axes along which `coarsened()` joins pairs of cells."""
        if self._parent is not None:
            return [True] * self.dimension
        if self.cells_per_box > 1:
            # A coarse box's diagonal must pass through the fine nodes, so the cells of each pair must be equal.
            widths = [np.diff(line) for line in self.lines]
            nested = all(len(w) % 2 == 0 and np.allclose(w[::2], w[1::2], rtol=TOLERANCE, atol=0) for w in widths)
            return [nested] * self.dimension
        if self.frames is None:
            sizes = np.array([np.diff(line).mean() for line in self.lines])
        else:
            sizes = np.sqrt(np.einsum("nij,nij->in", self.frames[:, 1:], self.frames[:, 1:])).mean(axis=1)
        sizes = np.where(np.array(self.shape) > 1, sizes, np.inf)
        return (sizes < (2 - TOLERANCE) * sizes.min()).tolist()

    @cached_property
    def _coarse(self) -> "Grid | None":
        if not any(self._halved) or self.window is not None:
            return None
        lines = tuple(line[kept] for line, kept in zip(self.lines, self.coarse_lines, strict=True))
        frames = self.frames
        if frames is not None:
            frames = frames.reshape(*self.shape[::-1], *frames.shape[1:])
            for axis, kept in enumerate(self.coarse_lines):
                along = self.dimension - 1 - axis
                joined = np.add.reduceat(frames[..., axis + 1, :], kept[:-1], axis=along)
                frames = frames.take(kept[:-1], axis=along)
                frames[..., axis + 1, :] = joined
            frames = frames.reshape(-1, self.dimension + 1, self.dimension)
        return Grid(lines, self.cell, frames, depth=self.depth)


def box(size: Sequence[float], cells: Sequence[int], cell: str) -> Grid:
    """Equal cells that fill a box from the origin."""
    return Grid(tuple(np.linspace(0, length, count + 1) for length, count in zip(size, cells, strict=True)), cell)
