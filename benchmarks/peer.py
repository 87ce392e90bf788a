"""The peers: Newton's method on the mixed system, as an expert would write it in plain Firedrake.

    python benchmarks/peer.py PROBLEM SIZE {schur,mumps} [--extruded] [--permeability FILE]

Prints one JSON object. It imports nothing of fem-halm's. Like fem-halm, it stops when the residual is 1e-8 of the
zero solution's.
"""

import argparse
import gc
import json
import sys

import numpy as np
from problems import ROCK, SPE10_CELL, TOLERANCE

parser = argparse.ArgumentParser()
parser.add_argument("problem", choices=["square", "cube", "layer", "spe10", "s-laplacian"])
parser.add_argument("size", type=int, help="cells a side; refinements of the layer; layers of SPE10")
parser.add_argument("solver", choices=["schur", "mumps"])
parser.add_argument("--extruded", action="store_true", help="build a 2-D box as fem-halm does")
parser.add_argument("--permeability")
parser.add_argument("-s", type=float)
arguments = parser.parse_args()
del sys.argv[1:]

gc.disable()  # these two as fem-halm does while importing
sys.modules["firedrake.pyplot"] = None
import firedrake as fd  # noqa: E402 (PETSc reads the command line on import)

gc.freeze()
gc.enable()

SOLVERS = {
    "mumps": {
        "mat_type": "aij",
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 200,
    },
    "schur": {
        "mat_type": "nest",
        "ksp": {"type": "gmres", "pc_side": "right", "gmres_restart": 60, "rtol": 1e-3, "max_it": 500},
        "pc_type": "fieldsplit",
        "pc_fieldsplit": {"type": "schur", "schur_fact_type": "full", "schur_precondition": "selfp"},
        "fieldsplit_0": {"ksp_type": "preonly", "pc_type": "bjacobi"},
        "fieldsplit_1": {
            "ksp_type": "preonly",
            "pc_type": "hypre",
            "pc_hypre_boomeramg": {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "no_CF": None},
        },
    },
}


def rectangle(across, up, width):
    """The mesh, and the measures of its lower and upper sides."""
    if arguments.extruded:
        return fd.ExtrudedMesh(fd.IntervalMesh(across, width), up), fd.ds_b, fd.ds_t
    return fd.RectangleMesh(across, up, width, 1, quadrilateral=True), fd.ds(3), fd.ds(4)


def spaces(mesh):
    if not mesh.extruded and mesh.ufl_cell().is_simplex:
        return fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0), fd.dx(degree=2)
    family = "RTCF" if mesh.geometric_dimension == 2 else "NCF"
    return fd.FunctionSpace(mesh, family, 1) * fd.FunctionSpace(mesh, "DQ", 0), fd.dx(degree=3)


def rock(mesh):
    """SPE10's horizontal and vertical permeability, over the reference permeability."""
    centres = fd.Function(fd.VectorFunctionSpace(mesh, "DQ", 0)).interpolate(fd.SpatialCoordinate(mesh))
    i, j, *k = (centres.dat.data_ro * 2200 // SPE10_CELL[: mesh.geometric_dimension]).astype(int).T
    data, fields = np.load(arguments.permeability), []
    for name in ("kx", "kz")[: 1 + len(k)]:
        fields.append(fd.Function(fd.FunctionSpace(mesh, "DQ", 0)))
        fields[-1].dat.data[:] = data[name][k[0] if k else 84, j, i].astype(float) / ROCK.millidarcy
    return fields


def forchheimer(name, size):
    closed, force = [], None
    if name == "square":
        mesh, inlet, outlet = rectangle(size, size, 1)
    elif name == "cube":
        mesh, outlet = fd.UnitCubeMesh(size, size, size), fd.ds(4)
    elif name == "layer":
        (mesh, inlet, outlet), closed = rectangle(60 << size, 220 << size, 1200 / 2200), [1, 2]
    else:
        mesh = fd.ExtrudedMesh(fd.RectangleMesh(60, 220, 1200 / 2200, 1, quadrilateral=True), size, 2 / 2200)
        inlet, outlet, closed = fd.ds_v(3), fd.ds_v(4), [1, 2, "top", "bottom"]
    if closed:
        horizontal, *vertical = rock(mesh)
        resistance = fd.diag(fd.as_vector([1 / k for k in (horizontal, horizontal, *vertical)]))
        beta = ROCK.inertia / fd.sqrt(horizontal)
    else:
        position = fd.SpatialCoordinate(mesh)
        x, y = position[0], position[1]
        exact = fd.as_vector([fd.exp(x) * fd.sin(y), fd.exp(x) * fd.cos(y), 0][: len(position)])
        resistance, beta = 1, 10
        force = (1 + 10 * fd.exp(x)) * exact + fd.grad(np.prod([t * (1 - t) for t in position]))
    space, dx = spaces(mesh)
    state, normal = fd.Function(space), fd.FacetNormal(mesh)
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(space)
    viscous, inertial = resistance * u, beta * fd.sqrt(fd.dot(u, u) + 1e-30) * u
    residual = (fd.dot(viscous + inertial, v) - p * fd.div(v) - q * fd.div(u)) * dx
    residual += fd.dot(v, normal) * inlet if closed else -fd.dot(force, v) * dx
    conditions = [fd.DirichletBC(space.sub(0), 0, side) for side in closed]
    options = {"snes_rtol": TOLERANCE, "snes_linesearch_type": "basic", "snes_divergence_tolerance": -1}
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(residual, state, conditions),
        solver_parameters=options | SOLVERS[arguments.solver],
    )
    solver.solve()
    losses = [fd.assemble(fd.dot(drag, u) * dx) for drag in (viscous, inertial)]
    unit = ROCK.flow_unit(mesh.geometric_dimension) if closed else 1
    answers = [unit * fd.assemble(fd.dot(u, normal) * outlet), losses[1] / sum(losses)]
    return {"answers": answers, "newton": solver.snes.its, "krylov": solver.snes.getLinearSolveIterations()}


def s_laplacian(size, s):
    """Newton's method from the solution for s = 2, with a line search, first with smoothing and then without."""
    mesh, _, outlet = rectangle(size, size, 1)
    space, dx = spaces(mesh)
    state, smoothing, power = fd.Function(space), fd.Constant(1), fd.Constant(2)
    flux, value = fd.split(state)
    energy = (fd.dot(flux, flux) + smoothing**2) ** (power / 2) / power
    residual = fd.derivative((energy - value * (fd.div(flux) - 1)) * dx, state)
    options = {"snes_rtol": 0, "snes_stol": 0, "snes_linesearch_type": "bt", "snes_max_it": 100}
    problem = fd.NonlinearVariationalProblem(residual, state)
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=options | SOLVERS[arguments.solver])
    steps = 0
    for exponent, delta, tolerance in [(2, 1, 1e-2), (s / (s - 1), 1e-2, 1e-1), (s / (s - 1), 1e-12, TOLERANCE)]:
        power.assign(exponent)
        smoothing.assign(delta)
        solver.snes.setTolerances(atol=tolerance / size)  # the zero solution's residual is 1/size
        solver.solve()
        steps += solver.snes.its
    bound = -fd.assemble(energy * fd.dx(degree=6))
    return {"answers": [fd.assemble(fd.dot(flux, fd.FacetNormal(mesh)) * outlet), bound], "newton": steps, "krylov": 0}


size = arguments.size
found = s_laplacian(size, arguments.s) if arguments.s else forchheimer(arguments.problem, size)
if fd.COMM_WORLD.rank == 0:
    print(json.dumps(found))
