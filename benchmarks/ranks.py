"""Each rank's peak memory over that of the serial run, on SPE10. Prints the table of docs/performance.md.

./run python benchmarks/ranks.py --spe10 model2_permeability.npz     a few minutes

Memory does not depend on the cores, so there may be more ranks than those.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import compare
import contenders
import timing

SPE10 = next(benchmark for benchmark in compare.BENCHMARKS if benchmark.name == "spe10")
# Runs a command as one rank, and leaves its peak in a file named after the rank. Open MPI or MPICH says which that is.
WATCH = """import os, pathlib, resource, subprocess, sys
status = subprocess.call(sys.argv[2:], close_fds=False)
rank = os.environ.get("OMPI_COMM_WORLD_RANK") or os.environ["PMI_RANK"]
pathlib.Path(sys.argv[1], rank).write_text(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(status)"""


def peaks(command, ranks):
    """In gigabytes, by rank."""
    with tempfile.TemporaryDirectory() as folder:
        timing.measure(["mpiexec", "-n", str(ranks), sys.executable, "-c", WATCH, folder, *command])
        return [int(Path(folder, str(rank)).read_text()) * 1024 / 1e9 for rank in range(ranks)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--spe10", type=Path, required=True, help="as for compare.py")
    parser.add_argument("--ranks", type=int, default=4)
    parser.add_argument("--layers", type=int, default=SPE10.size)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for layers in (SPE10.small, options.layers):  # the first compiles the kernels
            command = contenders.command(SPE10, "fem-halm", layers, Path(scratch), options.spe10)
            serial, parallel = timing.measure(command)["gigabytes"], peaks(command, options.ranks)
    print(f"| Process | Memory (GB) | Over the serial run's |\n|---|--:|--:|\n| The serial run | {serial:.2f} |  |")
    for rank, peak in enumerate(parallel):
        print(f"| Rank {rank} of {options.ranks} | {peak:.2f} | {peak / serial:.2f} |")


if __name__ == "__main__":
    main()
