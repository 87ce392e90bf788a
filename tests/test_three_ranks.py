"""Tests of other files again under MPI, in one launch. They assert only what every rank knows."""

import sys

TESTS = [
    "solvers/test_cells_and_degrees.py",
    "solvers/test_schwarz.py::test_auto_takes_it_where_the_cells_do_not_follow_the_tensor",
    "solvers/test_schwarz.py::test_an_energy_with_a_boundary_term",
    "models/test_meshes.py::test_gravity_drives_flow_along_periodic_axes_only[torus-amg]",
    "models/test_meshes.py::test_gravity_drives_flow_along_periodic_axes_only[periodic layers-direct]",
    "models/test_meshes.py::test_all_takes_unlabelled_facets",
    "models/test_meshes.py::test_inner_facets_take_no_condition",
    "models/test_real_multipliers.py::test_a_given_mean_flow",
    "models/test_real_multipliers.py::test_a_given_mean[2-{}]",
    "models/test_rereading.py::test_zeros_come_and_go[True]",
    "models/test_rereading.py::test_a_stretched_mesh",
    "simulation/test_library.py",
]


def test_on_three_ranks(run_command, root):
    # mpi4py's runner ends all ranks when one fails.
    command = sys.executable, "-m", "mpi4py", "-m", "pytest", "-n0", "-xq", "-p", "no:cacheprovider"
    done = run_command(*command, *(f"{root}/tests/{name}" for name in TESTS), ranks=3, timeout=1200)
    assert done.returncode == 0, done.stdout + done.stderr


HELD = """
import firedrake as fd
import fem_halm
from fem_halm import parallel

def callback(result):
    if fd.COMM_WORLD.rank == 1:
        raise KeyError("only here")
    fd.COMM_WORLD.barrier()

parallel._PATIENCE = 0.5
try:
    fem_halm.solve(fem_halm.DarcyForchheimer(fd.UnitSquareMesh(4, 4), permeability=1), callback=callback)
except KeyError:
    pass
"""


def test_ranks_that_wait_for_one_that_has_failed_are_ended(run_command):
    done = run_command(sys.executable, "-c", HELD, ranks=3, timeout=300)
    assert done.returncode == 1
    assert "fem-halm: rank 1: Traceback" in done.stderr and "KeyError: 'only here'" in done.stderr
