"""Brinkman flow in a channel, on Taylor–Hood elements: −Δu + u/k + ∇p = 0 and div u = 0.

The iterative preconditioners are for Raviart–Thomas spaces, so the direct solver is used.
"""

from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitSquareMesh,
    VectorFunctionSpace,
    as_vector,
    cosh,
    dx,
    errornorm,
    grad,
    inner,
)
from firedrake.petsc import PETSc

import fem_halm

k = 0.01
mesh = UnitSquareMesh(32, 32)
x, y = SpatialCoordinate(mesh)
profile = as_vector([k * (1 - cosh((y - 0.5) / k**0.5) / cosh(0.5 / k**0.5)), 0])  # for a pressure gradient of −1

space = VectorFunctionSpace(mesh, "CG", 2)
u = Function(space)
energy = (inner(grad(u), grad(u)) + inner(u, u) / k) / 2 * dx
inlet_and_walls = DirichletBC(space, profile, (1, 3, 4))

problem = fem_halm.ConstrainedEnergy(energy, u, inlet_and_walls, multiplier_space=FunctionSpace(mesh, "CG", 1))
result = fem_halm.solve(problem)

PETSc.Sys.Print(f"preconditioner {result.summary['preconditioner']}")
PETSc.Sys.Print(f"velocity error {errornorm(profile, result.u):.2e}")
PETSc.Sys.Print(f"pressure error {errornorm(1 - x, result.multiplier):.2e}")
