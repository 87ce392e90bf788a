"""What the case layer asks of each model's module in `cases.models`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from fem_halm.cases.schema import CaseFile
from fem_halm.summary import Derived, figure
from fem_halm.syntax.formulas import Field

if TYPE_CHECKING:
    from ufl.core.expr import Expr

    from fem_halm.cases.site import Site
    from fem_halm.cases.solved import Solved
    from fem_halm.cases.values import Values
    from fem_halm.models.bores import Bores
    from fem_halm.models.contract import FluxModel
    from fem_halm.models.wells import Wells

File = TypeVar("File", bound=CaseFile)


class Posed(NamedTuple):
    model: "FluxModel"
    exact_vector: "Expr | None"
    exact_scalar: "Expr | None"
    wells: "Wells | None" = None
    bores: "Bores | None" = None  # the wells that have a radius

    def completions(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """As `Wells.completions`, for both kinds. Collective."""
        return {name: cells for kind in (self.wells, self.bores) if kind for name, cells in kind.completions().items()}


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

    active: Field = 1.0  # 1 in the cells that pass something, and 0 in the others

    @classmethod
    @abstractmethod
    def read(cls, file: File, values: "Values") -> Self:
        """From the tables that are this model's own. The mesh has been read."""

    @abstractmethod
    def pose(self, site: "Site") -> Posed:
        """The model on a mesh. Import it here, since cases are read and checked without Firedrake."""

    def doubts(self, solved: "Solved") -> list[str]:
        """A note for each way in which a converged solution is not what the law describes. Collective."""
        return []

    @staticmethod
    def remarks(derived: Derived) -> dict[str, str]:
        """What the model derived, as lines of text by their headings."""
        return {"Energy": figure(derived.energy, ".10g")}
