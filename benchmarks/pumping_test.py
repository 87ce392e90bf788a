"""Fits the Oude Korendijk pumping test, from near and from far. Prints the table of docs/performance.md.

./run python benchmarks/pumping_test.py FOLDER     a few minutes; FOLDER has piezometer_h30.txt and piezometer_h90.txt
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

CASE = """mesh = {file = "aquifer.msh", axisymmetric = true}
medium = {conductivity = "10 m/day", specific_storage = "1e-4 1/m"}
time = {end = "850 min", initial_head = 0}
boundary.well.inflow_rate = "-788 m3/day"
probe = {h30 = [30, 3.5], h90 = [90, 3.5]}
"""
KEYS = ["--for=medium.conductivity", "--for=medium.specific_storage"]
GUESSES = {"10 m/day, 1e-4 1/m": (10, 1e-4), "100 times off": (0.66, 2.5e-3)}


def write_mesh(path, rings=100):
    """A section of the aquifer, 7 m thick, from the well's wall to 10 km. Cells grow with the radius."""
    radii = np.geomspace(0.2, 1e4, rings + 1)
    nodes = [f"{2 * ring + top + 1} {radius} {7 * top} 0" for ring, radius in enumerate(radii) for top in (0, 1)]
    cells = [f"{n // 2 + 2} 3 2 2 2 {n} {n + 2} {n + 3} {n + 1}" for n in range(1, 2 * rings, 2)]
    names, elements = ['1 1 "well"', '2 2 "aquifer"'], ["1 1 2 1 1 1 2", *cells]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in {"PhysicalNames": names, "Nodes": nodes, "Elements": elements}.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    path.write_text("\n".join(lines) + "\n")


def write_inputs(source, folder):
    """Returns the arguments of fem-halm. Only the headings of the measurements change."""
    write_mesh(folder / "aquifer.msh")
    (folder / "aquifer.toml").write_text(CASE)
    for name in ("h30", "h90"):
        text = (source / f"piezometer_{name}.txt").read_text()
        (folder / f"{name}.csv").write_text(text.replace("head", f"probes.{name}.head"))
    return ["fit", *(str(folder / name) for name in ("aquifer.toml", "h30.csv", "h90.csv")), *KEYS]


def main():
    import timing

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| First guess | Time (s) | Memory (GB) | Runs in time |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        arguments = write_inputs(options.folder, Path(scratch))
        for title, (conductivity, storage) in GUESSES.items():
            guess = f"--set=medium.conductivity={conductivity} m/day", f"--set=medium.specific_storage={storage}"
            command = [
                sys.executable,
                "-m",
                "fem_halm",
                *arguments,
                *guess,
                "--json",
                "--quiet",
                f"--output={scratch}/out",
            ]
            runs = [timing.measure(command) for _ in range(1 + options.repeats)][1:]  # the first compiles the kernels
            seconds, gigabytes = (statistics.median(run[key] for run in runs) for key in ("seconds", "gigabytes"))
            print(f"| {title} | {seconds:.1f} | {gigabytes:.2f} | {runs[0]['solves']} |", flush=True)


if __name__ == "__main__":
    main()
