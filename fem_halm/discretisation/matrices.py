"""PETSc matrices, made from and applied to NumPy arrays."""

import mmap
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from firedrake.petsc import PETSc
from mpi4py import MPI

from fem_halm.discretisation import internals, numbering
from fem_halm.discretisation.internals import Space
from fem_halm.discretisation.periodicity import may_wrap

Action = Callable[[np.ndarray, np.ndarray], object]  # from its first argument, into its second


def vector(array: np.ndarray, comm: MPI.Comm, total: int | None = None) -> PETSc.Vec:
    """A Vec that shares its memory with `array`."""
    return PETSc.Vec().createWithArray(array, size=(len(array), total), comm=comm)


def _untouched(size: int) -> np.ndarray:
    """An array that takes no memory until it is used. One from the heap would hold on to pages that others have."""
    return np.frombuffer(mmap.mmap(-1, 8 * size + 8, mmap.MAP_PRIVATE), count=size)


class Product:
    """Applies `operation(x, y)`, a PETSc method such as `Mat.mult`, to arrays without copying them.

    x is laid out as the columns of `matrix` and y as its rows; or the reverse, if `transposed`.
    """

    def __init__(self, operation: Callable, matrix: PETSc.Mat, transposed: bool = False) -> None:
        self.operation = operation
        vectors = [vector(_untouched(local), matrix.comm, total) for local, total in matrix.getSizes()]
        self.source, self.target = vectors if transposed else vectors[::-1]

    @classmethod
    def of(cls, matrix: PETSc.Mat, transposed: bool = False) -> "Product":
        return cls(matrix.multTranspose if transposed else matrix.mult, matrix, transposed)

    def __call__(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.empty(self.target.getLocalSize()) if out is None else out
        self.source.placeArray(x)
        self.target.placeArray(out)
        try:
            self.operation(self.source, self.target)
        finally:
            self.source.resetArray()
            self.target.resetArray()
        return out


class _Shell:
    def __init__(self, action: Action) -> None:
        self.action = action

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.action(x.array_r, y.array_w)

    apply = mult


def shell(action: Action, size: int, comm: MPI.Comm) -> PETSc.Mat:
    """The square matrix that does this, with `size` rows on this rank."""
    return PETSc.Mat().createPython([(size, comm.allreduce(size))] * 2, _Shell(action), comm).setUp()


def precondition(ksp: PETSc.KSP, action: Action) -> None:
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_Shell(action))


def from_rows(columns: np.ndarray, entries: np.ndarray, space: Space) -> PETSc.Mat:
    """The matrix on `space` whose rows on this rank hold `entries` at the global `columns`, less the zeros."""
    matrix = _sparse(columns, entries, space.dim()).copy()
    if may_wrap(space.mesh()):  # a cell that is joined to itself has some nodes twice
        matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return _on(space, matrix)


def from_columns(columns: np.ndarray, entries: np.ndarray, own_columns: int, comm: MPI.Comm) -> PETSc.Mat:
    """The same where the columns are no space's. Those of the zeros may be anything."""
    matrix = _sparse(np.maximum(columns, 0), entries, max(comm.allreduce(own_columns), 1)).copy()
    matrix.eliminate_zeros()
    return from_sparse(matrix, own_columns, comm)


def block_diagonal(blocks: np.ndarray, comm: MPI.Intracomm) -> PETSc.Mat:
    count, width, _ = blocks.shape
    columns = (comm.exscan(count * width) or 0) + np.arange(count * width).reshape(count, width)
    return from_columns(columns.repeat(width, axis=0), blocks.reshape(-1, width), count * width, comm)


def summed(rows: Space, columns: np.ndarray, blocks: np.ndarray, source: Space) -> PETSc.Mat:
    """The sum of the cells' `blocks`, each in the rows of its cell's nodes and at its global `columns`."""
    nodes, total = internals.cell_nodes(rows).reshape(-1, 1), internals.node_counts(rows)[1]
    gather = _sparse(nodes, np.ones(nodes.shape), total).T.tocsr()
    own = gather @ _sparse(columns.repeat(blocks.shape[1], axis=0), blocks, source.dim())
    own.sort_indices()
    if rows.comm.size == 1:
        return _on(source, own)
    numbers = numbering.global_nodes(rows, np.arange(total))[:, None]
    return from_rows(numbers, np.ones(numbers.shape), rows).transposeMatMult(_on(source, own))


def _sparse(columns: np.ndarray, entries: np.ndarray, count: int) -> sp.csr_array:
    """It shares the memory of `entries`."""
    rows, width = columns.shape
    starts = np.arange(0, (rows + 1) * width, width, dtype=PETSc.IntType)
    return sp.csr_array(
        (entries.reshape(-1), columns.astype(PETSc.IntType, copy=False).reshape(-1), starts), (rows, count)
    )


def _on(space: Space, matrix: sp.csr_array) -> PETSc.Mat:
    return from_sparse(matrix, internals.owned_count(space), space.comm)


def from_sparse(rows: sp.csr_array, own_columns: int, comm: MPI.Comm) -> PETSc.Mat:
    """From this rank's rows, with global columns."""
    starts, columns = (part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices))
    return PETSc.Mat().createAIJ(
        ((rows.shape[0], None), (own_columns, None)), csr=(starts, columns, rows.data), comm=comm
    )


def from_cells(rows: Space, columns: np.ndarray, blocks: np.ndarray, kinds: np.ndarray, source: Space) -> PETSc.Mat:
    """The map from `source` to `rows` that is `blocks[kinds[c]]` on cell c, whose global `columns` are given."""
    cells, places = numbering.owners(rows)
    return from_rows(columns[cells], blocks[kinds[cells], places], source)


def scale(matrix: PETSc.Mat, left: np.ndarray | None, right: np.ndarray | None) -> PETSc.Mat:
    sides = [None if side is None else vector(np.array(side, dtype=float), matrix.comm) for side in (left, right)]
    matrix.diagonalScale(*sides)
    return matrix


def diagonal(entries: np.ndarray, comm: PETSc.Comm) -> PETSc.Mat:
    places = np.arange(len(entries) + 1, dtype=PETSc.IntType)
    first = comm.tompi4py().exscan(len(entries)) or 0
    return PETSc.Mat().createAIJ([(len(entries), None)] * 2, csr=(places, first + places[:-1], entries), comm=comm)


def add_diagonal(matrix: PETSc.Mat, entries: np.ndarray) -> PETSc.Mat:
    """Unlike MatDiagonalSet, this stays cheap where the pattern lacks diagonal entries."""
    matrix.axpy(1.0, diagonal(entries, matrix.comm))
    return matrix
