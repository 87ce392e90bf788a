"""A case's formula on a mesh: where it holds, and its values and bounds in cells or their parts."""

from dataclasses import replace

import numpy as np

from fem_halm.cases.case import Case, Varying
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.patches import Patches
from fem_halm.syntax.formulas import Formula, at_points
from fem_halm.syntax.intervals import enclose

FEW = 4096  # cells, or parts of them, that are worked on at once
_SLIGHT = 0.25  # a change by this share of a formula's size is not looked into
_ROUND_OFF = 1e-11  # of a coordinate, or of a formula's values in the domain


def is_flat(formula: Formula, case: Case, geometry: Geometry, cells: np.ndarray) -> bool:
    """Whether it has one value in each of these cells of the case's geometry, or of a refinement of it."""
    margin = _margin(case)
    for some in (cells[first : first + FEW] for first in range(0, len(cells), FEW)):
        patches = Patches(geometry.corners(some), geometry.dimension, case.origins(some, geometry)).shrunk(margin)
        bounds = enclose(formula, patches.cells, *patches.boxes())
        if np.any(bounds.low != bounds.high):
            return False
    return True


def _margin(case: Case) -> float:
    """A jump that is this near to a cell's edge is on it."""
    return float(_ROUND_OFF * np.abs(case.geometry.bounds()).max())


class Meshed:
    """One formula, in the cells of `geometry`. A coefficient's changes count by their ratios, so on a log scale."""

    def __init__(self, varying: Varying, case: Case, geometry: Geometry) -> None:
        self.varying, self.case, self.geometry = varying, case, geometry
        self.is_coefficient = varying.name in case.physics.coefficients
        self.is_level = varying.name == case.physics.scalar  # so a constant added to it means nothing
        self.masks = [varying.where, *([] if varying.is_sampled else [case.physics.active])]
        self.margin = _margin(case)
        some = np.unique(np.linspace(0, case.geometry.cell_count - 1, FEW).astype(int))
        typical = at_points(varying.formula, some, case.geometry.centres(some))
        self.noise = 0.0 if self.is_coefficient else _ROUND_OFF * _largest(typical)

    def holds_in(self, cells: np.ndarray, geometry: Geometry) -> np.ndarray:
        masks = [mask for mask in self.masks if isinstance(mask, np.ndarray)]
        origins = self.case.origins(cells, geometry) if masks else cells
        return np.all([np.ones(len(cells)), *(mask[origins] for mask in masks)], axis=0)

    def placed(self, patches: Patches, geometry: Geometry) -> Patches:
        """By the case's own cells, and without their edges, where a jump does no harm."""
        return replace(patches.shrunk(self.margin), cells=self.case.origins(patches.cells, geometry))

    def cells(self, cells: np.ndarray, geometry: Geometry) -> Patches:
        return self.placed(Patches(geometry.corners(cells), geometry.dimension, cells), geometry)

    def beside(self, cells: Patches, steps: np.ndarray) -> tuple[np.ndarray, Patches]:
        """Marks the cells from which these steps along the axes lead to one where it holds, and gives those others."""
        others = self.geometry.locate(cells.centres + steps * np.ptp(cells.corners, axis=1))
        found = (others >= 0) & self.holds_in(np.maximum(others, 0), self.geometry)
        return found, self.cells(others[found], self.geometry)

    def at(self, patches: Patches, points: np.ndarray) -> np.ndarray:
        """Shape (patches, points)."""
        cells = patches.cells.repeat(points.shape[1])
        return at_points(self.varying.formula, cells, points.reshape(-1, points.shape[2])).reshape(points.shape[:2])

    def at_centres(self, patches: Patches) -> np.ndarray:
        return self.at(patches, patches.centres[:, None])[:, 0]

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, 1e-300)) if self.is_coefficient else values

    def bounds(self, patches: Patches) -> np.ndarray:
        """Scaled, and of shape (2, patches), as all ranges are here."""
        interval = enclose(self.varying.formula, patches.cells, *patches.boxes())
        return self.scaled(np.array([interval.low, interval.high]))

    def slight(self, values: np.ndarray) -> float:
        """A change, scaled, that does not matter beside these values."""
        if self.is_coefficient:
            return float(np.log1p(_SLIGHT))
        values = values[np.isfinite(values)]
        return _SLIGHT * _largest(values - values.min() if self.is_level and values.size else values) + self.noise


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
