import errno
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fem_halm.errors import InputError
from fem_halm.parallel import Serial, collectively

ROOT = Path(__file__).resolve().parents[1]


def python(code, *launcher, **variables):
    # Without MPI's own variables, which this process has if another test has started MPI.
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMI", "ORTE_"))}
    allowed = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    environment = kept | allowed | {"OMPI_MCA_rmaps_base_oversubscribe": "1"} | variables
    command = [*launcher, sys.executable, "-c", code]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=120)


def test_a_plain_process_does_not_start_mpi():
    run = python(
        "import sys; from fem_halm.parallel import world; c = world(); c.barrier()\n"
        "print(c.rank, c.size, c.bcast('a'), c.allgather(2), c.allreduce(3), 'mpi4py' in sys.modules)"
    )
    assert run.stdout == "0 1 a [2] 3 False\n"


def test_several_ranks_without_mpi4py_are_refused():
    code = "import sys; sys.modules['mpi4py'] = None; from fem_halm.parallel import world; print(world().size)"
    assert "mpi4py is missing" in python(code, PMI_SIZE="2").stderr
    assert python(code, PMI_SIZE="1").stdout == "1\n"


def test_errors_pass_through_on_one_rank():
    error = InputError("no such key")
    with pytest.raises(InputError) as caught, collectively(Serial()):
        raise error
    assert caught.value is error


def test_an_os_error_names_the_file_and_the_fix():
    with pytest.raises(InputError, match=r"^a\.vtu: No space left\. Free some space"), collectively(Serial()):
        raise OSError(errno.ENOSPC, "No space left", "a.vtu")


@pytest.mark.skipif(not (shutil.which("mpiexec") and importlib.util.find_spec("mpi4py")), reason="needs MPI")
def test_an_error_on_one_rank_reaches_the_other():
    code = """
from fem_halm.errors import InputError
from fem_halm.parallel import collectively, world
comm = world()
stuck = InputError("cannot travel")
stuck.hook = lambda: None
for errors in (
    [None, None], [None, InputError("second")], [InputError("first"), InputError("second")],
    [None, FileNotFoundError(2, "Missing", "a.msh")], [None, KeyError("bug")], [None, stuck],
):
    seen = "nothing"
    try:
        with collectively(comm):
            if errors[comm.rank]:
                raise errors[comm.rank]
    except Exception as error:
        seen = f"{isinstance(error, InputError)} {error}"
    first, second = comm.allgather(seen)
    if comm.rank == 0:
        print(first if first == second else "the ranks disagree")
"""
    run = python(code, "mpiexec", "-n", "2")
    assert run.stdout.splitlines() == [
        "nothing",
        "True second",
        "True first",
        "True a.msh: Missing. Check the path and its permissions.",
        "False 'bug'",
        "True cannot travel",
    ], run.stderr
