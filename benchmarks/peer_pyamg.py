"""A peer for SPE10 with two wells: the two-point scheme with Peaceman's wells, by conjugate gradients and PyAMG.

    python benchmarks/peer_pyamg.py DECK

Reads the grid's size and permeabilities from the deck that wells.py writes, and prints one JSON object.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pyamg
import two_point
import wells
from problems import FOOT, MILLIDARCY, SPE10_CELL, TOLERANCE

SIDES = FOOT * np.array(SPE10_CELL[::-1])


def read_mobilities(deck):
    """Permeability over viscosity, along z, y and x."""
    text = deck.read_text()

    def values(keyword, kind):
        start = text.index(f"\n{keyword}\n") + len(keyword) + 1
        return np.fromstring(text[start : text.index("/", start)], kind, sep=" ")

    shape = values("DIMENS", int)[::-1]
    return [values(f"PERM{axis}", float).reshape(shape) * (MILLIDARCY / wells.VISCOSITY) for axis in "ZYX"]


def well_indices(my, mx):
    """Peaceman's, for a vertical well in each of these cells."""
    (dz, dy, dx), ratio = SIDES, np.sqrt(my / mx)
    equivalent_radius = 0.28 * np.sqrt(ratio * dx**2 + dy**2 / ratio) / (ratio**0.5 + ratio**-0.5)
    return 2 * np.pi * np.sqrt(mx * my) * dz / np.log(equivalent_radius / wells.RADIUS)


def solve(matrix, load):
    down, up = (("gauss_seidel", {"sweep": sweep}) for sweep in ("forward", "backward"))
    coarsening = "RS", {"second_pass": True}  # without it, SPE10 takes five times the iterations
    levels = pyamg.ruge_stuben_solver(matrix, CF=coarsening, interpolation="direct", presmoother=down, postsmoother=up)
    steps = []
    found, failed = pyamg.krylov.cg(matrix, load, tol=TOLERANCE, M=levels.aspreconditioner(), residuals=steps)
    if failed:
        sys.exit("PyAMG did not converge")
    return found, len(steps) - 1


def rates(mobilities):
    """Pressures are taken from the mean of the wells', where OPM Flow starts too."""
    _, my, mx = mobilities
    outside, load = np.zeros((2, *mx.shape))
    completions = []
    for well in wells.WELLS.values():
        column, drive = np.s_[:, well.j - 1, well.i - 1], well.pressure - wells.MEAN_PRESSURE
        indices = well_indices(my[column], mx[column])
        outside[column] += indices
        load[column] += indices * drive
        completions.append((column, indices, drive))
    found, steps = solve(two_point.matrix(two_point.conductances(mobilities, SIDES), outside), load.ravel())
    pressure = found.reshape(load.shape)
    return {"answers": [indices @ (drive - pressure[cells]) for cells, indices, drive in completions], "krylov": steps}


if __name__ == "__main__":
    print(json.dumps(rates(read_mobilities(Path(sys.argv[1])))))
