"""A case's converged solution in NumPy, for its physics to judge."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fem_halm.fluids.phase import Phase
from fem_halm.summary import Readings
from fem_halm.syntax.formulas import Field

if TYPE_CHECKING:
    from mpi4py import MPI

    from fem_halm.cases.case import Case
    from fem_halm.cases.site import Site
    from fem_halm.discretisation.levels import GeometryLevel


@dataclass(frozen=True, eq=False)
class Solved:
    """The arrays are over this rank's cells that pass something. Every method is collective."""

    site: "Site"
    cells: np.ndarray  # their numbers
    scalar: np.ndarray  # at their centres
    anchored: np.ndarray  # marks those in which a boundary fixes the scalar's level
    boundaries: Readings
    wells: Readings
    completions: Mapping[str, tuple[np.ndarray, np.ndarray]]  # each well's cells, of all ranks, and their shares
    walls: Mapping[str, float]  # the area of each well that has a radius
    phase: Phase | None
    vector: Callable[[], np.ndarray]  # at the centres
    dissipation_shares: Callable[[], np.ndarray]  # of a flow's whole dissipation

    @property
    def case(self) -> "Case":
        return self.site.case

    @property
    def level(self) -> "GeometryLevel":
        return self.site.level

    @property
    def comm(self) -> "MPI.Comm":
        return self.level.comm

    def field(self, field: Field, cells: np.ndarray, points: np.ndarray | None = None) -> np.ndarray:
        """One of the case's fields in any cells: at their centres, or at one point each."""
        return self.site.values(field, self.level.geometry, cells, points)

    def scalar_in(self, cells: np.ndarray) -> np.ndarray:
        """For cells of any rank; NaN in those that pass nothing."""
        own = np.isin(self.cells, cells, kind="table")
        numbers, values = np.hstack(self.comm.allgather(np.array([self.cells[own], self.scalar[own]])))
        wanted, places = np.unique(cells, return_inverse=True)
        found = np.full(len(wanted), np.nan)
        found[np.searchsorted(wanted, numbers)] = values
        return found[places]

    def least(self, values: np.ndarray, among: np.ndarray | slice = slice(None)) -> tuple[float, int]:
        """The least of one value for each cell, and a cell that has it; ∞ and −1 if there is none."""
        values, cells = values[among], self.cells[among]
        own = (float(values.min()), int(cells[values.argmin()])) if len(values) else (np.inf, -1)
        return min(self.comm.allgather(own))
