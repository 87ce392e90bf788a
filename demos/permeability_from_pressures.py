"""Recovers a permeability field from noisy pressures at 64 gauges, in two pumping tests.

The readings are made here, by the same model from a known field. Each gradient takes one linear solve for each test.
"""

import numpy as np
from firedrake import (
    PCG64,
    Function,
    FunctionSpace,
    RandomGenerator,
    SpatialCoordinate,
    UnitSquareMesh,
    VertexOnlyMesh,
    assemble,
    dx,
    errornorm,
    exp,
    grad,
    inner,
    interpolate,
    norm,
)
from firedrake.adjoint import Control, ReducedFunctional, continue_annotation, minimize, pause_annotation
from firedrake.petsc import PETSc

import fem_halm

NOISE, SMOOTHING = 2e-3, 10.0

mesh = UnitSquareMesh(16, 16, quadrilateral=True)
x, y = SpatialCoordinate(mesh)
space = FunctionSpace(mesh, "CG", 1)
places = [((2 * i + 0.5) / 16, (2 * j + 0.5) / 16) for i, j in np.ndindex(8, 8)]
gauges = FunctionSpace(VertexOnlyMesh(mesh, places), "DG", 0)


def lens(a, b):
    return exp(-((x - a) ** 2 + (y - b) ** 2) / 0.04)


def pressures(log_permeability):
    """At the gauges, with water pumped from left to right, and from bottom to top."""
    for inlet, outlet in ((1, 2), (3, 4)):
        model = fem_halm.DarcyForchheimer(
            mesh, permeability=exp(log_permeability), forchheimer=0.5, inflow_rate={inlet: 1}, pressure={outlet: 0}
        )
        yield assemble(interpolate(fem_halm.solve(model, error_estimate=False).pressure, gauges))


truth = Function(space).interpolate(1.5 * (lens(0.3, 0.65) - lens(0.65, 0.35)))
random = RandomGenerator(PCG64(seed=1))
readings = [Function(gauges).assign(exact + random.normal(gauges, 0, NOISE)) for exact in pressures(truth)]

guess = Function(space)
continue_annotation()
misfit = sum(assemble(((p - read) / NOISE) ** 2 * dx) for p, read in zip(pressures(guess), readings, strict=True))
cost = misfit + SMOOTHING * assemble(inner(grad(guess), grad(guess)) * dx)
pause_annotation()

recovered = minimize(ReducedFunctional(cost, Control(guess)), method="L-BFGS-B", options={"ftol": 1e-2})

for name, field in (("uniform", guess), ("recovered", recovered)):
    squares = [assemble((p - read) ** 2 * dx) for p, read in zip(pressures(field), readings, strict=True)]
    PETSc.Sys.Print(f"{name}: misfit {np.sqrt(np.mean(squares) / len(places)) / NOISE:.2f} times the noise")
PETSc.Sys.Print(f"relative error {errornorm(truth, recovered) / norm(truth):.3f} in ln K")
