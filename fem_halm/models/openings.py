"""Where a flux can pass."""

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_halm.discretisation import elements, internals, numbering
from fem_halm.discretisation.boundaries import Facets, Ids
from fem_halm.discretisation.connectivity import label_cells
from fem_halm.discretisation.internals import Space


class Openings:
    """`blocked` is, in each cell, 1 along the axes along which nothing flows; or None if there is no such cell.

    `walls` marks more unknowns through which nothing does. What it works out is kept, so it serves one solve: the mesh
    may move before the next.
    """

    def __init__(self, space: Space, blocked: fd.Function | None, ring: Expr | None, walls: np.ndarray | bool) -> None:
        self.space, self.blocked, self._ring, self._walls = space, blocked, ring, walls
        self._places: dict[Ids, np.ndarray] = {}

    @cached_property
    def facets(self) -> Facets:
        return Facets(self.space, self._ring)

    @cached_property
    def live_cells(self) -> np.ndarray:
        if self.blocked is None:
            return np.ones(internals.cell_count(self.space.mesh()), dtype=bool)
        return np.asarray(~self.blocked.dat.data_ro.all(axis=1))

    @cached_property
    def stopped(self) -> np.ndarray:
        """The unknowns that are zero, whatever the conditions."""
        return self._in_blocked_cells() | self._walls | self.facets.axis

    def _in_blocked_cells(self) -> np.ndarray:
        """Those whose fields have a component along which a cell lets nothing through."""
        space = self.space
        if self.blocked is None:
            return np.zeros(internals.owned_count(space), dtype=bool)
        test, trial = fd.TestFunction(space), fd.TrialFunction(space)
        measure = fd.dx(degree=elements.product_degree(space.mesh(), elements.degree_of(space)))
        part, whole = (
            numbering.values(fd.assemble(fd.inner(weighted, test) * measure, diagonal=True))
            for weighted in (ufl.elem_mult(self.blocked, trial), trial)
        )
        return part > 1e-14 * whole

    def on(self, ids: Ids) -> np.ndarray:
        """Marks the unknowns of this boundary that are not stopped."""
        return self.facets.mask(ids) & ~self.stopped

    def places(self, ids: Ids) -> np.ndarray:
        """The same as indices."""
        if ids not in self._places:
            self._places[ids] = np.flatnonzero(self.on(ids))
        return self._places[ids]

    def connect(self, first: Ids, second: Ids) -> bool:
        space = self.space
        pieces = label_cells(space, ~self.stopped)[1][numbering.owners(space)[0]]
        here, there = (space.comm.allgather(np.unique(pieces[self.on(ids)])) for ids in (first, second))
        return bool(np.isin(np.concatenate(here), np.concatenate(there)).any())
