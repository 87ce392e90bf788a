"""`./run COMMAND...`: finds or builds the environment, then runs the command in it on this checkout's code."""

import configparser
import hashlib
import os
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

from fem_halm.install.build import Build, recipe_key
from fem_halm.install.shell import Shell
from fem_halm.install.stages import PINS
from fem_halm.install.system import InstallError, locked, say

CHECKOUT = Path(__file__).resolve().parents[2]


def cache_directory() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fem-halm"


def active_firedrake() -> Path | None:
    """The Python on the path, if it has Firedrake."""
    python = shutil.which("python3")
    probe = "import importlib.util, sys; importlib.util.find_spec('firedrake') and print(sys.executable)"
    # -P, or a folder named firedrake in the working directory would pass for the package.
    found = python and subprocess.run([python, "-P", "-c", probe], capture_output=True, text=True, check=False).stdout
    return Path(found.strip()) if found else None


def requirements() -> list[str]:
    """What fem-halm, its tests and its checks need, apart from Firedrake."""
    setup = configparser.ConfigParser()
    setup.read(CHECKOUT / "setup.cfg")
    extras = setup["options.extras_require"]
    lists = setup["options"]["install_requires"], extras["test"], extras["lint"]
    return [line for text in lists for line in text.splitlines() if line]


def prepare(python: Path, pinned: bool) -> Path:
    """Installs the requirements, once, and returns a directory with a `fem-halm` command for `python`."""
    needed = requirements()
    born = python.lstat().st_mtime_ns  # an environment made anew at the same path has lost them
    tools = cache_directory() / "commands" / hashlib.sha256(repr((python, born, needed)).encode()).hexdigest()[:12]
    command = tools / "fem-halm"
    if command.exists():
        return tools
    with locked(cache_directory() / "commands" / "lock") as lock:
        if not command.exists():  # or whoever held the lock has done it
            tools.mkdir(exist_ok=True)
            shell = Shell(tools / "pip.log", os.environ, lock)
            say(f"checking fem-halm's Python requirements for {python}; the log is {shell.log}")
            constraints = ["--constraint", str(PINS)] if pinned else []
            shell(python, "-P", "-m", "pip", "install", *constraints, *needed)
            draft = tools / "draft"
            draft.write_text(f'#!/bin/sh\nexec {shlex.quote(str(python))} -P -m fem_halm "$@"\n')
            draft.chmod(0o755)
            draft.replace(command)
    return tools


def environment() -> dict[str, str]:
    python = active_firedrake()
    variables = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "OMPI_MCA_rmaps_base_oversubscribe": "1"}
    variables["OMPI_MCA_orte_execute_quiet"] = "1"  # no banner from mpiexec after our own one-line errors
    if os.geteuid() == 0:
        variables |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    variables |= os.environ
    build = Build(cache_directory() / recipe_key(), requirements())
    if python is None:
        if not build.finished:
            build.run()
        python = build.stages.python
        variables |= {"VIRTUAL_ENV": str(build.prefix), "PETSC_DIR": str(build.prefix / "petsc"), "PETSC_ARCH": ""}
    tools = prepare(python, pinned=python.parent == build.stages.python.parent)
    variables["PATH"] = os.pathsep.join([str(tools), str(python.parent), variables["PATH"]])
    variables["PYTHONPATH"] = os.pathsep.join(filter(None, [str(CHECKOUT), variables.get("PYTHONPATH")]))
    return variables


def main(command: list[str]) -> int:
    if not command:
        say("usage: ./run COMMAND...   for example: ./run fem-halm solve demos/packed_bed.toml")
        return 2
    try:
        variables = environment()
    except InstallError as error:
        say(str(error))
        return 2
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    except OSError as error:
        say(f"cannot prepare the environment: {error}. XDG_CACHE_HOME says where it is kept.")
        return 2
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and the command would inherit that
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(command[0], command, variables)
    except OSError as error:
        say(f"cannot run {command[0]}: {error}")
        return 127
