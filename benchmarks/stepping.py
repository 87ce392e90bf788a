"""Times steps against steady solves of the same linear problem. Prints the table of docs/performance.md.

./run python benchmarks/stepping.py     about ten minutes
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import timing

CASE = """mesh = {size = [1000, 1000], cells = 500}
fluid.viscosity = "1 cP"
medium = {permeability = "1e-13 * exp(sin(x/40) * cos(y/55))", porosity = 0.2, compressibility = "1e-4 1/bar"}
boundary = {ymin.pressure = "210 bar", ymax.pressure = "200 bar"}
probe.near = [501, 101]
solver.error_estimate = false
"""
TIME = 'time={{end = "10 day", initial_pressure = "200 bar", {}}}'
RUNS = {
    "Steady": [],
    "50 equal steps": [TIME.format('step = "0.2 day"')],
    "Steps chosen to the default tolerance": [TIME.format("tolerance = 1e-3")],
}
# The second solve has no imports to wait for, nor kernels to load.
TWICE = """import json, sys, fem_halm
from fem_halm.syntax.toml import parse_setting
given = dict(map(parse_setting, sys.argv[2:]))
fem_halm.solve(fem_halm.load_case(sys.argv[1], given | ({"time.end": 1, "time.step": 1} if given else {})))
found = fem_halm.solve(fem_halm.load_case(sys.argv[1], given)).summary
print(json.dumps({"alone": found["seconds"]["total"], "steps": found.get("steps", "")}))"""


def measure(case, settings):
    arguments = [str(case), "--json", "--quiet", "--no-output", *(f"--set={each}" for each in settings)]
    whole = timing.measure([sys.executable, "-m", "fem_halm", "solve", *arguments])
    costs = {"seconds": whole["seconds"], "gigabytes": whole["gigabytes"], "krylov": whole["iterations"]["krylov"]}
    return timing.measure([sys.executable, "-c", TWICE, str(case), *settings]) | costs


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    options, runs = parser.parse_args(), {title: [] for title in RUNS}
    with tempfile.TemporaryDirectory() as scratch:
        (case := Path(scratch, "case.toml")).write_text(CASE)
        measure(case, RUNS["Steady"])  # compiles the kernels
        for _ in range(options.repeats):
            for title, settings in RUNS.items():
                runs[title].append(measure(case, settings))
    print("| Run | Steps | Krylov | Process (s) | Ratio | Solve alone (s) | Ratio | Memory (GB) |\n|---|" + "--:|" * 7)
    steady = None
    for title, own in runs.items():
        *times, memory = (statistics.median(run[key] for run in own) for key in ("seconds", "alone", "gigabytes"))
        steady = steady or times
        costs = " | ".join(f"{seconds:.1f} | {seconds / unit:.1f}" for seconds, unit in zip(times, steady, strict=True))
        print(f"| {title} | {own[0]['steps']} | {own[0]['krylov']} | {costs} | {memory:.2f} |")


if __name__ == "__main__":
    main()
