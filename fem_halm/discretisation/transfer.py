"""Moves functions between nested meshes, and the discrete curl.

Firedrake's own transfers need a hierarchy that it refined itself, by halves. These need only each cell's parent,
so they also serve boxes with odd counts, semi-coarsened grids, and checkpoints from another partition.
"""

import math

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, internals, matrices, numbering
from fem_halm.discretisation.exchange import CellTable
from fem_halm.discretisation.internals import Mesh, Space
from fem_halm.discretisation.levels import Level
from fem_halm.geometry.topology import distinct

# Averaged rock drives flow through cells that are really tight. Past this root mean square change in its logarithm, as
# in SPE10, a coarser mesh gives neither a start nor a correction.
_ROUGH = 0.7


def _mixers(shape: tuple[int, ...], bound: int) -> np.ndarray:
    """Random weights, whose sums of products tell rows of whole numbers apart."""
    return np.random.default_rng(0).integers(1, bound, shape)


class Placement:
    """How cells with corners `inner` lie in cells with corners `outer`. Few kinds occur, so each is kept once.

    With `kinds`, the corners are given for one cell of each kind.
    """

    def __init__(self, outer: np.ndarray, inner: np.ndarray, lattice: int, kinds: np.ndarray | None = None) -> None:
        frame = elements.frame_corners(*inner.shape[1:])
        points = np.rint(lattice * elements.reference_points(outer, inner[:, frame])).astype(np.int64)
        points[:, 1:] -= points[:, :1]
        first, own = distinct(np.einsum("nij,ij->n", points, _mixers(points.shape[1:], 2**62)))
        self.frames, self.kinds = points[first] / lattice, own if kinds is None else own[kinds]

    def blocks(self, space: Space) -> np.ndarray:
        return elements.restrictions(space, self.frames)

    def apply(self, space: Space, unknowns: np.ndarray) -> np.ndarray:
        """The inner cells' unknowns, from the outer cells'."""
        if unknowns.shape[1] == 1:
            return unknowns
        found, order = np.empty_like(unknowns), np.argsort(self.kinds, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(self.kinds)))
        for chosen, block in zip(groups, self.blocks(space), strict=False):
            found[chosen] = unknowns[chosen] @ block.T
        return found


def from_cell_values(space: Space, unknowns: np.ndarray) -> np.ndarray:
    """The owned unknowns of the function that has `unknowns` on each cell."""
    owned, total = internals.node_counts(space)
    found = np.zeros(total)
    found[internals.cell_nodes(space)] = unknowns
    return found[:owned]


class Transfer:
    def __init__(self, coarse: Level, fine: Level) -> None:
        self.coarse, self.fine = coarse, fine
        self.parents = fine.ancestors(coarse)
        inner = fine.outlines()
        if not fine.is_box:
            self.placement = Placement(self._fetch(coarse.outlines()).reshape(inner.shape), inner, coarse.lattice)
            return
        # In a grid, most pairs of cells are translations of a few. Find those before doing any geometry.
        outlines = coarse.outlines()
        mixers = _mixers((2, *outlines.shape[1:]), 2**28)
        mixers[1, 0] -= mixers.sum(axis=(0, 1))  # so that a translation changes no key
        own, outer = (np.einsum("nij,ij->n", *pair) for pair in zip((inner, outlines), mixers, strict=True))
        first, kinds = distinct(own + self._fetch(outer[:, None])[:, 0])
        outer = coarse.table(outlines).rows(self.parents[first]).reshape(inner[first].shape)
        self.placement = Placement(outer, inner[first], coarse.lattice, kinds)

    def _fetch(self, rows: np.ndarray) -> np.ndarray:
        return self.coarse.table(rows).rows(self.parents)

    def prolong(self, function: fd.Function, space: Space) -> np.ndarray:
        """`space` may be of a higher degree."""
        unknowns, own = self._fetch(numbering.cell_values(function)), function.function_space()
        if elements.degree_of(own) < elements.degree_of(space):
            unknowns = unknowns @ elements.embedding(own, space).T
        return from_cell_values(space, self.placement.apply(space, unknowns))

    def prolongation(self, coarse: Space, fine: Space) -> PETSc.Mat:
        columns = self._fetch(numbering.global_nodes(coarse, internals.cell_nodes(coarse)))
        return matrices.from_cells(fine, columns, self.placement.blocks(fine), self.placement.kinds, coarse)


