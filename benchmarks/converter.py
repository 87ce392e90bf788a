"""Exhaust gas through a catalytic converter, whose monolith is a thousand times as permeable along its channels."""

import subprocess
from pathlib import Path

import numpy as np

MONOLITH = (3e-8, 3e-11, 3e-11)  # m², along the channels and across them
OUTLET = 101_300  # Pa
CASE = """mesh = {{file = "{mesh}", unit = "mm"}}
fluid = {{viscosity = "3.5e-5 Pa s", density = "0.5 kg/m^3"}}
medium.permeability = 1e-4
region.monolith = {{permeability = {permeability}, forchheimer = 10}}
boundary.inlet.inflow_rate = "200 m3/h"
boundary.outlet.pressure = {outlet}
"""


def write_mesh(folder: Path, size: int) -> Path:
    """Tetrahedra of up to `size` mm."""
    path, script = folder / f"converter-{size}.msh", Path(__file__).with_suffix(".geo")
    if not path.exists():
        options = ["-3", "-nt", "1", "-v", "1", "-bin", "-clmax", str(size)]
        subprocess.run(["gmsh", script, *options, "-o", path], check=True)
    return path


def permeability(degrees: float) -> list:
    """The monolith's, turned about z."""
    if not degrees:
        return list(MONOLITH)
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    axes = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    return sum(value * np.outer(axis, axis) for value, axis in zip(MONOLITH, axes, strict=True)).tolist()


def case_text(mesh: Path, degrees: float) -> str:
    return CASE.format(mesh=mesh.name, permeability=permeability(degrees), outlet=OUTLET)
