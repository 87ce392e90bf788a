"""A model's solve as one block on the tape of `firedrake.adjoint`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Protocol

import firedrake as fd
import numpy as np
from pyadjoint import Block, get_working_tape, stop_annotating

from fem_halm.discretisation import internals, numbering
from fem_halm.discretisation.levels import FiredrakeLevel
from fem_halm.errors import ConvergenceError, InputError
from fem_halm.models.contract import Model, TapedModel
from fem_halm.options import Options
from fem_halm.simulation.derivatives import Derivatives, Fields
from fem_halm.simulation.taped_data import TapedData
from fem_halm.solvers.sensitivity import linearised
from fem_halm.solvers.start import State

Relevant = Sequence[tuple[int, Any]]  # pyadjoint's: the places of some of a block's variables, and those
_FAILED = "a solve that did not converge has no derivative and cannot be replayed; do not use its fields on the tape"


class Solved(Protocol):
    """A `Result`."""

    @property
    def u(self) -> fd.Function: ...

    @property
    def multiplier(self) -> fd.Function: ...

    @property
    def state(self) -> State | None: ...


Replay = Callable[[Options, State | None], Solved]  # solves the model again from a guess, or raises


def taped(model: Model, options: Options, solve: Callable[[], Solved], replay: Replay) -> Any:
    """What `solve` gives, with its fields and the model's u on the tape."""
    if not isinstance(model, TapedModel):
        raise InputError(f"the solve of a {type(model).__name__} cannot be taped; call it under stop_annotating()")
    data = TapedData(model)
    try:
        with stop_annotating(modifies=model.u):
            solved = solve()
    except ConvergenceError as error:
        if error.result is not None:
            FailedBlock(data).record(error.result)
        raise
    SolveBlock(data, replace(options, error_estimate=False), replay).record(solved)
    return solved


class _FieldsBlock(Block):
    """From a model's data to its `Fields`. Each `prepare` method works out all components, by their places."""

    def __init__(self, data: TapedData) -> None:
        super().__init__()
        self._data = data

    def __str__(self) -> str:
        return f"solve({type(self._data.model).__name__})"

    def record(self, solved: Solved) -> None:
        for part in self._data.parts:
            self.add_dependency(part)
        self._tape = get_working_tape()
        self._tape.add_block(self)
        for field in Fields(solved.u, solved.multiplier, self._data.model.u):
            self.add_output(field.create_block_variable())

    def recompute_component(self, inputs: list, block_variable: Any, idx: int, prepared: Any) -> Any:
        return prepared[idx]

    def evaluate_adj_component(self, inputs: list, seeds: list, block_variable: Any, idx: int, prepared: Any) -> Any:
        return prepared[idx]

    evaluate_tlm_component = evaluate_adj_component

    def prepare_evaluate_hessian(self, *_: object) -> None:
        raise InputError("fem_halm.solve has first derivatives but no Hessian; use a method such as L-BFGS")


class FailedBlock(_FieldsBlock):
    """A solve that did not converge. It is no obstacle while no other block uses its fields, as after a second try."""

    def prepare_recompute_component(self, *_: object) -> list[fd.Function]:
        outputs = self.get_outputs()
        if any(used in outputs for block in self._tape.get_blocks() for used in block.get_dependencies()):
            raise ConvergenceError(_FAILED)
        return [numbering.function(each.output.function_space(), np.nan) for each in outputs]

    prepare_evaluate_tlm = prepare_recompute_component

    def prepare_evaluate_adj(self, *_: object) -> None:
        raise ConvergenceError(_FAILED)


class SolveBlock(_FieldsBlock):
    """It works in the user's own model and Functions, to which it gives the tape's values for as long as it needs."""

    def __init__(self, data: TapedData, options: Options, replay: Replay) -> None:
        super().__init__(data)
        self._options, self._replay = options, replay

    def record(self, solved: Solved) -> None:
        self._keep(solved)
        super().record(solved)
        with stop_annotating():
            on_tape = self._data.digests([_saved(each) for each in self.get_dependencies()])
        self._stale = list(self._data.differences(on_tape, self._solved_for))  # changed with annotation off

    def prepare_recompute_component(self, inputs: list, relevant_outputs: Relevant) -> Fields:
        self._stale = [place for place in self._stale if not self.get_dependencies()[place].is_control]
        self._checked_changes(inputs)
        with self._data.given(inputs):
            solved = self._solve()
            return Fields(solved.u, solved.multiplier, self._data.model.u.copy(deepcopy=True))

    def prepare_evaluate_adj(self, inputs: list, adj_inputs: list, relevant_dependencies: Relevant) -> dict:
        places = [place for place, _ in relevant_dependencies]
        controls = [self._data.control(place) for place in places]
        zeros = (fd.Cofunction(each.output.function_space().dual()) for each in self.get_outputs())
        by_fields = (zero if _is_nothing(given) else given for given, zero in zip(adj_inputs, zeros, strict=True))
        with self._derivatives(inputs) as derivatives:
            return dict(zip(places, derivatives.backward(Fields(*by_fields), controls), strict=True))

    def prepare_evaluate_tlm(self, inputs: list, tlm_inputs: list, relevant_outputs: Relevant) -> Fields:
        given = [(self._data.control(place), move) for place, move in enumerate(tlm_inputs) if move is not None]
        moves = [(field, fd.Function(field.function_space()).assign(move)) for field, move in given]
        with self._derivatives(inputs) as derivatives:
            return derivatives.forward(moves)

    def _keep(self, solved: Solved) -> None:
        assert solved.state is not None
        self._state, self._solved_for = solved.state, self._data.digests(self._data.parts)

    def _solve(self) -> Solved:
        solved = self._replay(self._options, self._state.as_guess())
        self._keep(solved)
        return solved

    def _checked_changes(self, inputs: list) -> np.ndarray:
        """The places of the inputs that are not as in the latest solve. Raises if the tape has any of them wrong."""
        data = self._data
        if self._stale:
            raise InputError(
                f"{data.names[self._stale[0]]} had another value in the solve than it has on the tape; "
                "set it while annotation is on, by assign or interpolate"
            )
        changes = data.differences(data.digests(inputs), self._solved_for)
        for place in changes:
            if self.get_dependencies()[place].checkpoint is None:  # pyadjoint then gives the present value
                raise InputError(f"the tape has dropped its value of {data.names[place]}; use no checkpoint schedule")
        return changes

    @contextmanager
    def _derivatives(self, inputs: list) -> Iterator[Derivatives]:
        data, changes = self._data, self._checked_changes(inputs)
        with data.given(inputs):
            if len(changes):  # some optimisers put the tape back to an earlier replay, of which no block is told
                self._solve()
            with linearised(data.model, FiredrakeLevel(data.mesh), self._options, self._state.u) as sensitivity:
                yield Derivatives(data.model, sensitivity, self._state.multiplier)


def _saved(variable: Any) -> Any:
    """Asking for a mesh's saved output would move the mesh."""
    return variable.checkpoint if internals.is_mesh(variable.output) else variable.saved_output


def _is_nothing(derivative: fd.Cofunction | float | None) -> bool:
    """Firedrake gives a number for a derivative that is zero by its form."""
    return derivative is None or (isinstance(derivative, float) and derivative == 0)
