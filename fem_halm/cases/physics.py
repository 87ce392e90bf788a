"""What the case layer asks of each model's module in `cases.models`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from fem_halm.cases.schema import CaseFile, Table
from fem_halm.geometry.wells import Places
from fem_halm.summary import Derived, Readings, figure
from fem_halm.syntax.formulas import Field
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import Key

if TYPE_CHECKING:
    from ufl.core.expr import Expr

    from fem_halm.cases.case import Condition
    from fem_halm.cases.site import Site
    from fem_halm.cases.solved import Solved
    from fem_halm.cases.timing import Timing
    from fem_halm.cases.values import Values
    from fem_halm.discretisation.levels import GeometryLevel
    from fem_halm.models.bores import Bores
    from fem_halm.models.contract import FluxModel, Solution, Storage
    from fem_halm.models.equipment import Equipment
    from fem_halm.models.wells import Wells

File = TypeVar("File", bound=CaseFile)


class Posed(NamedTuple):
    model: "FluxModel"
    exact_vector: "Expr | None"
    exact_scalar: "Expr | None"
    wells: "Wells | None" = None
    bores: "Bores | None" = None  # the wells that have a radius
    equipment: "Equipment | None" = None
    store: "Callable[[np.ndarray | None], Storage] | None" = None  # in time: from the first multiplier, if it is solved

    def completions(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """As `Wells.completions`, for both kinds. Collective."""
        return {name: cells for kind in (self.wells, self.bores) if kind for name, cells in kind.completions().items()}

    def well_readings(self, solution: "Solution") -> Readings:
        """In the solver's terms. Collective."""
        network, found = self.model.link_network, self.wells.readings(solution.multiplier) if self.wells else {}
        return {**found, **(self.bores.readings(network, solution) if self.bores and network else {})}

    def well_places(self, level: "GeometryLevel") -> dict[str, Places]:
        """Collective."""
        datums = self.bores.datums if self.bores else {}
        return {
            name: Places(shares @ level.centres(cells), datums.get(name))
            for name, (cells, shares) in self.completions().items()
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Physics(ABC, Generic[File]):
    """A subclass stands for a model, and an instance holds one case's coefficients, in SI."""

    title: ClassVar[str]
    tables: ClassVar[type[CaseFile]]
    vector: ClassVar[str]  # the keys of the field and of the multiplier
    scalar: ClassVar[str]
    pictures: ClassVar[Mapping[str, str]]  # for the material, the scalar and the vector's size: a name and a look
    kinds: ClassVar[Mapping[str, str]] = {}  # of `units.KINDS`, for each condition, field and picture with a unit
    coefficients: ClassVar[tuple[str, ...]] = ()  # the medium's keys whose values matter by their ratios
    manufactured_from: ClassVar[tuple[str, ...]] = ()  # the keys of [exact] from which `pose` can derive all data
    takes_links: ClassVar[bool] = False  # it can be posed on a LinkedGrid, and by the two-point scheme
    takes_an_axis: ClassVar[bool] = False  # it can be posed on an axisymmetric mesh
    qualifiers: ClassVar[tuple[str, ...]] = ()  # the keys of a boundary that go beside its condition

    active: Field = 1.0  # 1 in the cells that pass something, and 0 in the others
    empty: Field = 0.0  # 1 in those that have no material
    timing: "Timing | None" = None  # unless it is steady

    @classmethod
    @abstractmethod
    def read(cls, file: File, values: "Values") -> Self:
        """From the tables that are this model's own. The mesh has been read."""

    def read_condition(self, key: Key, raw: Raw, values: "Values") -> tuple[str, Field]:
        """From a boundary's key: the model's keyword argument, and its value."""
        measure = self.kinds.get(key[-1], "number")
        return key[-1], (values.constant if measure == "rate" else values.field)(key, raw, measure)

    def qualified(
        self, conditions: tuple["Condition", ...], key: Key, table: Table, values: "Values"
    ) -> tuple["Condition", ...]:
        """Those of one boundary in turn, with what the `qualifiers` in its table say."""
        return conditions

    def during(self, time: float) -> Self:
        """With the values that its own schedules have then."""
        return self

    def with_conditions(self, conditions: Sequence["Condition"], values: "Values") -> Self:
        """Once they have all been read, for all times."""
        return self

    @abstractmethod
    def pose(self, site: "Site") -> Posed:
        """The model on a mesh. Import it here, since cases are read and checked without Firedrake."""

    def given_flow(self, kind: str) -> str:
        """The reading that a condition of this kind fixes, unless it gives the scalar."""
        return "outflow"

    def standard_mass(self, unit: str) -> float | None:
        """The kg/s in one of that unit, if it is a standard volume rate and the fluid is compressible."""
        return None

    def barriers(self) -> list[int]:
        """The places among the geometry's sheets of those that hold the flow back."""
        return []

    def given_in_wells(self) -> dict[str, tuple[str, ...]]:
        """For each well, the readings that are given."""
        return {}

    def doubts(self, solved: "Solved") -> list[str]:
        """A note for each way in which a converged solution is not what the law describes. Collective."""
        return []

    @staticmethod
    def remarks(derived: Derived) -> dict[str, str]:
        """What the model derived, as lines of text by their headings."""
        return {"Energy": figure(derived.energy, ".10g")}
