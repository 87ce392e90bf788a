"""What a deck or a pair of binary files says, in its own units."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_halm.errors import InputError
from fem_halm.geometry.connections import UNEDITED, edited
from fem_halm.limits import MAX_CELLS, require_memory
from fem_halm.readers.eclipse import keywords
from fem_halm.readers.eclipse.arrays import Box, CellArrays
from fem_halm.readers.eclipse.scanner import Place

_BYTES_PER_CELL = 100  # the least that reading any grid takes


class Pinch(NamedTuple):
    """Lengths are in metres."""

    thickness: float = 0.001
    over_gaps: bool = True  # GAP: cells under MINPV are bridged however thick they are
    widest_gap: float = 1e20
    through_all: bool = False  # the cells between resist too
    least_multiplier: bool = False  # of all the faces between, and not only the upper cell's


class RegionRule(NamedTuple):
    """A record of MULTREGT. A region below 0 stands for every one."""

    regions: tuple[int, int]
    factor: float
    axes: tuple[int, ...]
    kinds: str  # ALL, NNC or NONNC
    array: str
    place: Place


class Pairs(NamedTuple):
    """Pairs of cells by their numbers, each with a value."""

    cells: np.ndarray
    values: np.ndarray


@dataclass(eq=False)
class Deck:
    path: Path
    files: dict[Path, Path] = field(default_factory=dict)  # as named, by real path
    notes: list[str] = field(default_factory=list)
    places: dict[str, Place] = field(default_factory=dict)  # of each keyword's last use
    system: str | None = None
    grid_unit: str | None = None
    is_bare: bool = True  # it has no RUNSPEC
    vectors: dict[str, np.ndarray] = field(default_factory=dict)  # COORD, ZCORN, DEPTHZ, DXV, DYV and DZV
    extras: list[str] = field(default_factory=list)  # arrays that no keyword names
    late_regions: list[str] = field(default_factory=list)  # arrays that only the REGIONS section gives
    default_regions: str = "FLUXNUM"
    pore_multiplier: np.ndarray | float = 1.0
    pore_rules: dict[int, tuple[float, str, Place]] = field(default_factory=dict)  # MULTREGP's factor and array
    minimum_pore_volume: float = 0.0
    pinch: Pinch | None = None
    multipliers: dict[str, np.ndarray] = field(default_factory=dict)  # MULTX and so on, with those of the faults
    faults: dict[str, list[tuple[str, Box]]] = field(default_factory=dict)  # each face's multiplier and cells
    region_rules: list[RegionRule] = field(default_factory=list)
    transmissibility_edits: dict[int, np.ndarray] = field(default_factory=dict)  # by axis, as `Connections.edits`
    pairs: dict[str, list[tuple[int, int, float]]] = field(default_factory=dict)  # NNC, EDITNNC and EDITNNCR
    stored: Pairs | None = None  # an INIT file's transmissibilities
    _arrays: CellArrays | None = None

    @property
    def has_size(self) -> bool:
        return self._arrays is not None

    @property
    def arrays(self) -> CellArrays:
        if self._arrays is None:
            raise next(reversed(self.places.values())).error(
                "comes before the grid's size; put DIMENS or SPECGRID first"
            )
        return self._arrays

    @property
    def units(self) -> keywords.System:
        return keywords.UNIT_SYSTEMS[self.system or "METRIC"]

    @property
    def length_unit(self) -> str:
        """Of the grid's coordinates."""
        return self.grid_unit or self.units.length

    def error(self, keyword: str, message: str) -> InputError:
        return self.places[keyword].error(message)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.path.name}: {text}")

    def set_size(self, nx: int, ny: int, nz: int, place: Place) -> None:
        size = f"{nx:g} x {ny:g} x {nz:g}"
        if min(nx, ny, nz) < 1 or nx * ny * nz > MAX_CELLS:
            raise place.error(f"asks for {size} cells; each must be at least 1, and the limit is {MAX_CELLS:,} in all")
        if self._arrays is None:
            require_memory(_BYTES_PER_CELL * nx * ny * nz, f"{place.where}: a grid of {size} cells")
            self._arrays = CellArrays((nz, ny, nx))
        elif self._arrays.shape != (nz, ny, nx):
            earlier = " x ".join(map(str, self._arrays.shape[::-1]))
            raise place.error(f"gives {size} cells, but the grid already has {earlier}; make the two agree")

    def set_grid_unit(self, name: str, place: Place) -> None:
        if name not in keywords.GRID_UNITS:
            raise place.error(f"is {name[:40]!r}; use METRES, FEET or CM")
        self.grid_unit = keywords.GRID_UNITS[name]

    def edit_transmissibility(
        self, name: str, operation: str, cells: Box | np.ndarray, value: np.ndarray | float, place: Place
    ) -> None:
        if not np.all(np.isfinite(value) & (np.greater_equal(value, 0) | (operation == "add"))):
            raise place.error(f"would make {name} negative or infinite; give finite values, 0 or more")
        axis, edits = keywords.TRANSMISSIBILITIES.index(name), self.transmissibility_edits
        if axis not in edits:
            require_memory(100 * math.prod(self.arrays.shape), f"{place.where}: {name}")
            edits[axis] = np.tile(UNEDITED, (*self.arrays.shape, 1))
        edits[axis][cells] = edited(edits[axis][cells], operation, value)
