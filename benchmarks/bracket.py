"""What the error bracket adds to a whole run, on the cases of compare.py. Prints the table of docs/performance.md.

./run python benchmarks/bracket.py --spe10 model2_permeability.npz     about a quarter of an hour
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import compare
import report


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="of compare.py's cases; default all that have a bracket")
    parser.add_argument("--spe10", type=Path, help="as for compare.py; without it those cases are skipped")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--once-above", type=float, default=75, metavar="SECONDS", help="do not repeat slower runs")
    options = parser.parse_args()
    names = options.names or [each.name for each in compare.BENCHMARKS if each.problem != "wells"]
    print("| Case | Time ratio | Memory ratio | Runs |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for benchmark in compare.BENCHMARKS:
            if benchmark.name in names and (options.spe10 or not benchmark.needs_spe10):
                off, on = compare.compare(replace(benchmark, contenders=["bracket"]), Path(scratch), options).values()
                ratios = " | ".join(f"{on[key] / off[key]:.2f}" for key in ("seconds", "gigabytes"))
                print(f"| {report.CASES[benchmark.name]} | {ratios} | {on['runs']} |", flush=True)


if __name__ == "__main__":
    main()
