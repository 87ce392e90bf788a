"""The stages of the build: what each one runs, and which others it needs."""

import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from fem_halm.install import recipe
from fem_halm.install.makefile import makefile
from fem_halm.install.schedule import Stage
from fem_halm.install.shell import Shell

PINS = Path(__file__).with_name("pins.txt")
_DOWNLOAD = Path(__file__).with_name("download.py")
_ARCH = "arch-fem-halm"
# As pip would, but for the packages' own tests, and passing over the files that are not valid Python.
_BYTE_COMPILE = """import compileall, re, sysconfig
compileall.compile_dir(sysconfig.get_path("purelib"), rx=re.compile("site-packages/.*/tests/"), quiet=2)"""


class Stages:
    """Builds into the virtual environment `prefix`, with sources and scratch files in `state`."""

    def __init__(self, prefix: Path, state: Path, cores: int, requirements: Sequence[str] = ()) -> None:
        self.prefix, self.state, self.cores, self.requirements = prefix, state, cores, requirements
        self.python = prefix / "bin" / "python"
        self.source = state / f"petsc-{recipe.PETSC_VERSION}"
        self.petsc4py = self.source / "src" / "binding" / "petsc4py"
        self.pins = {line.partition("==")[0]: line for line in PINS.read_text().split()}

    def graph(self, apt_commands: list[list[str]]) -> list[Stage]:
        """The most urgent first. Those that nothing waits for come last, to fill the cores that the others leave."""

        def debian_packages(shell: Shell) -> None:
            for command in apt_commands:
                shell(*command)

        return [
            Stage("Debian packages", debian_packages, 18 if apt_commands else 0),
            Stage("pip", self.pip, 7, ("Debian packages",)),
            Stage("PETSc source", self.petsc_source, 3, ("pip",)),
            Stage("PETSc configuration", self.configure_petsc, 33, ("PETSc source",)),
            Stage("Python packages", self.python_packages, 12, ("pip",)),
            Stage("petsc4py's C", self.cythonise_petsc4py, 30, ("PETSc source", "Python packages")),
            Stage("PETSc", self.compile_petsc, 330, ("PETSc configuration",), self.cores),
            Stage("petsc4py", self.compile_petsc4py, 40, ("PETSc", "petsc4py's C")),
            Stage("libsupermesh", self.libsupermesh, 19, ("Python packages",)),
            Stage("Firedrake", self.firedrake, 75, ("petsc4py", "libsupermesh")),
            Stage("h5py", self.h5py, 75, ("Python packages",)),
            Stage("requirements", self.other_requirements, 7 if self.requirements else 0, ("Python packages",)),
            Stage("bytecode", self.bytecode, 11, ("requirements",)),
            Stage("check", self.check, 3, ("Firedrake", "h5py", "bytecode")),
        ]

    def pip(self, shell: Shell) -> None:
        if not (self.prefix / "bin" / "pip").exists():
            shell(self.python if self.python.exists() else sys.executable, "-P", "-m", "venv", self.prefix)
        self._install(shell, "--no-compile", self.pins["pip"])

    def python_packages(self, shell: Shell) -> None:
        self._install(shell, "--no-compile", *(pin for name, pin in self.pins.items() if name not in recipe.COMPILED))

    def other_requirements(self, shell: Shell) -> None:
        if self.requirements:
            self._install(shell, "--no-compile", "--constraint", PINS, *self.requirements)

    def bytecode(self, shell: Shell) -> None:
        shell(self.python, "-P", "-c", _BYTE_COMPILE)

    def petsc_source(self, shell: Shell) -> None:
        saved = self.state / "petsc.tar.gz"
        shell(self.python, "-P", _DOWNLOAD, "petsc", recipe.PETSC_VERSION, recipe.PETSC_SHA256, saved)
        shutil.rmtree(self.source, ignore_errors=True)
        shell("tar", "--extract", "--no-same-owner", "--file", saved, "--directory", self.state)
        saved.unlink()
        for name, edits in recipe.PATCHES.items():
            shell("sed", "-i", *(f"--expression={edit}" for edit in edits), self.source / name)

    def configure_petsc(self, shell: Shell) -> None:
        multiarch = subprocess.check_output(["gcc", "-print-multiarch"], text=True).strip()
        place = [f"--prefix={self.prefix / 'petsc'}", f"PETSC_ARCH={_ARCH}"]
        shell(self.python, "configure", *place, *recipe.petsc_options(multiarch), cwd=self.source)

    def compile_petsc(self, shell: Shell) -> None:
        (self.source / "fem-halm.mk").write_text(makefile())
        make = ["make", f"PETSC_DIR={self.source}", f"PETSC_ARCH={_ARCH}"]
        shell(*make, "--file=fem-halm.mk", f"--jobs={self.cores}", "libs", cwd=self.source)
        shell(*make, "install-lib", cwd=self.source)

    def cythonise_petsc4py(self, shell: Shell) -> None:
        """The half of petsc4py's build that needs no PETSc. The other half finds the C file up to date."""
        shell(self.python, "-P", self.petsc4py / "conf" / "cythonize.py")

    def compile_petsc4py(self, shell: Shell) -> None:
        shutil.rmtree(self.petsc4py / "build", ignore_errors=True)  # what an interrupted attempt left
        self._compile(shell, self.petsc4py, CFLAGS=recipe.GLUE_FLAGS)

    def libsupermesh(self, shell: Shell) -> None:
        self._install(shell, "--no-deps", self.pins["libsupermesh"], CMAKE_ARGS=recipe.SUPERMESH_OPTIONS)

    def h5py(self, shell: Shell) -> None:
        parallel = {"CC": "mpicc", "HDF5_MPI": "ON", "HDF5_PKGCONFIG_NAME": "hdf5-openmpi"}
        anew = ["--no-binary=h5py", "--force-reinstall"]  # a serial wheel of the same version may be there
        self._compile(shell, *anew, self.pins["h5py"], CFLAGS=recipe.GLUE_FLAGS, **parallel)

    def firedrake(self, shell: Shell) -> None:
        settings = self.state / "setuptools.cfg"
        settings.write_text(f"[build_ext]\nparallel = {self.cores}\n")
        flags = {"CFLAGS": recipe.FIREDRAKE_FLAGS, "CXXFLAGS": recipe.GLUE_FLAGS}
        self._compile(shell, "--no-binary=firedrake", self.pins["firedrake"], DIST_EXTRA_CONFIG=str(settings), **flags)

    def check(self, shell: Shell) -> None:
        shell(self.python, "-P", "-c", "import firedrake", OMP_NUM_THREADS="1")

    def _install(self, shell: Shell, *arguments: str | Path, **variables: str) -> None:
        shell(self.python, "-P", "-m", "pip", "install", *arguments, cwd=None, **variables)

    def _compile(self, shell: Shell, *arguments: str | Path, **variables: str) -> None:
        """Against our PETSc, MPI and pinned packages."""
        options = ["--no-build-isolation", "--no-cache-dir", "--no-deps"]
        self._install(shell, *options, *arguments, PETSC_DIR=str(self.prefix / "petsc"), **variables)
