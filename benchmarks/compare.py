"""Runs fem-halm and its peers side by side as whole processes, and writes the tables and plot of docs/performance.md.

./run python benchmarks/compare.py --spe10 model2_permeability.npz     about an hour
./run python benchmarks/compare.py --quick --output /tmp/quick         shows that it still runs
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import problems
import report

HERE = Path(__file__).resolve().parent
AGREEMENT = 1e-6  # relative, in the outflow and in the inertial share of the dissipation (or the energy)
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


BENCHMARKS = [
    Benchmark("square-1024", "square", 1024, 128, ["schur", "schur-extruded", "mumps", "classical"]),
    Benchmark("spe10", "spe10", 85, 2, ["schur"]),
    Benchmark("layer-85", "layer", 3, 1, ["schur", "schur-extruded", "mumps", "classical"], classical_epsilon=1e-7),
    Benchmark("cube-32", "cube", 32, 16, ["schur", "mumps", "classical"]),
    Benchmark("s-1.5", "s-laplacian", 512, 128, ["mumps"], s=1.5),
    Benchmark("s-3", "s-laplacian", 512, 128, ["mumps"], s=3),
    Benchmark("square-1024-ranks", "square", 1024, 128, ["two-ranks"]),
    Benchmark("spe10-ranks", "spe10", 85, 2, ["two-ranks"]),
    Benchmark("square-324", "square", 324, 128),  # a tenth of the cells of square-1024
    Benchmark("cube-70", "cube", 70, 16),  # 10.5 times those of cube-32
    Benchmark("square-16", "square", 16, 16, ["import"]),
]
QUICK = [Benchmark("square-16", "square", 16, 16, ["schur", "classical", "two-ranks", "import"])]


def command(benchmark, contender, size, folder, spe10):
    if contender == "import":
        return [sys.executable, "-c", "import firedrake"]
    solver, _, mesh = contender.partition("-")
    if solver in ("schur", "mumps"):
        extras = ["--extruded"] * bool(mesh) + ["--permeability", str(spe10)] + ["-s", str(benchmark.s or 0)]
        return [sys.executable, str(HERE / "peer.py"), benchmark.problem, str(size), solver, *extras]
    if benchmark.problem in ("layer", "spe10"):
        problems.write_grid(folder, benchmark.problem, size, spe10)
    case = folder / f"{benchmark.name}-{size}.toml"
    case.write_text(problems.case_text(benchmark.problem, size, benchmark.s))
    settings = [*CLASSICAL, f"solver.epsilon={benchmark.classical_epsilon}"] if contender == "classical" else []
    settings.append(f"solver.error_estimate={str(contender == 'bracket').lower()}")  # no peer gives a bracket
    launcher = ["mpiexec", "-n", "2"] if contender == "two-ranks" else []
    flags = ["--no-output", "--json", "--quiet", *(f"--set={setting}" for setting in settings)]
    return [*launcher, sys.executable, "-m", "fem_halm", "solve", str(case), *flags]


def measure(arguments, is_json=True):
    """Wall time, the peak memory of the largest process, and what the process printed."""
    began = time.perf_counter()
    process = subprocess.Popen(arguments, stdout=subprocess.PIPE)
    text = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"exit status {process.returncode} from {' '.join(arguments)}")
    found = json.loads(text) if text and is_json else {}
    if "iterations" in found:
        second = found["inertia"]["dissipation_share"] if "inertia" in found else found["energy"]
        found = {"answers": [found["boundaries"]["ymax"]["outflow"], second], **found["iterations"]}
    return {**found, "seconds": seconds, "gigabytes": usage.ru_maxrss * 1024 / 1e9}


def compare(benchmark, folder, options):
    """Takes the contenders in turn, so that a slow spell of the machine falls on all alike."""
    runs = {contender: [] for contender in ["fem-halm", *benchmark.contenders]}
    for contender in runs:
        measure(command(benchmark, contender, benchmark.small, folder, options.spe10))
    for _ in range(1 if options.quick else options.repeats):
        for contender, done in runs.items():
            if not done or done[0]["seconds"] < options.once_above:
                done.append(measure(command(benchmark, contender, benchmark.size, folder, options.spe10)))
                print(f"{benchmark.name:12} {contender:15} {done[-1]['seconds']:7.2f} s", file=sys.stderr)
    results, ours = {}, runs["fem-halm"][0]["answers"]
    for contender, done in runs.items():
        medians = {key: statistics.median(run[key] for run in done) for key in ("seconds", "gigabytes")}
        difference = max(abs(a / b - 1) for a, b in zip(done[0].get("answers", ours), ours, strict=True))
        if not difference <= AGREEMENT:
            sys.exit(f"{benchmark.name}: {contender} gives {done[0]['answers']}, and fem-halm {ours}")
        counts = {key: done[0][key] for key in ("newton", "krylov") if key in done[0]}
        results[contender] = {**medians, **counts, "runs": len(done), "difference": difference}
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(b.name for b in BENCHMARKS)}; default all")
    parser.add_argument("--spe10", type=Path, help="an .npz with SPE10 model 2's kx and kz in mD, as (85, 220, 60)")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--once-above", type=float, default=1e9, metavar="SECONDS", help="do not repeat slower runs")
    parser.add_argument("--output", type=Path, default=HERE.parent / "docs", help="for performance.{json,png,md}")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is not compiled anew at each start
    if unknown := set(options.names) - {benchmark.name for benchmark in BENCHMARKS}:
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    options.output.mkdir(parents=True, exist_ok=True)
    stored = options.output / "performance.json"
    results = json.loads(stored.read_text()) if stored.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in QUICK if options.quick else BENCHMARKS:
            if options.names and benchmark.name not in options.names:
                continue
            if benchmark.problem in ("layer", "spe10") and options.spe10 is None:
                print(f"skipping {benchmark.name}, which needs --spe10", file=sys.stderr)
                continue
            results[benchmark.name] = compare(benchmark, Path(scratch), options)
            stored.write_text(json.dumps(results, indent=1) + "\n")
    print(report.write(results, options.output))


if __name__ == "__main__":
    main()
