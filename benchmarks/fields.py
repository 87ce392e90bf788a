"""Reads faulted grids of two sizes, and solves the Reek field. Prints the table of docs/performance.md.

./run python benchmarks/fields.py --reek 2_R001_REEK-0.DATA     a few minutes
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import timing

CASE = 'mesh.file = "{}"\nfluid.viscosity = "1 cP"\n'
WELLS = {"a": ([8, 12], 300), "b": ([30, 50], 200), "c": ([20, 30], 240)}  # cells, and bar
FEM_HALM = [sys.executable, "-m", "fem_halm"]
READ = "import pathlib, sys; from fem_halm.readers.eclipse import read_eclipse; read_eclipse(pathlib.Path(sys.argv[1]))"
FLOW = """import sys
from opm.simulators import OnePhaseSimulator
OnePhaseSimulator(sys.argv[1], args=["--threads-per-process=1", "--enable-terminal-output=false"]).step_init()"""
REST = "PROPS\nPVTW\n1 1 1e-6 1 0 /\nDENSITY\n800 1000 1 /\nROCK\n1 1e-6 /\n"
REST += "SOLUTION\nPRESSURE\n{}*100 /\nSCHEDULE\nTSTEP\n1 /\n"


def write_deck(path, n, layers=25):
    """A rolling surface, with a fault after every tenth column and row."""
    x, y = np.meshgrid(*[50.0 * np.arange(n + 1)] * 2)
    depths = 2000 + 30 * np.sin(x / 900) * np.cos(y / 700) + 2 * np.arange(layers + 1)[:, None, None]
    for axis in range(3):
        depths = depths.repeat(2, axis).take(range(1, 2 * depths.shape[axis] - 1), axis)
    random, blocks = np.random.default_rng(0), np.arange(2 * n) // 20
    depths += random.uniform(-8, 8, (blocks[-1] + 1,) * 2)[blocks[:, None], blocks]
    pillars, count = np.stack([x, y, 0 * x + 1900, x, y, 0 * x + 2200], axis=-1), n * n * layers
    with path.open("w") as file:
        file.write(f"RUNSPEC\nDIMENS\n{n} {n} {layers} /\nWATER\nGRID\nINIT\nPORO\n{count}*0.2 /\n")
        for name, values in {"COORD": pillars, "ZCORN": depths, "PERMX": random.lognormal(5, 1, count)}.items():
            file.write(f"{name}\n")
            np.savetxt(file, values.reshape(-1, 8 if name == "ZCORN" else 2), fmt="%.2f")
            file.write("/\n")
        file.write("COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\n" + REST.format(count))


def row(title, commands, repeats):
    """The first command is ours, and any second one its peer's."""
    runs = [[timing.measure(command, is_json=False) for command in commands] for _ in range(repeats)]
    medians = [
        [statistics.median(run[key] for run in own) for key in ("seconds", "gigabytes")]
        for own in zip(*runs, strict=True)
    ]
    (seconds, gigabytes), *peer = medians
    ratios = f"{peer[0][0] / seconds:.1f} | {peer[0][1] / gigabytes:.1f}" if peer else " | "
    print(f"| {title} | {seconds:.1f} | {gigabytes:.2f} | {ratios} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--reek", type=Path, help="the Reek field's deck; without it that case is skipped")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| Case | Time (s) | Memory (GB) | OPM's time over ours | Its memory over ours |\n|---|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        for n in (100, 200):
            write_deck(deck := Path(scratch, "FAULTED.DATA"), n)
            commands = [[sys.executable, "-c", code, str(deck)] for code in (READ, FLOW)]
            row(f"Reading {25 * n * n:,} faulted cells", commands, options.repeats)
        if options.reek:
            wells = (f'well.{n} = {{cell = {c}, radius = 0.1, pressure = "{p} bar"}}\n' for n, (c, p) in WELLS.items())
            (case := Path(scratch, "reek.toml")).write_text(CASE.format(options.reek.resolve()) + "".join(wells))
            for scheme in ("raviart-thomas", "two-point"):
                command = [*FEM_HALM, "solve", str(case), "--no-output", "--quiet", f"--set=mesh.scheme={scheme}"]
                timing.measure(command)  # compiles the kernels
                row(f"Solving Reek, `{scheme}`", [command], options.repeats)


if __name__ == "__main__":
    main()
