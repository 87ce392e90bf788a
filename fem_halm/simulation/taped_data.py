"""A model's data as variables on the tape of `firedrake.adjoint`."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat

from fem_halm import parallel
from fem_halm.discretisation.derivatives import entries
from fem_halm.errors import InputError
from fem_halm.models.contract import TapedModel
from fem_halm.models.expressions import variables

_USE_REAL = 'use a Function on FunctionSpace(mesh, "R", 0)'


class TapedData:
    """`parts` are the user's own Functions, Constants and AdjFloats, and last the mesh. Every method is collective."""

    def __init__(self, model: TapedModel) -> None:
        self.model, self.mesh, self._data = model, model.u.function_space().mesh(), model.taped_data()
        found = {id(part): (name, part) for name, datum in self._data for part in variables(datum)}
        own = [(name, part) for name, part in found.values() if part is not model.u]
        for name, part in own:
            if isinstance(part, fd.Function) and part.function_space().component is not None:
                raise InputError(f"{name} holds w.sub(i) of a vector w, which the tape does not tie to w; write w[i]")
        # Firedrake ties a mesh to its coordinates on the tape, unless it is extruded.
        own.append(("the mesh", self.mesh.coordinates if self.mesh.extruded else self.mesh))
        self.names, self.parts = zip(*own, strict=True)

    def control(self, place: int) -> fd.Function:
        """That part, if there are derivatives by it."""
        name, part = self.names[place], self.parts[place]
        if place == len(self.parts) - 1:
            raise InputError("fem_halm.solve cannot be differentiated with respect to the mesh's coordinates")
        if not isinstance(part, fd.Function):
            raise InputError(f"{name} cannot be differentiated with respect to a Constant or a number; {_USE_REAL}")
        return part

    def digests(self, values: Sequence[Any]) -> np.ndarray:
        """Of a value for each part, on this rank."""
        return np.array([hash(_array(value).tobytes()) for value in values])

    def differences(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The places at which two sets of digests differ on any rank."""
        return np.flatnonzero(self.mesh.comm.allreduce(1 * (first != second)))

    @contextmanager
    def given(self, values: Sequence[Any]) -> Iterator[None]:
        """The parts have these values for as long as it lasts. pyadjoint moves the mesh itself."""
        self._require_same_problem(values)
        pairs = [
            pair for pair in zip(self.parts, values, strict=True) if isinstance(pair[0], fd.Function | fd.Constant)
        ]
        with parallel.together(self.mesh.comm), self.model.taped_visit():
            kept = [(part, _copy(part)) for part, _ in pairs]
            try:
                _assign(pairs)
                yield
            finally:
                _assign(kept)

    def _require_same_problem(self, values: Sequence[Any]) -> None:
        for (name, before), (_, now) in zip(self._data, self.model.taped_data(), strict=True):
            if before is not now and not bool(before == now):
                raise InputError(f"{name} was replaced after a taped solve; assign to a Function in it instead")
        for name, part, value in zip(self.names, self.parts, values, strict=True):
            if isinstance(part, AdjFloat) and float(part) != float(value):
                raise InputError(f"{name} was given as a number, which a replay cannot change; {_USE_REAL}")


def _array(part: Any) -> np.ndarray:
    if isinstance(part, float):
        return np.array(float(part))
    if isinstance(part, fd.Constant):
        return np.array(part.values()).reshape(part.ufl_shape)
    return entries(part if isinstance(part, fd.Function) else part.coordinates)


def _copy(part: fd.Function | fd.Constant) -> fd.Function | fd.Constant:
    return part.copy(deepcopy=True) if isinstance(part, fd.Function) else fd.Constant(_array(part))


def _assign(pairs: Iterable[tuple[Any, Any]]) -> None:
    for part, value in pairs:
        part.assign(_array(value) if isinstance(part, fd.Constant) else value)
