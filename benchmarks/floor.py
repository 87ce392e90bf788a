"""The floor: one solve by BoomerAMG of SPE10's two-point matrix, with the boundaries of its case but no inertia.

    python benchmarks/floor.py PERMEABILITY_FILE LAYERS

Prints one JSON object. Its time is that of the set-up and the solve alone.
"""

import json
import sys
import time

import numpy as np
import two_point
from petsc4py import PETSc
from problems import SPE10_CELL, TOLERANCE

OPTIONS = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_rtol": TOLERANCE, "pc_type": "hypre"}
BOOMERAMG = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 3,
    "no_CF": True,
    "relax_type_down": "SOR/Jacobi",
    "relax_type_up": "backward-SOR/Jacobi",
}


def system(path, layers):
    """The pressure is 1 where y is least, and 0 where it is greatest."""
    data = np.load(path)
    kx, kz = (data[name][:layers].astype(float) for name in ("kx", "kz"))
    halves = two_point.conductances((kz, kx, kx), SPE10_CELL[::-1])
    inlet, outlet = np.zeros((2, *kx.shape))
    inlet[:, 0], outlet[:, -1] = halves[1][:, 0], halves[1][:, -1]
    rows = two_point.matrix(halves, inlet + outlet)
    matrix = PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data))
    return matrix, PETSc.Vec().createWithArray(inlet.ravel())


def solve(matrix, load):
    for key, value in (OPTIONS | {f"pc_hypre_boomeramg_{key}": value for key, value in BOOMERAMG.items()}).items():
        PETSc.Options()[key] = value
    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setFromOptions()
    began = time.perf_counter()
    solver.solve(load, load.duplicate())
    seconds = time.perf_counter() - began
    if not solver.is_converged:
        sys.exit(f"BoomerAMG did not converge: reason {solver.reason}")
    return {"own_seconds": seconds, "krylov": solver.its}


if __name__ == "__main__":
    print(json.dumps(solve(*system(sys.argv[1], int(sys.argv[2])))))
