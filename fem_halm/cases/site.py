"""A case's fields and conditions in UFL, on one mesh. Alone in this package, it needs Firedrake."""

from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from fem_halm.cases.case import Case
from fem_halm.cases.meshed_formula import is_flat
from fem_halm.discretisation import numbering
from fem_halm.discretisation.levels import GeometryLevel
from fem_halm.geometry.base import Geometry
from fem_halm.keeper import Keeper
from fem_halm.models.expressions import Number, is_constant_in_cells
from fem_halm.syntax.formulas import Field, Formula, at_points, combine, has_cell_values

_FUNCTIONS = {
    "abs": abs,
    "log": ufl.ln,
    "log10": lambda value: ufl.ln(value) / np.log(10),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "where": lambda mask, first, second: ufl.conditional(mask > 0, first, second),
}


class Site:
    """`first` is the level from which `level` was refined for accuracy, or else `level` itself. `root` is that of
    the case's own geometry, and `origins` gives the cell of it that holds each of this rank's.

    Every method is collective.
    """

    def __init__(self, case: Case, level: GeometryLevel, first: GeometryLevel, root: GeometryLevel) -> None:
        self.first, self.root = first, root
        self.case, self.level, self.mesh, self.origins = case, level, level.mesh, level.ancestors(root)
        self.is_manufactured = bool(case.exact and case.exact.manufactured)
        self.ring = numbering.ring_of(self.mesh) if case.is_axisymmetric else None
        self.clock = Number(case.timing.end if case.timing else 0.0)
        self._now = ufl.variable(self.clock)  # the same, to differentiate by
        self._functions: dict[int, tuple[np.ndarray, fd.Function]] = {}
        self._formulas: dict[Expr, Formula] = {}
        self._flat: dict[Formula, bool] = {}

    def field(self, field: Field | tuple[Field, ...] | None) -> Expr:
        if field is None:
            return None
        if isinstance(field, tuple):
            return ufl.as_vector([self.field(part) for part in field])
        if isinstance(field, Formula):
            expression = field.evaluate(self)
            self._formulas[expression] = field
            return expression
        return self.number(field) if isinstance(field, float | int) else self.cells(field)

    def tensor(self, entries: tuple[Field, ...]) -> Expr:
        dimension = self.mesh.geometric_dimension
        if len(entries) == dimension**2:
            rows = (entries[first : first + dimension] for first in range(0, len(entries), dimension))
            return ufl.as_tensor([self.field(row) for row in rows])
        return self.field(entries if len(entries) > 1 else entries[0])

    def values(
        self, field: Field, geometry: Geometry, cells: np.ndarray, points: np.ndarray | None = None
    ) -> np.ndarray:
        """In any cells of any of the levels: at their centres, or at one point each."""
        if not has_cell_values(field) and (points is not None or not isinstance(field, Formula)):
            return at_points(field, cells, points)

        def values(cells: np.ndarray, points: np.ndarray | None) -> np.ndarray:
            if points is None and isinstance(field, Formula):
                points = geometry.centres(cells)
            return at_points(field, self.case.origins(cells, geometry), points)

        return self._keeper_of(field).give(values, cells, points)

    def is_flat(self, formula: Formula, geometry: Geometry, cells: np.ndarray) -> bool:
        """Whether it has one value in each of the cells that any rank names."""
        own = self._keeper_of(formula).give(partial(is_flat, formula, self.case, geometry), cells)
        return all(self.level.comm.allgather(own))

    def _keeper_of(self, field: Field) -> Keeper:
        return Keeper(self.level.comm) if has_cell_values(field) else self.level.keeper

    def at_centres(self, expression: Expr) -> Expr:
        """Constant in each cell."""
        if is_constant_in_cells(expression):
            return expression
        return numbering.cell_function(self.mesh, numbering.at_centres(expression, self.mesh))

    def is_constant(self, expression: Expr) -> bool:
        """Within each cell, for certain: as is a formula that jumps only where cells meet."""
        if is_constant_in_cells(expression):
            return True
        if expression in self._formulas:
            formula = self._formulas[expression]
            if formula not in self._flat:
                self._flat[formula] = self.is_flat(formula, self.level.geometry, self.level.numbers)
            return self._flat[formula]
        return bool(expression.ufl_operands) and all(map(self.is_constant, expression.ufl_operands))

    def exact(self) -> tuple[Expr, Expr]:
        """The exact vector and scalar. One that is not given is None."""
        exact = self.case.exact
        return (self.field(exact.vector), self.field(exact.scalar)) if exact else (None, None)

    def rate_of(self, expression: Expr) -> Expr:
        """Its derivative in time."""
        return ufl.algorithms.expand_derivatives(ufl.diff(expression, self._now)) + Number(0.0)

    def conditions(self, vector: Expr, scalar: Expr) -> dict[str, Any]:
        """The model's keyword arguments for the boundaries, given the solution if it is manufactured."""
        physics, found = self.case.physics, dict[str, dict]()
        for condition in self.case.conditions:
            if condition.value is None:
                value = scalar if condition.kind == physics.scalar else -fd.dot(vector, fd.FacetNormal(self.mesh))
            elif physics.kinds.get(condition.kind) in ("rate", "mass rate"):
                value = self.field(combine("/", condition.value, self.case.thickness))
            else:
                value = self.field(condition.value)
            if condition.markers:
                found.setdefault(condition.kind, {})[self.level.boundary_ids(condition.markers)] = value
        return found

    # The rest is a `formulas.Backend`.

    def number(self, value: float) -> fd.Constant:
        return Number(value)  # so that changing it compiles nothing

    def coordinate(self, axis: int) -> Expr:
        return fd.SpatialCoordinate(self.mesh)[axis]

    def time(self, end: float) -> Expr:
        return self._now

    def cells(self, values: np.ndarray) -> fd.Function:
        if id(values) not in self._functions:
            own = Keeper(self.level.comm).rows(values, self.origins)
            self._functions[id(values)] = values, numbering.cell_function(self.mesh, own)
        return self._functions[id(values)][1]

    def call(self, name: str, *arguments: Expr) -> Expr:
        return (_FUNCTIONS.get(name) or getattr(ufl, name))(*arguments)