class Coarsening:
    """Rewrites UFL expressions for a coarser mesh. Functions become their means over the coarse cells."""

    def __init__(self, coarse: Level, fine: Level) -> None:
        self.coarse, self.fine = coarse, fine
        self.parents = fine.ancestors(coarse)
        self._means: dict[tuple[fd.Function, bool], Expr] = {}

    @property
    def mesh(self) -> Mesh:
        return self.coarse.mesh

    def __call__(self, expression: Expr | None, geometric: bool = False) -> Expr | None:
        """With `geometric`, positive functions take their geometric mean, which suits permeabilities."""
        if not isinstance(expression, Expr):
            return expression
        mapping = {kind(self.fine.mesh): kind(self.mesh) for kind in (ufl.SpatialCoordinate, ufl.FacetNormal)}
        for function in ufl.algorithms.extract_coefficients(expression):
            if (function, geometric) not in self._means:
                self._means[function, geometric] = self._mean(function, geometric)
            mapping[function] = self._means[function, geometric]
        return ufl.replace(expression, mapping)

    def blurs(self, *expressions: Expr) -> bool:
        """Whether any positive function in these is far from its geometric means. This builds no mesh."""
        functions = (each for part in expressions for each in ufl.algorithms.extract_coefficients(part))
        fields = (each for each in functions if not internals.is_real(each.function_space()))
        return any(self.blurs_values(self._rows(each)) for each in fields)

    def blurs_values(self, rows: np.ndarray) -> bool:
        """The same for a row in each of this rank's fine cells."""
        if not self._are_positive(rows):
            return False
        logs = np.log(rows)
        lost = self.fine.comm.allreduce(np.sum((logs - self._averaged(logs, self.parents)) ** 2))
        return bool(lost > _ROUGH**2 * self.fine.cell_count)

    def _rows(self, function: fd.Function) -> np.ndarray:
        return numbering.at_centres(function, self.fine.mesh).reshape(len(self.parents), math.prod(function.ufl_shape))

    def _are_positive(self, rows: np.ndarray) -> bool:
        return not self.fine.comm.allreduce(int(np.any(rows <= 0)))

    def _averaged(self, rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Over the coarse cells with these numbers."""
        counted = np.column_stack([rows, np.ones(len(rows))])
        sums = CellTable.of(self.fine.comm, self.coarse.cell_count, self.parents, counted).rows(numbers)
        return sums[:, :-1] / sums[:, -1:]

    def _mean(self, function: fd.Function, geometric: bool) -> Expr:
        if internals.is_real(function.function_space()):
            return fd.Constant(function.dat.data_ro.reshape(function.ufl_shape))
        rows = self._rows(function)
        geometric = geometric and self._are_positive(rows)
        means = self._averaged(np.log(rows) if geometric else rows, self.coarse.numbers)
        means = np.exp(means) if geometric else means
        return numbering.cell_function(self.mesh, means.reshape(-1, *function.ufl_shape))


def curl(space: Space) -> PETSc.Mat:
    """The matrix whose columns are the local divergence-free fields of a Raviart–Thomas space."""
    potentials = elements.potential_space(space)
    columns = numbering.global_nodes(potentials, internals.cell_nodes(potentials))
    block = elements.local_curl(space, potentials)
    return matrices.from_cells(space, columns, block[None], np.zeros(len(columns), dtype=int), potentials)
