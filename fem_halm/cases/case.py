"""A validated case, in SI."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fem_halm.cases.physics import Physics
from fem_halm.cases.schedules import Schedule
from fem_halm.errors import InputError
from fem_halm.geometry.base import Geometry
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.readers.meshes import MeshFile
from fem_halm.summary import Json
from fem_halm.syntax.formulas import Field, Formula
from fem_halm.syntax.toml import Raw

if TYPE_CHECKING:
    from fem_halm.cases.timing import Timing


class Loss(NamedTuple):
    """Across a screen the pressure falls by R u + ζ ρ |u| u/2."""

    resistance: float = 0.0
    coefficient: float = 0.0


@dataclass(frozen=True, eq=False)
class Condition:
    """What holds on a boundary. Markers that no condition lists are closed."""

    name: str
    markers: tuple[int, ...]
    kind: str  # its key in the boundary's table
    value: Field | None  # None: taken from the manufactured solution
    is_manifold: bool = False
    loss: Loss = Loss()  # noqa: RUF009


@dataclass(frozen=True, eq=False)
class Varying:
    """A formula in x, y or z, as it was given."""

    key: str
    name: str  # of the quantity
    formula: Formula
    where: Field = 1.0  # 1 in the cells where it holds, and 0 in the others
    markers: tuple[int, ...] = ()  # if it holds on a boundary
    is_sampled: bool = False  # only its values at the centres of the unrefined cells are used


@dataclass(frozen=True, eq=False)
class Exact:
    scalar: Field | None
    vector: tuple[Field, ...] | None
    manufactured: bool


@dataclass(frozen=True)
class Entry:
    """One input, for people to read."""

    key: str
    written: str
    si: str


@dataclass(frozen=True, eq=False)
class Case:
    """What `load_case` returns and `solve` takes. Its attributes are not part of the public interface."""

    path: Path
    model: str
    geometry: Geometry  # before `refine`
    refine: int
    degree: int
    is_two_point: bool
    accuracy: float | None  # the bracket's relative width to refine to
    thickness: float  # of a 2-D mesh; 1 in 3-D
    is_axisymmetric: bool
    physics: Physics
    conditions: tuple[Condition, ...]  # in time, those of the end
    schedules: tuple[Schedule[Condition], ...]  # the same, at all times
    changes: tuple[float, ...]  # the times at which any schedule moves on
    boundaries: Mapping[str, tuple[int, ...]]  # every name that results list, with its markers
    probes: Mapping[str, tuple[float, ...]]
    exact: Exact | None
    formulas: tuple[Varying, ...]  # those of the medium
    solver: Mapping[str, Raw]  # the keys that were given; `Options.given` accepts them
    entries: tuple[Entry, ...]
    resolved: Json  # the case in SI with its defaults, as JSON
    files: Mapping[str, str]  # SHA-256 of every file read, by its path relative to the case
    notes: tuple[str, ...]  # to be said once
    units: Mapping[str, str]  # the first that was written for each kind of quantity
    own_units: Mapping[str, tuple[str, float]]  # the same with their sizes, where only this case knows those
    mesh_file: MeshFile  # what the mesh came as
    mesh_key: object  # equal for two cases that can share `mesh_file`
    is_trial: bool = False  # its conditions are not the user's, but made up to measure the medium

    def __post_init__(self) -> None:
        if self.accuracy is not None and not self.solver.get("error_estimate", True):
            raise InputError("mesh.accuracy needs the error bracket; remove it, or solver.error_estimate = false")
        if self.accuracy is not None and self.timing:
            raise InputError("mesh.accuracy needs the error bracket, which does not apply in time; use mesh.refine")

    @property
    def timing(self) -> "Timing | None":
        return self.physics.timing

    def during(self, time: float) -> "Case":
        """With the rates and pressures that hold then."""
        conditions = tuple(schedule.at(time) for schedule in self.schedules)
        return replace(self, conditions=conditions, physics=self.physics.during(time))

    @property
    def has_bracket(self) -> bool:
        """Whether one is asked for, and the case allows it."""
        return bool(self.solver.get("error_estimate", True)) and not (
            isinstance(self.geometry, LinkedGrid) or self.timing
        )

    @property
    def cell_kind(self) -> str:
        """As `limits.solve_memory` tells them apart."""
        return "linked box" if isinstance(self.geometry, LinkedGrid) else self.geometry.cell

    def cell_count(self, extra: int = 0) -> int:
        """After `refine`, and `extra` more uniform refinements."""
        return self.geometry.cell_count << self.geometry.dimension * (self.refine + extra)

    def origins(self, cells: np.ndarray, refined: Geometry) -> np.ndarray:
        """The cells of the case's own geometry that hold these cells of a refinement of it."""
        while refined.cell_count > self.geometry.cell_count and (coarse := refined.coarsened()):
            cells, refined = refined.parents(cells), coarse
        return cells
