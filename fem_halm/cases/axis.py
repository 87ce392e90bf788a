"""`mesh.axisymmetric`: a 2-D mesh that is turned about its y axis."""

import numpy as np

from fem_halm.cases.schema import Mesh
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.geometry.base import ON_AXIS
from fem_halm.geometry.patches import Patches


def read_axisymmetric(table: Mesh, values: Values) -> bool:
    if table.axisymmetric is not None:
        values.record(("mesh", "axisymmetric"), table.axisymmetric)
    if not table.axisymmetric:
        return False
    geometry = values.geometry
    if geometry.depth or geometry.dimension == 3:
        kind = "an ECLIPSE grid" if geometry.depth else "3-D"
        raise InputError(f"mesh.axisymmetric is for a 2-D box or Gmsh mesh, and this is {kind}; remove it")
    if table.thickness is not None:
        raise InputError("an axisymmetric mesh stands for the whole ring, and has no thickness; remove mesh.thickness")
    low, high = geometry.bounds()[:, 0]
    if low < -ON_AXIS * high:
        raise InputError(
            f"with mesh.axisymmetric, x is the radius, but this mesh reaches x = {low:g} m; mesh only the half on the "
            "right of the y axis"
        )
    return True


def on_axis(facets: Patches, bounds: np.ndarray) -> np.ndarray:
    """`bounds` are the mesh's."""
    return facets.corners[..., 0].max(axis=1) <= ON_AXIS * bounds[1, 0]
