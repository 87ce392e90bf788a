"""The tables and keys that all models share. Each description completes the sentence "this key must be ..."."""

import typing
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo

from fem_halm.limits import MAX_TIMES
from fem_halm.syntax.wording import Key


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class Inline(Table):
    """One value that is written as a table."""


class CellFile(Inline):
    file: str = Field(description="the name of a .npy, .npz or CSV file")
    unit: str | None = Field(None, description='a unit, such as "mD"')
    axes: str | None = Field(None, description='the order of the array\'s axes, such as "yx" or "zyx"')
    name: str | None = Field(None, description="the name of a CSV column, or of an array in a .npz file")


Value = float | str


class Stepwise(Inline):
    times: list[Value] = Field(
        description=f'a list of up to {MAX_TIMES:,} times, such as [0, "1 day"]', min_length=1, max_length=MAX_TIMES
    )
    values: list[Value] = Field(description="a list with one value for each time")


Property = float | str | CellFile
Scheduled = float | str | Stepwise
_Setting = bool | int | float | str
CONSTANT = 'a number in SI, or a number and a unit in quotes, such as "{}"'
FIELD = 'a number in SI, or in quotes a formula or a number and a unit, such as "{}"'
PLAIN = "a number, or a formula in quotes"
VECTOR = "a list with one value for each axis"
SWITCH = "true or false"


def optional(description: str, **limits: Any) -> Any:
    return Field(None, description=description, **limits)


def required(description: str) -> Any:
    return Field(description=description)


def named(example: str) -> Any:
    return Field({}, description=f"a table for each name, as in [{example}]")


class Mesh(Table):
    file: str | None = optional("the name of a Gmsh or ECLIPSE file")
    size: list[Value] | None = optional('two or three lengths, such as ["2 m", "1 m"]', min_length=2, max_length=3)
    cells: Annotated[int, Field(ge=1)] | list[Annotated[int, Field(ge=1)]] | None = optional(
        "whole numbers from 1 up, such as [64, 32]"
    )
    cell: Literal["quadrilateral", "triangle", "hexahedron", "tetrahedron"] | None = optional(
        "quadrilateral, triangle, hexahedron or tetrahedron"
    )
    scheme: Literal["raviart-thomas", "two-point"] | None = optional("raviart-thomas or two-point")
    unit: str | None = optional('a unit of length, such as "mm"')
    thickness: Value | None = optional(CONSTANT.format("1 m"))
    axisymmetric: bool | None = optional(SWITCH)
    refine: int = Field(0, ge=0, le=30, description="a whole number from 0 to 30")
    degree: int = Field(1, ge=1, le=3, description="1, 2 or 3")
    accuracy: Value | None = optional('a fraction such as 0.001, or in quotes a percentage such as "0.1 %"')


class Solver(Table):
    """Only the types: `Options` holds the defaults and checks the values."""

    order: float | None = optional("a number above 1")
    epsilon: float | None = optional("a number above 0")
    dual_update: str | None = optional("stable or explicit")
    subproblem: str | None = optional("inexact or exact")
    scaling: bool | None = optional(SWITCH)
    preconditioner: str | None = optional("auto, multigrid, asm, amg or direct")
    tolerance: float | None = optional("a number between 0 and 1")
    max_iterations: int | None = optional("a whole number from 1 up")
    acceleration: bool | None = optional(SWITCH)
    averaging: bool | None = optional(SWITCH)
    adaptive_penalty: bool | None = optional(SWITCH)
    restart: bool | None = optional(SWITCH)
    error_estimate: bool | None = optional(SWITCH)
    petsc: dict[str, _Setting | dict[str, _Setting]] | None = optional("a table of PETSc options")


class Exact(Table):
    manufactured: bool = Field(False, description=SWITCH)


class CaseFile(Table):
    """The tables of every model. Each model adds the last four, and any others of its own."""

    version: int = Field(1, ge=1, le=1, description="1, the only version that this release reads")
    mesh: Mesh = Field(description="a table with a file, or with a box's size and cells")
    probe: dict[str, list[Value]] = Field({}, description='a table of points, such as middle = ["1 m", "2 m"]')
    solver: Solver | None = optional("a table")
    model: str = ""
    if TYPE_CHECKING:
        medium: Table | None
        region: Mapping[str, Table]
        boundary: Mapping[str, Table]
        exact: Exact | None

    @property
    def needs_depth(self) -> bool:
        """Whether a table of the model's own speaks of the third dimension, other than by z or a vector."""
        return False

    @property
    def needs_boxes(self) -> str:
        """Why, if a table of the model's own does."""
        return ""

    def require_solvable(self) -> None:
        """Refuses what is complete enough for `upscale` alone."""


def keys(table: type[Table]) -> dict[Key, FieldInfo]:
    """Every key in and below a table, with pydantic's account of it. NAME stands for a name of the user's."""
    found: dict[Key, FieldInfo] = {}
    for name, field in table.model_fields.items():
        found[(name,)] = field
        middle = ("NAME",) if typing.get_origin(field.annotation) is dict else ()
        if (inner := table_in(field.annotation)) and not issubclass(inner, Inline):
            found |= {(name, *middle, *key): below for key, below in keys(inner).items()}
    return found


def table_in(annotation: object) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(table_in, typing.get_args(annotation))), None)
