"""How a reservoir grid's beds lie."""

from dataclasses import dataclass

import numpy as np

_ALIGNED = 1e-9


@dataclass(frozen=True, eq=False)
class Fabric:
    """With one row a cell. Each is None where the beds lie along x and y."""

    directions: np.ndarray | None = None  # (cells, 2, dimension): unit vectors along i and j
    detours: np.ndarray | None = None  # (cells, 2): the square of the way along i and j, over that in plan

    @classmethod
    def along(cls, edges: np.ndarray, active: np.ndarray | bool = True) -> "Fabric":
        """From vectors along i and j, which inactive cells need not have."""
        aligned = np.eye(2, edges.shape[2])
        directions = np.where(np.reshape(active, (-1, 1, 1)), edges, aligned)
        directions /= np.linalg.norm(directions, axis=2, keepdims=True)
        return cls(directions if np.abs(directions * (1 - aligned)).max() > _ALIGNED else None)

    @property
    def normals(self) -> np.ndarray:
        """Of the beds. In 2-D they are zero."""
        assert self.directions is not None
        first, second = self.directions.swapaxes(0, 1)
        if first.shape[1] == 2:
            return np.zeros_like(first)
        normals = np.cross(first, second)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)
