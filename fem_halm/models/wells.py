"""Wells with no radius, as sources in the cells that they cross."""

from collections.abc import Mapping, Sequence
from functools import cache

import firedrake as fd
import numpy as np
from ufl.core.expr import Expr

from fem_halm.discretisation import numbering
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.errors import InputError
from fem_halm.geometry.wells import Well, crossed
from fem_halm.models.expressions import is_zero
from fem_halm.summary import Readings


class Wells:
    """Shares each well's rate between its cells by horizontal permeability times the length drilled.

    `levels` are the one that is solved on; `first`, from which that may have been refined for accuracy; and the
    unrefined one. A well's cells are those of `first`, since in ever smaller ones its pressure would have no limit;
    or of the last, if the case names them. `source` is for a mesh of that `thickness`.
    """

    def __init__(
        self,
        wells: Sequence[Well],
        levels: tuple[GeometryLevel, ...],
        permeability: Expr,
        thickness: float,
        ring: Expr | None,
    ) -> None:
        level, self._first, self._root = levels
        self._level, self._volumes = level, numbering.cell_volumes(level.mesh, ring)
        horizontal = numbering.at_centres(permeability, level.mesh)
        if horizontal.ndim == 3:
            horizontal = np.sqrt(np.linalg.det(horizontal[:, :2, :2]))
        elif horizontal.ndim == 2:
            horizontal = np.sqrt(horizontal[:, 0] * horizontal[:, 1])
        self._ancestors, self._thickness = cache(level.ancestors), thickness
        self._completions = {well.name: self._complete(well, horizontal) for well in wells}
        self._rates = dict.fromkeys(self._completions, 0.0)
        self.source = numbering.cell_function(level.mesh, np.zeros(len(horizontal)))
        self.set_rates({well.name: well.rate for well in wells})

    def set_rates(self, rates: Mapping[str, float]) -> None:
        self._rates |= rates
        totals = np.zeros(len(self._volumes))
        for name, (cells, shares) in self._completions.items():
            totals[cells] += self._rates[name] * shares
        numbering.assign(self.source, totals / (self._volumes * self._thickness))

    def added_to(self, source: Expr) -> Expr:
        return self.source if is_zero(source, self._level.mesh) else source + self.source

    def _complete(self, well: Well, permeability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """This rank's cells of the well, and their shares of its rate."""
        first = self._first
        numbers, lengths = well.spread or first.keeper.tell(lambda: crossed(first.geometry, well.at, well.interval))
        comm, ancestors = self._level.comm, self._ancestors(self._root if well.spread else first)
        cells, order = np.flatnonzero(np.isin(ancestors, numbers)), np.argsort(numbers)
        places, volumes = order[np.searchsorted(numbers, ancestors[cells], sorter=order)], self._volumes[cells]
        wholes = comm.allreduce(np.bincount(places, volumes, len(numbers)))
        weights = permeability[cells] * lengths[places] * (volumes / wholes[places])
        total = comm.allreduce(weights.sum())
        if total == 0:
            raise InputError(f"well.{well.name} lies only in impermeable or inactive cells; move it")
        return cells, weights / total

    def completions(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each well, the numbers of the cells that have a share of its rate, on any rank, and those shares."""
        found, gather = {}, self._level.comm.allgather
        for name, (cells, shares) in self._completions.items():
            own = self._level.numbers[cells[shares > 0]], shares[shares > 0]
            found[name] = np.concatenate(gather(own[0])), np.concatenate(gather(own[1]))
        return found

    def readings(self, pressure: fd.Function) -> Readings:
        pressures = numbering.cell_means(pressure)
        return {
            name: {"rate": self._rates[name], "pressure": float(self._level.comm.allreduce(shares @ pressures[cells]))}
            for name, (cells, shares) in self._completions.items()
        }
