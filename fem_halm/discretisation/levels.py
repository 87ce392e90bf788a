"""A Firedrake mesh with its cells' lasting numbers, and the coarser meshes in which it is nested."""

from abc import ABC, abstractmethod
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from mpi4py import MPI

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.exchange import CellTable
from fem_halm.discretisation.internals import Mesh
from fem_halm.discretisation.periodicity import OUT_OF_LINE
from fem_halm.discretisation.plex import distributed
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.cell_mesh import CellMesh
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.patches import Patches
from fem_halm.keeper import Keeper
from fem_halm.parallel import Serial

# Every form here is a sum over cells or outer facets, so no rank needs its neighbours' cells.
_NO_OVERLAP = {"overlap_type": (fd.DistributedMeshOverlapType.NONE, 0)}


class Level(ABC):
    """One mesh of a hierarchy. Levels are partitioned independently, and built only when used."""

    comm: MPI.Comm
    cell_count: int
    is_connected = False  # for certain
    is_box = False  # a grid of quadrilaterals or hexahedra, whose outlines are exact binary fractions
    lattice = 840  # the corners of finer cells lie on multiples of 1/lattice of this level's reference cell

    @property
    @abstractmethod
    def mesh(self) -> Mesh: ...

    @property
    @abstractmethod
    def numbers(self) -> np.ndarray:
        """The number of each of this rank's cells."""

    @property
    @abstractmethod
    def coarser(self) -> "Level | None": ...

    @abstractmethod
    def parents(self, numbers: np.ndarray) -> np.ndarray:
        """The cells of `coarser` that hold these. Collective."""

    def outlines(self) -> np.ndarray:
        """The corners of this rank's cells, in coordinates in which all levels nest exactly."""
        return numbering.cell_corners(self.mesh)

    def lies_on(self, coarse: "Level") -> bool:
        """Whether the cells lie in those of `coarse` in space too, and not only in their outlines."""
        return True

    def ancestors(self, coarse: "Level") -> np.ndarray:
        """For each of this rank's cells, the cell of `coarse` that holds it."""
        level, numbers = self, self.numbers
        while level is not coarse:
            assert level.coarser is not None
            level, numbers = level.coarser, level.parents(numbers)
        return numbers

    def table(self, rows: np.ndarray) -> CellTable:
        return CellTable.of(self.comm, self.cell_count, self.numbers, rows)

    def coarser_by(self, factor: float) -> "Level | None":
        """The finest level with at most 1/`factor` of the cells; failing that, the coarsest. At most three steps."""
        found = None
        for _ in range(3):
            below = (found or self).coarser
            if below is None or (found and found.cell_count * factor <= self.cell_count):
                break
            found = below
        return found


