"""A coarse mesh's bracket holds a much finer mesh's answer."""

import numpy as np
import pytest

DRIVES = {
    "flow_rate": {"xmin": {"pressure": 3}, "xmax": {"pressure": 1}},
    "pressure_drop": {"xmin": {"inflow_rate": 1}, "ymax": {"pressure": 1}},
    "energy": {"xmin": {"pressure": 3}, "xmax": {"pressure": 1}, "ymin": {"inflow_velocity": -0.3}},
}
CELLS = (4, 5)


def medium(random, kind):
    """Log-normal rock: isotropic with sealed cells, or with a strongly anisotropic tensor at any angle in each cell."""
    size = np.exp(random.normal(0, 1.5, CELLS))
    if kind == "sealed":
        size[1:-1, 1:-1] *= random.random((CELLS[0] - 2, CELLS[1] - 2)) > 0.3
        return size
    angle, ratio = random.uniform(0, np.pi, CELLS if random.random() < 0.5 else ()), 10 ** -random.uniform(1, 3)
    along, across = np.cos(angle), np.sin(angle)
    mixed = size * (1 - ratio) * along * across
    return [[size * (along**2 + ratio * across**2), mixed], [mixed, size * (across**2 + ratio * along**2)]]


@pytest.mark.parametrize("key", DRIVES)
@pytest.mark.parametrize("kind", ["sealed", "tensor"])
@pytest.mark.parametrize("seed", range(8))
def test_a_coarse_bracket_holds_a_fine_answer(solve, seed, kind, key):
    random = np.random.default_rng([seed, len(kind), len(key)])
    inertia = np.exp(random.normal(1, 2, CELLS)) * (seed >= 4)
    case = {"medium__permeability": medium(random, kind), "medium__forchheimer": inertia}
    case |= {"mesh__cells": list(CELLS[::-1]), "mesh__cell": ("quadrilateral", "triangle")[seed % 2]}
    coarse, fine = solve(DRIVES[key], **case), solve(DRIVES[key], **case, mesh__refine=3)
    assert fine["accuracy"]["relative"] < coarse["accuracy"]["relative"]
    assert coarse["accuracy"]["guaranteed"] == (seed < 4 or key == "energy")
    for name in (key, "energy"):
        low, high = coarse["accuracy"][name]
        assert low <= fine[name] <= high
        assert low <= np.mean(fine["accuracy"][name]) <= high
