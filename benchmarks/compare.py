"""Runs fem-halm and its peers side by side as whole processes, and writes the tables and plot of docs/performance.md.

./run python benchmarks/compare.py --spe10 model2_permeability.npz     over an hour
./run python benchmarks/compare.py cube-32 --without mumps classical   those two keep their earlier rows and ratios
./run python benchmarks/compare.py --quick --output /tmp/quick         shows that it still runs
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import contenders
import report
from contenders import Benchmark

AGREEMENT = 1e-6  # relative, in each of a case's two answers
COUNTS = ("cells", "newton", "krylov", "most_krylov")

BENCHMARKS = [
    Benchmark("square-1024", "square", 1024, 128, ["schur", "schur-extruded", "mumps", "classical"]),
    Benchmark("spe10", "spe10", 85, 2, ["two-ranks", "schur", "floor"]),
    Benchmark("spe10-wells", "wells", 85, 2, ["opm", "pyamg"]),
    Benchmark("layer-85", "layer", 3, 1, ["schur", "schur-extruded", "mumps", "classical"], classical_epsilon=1e-7),
    Benchmark("cube-32", "cube", 32, 16, ["schur", "mumps", "classical"]),
    Benchmark("s-1.5", "s-laplacian", 512, 128, ["mumps"], s=1.5),
    Benchmark("s-3", "s-laplacian", 512, 128, ["mumps"], s=3),
    Benchmark("converter", "converter", 3, 8, ["two-ranks"]),
    Benchmark("converter-turned", "converter", 3, 8, degrees=30),
    Benchmark("square-1448", "square", 1448, 128, ["two-ranks"]),  # twice the cells of square-1024
    Benchmark("square-324", "square", 324, 128),  # a tenth of the cells of square-1024
    Benchmark("cube-70", "cube", 70, 16),  # 10.5 times those of cube-32
    Benchmark("square-16", "square", 16, 16, ["import"]),
]
QUICK = [Benchmark("square-16", "square", 16, 16, ["schur", "classical", "two-ranks", "import"])]


def take_turns(benchmark, folder, options):
    """Takes the contenders in turn, so that a slow spell of the machine falls on all alike."""
    runs = {contender: [] for contender in ["fem-halm", *benchmark.contenders]}
    for contender in runs:
        contenders.run(benchmark, contender, benchmark.small, folder, options.spe10)
    for _ in range(options.repeats):
        for contender, done in runs.items():
            if not done or done[0]["seconds"] < options.once_above:
                done.append(contenders.run(benchmark, contender, benchmark.size, folder, options.spe10))
                print(f"{benchmark.name:16} {contender:15} {done[-1]['seconds']:7.2f} s", file=sys.stderr)
    return runs


def compare(benchmark, folder, options):
    """Each contender's medians and counts. Ends the program if one's answers are not fem-halm's."""
    runs = take_turns(benchmark, folder, options)
    results, ours = {}, runs["fem-halm"][0]["answers"]
    for contender, done in runs.items():
        medians = {key: statistics.median(run[key] for run in done) for key in ("seconds", "gigabytes")}
        results[contender] = {**medians, **{key: done[0][key] for key in COUNTS if key in done[0]}, "runs": len(done)}
        if theirs := done[0].get("answers"):
            differences = [abs(a / b - 1) for a, b in zip(theirs, ours, strict=True)]
            if not all(difference <= AGREEMENT for difference in differences):
                sys.exit(f"{benchmark.name}: {contender} gives {theirs}, and fem-halm {ours}")
            results[contender]["difference"] = max(differences)
    return results


def rerun(benchmark, earlier, folder, options):
    """A contender that is left out keeps its earlier row, with the time that fem-halm took in that same run."""
    left_out = [each for each in benchmark.contenders if each in options.without]
    kept = {each: {"baseline": earlier["fem-halm"]["seconds"]} | earlier[each] for each in left_out if each in earlier}
    running = [each for each in benchmark.contenders if each not in left_out]
    return compare(replace(benchmark, contenders=running), folder, options) | kept


def parse_options():
    names = [benchmark.name for benchmark in BENCHMARKS]
    peers = sorted({contender for benchmark in BENCHMARKS for contender in benchmark.contenders})
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(names)}; default all")
    parser.add_argument("--spe10", type=Path, help="an .npz with SPE10 model 2's kx and kz in mD, as (85, 220, 60)")
    parser.add_argument("--without", nargs="+", default=[], choices=peers, help="contenders that are not run again")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--once-above", type=float, default=1e9, metavar="SECONDS", help="do not repeat slower runs")
    docs = contenders.HERE.parent / "docs"
    parser.add_argument("--output", type=Path, default=docs, help="for performance.{json,png,md}")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    if options.quick:
        options.repeats = 1
    return options


def main():
    options = parse_options()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is not compiled anew at each start
    options.output.mkdir(parents=True, exist_ok=True)
    stored = options.output / "performance.json"
    earlier = json.loads(stored.read_text()) if stored.exists() else {}
    results = {name: case for name, case in earlier.items() if name in report.CASES}
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in QUICK if options.quick else BENCHMARKS:
            if options.names and benchmark.name not in options.names:
                continue
            if benchmark.needs_spe10 and options.spe10 is None:
                print(f"skipping {benchmark.name}, which needs --spe10", file=sys.stderr)
                continue
            results[benchmark.name] = rerun(benchmark, results.get(benchmark.name, {}), Path(scratch), options)
            stored.write_text(json.dumps(results, indent=1) + "\n")
    print(report.write(results, options.output))


if __name__ == "__main__":
    main()