class GeometryLevel(Level):
    """The mesh of a `Geometry`. Boxes of quadrilaterals and hexahedra are extruded, which is far cheaper.

    The geometry may be hollow on all ranks but the first, so whatever needs its cells goes through `keeper`.
    """

    def __init__(self, geometry: Geometry, comm: MPI.Comm, ticks: list[np.ndarray] | None = None) -> None:
        self.geometry, self.comm, self.cell_count = geometry, comm, geometry.cell_count
        self.keeper = Keeper(Serial() if isinstance(geometry, Grid) and geometry.frames is None else comm)
        self.grid = geometry if isinstance(geometry, Grid) and geometry.cells_per_box == 1 else None
        self.is_box, self.is_connected = self.grid is not None, type(geometry) is Grid
        # A grid's lines, counted in the lines of the grid that the hierarchy started from.
        self.ticks = ticks or [np.arange(count + 1.0) for count in (self.grid.shape if self.grid else ())]

    @property
    def mesh(self) -> Mesh:
        return self._built[0]

    @property
    def numbers(self) -> np.ndarray:
        return self._built[1]

    @cached_property
    def coarser(self) -> "GeometryLevel | None":
        coarse = self.keeper.keep(self.geometry.coarsened)
        if coarse is None:
            return None
        if self.grid is None:
            return GeometryLevel(coarse, self.comm)
        assert isinstance(coarse, Grid)
        if _columns(coarse) < 2 * self.comm.size - 1:
            return None
        coarse_lines = self.keeper.tell(partial(getattr, self.grid, "coarse_lines"))
        ticks = [line[kept] for line, kept in zip(self.ticks, coarse_lines, strict=True)]
        return GeometryLevel(coarse, self.comm, ticks)

    def finer(self, marked: np.ndarray | None = None) -> "GeometryLevel":
        """The uniform refinement, or that of the `marked` simplices. Its `coarser` is this very level."""
        ticks = [np.interp(np.arange(2 * len(line) - 1) / 2, np.arange(len(line)), line) for line in self.ticks]
        geometry = Keeper(self.comm).keep(
            lambda: self.geometry.refined() if marked is None or marked.all() else self.geometry.bisected(marked)
        )
        level = GeometryLevel(geometry, self.comm, ticks)
        level.coarser = self
        return level

    def parents(self, numbers: np.ndarray) -> np.ndarray:
        return self.keeper.give(self.geometry.parents, numbers)

    def centres(self, numbers: np.ndarray) -> np.ndarray:
        """Of any cells. Collective."""
        return self.keeper.give(self.geometry.centres, numbers)

    def corners(self, numbers: np.ndarray) -> np.ndarray:
        """Of any cells, in the geometry's order. Collective."""
        return self.keeper.give(self.geometry.corners, numbers)

    def bounds(self) -> np.ndarray:
        """Collective."""
        return self.keeper.tell(self.geometry.bounds)

    def outer_facets(self, markers: tuple[int, ...]) -> Patches:
        """Those of all ranks. Collective."""
        return self.keeper.tell(lambda: self.geometry.outer_facets(markers))

    def outlines(self) -> np.ndarray:
        if self.grid is None:
            return super().outlines()
        _, _, indices, space = self._built
        return _positions(self.ticks, indices).take(internals.cell_nodes(space), axis=0)

    def canonical_outlines(self) -> np.ndarray:
        """`outlines`, with each cell's corners in the geometry's order, which no partition changes. Collective."""
        return (Grid(tuple(self.ticks), self.grid.cell) if self.grid else self).corners(self.numbers)

    def boundary_ids(self, markers: tuple[int, ...]) -> tuple[int | str, ...]:
        """What Firedrake calls the geometry's markers."""
        last = 2 * self.geometry.dimension
        names = {last - 1: "bottom", last: "top"} if self.grid else {}
        return tuple(names.get(marker, marker) for marker in map(int, markers))

    def markers_of(self, ids: tuple) -> tuple[int, ...]:
        markers = (marker for boundary in self.geometry.boundaries for marker in boundary.markers)
        return tuple(marker for marker in markers if self.boundary_ids((marker,))[0] in ids)

    @cached_property
    def _built(self) -> tuple:
        if self.grid is not None:
            return _extrude(self.grid, self.comm)
        if isinstance(self.geometry, Grid):  # already numbered so that neighbours lie close in memory
            cells = self.geometry.as_cell_mesh() if self.comm.rank == 0 else None
            return distributed(cells, self.comm, dict(_NO_OVERLAP), reorder=False)
        assert isinstance(self.geometry, CellMesh)
        return distributed(self.geometry, self.comm, dict(_NO_OVERLAP), reorder=True)


