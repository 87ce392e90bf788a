"""Prints iteration counts as JSON, on however many ranks run it. test_iteration_counts.py judges them."""

import json
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
from scipy.ndimage import gaussian_filter

import fem_halm
from fem_halm.discretisation import numbering
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.geometry.grid import box
from fem_halm.options import Options
from fem_halm.solvers.solver import solve
from fem_halm.summary import Summary

PAPER = Path(__file__).parents[2] / "demos" / "paper.toml"


def paper():
    """By preconditioner, cells a side and ε."""
    for name, sizes in (("multigrid", (32, 64, 128, 256)), ("asm", (64,))):
        for size in sizes:
            case = fem_halm.load_case(PAPER, {"mesh.cells": [size, size]})
            for epsilon in (1e-1, 1e-3, 1e-6):
                for extra in ({}, {"order": 2, "subproblem": "exact"})[: 1 + (size == 64)]:
                    result = fem_halm.solve(case, preconditioner=name, epsilon=epsilon, error_estimate=False, **extra)
                    yield [name, size, epsilon, bool(extra)], result.summary


def rock():
    """By texture, contrast and Forchheimer number, at default settings, in cells as flat as SPE10's."""
    counts = 16, 24, 10
    level = GeometryLevel(box(np.multiply(counts, (20, 10, 2)) / 320, counts, "hexahedron"), fd.COMM_WORLD)
    noise = np.random.default_rng(0).standard_normal(counts[::-1])
    for name, texture in (("noise", noise), ("bodies", np.sign(gaussian_filter(noise, (0.5, 2, 2))))):
        spread = ((texture - texture.min()) / np.ptp(texture)).ravel()[level.numbers]
        for contrast, number in ((1, 0), (1, 1e6), (1e4, 1), (1e8, 0), (1e8, 1), (1e8, 1e3), (1e8, 1e6)):
            permeability = numbering.cell_function(level.mesh, contrast ** (spread - 1))
            # In uniform rock, β = Fo (1 + Fo) makes the Forchheimer number Fo.
            problem = fem_halm.DarcyForchheimer(
                level.mesh, permeability=permeability, forchheimer=number * (1 + number), pressure={1: 1, 2: 0}
            )
            outcome = solve(problem, level, Options())
            yield (
                [name, contrast, number],
                Summary(outcome.progress, outcome.notes, problem.derive_quantities(outcome)).as_json(),
            )


if __name__ == "__main__":
    found = list({"paper": paper, "rock": rock}[sys.argv[1]]())
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(found))
