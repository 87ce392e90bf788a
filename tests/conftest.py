import csv
import ctypes
import functools
import gc
import json
import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]
# Tests run side by side, so their ranks must neither spin while waiting nor all be pinned to the first cores.
os.environ.update(OMPI_MCA_mpi_yield_when_idle="1", OMPI_MCA_hwloc_base_binding_policy="none")
# Making kernels is most of a first run. PyOP2 keeps them, so Loopy need not; and they run only on small meshes.
os.environ.update(LOOPY_NO_CACHE="1", PYOP2_CFLAGS="-O1")
gc.set_threshold(200_000, 20, 100)
CLEAN_ENVIRONMENT = dict(os.environ, PYTHONPATH=str(ROOT))


def pytest_configure():
    del sys.argv[1:]  # PETSc would take pytest's arguments for its own


def pytest_collection_modifyitems(items):
    """Runs on several ranks come once the kernels exist, and quick tests last, so that the workers finish together."""
    late = "ranks.py", "iteration_counts.py", "/arrays/", "/geometry/", "/outputs/", "/readers/", "/syntax/"
    items.sort(key=lambda item: next((place for place, part in enumerate(late) if part in item.location[0]), -1))


@pytest.fixture(autouse=True)
def _default_floating_point():
    """Loading a kernel built with -ffast-math flushes subnormals to zero, which Hypothesis refuses to work under."""
    if sys.platform == "linux":
        ctypes.CDLL("libm.so.6").fesetenv(ctypes.c_void_p(-1))  # FE_DFL_ENV


@pytest.fixture
def no_bracket(monkeypatch):
    """Solves in this process give none unless asked. Its kernels are a third of what a new kind of case compiles."""
    from fem_halm.options import Options

    given = Options.given
    monkeypatch.setattr(Options, "given", lambda values: given({"error_estimate": False, **values}))


@pytest.fixture
def data():
    """The folder of third-party data, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the third-party data in ../shared/data, which the project may not redistribute")
    return folder


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def write_case(tmp_path):
    """Writes TOML text as a case file, and returns its path."""

    def write(text, name="case.toml"):
        (tmp_path / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def run_command(tmp_path):
    """Runs a command as its own process, in tmp_path, under mpiexec if `ranks` is more than 1."""

    def run(*command, ranks=1, timeout=600, **variables):
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        # The environment from before this process started MPI, which a child must not take for its own.
        environment = CLEAN_ENVIRONMENT | variables
        arguments = [*launcher, *map(str, command)]
        return subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=timeout)

    return run


@pytest.fixture
def fem_halm_process(run_command):
    return functools.partial(run_command, sys.executable, "-m", "fem_halm")


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command line in this process, in tmp_path, which spares importing Firedrake again."""
    from fem_halm.cli import run

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capfd.readouterr()
        status = run(list(map(str, arguments)))
        return subprocess.CompletedProcess(arguments, status, *capfd.readouterr())

    return call


@pytest.fixture
def answer(cli):
    """Runs a command with --json, checks its exit status, and returns the object."""

    def run(*arguments, status=0):
        done = cli(*arguments, "--json")
        assert done.returncode == status, done.stderr
        run.stderr = done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def read_csv(tmp_path):
    return lambda name: list(csv.DictReader((tmp_path / name).read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def terminate_at(monkeypatch):
    """Sends this process one SIGTERM, when the progress has shown each of `texts` in turn."""
    from fem_halm.cli.console import Console

    def arrange(*texts):
        waiting = list(texts)

        def watch(console, show, *arguments):
            show(console, *arguments)
            if waiting and waiting[0] in arguments[-1]:
                waiting.pop(0)
                if not waiting:
                    signal.raise_signal(signal.SIGTERM)

        for name in ("say", "advance"):
            monkeypatch.setattr(Console, name, functools.partialmethod(watch, getattr(Console, name)))

    return arrange
