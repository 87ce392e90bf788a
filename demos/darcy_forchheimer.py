"""Lee and Park's section 6.2: Darcy–Forchheimer flow in the unit square, with a known solution.

python demos/darcy_forchheimer.py                    geometric multigrid
mpiexec -n 2 python demos/darcy_forchheimer.py asm   overlapping Schwarz
"""

import sys

from firedrake import MeshHierarchy, SpatialCoordinate, UnitSquareMesh, as_vector, cos, errornorm, exp, grad, sin
from firedrake.petsc import PETSc

import fem_halm

preconditioner = "asm" if any(argument.endswith("asm") for argument in sys.argv[1:]) else "multigrid"

mesh = MeshHierarchy(UnitSquareMesh(16, 16, quadrilateral=True), 2)[-1]
x, y = SpatialCoordinate(mesh)
velocity = as_vector([exp(x) * sin(y), exp(x) * cos(y)])
pressure = x * y * (1 - x) * (1 - y)
force = (1 + 10 * exp(x)) * velocity + grad(pressure)

problem = fem_halm.DarcyForchheimer(mesh, permeability=1, forchheimer=10, force=force, pressure={"all": 0})
result = fem_halm.solve(
    problem, order=3, epsilon=1e-2, subproblem="exact", scaling=False, preconditioner=preconditioner
)

for step in result.history:
    PETSc.Sys.Print(f"iteration {step['iteration']}: residual {step['residual']:.1e}")
PETSc.Sys.Print(f"{result.summary['preconditioner']}: {result.summary['iterations']}")
PETSc.Sys.Print(f"velocity error {errornorm(velocity, result.velocity):.6f}")
PETSc.Sys.Print(f"pressure error {errornorm(pressure, result.pressure):.6f}")
