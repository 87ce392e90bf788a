"""Quadrilaterals on a map."""

from dataclasses import dataclass

import numpy as np

from fem_halm.geometry.search import Searchable


@dataclass(frozen=True, eq=False)
class Plan(Searchable):
    """They need not be convex, nor meet."""

    quadrilaterals: np.ndarray  # as `Geometry.corners`

    @property
    def cell_count(self) -> int:
        return 2 * len(self.quadrilaterals)

    def corners(self, cells: np.ndarray) -> np.ndarray:
        """Of their halves."""
        return self.quadrilaterals[cells[:, None] // 2, np.array([[0, 1, 3], [0, 2, 3]])[cells % 2]]

    def locate(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # a half may be flat
            return super().locate(points) // 2
