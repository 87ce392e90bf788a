"""The equations of one step in time: F′(u) + Bᵗλ = 0, and Bu − g is the rate at which the medium fills.

That is the subproblem of order 2, with the capacity over the step's span for ε.
"""

from dataclasses import dataclass, replace

import numpy as np

from fem_halm.method.stepping import Formula
from fem_halm.models.contract import Filling, Model, Solution, Storage
from fem_halm.solvers.system import Residual, System

_ROUND_OFF = 1e-14  # of the multiplier: differences that are all smaller drive nothing
_CALM = 1e-9  # of it too: once the flow's drive has decayed to this, residuals are relative to this


@dataclass(frozen=True, eq=False)
class Step:
    """The multiplier has `moved` since time 0. Over the step it changes by `predicted`, and by the unknown z."""

    storage: Storage
    formula: Formula
    moved: np.ndarray
    before: Filling
    last_gain: np.ndarray | float
    predicted: np.ndarray
    last_rate: np.ndarray  # of filling


class Storing:
    """A step's storage, in the place of the `Penalty`."""

    order, stretch = 2.0, 1.0
    slack = 2.1  # a set-up for one size of step serves for sizes within this factor

    def begin(self, step: Step) -> None:
        filling = step.storage.filled(step.moved + step.predicted)
        self.step, self._z = step, np.zeros_like(step.moved)
        self._filling, self._gain = filling, filling.gain(step.before, step.predicted)

    def filled(self, z: np.ndarray) -> tuple[Filling, np.ndarray]:
        """At the end of the step, and the gain over it. That goes on from the last z, so its round-off stays put."""
        if not np.array_equal(z, self._z):
            filling = self.step.storage.filled(self.step.moved + (self.step.predicted + z))
            self._gain = self._gain + filling.gain(self._filling, z - self._z)
            self._filling, self._z = filling, z.copy()
        return self._filling, self._gain

    def shift(self, z: np.ndarray) -> np.ndarray:
        return z

    shift_slope = shift

    def violation(self, z: np.ndarray) -> np.ndarray:
        formula = self.step.formula
        return (self.filled(z)[1] - formula.carry * self.step.last_gain) / formula.span

    def slope(self, change: np.ndarray) -> np.ndarray:
        """That of `violation`, at the latest z."""
        return self._filling.slope(change) / self.step.formula.span

    def linearise(self, z: np.ndarray) -> None:
        filling, span = self.filled(z)[0], self.step.formula.span
        self.violation_slope, self.diagonal = lambda change: filling.slope(change) / span, filling.diagonal / span


class StepSystem(System):
    """Its multiplier is z. The rest is in the load and the offset, so that a slight change keeps its digits."""

    def __init__(self, model: Model, connected: bool, storage: Storage) -> None:
        self.storing = Storing()
        super().__init__(model, connected, False, storage.filled(0 * storage.initial).diagonal > 0)
        self._model, self._own_offset = model, self.offset
        self.initial = self._with_nodes(storage.initial)

    def _with_nodes(self, in_cells: np.ndarray) -> np.ndarray:
        """A node stores nothing. It starts at the mean head of what it is linked to."""
        whole = np.concatenate([in_cells, self.offset[self.cell_rows :]])
        if self.network:
            nodes = 1.0 * (np.arange(len(whole)) >= self.cell_rows)
            pull, ease = (self.constrain(self.free * self.adjoint(each)) for each in (whole - self.offset, nodes))
            whole -= np.divide(pull, ease, out=0 * pull, where=nodes * ease > 0)
        return whole

    def reread(self) -> None:
        """Before a step begins, if the data change with every one."""
        self.equations = self._model.discrete_equations()
        del self.offset
        self._own_offset = self.offset
        super()._take_data()

    def solved(self, moved: np.ndarray) -> np.ndarray:
        """The multiplier less the model's offset."""
        return np.asarray(self.initial - self._own_offset + moved)

    def noise(self, tolerance: float) -> np.ndarray:
        """About the error in the multiplier that a solve to this tolerance leaves."""
        weights = self.volumes * self.stores
        mean = self.dot(self.centre, weights) / (self.dot(self.ones, weights) or 1.0)
        return np.abs(tolerance * (self.centre - mean * self.ones)) + np.abs(10 * _ROUND_OFF * self.level * self.ones)

    def begin(self, step: Step) -> None:
        self.storing.begin(step)
        self.centre = self.solved(step.moved + step.predicted)
        self.offset, self._push = self._own_offset + self.centre, self.adjoint(self.centre)
        self.level = self.max(self.offset) / self.max(self.ones)
        self._centre_load()

    def _take_data(self) -> None:
        super()._take_data()
        self._centre_load()

    def _balance(self, lenient: bool) -> None:
        super()._balance(lenient)
        self._own_sources = self._source_total

    def _centre_load(self) -> None:
        """What is stored counts towards the throughflow, as a sink does."""
        self.load = self._load = self.equations.load + self._push
        if self.max(self.load * self.free / self._widths) <= _ROUND_OFF * self.level:
            self.load[self.free] = 0
        drive, least = self.norm(self.load * self.free), _CALM * self._largest_entry * self.level
        self.load_size, self._calm = max(drive, least), drive / least if drive < least else 1.0
        stored = np.abs(self._by_cell(self.storing.step.last_rate)).sum()
        self._source_total = self._own_sources + self.comm.allreduce(stored)
        self.forget()

    def imbalance(self, u: np.ndarray, multiplier: np.ndarray) -> np.ndarray:
        return super().imbalance(u, multiplier) - self.storing.violation(multiplier)

    def effect(self, turn: np.ndarray, change: np.ndarray) -> np.ndarray:
        """On the imbalance, of slight changes in u and in the multiplier."""
        return self.constrain(turn) - self.storing.slope(change)

    def residual(self, u: np.ndarray, momentum: np.ndarray, mass: np.ndarray) -> Residual:
        return super().residual(u, momentum, mass if self.demand_size or self._calm == 1 else self._calm * mass)

    def conserve(self, u: np.ndarray, z: np.ndarray, weight: np.ndarray) -> None:
        """Makes the net imbalance round-off, by adding a constant to z. `weight` is about the inverse of F″."""
        ones = self.ones * ~self.floating.inside
        flow, stored = weight * self._boundary, self.storing.slope(ones)
        if ease := self.dot(flow, self._boundary) + self.dot(ones, stored):
            rise = self.dot(ones, self.imbalance(u, z)) / ease
            z += rise * ones
            u -= rise * flow

    @property
    def source_rate(self) -> float:
        """Of the cells' sources together."""
        return -self.dot(self.ones[: self.cell_rows], self.g[: self.cell_rows])

    def _levelled(self, multiplier: np.ndarray) -> np.ndarray:
        """A closed piece that stores nothing keeps its mean."""
        return self.initial + self.floating.centred(multiplier - self.initial) if self.floating.count else multiplier

    def solution(self, u: np.ndarray, solved: np.ndarray, is_regularised: bool = False) -> Solution:
        work = self.dot(self.equations.load, u) - self.dot(self._own_offset, self.constrain(u))
        return replace(super().solution(u, solved, is_regularised), load_work=work)
