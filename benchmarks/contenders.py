"""How each contender is started on a benchmark, and what is kept of what it prints."""

import sys
from dataclasses import dataclass, field
from pathlib import Path

import converter
import problems
import timing
import wells

HERE = Path(__file__).resolve().parent
CLASSICAL = ["solver.order=2", "solver.subproblem=exact", "solver.dual_update=explicit"]


@dataclass
class Benchmark:
    name: str
    problem: str
    size: int
    small: int  # a size that compiles the same kernels
    contenders: list[str] = field(default_factory=list)
    s: float | None = None
    classical_epsilon: float = 1e-5
    degrees: float = 0  # by which the converter's tensor is turned

    @property
    def needs_spe10(self):
        return self.problem in ("layer", "spe10", "wells")


def case_text(benchmark, size, folder, spe10):
    """Also writes the mesh that the case names."""
    if benchmark.problem == "converter":
        return converter.case_text(converter.write_mesh(folder, size), benchmark.degrees)
    if benchmark.problem == "wells":
        return wells.case_text(wells.write_deck(folder, size, spe10))
    if benchmark.needs_spe10:
        problems.write_grid(folder, benchmark.problem, size, spe10)
    return problems.case_text(benchmark.problem, size, benchmark.s)


def our_command(benchmark, contender, size, folder, spe10):
    case = folder / f"{benchmark.name}-{size}.toml"
    case.write_text(case_text(benchmark, size, folder, spe10))
    settings = [*CLASSICAL, f"solver.epsilon={benchmark.classical_epsilon}"] if contender == "classical" else []
    settings.append(f"solver.error_estimate={str(contender == 'bracket').lower()}")  # no peer gives a bracket
    launcher = ["mpiexec", "-n", "2"] if contender == "two-ranks" else []
    flags = ["--no-output", "--json", "--quiet", *(f"--set={setting}" for setting in settings)]
    return [*launcher, sys.executable, "-m", "fem_halm", "solve", str(case), *flags]


def script(name, *arguments):
    return [sys.executable, str(HERE / name), *map(str, arguments)]


def command(benchmark, contender, size, folder, spe10):
    if contender == "import":
        return [sys.executable, "-c", "import firedrake"]
    if contender == "floor":
        return script("floor.py", spe10, size)
    if contender in ("opm", "pyamg"):
        return script(f"peer_{contender}.py", wells.write_deck(folder, size, spe10))
    solver, _, mesh = contender.partition("-")
    if solver in ("schur", "mumps"):
        extras = ["--extruded"] * bool(mesh) + ["--permeability", spe10, "-s", benchmark.s or 0]
        return script("peer.py", benchmark.problem, size, solver, *extras)
    return our_command(benchmark, contender, size, folder, spe10)


def answers(problem, summary):
    """Two results of fem-halm's solve, in the order in which the peers print them."""
    if problem == "wells":
        return [summary["wells"][name]["rate"] for name in wells.WELLS]
    sides = summary["boundaries"]
    first = sides["inlet"]["pressure"] - converter.OUTLET if problem == "converter" else sides["ymax"]["outflow"]
    return [first, summary["inertia"]["dissipation_share"] if "inertia" in summary else summary["energy"]]


def run(benchmark, contender, size, folder, spe10):
    found = timing.measure(command(benchmark, contender, size, folder, spe10))
    if "iterations" in found:
        found |= {"answers": answers(benchmark.problem, found), **found["iterations"]}
    return found | {"seconds": found.get("own_seconds", found["seconds"])}
