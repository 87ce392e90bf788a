"""The drag of the open regions, which follows the flow: too slight to count, but not so slight as to be round-off."""

from dataclasses import dataclass

import numpy as np

from fem_halm.discretisation import numbering
from fem_halm.discretisation.internals import Mesh
from fem_halm.models.contract import Equations, FlowModel, Follower, Solution

# Their dissipation over the rest: what is aimed at, and what is left alone.
_AIM, _KEPT = 1e-8, (1e-10, 1e-7)
# Of the drag that they were given. With more, the flow might go round them, and so hide what they cost.
_FACTORS = 1e-16, 1e4
_BALANCED = 1e-4  # in a rougher iterate their dissipation may be its error, which is no reason to lower the drag


class Openness:
    """`factor` multiplies the drag. `is_open` marks this rank's cells. The methods are collective."""

    def __init__(self, mesh: Mesh, is_open: np.ndarray, is_fixed: bool) -> None:
        self.is_fixed, self._is_open, self._comm, self._scale = is_fixed, is_open, mesh.comm, 1.0
        self.factor = numbering.cell_function(mesh, np.ones(len(is_open)))

    def dissipations(self, model: FlowModel, solution: Solution) -> tuple[float, float]:
        """Theirs, and the rest."""
        parts = model.dissipations(solution).sum(axis=0) * solution.flows  # in the cells first
        is_open = np.pad(self._is_open, (0, len(parts) - len(self._is_open)))
        own, rest = self._comm.allreduce(np.array([parts[is_open].sum(), parts[~is_open].sum()]))
        return float(own), float(rest)

    def follow(self, model: FlowModel, solution: Solution) -> None:
        """The flow alone decides, so that a resumed solve agrees."""
        own, rest = self.dissipations(model, solution)
        scale = _scale_for(own / self._scale, rest) if np.isfinite(own + rest) else self._scale
        if scale > self._scale or solution.mass_balance < _BALANCED:
            self._scale = scale
            numbering.assign(self.factor, np.where(self._is_open, self._scale, 1.0))


def _scale_for(own: float, rest: float) -> float:
    if own == 0 or _KEPT[0] * rest <= own <= _KEPT[1] * rest:
        return 1.0
    return float(10 ** np.round(np.log10(np.clip(_AIM * rest / own, *_FACTORS))))


@dataclass(frozen=True)
class OpenFollower:
    """It goes after the model's `other` follower."""

    openness: Openness
    model: FlowModel
    other: Follower | None

    def follow(self, solution: Solution) -> None:
        if self.other:
            self.other.follow(solution)
        self.openness.follow(self.model, solution)

    def move_on(self, solution: Solution) -> None:
        if self.other:
            self.other.move_on(solution)

    def revised(self, solution: Solution, is_own: bool) -> Equations | None:
        return self.other.revised(solution, is_own) if self.other else None
