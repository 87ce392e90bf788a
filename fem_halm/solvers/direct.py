"""`direct`: a sparse factorisation of the whole Jacobian."""

import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import matrices
from fem_halm.discretisation.matrices import Product
from fem_halm.solvers.schur import Schur

_MUMPS = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}


class Direct:
    """A `pc_type` among the user's options replaces the factorisation; the fields are then named 0 and 1."""

    def __init__(self, schur: Schur) -> None:
        system, options = schur.system, schur.options
        # Scaled so that H and the Schur complement have unit diagonals, whatever the units and the contrast.
        rows, columns = np.sqrt(schur.weight), schur.live / np.sqrt(schur.diagonal)
        self._scales = rows, columns
        hessian = matrices.add_diagonal(matrices.scale(system.hessian.matrix(), rows, rows), 1.0 * ~system.free)
        constraint = matrices.scale(system.B.copy(), columns, rows)
        corner = PETSc.Mat().createAIJ(schur.matrix.getSizes(), nnz=0, comm=system.comm)
        corner.assemble()
        matrices.add_diagonal(corner, -1.0 * schur.pinned - (0 if schur.shift is None else schur.shift * columns**2))
        nest = PETSc.Mat().createNest(
            [[hessian, constraint.transpose(PETSc.Mat())], [constraint, corner]], comm=system.comm
        )
        matrix = nest.convert("aij", PETSc.Mat())
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        pc = PETSc.PC().create(system.comm)
        pc.setOperators(matrix)
        chosen = options.given.get("pc_type", "cholesky")
        options.configure(pc, "", _MUMPS if chosen in ("lu", "cholesky") else {})
        if chosen == "fieldsplit":
            pc.setFieldSplitIS(*zip("01", nest.getNestISs()[0], strict=True))
        pc.setUp()
        self._solve = Product(pc.apply, matrix)

    def apply(self, momentum: np.ndarray, mass: np.ndarray, u: np.ndarray, multiplier: np.ndarray, _: object) -> int:
        rows, columns = self._scales
        solution = self._solve(np.concatenate([rows * momentum, columns * mass]))
        np.multiply(rows, solution[: len(rows)], out=u)
        np.multiply(columns, solution[len(rows) :], out=multiplier)
        return 0