class FiredrakeLevel(Level):
    """A user's own mesh, with the coarser meshes of its `MeshHierarchy` if it has one."""

    lattice = 8

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self.comm = mesh, mesh.comm
        self.layers = mesh.layers - 1 if mesh.extruded else 1
        local = internals.cell_count(mesh)
        self.first = self.comm.exscan(local) or 0
        self._numbers = self.first + np.arange(local)
        self.cell_count = self.comm.allreduce(local)

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    @property
    def numbers(self) -> np.ndarray:
        return self._numbers

    @cached_property
    def coarser(self) -> "FiredrakeLevel | None":
        below = internals.coarser_mesh(self.mesh)
        if below is None or elements.is_curved(self.mesh):
            return None
        coarse = FiredrakeLevel(below)
        halved = coarse.cell_count * 2**self.mesh.topological_dimension == self.cell_count
        return coarse if halved else None

    def parents(self, numbers: np.ndarray) -> np.ndarray:
        coarse, columns = self.coarser, internals.parent_columns(self.mesh)
        assert coarse is not None
        own = coarse.first + columns * coarse.layers + np.arange(self.layers) * coarse.layers // self.layers
        return self.table(own.reshape(-1, 1)).rows(numbers)[:, 0].astype(np.int64)

    def outlines(self) -> np.ndarray:
        """As they were when the hierarchy was made, since any of its meshes may have been moved."""
        corners = internals.original_corners(self.mesh)
        if corners.shape[-1] + self.mesh.extruded > self.mesh.topological_dimension:  # made from a curve or surface
            return super().outlines()
        return _stacked(corners, self.layers) if self.mesh.extruded else corners

    def lies_on(self, coarse: Level) -> bool:
        corners, outer = numbering.cell_corners(self.mesh), numbering.cell_corners(coarse.mesh)
        sums = CellTable.of(self.comm, coarse.cell_count, self.ancestors(coarse), corners.mean(axis=1))
        gaps = sums.rows(coarse.numbers) * coarse.cell_count / self.cell_count - outer.mean(axis=1)
        return not self.comm.allreduce(int(np.any(np.abs(gaps) > np.ptp(outer, axis=1) / 2)))


def _stacked(corners: np.ndarray, layers: int) -> np.ndarray:
    """The corners of the cells of columns of height 1, from those of their bases."""
    columns, count, dimension = corners.shape
    found = np.empty((columns, layers, count, 2, dimension + 1))
    found[..., :-1] = corners[:, None, :, None]
    found[..., -1] = (np.arange(layers)[:, None, None] + np.arange(2)) / layers
    return found.reshape(-1, 2 * count, dimension + 1)


def _columns(grid: Grid) -> int:
    return int(np.diff(grid.ranges[:-1]).prod())


def _positions(lines: list[np.ndarray] | tuple[np.ndarray, ...], indices: np.ndarray) -> np.ndarray:
    return np.column_stack([line[index] for line, index in zip(lines, indices.T, strict=True)])


def _extrude(grid: Grid, comm: MPI.Comm) -> tuple:
    """Builds the grid with its indices for coordinates, which number its cells, and then moves its nodes."""
    *counts, layers = np.diff(grid.ranges)[:, 0].tolist()
    options = {"comm": comm, "distribution_parameters": {**_NO_OVERLAP, "partitioner_type": "simple"}}
    if len(counts) == 1:
        base = fd.IntervalMesh(counts[0], counts[0], **options)
    else:
        options["distribution_parameters"] = _NO_OVERLAP
        base = fd.RectangleMesh(*counts, *counts, quadrilateral=True, **options)
    mesh = fd.ExtrudedMesh(base, layers, 1.0)
    space = mesh.coordinates.function_space()
    indices = np.rint(mesh.coordinates.dat.data_ro_with_halos + grid.ranges[:, 0]).astype(np.int32)
    nodes = internals.cell_nodes(space)
    first = np.minimum(indices.take(nodes[:, 0], axis=0), indices.take(nodes[:, -1], axis=0))
    numbers = first @ grid.strides
    if grid.frames is None:
        mesh.coordinates.dat.data_wo_with_halos[:] = _positions(grid.lines, indices)
        return mesh, numbers, indices, space
    # Discontinuous coordinates let cells that connect by index lie anywhere.
    coordinates = fd.Function(fd.VectorFunctionSpace(mesh, "DQ", 1, variant="equispaced"))
    frames = Keeper(comm).rows(grid.frames, numbers)
    corners = frames[:, :1] + (indices[nodes] - first[:, None]) @ frames[:, 1:]
    coordinates.dat.data_wo[internals.cell_nodes(coordinates.function_space())] = corners
    return fd.Mesh(coordinates, name=OUT_OF_LINE), numbers, indices, space
