"""Gives outer facets markers, so that any group or side is a set of markers."""

from collections.abc import Mapping, Sequence

import numpy as np

from fem_halm.geometry.base import SIDES, Boundary
from fem_halm.geometry.search import ROUND_OFF
from fem_halm.geometry.sheets import area_vectors

Group = tuple[tuple[str, ...], np.ndarray]


def bounding_sides(points: np.ndarray, facets: np.ndarray) -> dict[str, np.ndarray]:
    """The facets that lie on each side of the bounding box."""
    sides = {}
    for axis, values in enumerate(points.T):
        # Loose enough for coordinates that were rounded to single precision on their way here.
        tolerance = 1e-6 * np.ptp(values) + ROUND_OFF * np.abs(values).max()
        for name, end in zip(SIDES[2 * axis :], (values.min(), values.max()), strict=False):
            near = np.flatnonzero((np.abs(values[facets] - end) <= tolerance).all(axis=1))
            normals = np.abs(area_vectors(points[facets[near]]))  # in a graded mesh, other sides' facets are near too
            sides[name] = near[normals.argmax(axis=1) == axis]
    return sides


def mark(
    count: int, groups: Sequence[Group], sides: Mapping[str, np.ndarray], interior: Sequence[str]
) -> tuple[np.ndarray, tuple[Boundary, ...], tuple[Boundary, ...]]:
    """Markers for `count` outer facets, the boundaries to list, and the sides. Members are facet numbers."""
    taken = {name.casefold() for names, _ in groups for name in names} | {name.casefold() for name in interior}
    listed, free = list(groups), np.ones(count, dtype=bool)
    for _, members in groups:
        free[members] = False
    for name, members in sides.items():
        if name not in taken:
            listed.append(((name,), members[free[members]]))
            free[members] = False
    other = "other"
    while other in taken:
        other += "_"
    listed.append(((other,), np.flatnonzero(free)))
    named_sides: list[Group] = [((name,), members) for name, members in sides.items()]

    labels, used = np.zeros(count, dtype=np.int64), 1
    for _, members in listed + named_sides:
        old, new = np.unique(labels[members], return_inverse=True)
        labels[members] = used + new
        used += len(old)
    markers = np.unique(labels, return_inverse=True)[1] + 1

    def boundaries(sets: Sequence[Group]) -> tuple[Boundary, ...]:
        return tuple(Boundary(names, tuple(np.unique(markers[rows]).tolist())) for names, rows in sets if len(rows))

    return markers, boundaries(listed), boundaries(named_sides)
