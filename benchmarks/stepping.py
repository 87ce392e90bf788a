"""Times steps against steady solves of the same linear problem. Prints the table of docs/performance.md.

./run python benchmarks/stepping.py     about ten minutes
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import compare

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
    "200 equal steps": [TIME.format('step = "0.05 day"')],
    "Steps chosen to the default tolerance": [TIME.format("tolerance = 1e-3")],
}
# compare.measure keeps little of a summary, so this prints what is wanted of it. A small solve loads the kernels first.
SOLVE = """import json, sys, fem_halm
from fem_halm.syntax.toml import parse_setting
given = dict(map(parse_setting, sys.argv[2:]))
fem_halm.solve(fem_halm.load_case(sys.argv[1], given | {"mesh.cells": 120} | {"time.end": 1} * bool(given)))
found = fem_halm.solve(fem_halm.load_case(sys.argv[1], given)).summary
print(json.dumps({"own": found["seconds"]["total"], "steps": found.get("steps", ""), **found["iterations"]}))"""


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    options, runs = parser.parse_args(), {title: [] for title in RUNS}
    with tempfile.TemporaryDirectory() as scratch:
        (case := Path(scratch, "case.toml")).write_text(CASE)
        for _ in range(options.repeats):
            for title, settings in RUNS.items():
                runs[title].append(compare.measure([sys.executable, "-c", SOLVE, str(case), *settings]))
    print("| Run | Steps | Krylov | Time (s) | In steady solves | Memory (GB) |\n|---|--:|--:|--:|--:|--:|")
    steady = statistics.median(run["own"] for run in runs["Steady"])
    for title, own in runs.items():
        seconds, gigabytes = (statistics.median(run[key] for run in own) for key in ("own", "gigabytes"))
        counts = f"{own[0]['steps']} | {own[0]['krylov']}"
        print(f"| {title} | {counts} | {seconds:.1f} | {seconds / steady:.1f} | {gigabytes:.2f} |")


if __name__ == "__main__":
    main()
