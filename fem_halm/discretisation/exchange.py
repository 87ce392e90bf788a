"""Rows of cell data, passed between ranks by cell numbers that do not depend on the partition."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI


class CellTable:
    """`count` rows of `width` numbers, spread evenly over the ranks. Every method is collective."""

    def __init__(self, comm: MPI.Comm, count: int, width: int) -> None:
        self.width = width
        self.vector = PETSc.Vec().createMPI((PETSc.DECIDE, count * width), bsize=width, comm=comm)

    @classmethod
    def of(cls, comm: MPI.Comm, count: int, numbers: np.ndarray, rows: np.ndarray) -> "CellTable":
        """The table that holds `rows` at `numbers`, and the sum where numbers repeat."""
        table = cls(comm, count, int(np.prod(rows.shape[1:])))
        local = PETSc.Vec().createWithArray(np.require(rows, float, ["C", "W"]).reshape(-1), comm=PETSc.COMM_SELF)
        table._scatter(numbers, local).scatter(local, table.vector, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return table

    def rows(self, numbers: np.ndarray) -> np.ndarray:
        found = np.empty((len(numbers), self.width))
        local = PETSc.Vec().createWithArray(found.reshape(-1), comm=PETSc.COMM_SELF)
        self._scatter(numbers, local).scatter(self.vector, local)
        return found

    def _scatter(self, numbers: np.ndarray, local: PETSc.Vec) -> PETSc.Scatter:
        indices = PETSc.IS().createBlock(self.width, numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        return PETSc.Scatter().create(self.vector, indices, local, None)
