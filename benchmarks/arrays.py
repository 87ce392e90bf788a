"""fem_halm.arrays.minimize beside SciPy's trust-constr and SLSQP, in CPU seconds.

    python benchmarks/arrays.py DATA_FOLDER [--quick]

DATA_FOLDER holds the Netlib and Maros–Mészáros files named in optimisation_problems.py. Every solver gets the same
start and derivatives. A problem is solved if the objective is within 1e-6, relative, of the published optimum and no
constraint is violated by more than 1e-6, whatever the solver itself reports. The exit status is 1 if ours misses one.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from optimisation_problems import OPTIMA, Problem, hock_schittkowski, read
from scipy import optimize

from fem_halm.arrays import minimize
from fem_halm.outputs.tables import Column, Table

# SciPy's defaults are not meant to give six digits, so each of its solvers also runs with tighter settings.
SOLVERS: dict[str, dict[str, Any]] = {
    "fem-halm": {"method": minimize},
    "order 3": {"method": minimize, "options": {"order": 3}},
    "trust-constr": {"method": "trust-constr"},
    "trust-constr tight": {"method": "trust-constr", "options": {"gtol": 1e-12, "xtol": 1e-12, "barrier_tol": 1e-10}},
    "SLSQP": {"method": "SLSQP"},
    "SLSQP tight": {"method": "SLSQP", "options": {"ftol": 1e-10, "maxiter": 1000}},
}


def attempt(problem: Problem, solver: dict[str, Any]) -> tuple[bool, float]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = optimize.minimize(**problem.arguments, **solver)
    seconds = time.process_time() - start
    return all(error <= 1e-6 for error in problem.errors(result.x)), seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of .mps and .mat files, or its parent")
    parser.add_argument("--quick", action="store_true", help="five small problems only")
    arguments = parser.parse_args()
    folder = next(filter(Path.is_dir, [arguments.data / "optimization"]), arguments.data)
    names = ["afiro.mps", "HS21.mat", "HS35.mat"] if arguments.quick else list(OPTIMA)
    if missing := [name for name in names if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}")
    problems = [read(folder / name) for name in names] + list(hock_schittkowski())[: 2 if arguments.quick else None]
    for solver in SOLVERS.values():  # so that no problem pays for a first import
        attempt(problems[-1], solver)
    runs = {name: [attempt(problem, solver) for problem in problems] for name, solver in SOLVERS.items()}
    rows = [
        {"problem": problem.name} | {name: f"{run[i][1]:.3f}" + " miss" * (not run[i][0]) for name, run in runs.items()}
        for i, problem in enumerate(problems)
    ]
    rows.append({"problem": "solved"} | {name: str(sum(solved for solved, _ in run)) for name, run in runs.items()})
    means = {name: geometric_mean(max(seconds, 1e-6) for _, seconds in run) for name, run in runs.items()}
    rows.append({"problem": "geometric mean"} | {name: f"{mean:.4f}" for name, mean in means.items()})
    print(Table([Column(key, key) for key in rows[0]], rows).text())
    return int(not all(solved for solved, _ in runs["fem-halm"]))


if __name__ == "__main__":
    sys.exit(main())
