"""Which mesh stands for a deck: a lattice or tetrahedra where either can, and else boxes with their connections."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.base import SIDES, Geometry
from fem_halm.geometry.connections import OUTSIDE, Connections
from fem_halm.geometry.corner_point import CornerPoint
from fem_halm.geometry.corner_point_mesh import Misfit, tetrahedral_mesh
from fem_halm.geometry.fabric import Fabric
from fem_halm.geometry.grid import Grid
from fem_halm.geometry.lattice import Lattice, cell_name, first, side_cells, window_of
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.readers.eclipse import keywords, properties
from fem_halm.readers.eclipse.block_centred import BlockCentred
from fem_halm.readers.eclipse.connections import Wiring, may_differ
from fem_halm.readers.eclipse.deck import Deck
from fem_halm.readers.eclipse.fault_lines import fault_lines
from fem_halm.readers.meshes import Cutting, MeshFile, Wishes

_MATTERS = 1e-3  # of a typical cell's resistance or conductance


def mesh_of(deck: Deck, wishes: Wishes) -> MeshFile:
    mesh = Reservoir(deck).mesh(wishes)
    return replace(mesh, files=tuple(deck.files.values()), notes=tuple(deck.notes), length_unit=deck.length_unit)


class Reservoir:
    def __init__(self, deck: Deck) -> None:
        self._deck, porous = deck, properties.porous_cells(deck)
        self._is_stepped = not deck.vectors.keys() & {"ZCORN", "DEPTHZ"}
        self.cells = _cells(deck, porous)
        self._removed = properties.below_minimum(deck, porous, self.cells.volumes)
        self.active = porous & self.cells.solid & ~self._removed
        factors = properties.pore_factors(deck, self.active, self.cells.volumes)
        self.fields = properties.cell_fields(deck, self.active) | factors
        self._outline = self.active | isinstance(self.cells, BlockCentred)  # the cells that the sides enclose

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self._deck, self.cells, self.active, self._removed, self.fields)

    def mesh(self, wishes: Wishes) -> MeshFile:
        if wishes.cell == "tetrahedron" and isinstance(self.cells, BlockCentred):
            raise InputError(f"{self._deck.path} is no corner-point grid, so its cells are boxes; remove mesh.cell")
        try:
            return self._conforming(wishes)
        except Misfit as misfit:
            if wishes.cell == "tetrahedron":
                raise InputError(
                    f"{self._deck.path} cannot be cut into tetrahedra, since {misfit}; remove mesh.cell"
                ) from None
            if wishes.cell is None and not wishes.needs_boxes:
                self._deck.note(f"each cell is taken as a box, with a simulator's connections, since {misfit}.")
            return self._linked(str(misfit))

    def _conforming(self, wishes: Wishes) -> MeshFile:
        lattice = None if wishes.cell == "tetrahedron" else self.cells.lattice(self.active)
        if lattice is None and (wishes.needs_boxes or wishes.cell == "hexahedron"):
            asking = wishes.needs_boxes or "mesh.cell asks for boxes"
            raise Misfit(self.wiring.oddity or f"{asking}, and not all cells are parallelepipeds")
        if lattice is None and self._is_stepped:
            raise Misfit("NEWTRAN joins the cells where they overlap")
        if wishes.is_two_point and not (lattice and lattice.frames is None):
            raise Misfit("the scheme is two-point")
        if (lattice is None or may_differ(self._deck, self.active)) and self.wiring.oddity:
            raise Misfit(self.wiring.oddity)
        mesh = self._tetrahedra() if lattice is None else self._lattice(lattice, wishes)
        if not (isinstance(mesh.geometry, Grid) and mesh.geometry.axis_aligned):
            zeros = np.array([along == 0 for along in self._permeability()[: mesh.geometry.dimension]])
            if (zeros.any(axis=0) & ~zeros.all(axis=0)).any():
                raise Misfit("the permeability is zero along some of i, j and k only")
        if lattice is None:
            subject = "each cell" if wishes.cell else "not all cells are parallelepipeds, so each"
            self._deck.note(f"{subject} is cut into tetrahedra.")
        return mesh

    def _permeability(self) -> list[np.ndarray]:
        """Of the active cells."""
        return [along[self.active.ravel()] for along in properties.permeabilities(self.fields, self.active.size)]

    def _mesh_file(self, geometry: Geometry, fabric: Fabric) -> MeshFile:
        geometry = replace(geometry, regions=properties.regions(self._deck, geometry.fields))  # type: ignore[type-var]
        connections = self.wiring.connections if "wiring" in vars(self) else None  # a lattice may never need them
        faults = fault_lines(self._deck, self.cells, self.active, connections)
        return MeshFile(geometry, (), (), fabric=fabric, faults=faults)

    def _lattice(self, lattice: Lattice, wishes: Wishes) -> MeshFile:
        thickness = lattice.flat_thickness(self.active) if wishes.flatten and not wishes.cell else None
        grid, window = lattice.grid(3 if thickness is None else 2, self.fields), window_of(self._outline)
        is_empty = window != [(0, count) for count in self.active.shape[::-1]]
        if any(name in wishes.sides for name, empty in zip(SIDES, is_empty.ravel(), strict=True) if empty):
            grid = replace(grid, window=window[: grid.dimension])
        return replace(self._mesh_file(grid, self._fabric(grid)), thickness=thickness)

    def _fabric(self, grid: Grid) -> Fabric:
        if grid.frames is None:
            return Fabric()
        if isinstance(self.cells, BlockCentred):
            return Fabric(detours=self.cells.detours(self.active))
        return Fabric.along(grid.frames[:, 1:3], self.active.ravel())

    def _tetrahedra(self) -> MeshFile:
        assert isinstance(self.cells, CornerPoint)
        self._require_thin_cells_idle(self.cells)
        active = self.active & self.cells.thick
        mesh, sources, fabric = tetrahedral_mesh(self.cells, active)
        mesh = replace(mesh, fields={name: values[sources] for name, values in self.fields.items()})
        cutting = Cutting(self._boxes(), self.cells.corners, sources)
        return replace(self._mesh_file(mesh, fabric), cutting=cutting, ragged=_ragged(active, self.cells.thick))

    def _require_thin_cells_idle(self, cells: CornerPoint) -> None:
        """Tetrahedra leave out cells whose top and bottom count as one."""
        if not (is_thin := ~cells.thick[self.active]).any():
            return
        thickness, (*along, across) = cells.thickness[self.active], self._permeability()
        for effect in (thickness / across, thickness * np.maximum(*along)):
            if (matters := is_thin & (effect > _MATTERS * np.median(effect[~is_thin]))).any():
                raise Misfit(f"{cell_name(np.argwhere(self.active)[matters.argmax()])} is very thin, and yet matters")
        self._deck.note(
            f"{is_thin.sum():,} cells thinner than {cells.tolerance:.2g} m are left out. If the case makes them a seal "
            'or a fracture, keep them with mesh.cell = "hexahedron".'
        )

    def _boxes(self) -> Grid:
        frames = self.cells.boxes(self.active).reshape(*self.active.shape, 4, 3)
        return replace(Lattice(self.active.shape, frames=frames).grid(3, {}), window=window_of(self._outline))

    def _linked(self, reason: str) -> MeshFile:
        cells, boxes, parts = self.cells, self._boxes(), [self.wiring.connections]
        solid = cells.solid | isinstance(cells, BlockCentred)
        for (axis, end), on_side in zip(np.ndindex(3, 2), side_cells(self._outline, solid), strict=True):
            own = np.flatnonzero(on_side & self.active)
            ends = (own, np.full(len(own), OUTSIDE))[:: 1 if end else -1]
            parts.append(Connections.of(ends[0], ends[1], axis, cells.halves(own, own, axis, end)[:, None]))
        links, active = Connections.joined(parts), self.active.ravel()
        assert boxes.frames is not None
        grid = LinkedGrid(
            boxes.lines, boxes.cell, boxes.frames, self.fields, depth=True, window=boxes.window, active=active,
            connections=links[(links.edits[:, :3] > 0).any(axis=1) & (links.edits[:, 3] > 0)],
            halves=cells.box_halves(self.active), shapes=cells.corners if isinstance(cells, CornerPoint) else None,
            reason=reason,
        )  # fmt: skip
        return replace(self._mesh_file(grid, self._fabric(grid)), ragged=_ragged(self._outline, solid))


def _ragged(active: np.ndarray, solid: np.ndarray) -> frozenset[str]:
    """The sides that some row of active cells does not reach."""
    sides = zip(SIDES, np.ndindex(3, 2), side_cells(active, solid), strict=True)
    return frozenset(name for name, (axis, _), cells in sides if cells.sum() < active.any(axis=2 - axis).sum())


def _cells(deck: Deck, porous: np.ndarray) -> CornerPoint | BlockCentred:
    metres = keywords.METRES[deck.length_unit]
    if deck.vectors.keys() & {"COORD", "ZCORN"}:
        for name in {"COORD", "ZCORN"} - deck.vectors.keys():
            raise InputError(f"{deck.path} has no {name}; a corner-point grid needs both COORD and ZCORN")
        cells = CornerPoint(deck.vectors.pop("COORD"), deck.vectors.pop("ZCORN"), metres, porous, deck)
    elif pillars := (boxes := BlockCentred(deck, porous)).as_pillars():
        cells = CornerPoint(*pillars, 1.0, porous, deck)
    else:
        return boxes
    if cells.mended.any():
        worst = first(cells.mended == cells.mended.max())
        deck.note(
            f"ZCORN puts corners of {np.count_nonzero(cells.mended):,} cells above the corners over them, by up to "
            f"{cells.mended.max():.3g} m in {cell_name(worst)}. They are moved down, as OPM Flow moves them."
        )
    return cells
