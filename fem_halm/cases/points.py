"""Probes, and the cells at a place."""

from collections.abc import Mapping

import numpy as np

from fem_halm.cases.meshes import one_layer
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.wells import crossed
from fem_halm.syntax.formulas import Field, sample
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import Key, dotted, point


def read_probes(table: Mapping[str, list[Raw]], values: Values, permeable: Field) -> dict[str, tuple[float, ...]]:
    probes, geometry = {}, values.geometry
    for name, raw in table.items():
        key = ("probe", name)
        if not (len(raw) == 2 and one_layer(geometry)):
            values.require_axes(key, raw)
        at = values.constant(key, raw, "length")
        cells = cells_at(key, at, None, geometry)
        # The point means the same whether or not something else in the case kept the layer 3-D.
        probes[name] = at if len(at) == geometry.dimension else (*at, float(geometry.centres(cells[:1])[0, 2]))
        if not sample(permeable, geometry, cells).any():
            values.notes.append(f"{dotted(key)} is in a cell that no fluid can enter, so its pressure means nothing.")
    return probes


def cells_at(key: Key, at: tuple[float, ...], interval: tuple[float, float] | None, geometry: Geometry) -> np.ndarray:
    low, high = geometry.bounds()
    cells = np.zeros(0, dtype=int)
    # Far from the mesh, a search's arithmetic could overflow.
    if all(2 * start - stop <= x <= 2 * stop - start for x, start, stop in zip(at, low, high, strict=False)):
        cells, _ = crossed(geometry, at, interval)
    if not len(cells):
        place = point(at)
        place += f", from z = {interval[0]:.8g} to {interval[1]:.8g} m," if interval else ""
        spans = ", ".join(f"{axis} from {a:.8g} to {b:.8g}" for axis, a, b in zip("xyz", low, high, strict=False))
        is_within = all(start <= x <= stop for x, start, stop in zip(at, low, high, strict=False))
        fix = "no cell is at that place, so move it" if is_within else "move it"
        raise InputError(
            f"{dotted(key)} at {place} is outside the mesh, which lies within {spans} m; {fix}, and note that a bare "
            "number is in metres"
        )
    return cells
