"""The derivatives of a result's fields with respect to the Functions in its model."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np

from fem_halm.discretisation import internals, numbering
from fem_halm.discretisation.derivatives import Term, any_direction, change, entries, filled
from fem_halm.errors import InputError
from fem_halm.models.contract import TapedModel
from fem_halm.solvers.sensitivity import Changes, Sensitivity


class Fields(NamedTuple):
    """What a solve gives: a result's two, and the model's own u."""

    reported: fd.Function
    multiplier: fd.Function
    u: fd.Function


class Derivatives:
    """At the solution that the model holds. `multiplier` is its λ. Every method is collective."""

    def __init__(self, model: TapedModel, sensitivity: Sensitivity, multiplier: np.ndarray) -> None:
        self._model, self._sensitivity = model, sensitivity
        self._dependence = found = model.taped_dependence(numbering.function(model.multiplier_space, multiplier))
        self._terms = found.momentum, found.mass, found.lift, found.offset  # as in `Changes`

    def forward(self, moves: Sequence[tuple[fd.Function, fd.Function]]) -> Fields:
        """The fields' changes, when each of these Functions moves in its direction."""
        model, reported = self._model, self._dependence.reported
        for field, direction in moves:
            self._require_smooth(field, direction)
        in_u, in_multiplier = self._sensitivity.forward(self._changes(moves))
        u = numbering.function(model.u.function_space(), in_u)
        shown = numbering.function(reported.space, reported.forward(model.u, u))
        return Fields(shown, numbering.function(model.multiplier_space, in_multiplier), u)

    def backward(self, by_fields: Fields, controls: Sequence[fd.Function]) -> list[fd.Cofunction]:
        """A functional's derivatives by the controls, from those by the fields."""
        for control in controls:
            self._require_smooth(control, any_direction(control))
        by_reported, by_multiplier, by_u = map(numbering.values, by_fields)
        if self._sensitivity.system.max(by_u):
            self._require_same_level(controls)
        by_u = by_u + self._dependence.reported.backward(self._model.u, by_reported)
        weights = self._sensitivity.backward(by_u, by_multiplier)
        return [self._gradient(control, weights) for control in controls]

    def _changes(self, moves: Sequence[tuple[fd.Function, fd.Function]]) -> Changes:
        def total(terms: Iterable[Term], size: int) -> np.ndarray:
            return np.zeros(size) + sum(term.forward(*move) for term in terms for move in moves)

        system = self._sensitivity.system
        return Changes(*map(total, self._terms, 2 * (system.size, system.multiplier_size)))

    def _gradient(self, control: fd.Function, weights: Changes) -> fd.Cofunction:
        space = control.function_space()
        if internals.is_real(space):  # Firedrake has no test functions on one that is not scalar
            slopes = np.array([self._along(control, unit, weights) for unit in np.eye(space.dim())])
        else:
            pairs = zip(self._terms, weights, strict=True)
            parts = (term.backward(control, own) for terms, own in pairs for term in terms)
            slopes = np.zeros_like(entries(control)) + sum(parts)
        if space.comm.allreduce(int(not np.isfinite(slopes).all())):
            raise InputError(f"the model's data have no finite derivative with respect to {control.name()}")
        return filled(space.dual(), slopes)

    def _along(self, control: fd.Function, direction: np.ndarray, weights: Changes) -> float:
        changes = self._changes([(control, numbering.function(control.function_space(), direction))])
        return sum(map(self._sensitivity.system.dot, weights, changes))

    def _require_same_level(self, controls: Sequence[fd.Function]) -> None:
        if any(change(datum, each, each) is not None for datum in self._dependence.levelled for each in controls):
            raise InputError(
                "the model's own u and energy cannot be differentiated with respect to the boundaries' pressures or "
                "values, or gravity, since energy leaves out their mean; write the functional in the result's fields"
            )

    def _require_smooth(self, field: fd.Function, direction: fd.Function) -> None:
        mesh = self._sensitivity.system.mesh
        for reason, expression in self._dependence.obstacles:
            slope = change(expression, field, direction)
            if slope is not None and mesh.comm.allreduce(int(numbering.at_centres(slope, mesh).any())):
                raise InputError(reason)
        if not internals.is_real(field.function_space()) and any(t.is_ambiguous(field) for t in self._dependence.lift):
            raise InputError("bcs: a value that jumps at u's nodes cannot be differentiated; give a continuous one")
