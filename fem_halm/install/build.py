"""The build: its stages are logged and remembered, so that an interrupted one resumes."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from fem_halm.install import recipe, schedule, system
from fem_halm.install.progress import Progress, duration
from fem_halm.install.schedule import Stage
from fem_halm.install.shell import Shell
from fem_halm.install.stages import PINS, Stages
from fem_halm.install.system import InstallError, say

# Another PETSc or Python path must not reach the build. Without bytecode, every start of pip would compile it anew.
_HIDDEN = ("PETSC_DIR", "PETSC_ARCH", "PYTHONPATH", "PYTHONDONTWRITEBYTECODE")


def recipe_key() -> str:
    """Changes when the environment that the recipe builds would."""
    return hashlib.sha256(Path(recipe.__file__).read_bytes() + PINS.read_bytes()).hexdigest()[:12]


class Build:
    """PETSc, Firedrake and any other `requirements` in the virtual environment `prefix`, which is made if need be."""

    def __init__(self, prefix: Path, requirements: Sequence[str] = ()) -> None:
        self.prefix = prefix
        self.state = prefix / "fem-halm-build" / recipe_key()
        self.log = self.state / "build.log"
        self.stages = Stages(prefix, self.state, _cores(), requirements)

    @property
    def finished(self) -> bool:
        return (self.state / "finished").exists()

    def run(self) -> None:
        system.require_debian_12()
        if any(character.isspace() for character in str(self.prefix)):
            raise InstallError(
                f"PETSc cannot be built in a path with a space, like '{self.prefix}'. "
                "Put the virtual environment elsewhere; for ./run, set XDG_CACHE_HOME."
            )
        try:
            with system.locked(self.state / "lock") as lock:
                if not self.finished:
                    self._run_stages(lock)
        except OSError as error:
            raise InstallError(f"cannot build in {self.prefix}: {error}. Put that right, then start again.") from error
        except KeyboardInterrupt:
            say("the finished stages are kept; start again to resume")
            raise

    def _run_stages(self, lock: int) -> None:
        say(f"building PETSc and Firedrake in {self.prefix}; the logs are in {self.state}")
        missing = system.missing_packages()
        graph = self.stages.graph(system.apt_commands(missing) if missing else [])  # sudo may ask, so before the bar
        if missing:
            self._file(graph[0], "done").unlink(missing_ok=True)
        left = [stage for stage in graph if not self._file(stage, "done").exists()]
        if len(left) < len(graph):
            say(f"{len(graph) - len(left)} of {len(graph)} stages were done earlier")
        start = time.monotonic()
        with closing(Progress(left, self.stages.cores)) as progress:
            schedule.run(left, lambda stage: self._perform(stage, lock, start), self.stages.cores, progress)
        (self.state / "finished").touch()
        shutil.rmtree(self.stages.source, ignore_errors=True)
        say(f"built in {duration(time.monotonic() - start)}")

    def _perform(self, stage: Stage, lock: int, origin: float) -> None:
        environment = {name: value for name, value in os.environ.items() if name not in _HIDDEN}
        environment["PATH"] = f"{self.prefix / 'bin'}:{os.environ['PATH']}"
        shell, start = Shell(self._file(stage, "log"), environment, lock), time.monotonic()
        stage.work(shell)
        self._file(stage, "done").touch()
        times = (
            f"{time.monotonic() - start:.0f} s, from {start - origin:.0f} s on, with {shell.cpu_seconds:.0f} s of CPU"
        )
        with self.log.open("a") as log:
            print(f"{stage.name}: {times}", file=log)

    def _file(self, stage: Stage, suffix: str) -> Path:
        return self.state / ".".join([re.sub(r"\W+", "-", stage.name.lower()), suffix])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def install_here() -> None:
    """`fem-halm install-firedrake`: builds into the running virtual environment."""
    probe = subprocess.run([sys.executable, "-P", "-c", "import firedrake"], capture_output=True, check=False)
    if probe.returncode == 0:
        say("this environment already has Firedrake")
        return
    system.require_debian_12()
    if sys.prefix == sys.base_prefix:
        raise InstallError(
            "Firedrake is built into a virtual environment, and none is active. "
            "Make one with `python3 -m venv NAME`, install fem-halm into it, and run this there."
        )
    build = Build(Path(sys.prefix))
    if build.finished:
        reason = probe.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InstallError(
            f"Firedrake was built here, but does not load ({reason}). To build it again, remove {build.state}."
        )
    build.run()
    say("Firedrake is installed")
