import numpy as np
import pytest

import fem_halm

UNIT = """
[mesh]
size = [1, 1]
cells = [4, 4]
[fluid]
viscosity = 1
density = 1
[medium]
permeability = 1
"""
ACROSS = {"xmin": {"pressure": 1}, "xmax": {"pressure": 0}}


@pytest.fixture
def solve(write_case, tmp_path):
    """The summary of unit rock on a unit box, with `overrides` set. Arrays become files of cell values."""

    def saved(value, name):
        if isinstance(value, list):
            return [saved(part, f"{name}-{place}") for place, part in enumerate(value)]
        if not isinstance(value, np.ndarray):
            return value
        np.save(tmp_path / f"{name}.npy", value)
        return {"file": f"{name}.npy", "axes": "zyx"[-value.ndim :]}

    def run(boundary=ACROSS, **overrides):
        dotted = {key.replace("__", "."): saved(value, key) for key, value in overrides.items()}
        return fem_halm.solve(fem_halm.load_case(write_case(UNIT), {"boundary": boundary, **dotted})).summary

    return run
