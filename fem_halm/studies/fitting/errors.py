"""Standard errors at the end of a search, and how far they can be trusted."""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from fem_halm.studies.fitting.search import Fit

_PART = 0.02  # the least share of a parameter in a blind direction
_INFLATED, _VAGUE = 5.0, 0.3  # an error that the other parameters multiply by the one, to more than the other
_HOPELESS = 100.0  # or multiply by this, to whatever size


class Errors:
    """In the search's coordinates."""

    def __init__(self, fit: Fit) -> None:
        assert fit.weighing is not None and fit.directions is not None and fit.felt is not None
        self.weighing, self._directions, self._felt = fit.weighing, fit.directions, fit.felt
        self._covariance = self._directions.seen @ self.weighing.covariance @ self._directions.seen.T
        self._jacobian = self._directions.jacobian / self.weighing.sigmas[:, None]
        self._is_blind = np.linalg.norm(self._directions.blind, axis=1) > _PART
        self._deviations = np.sqrt(self._covariance.diagonal())

    @cached_property
    def standard(self) -> np.ndarray:
        """NaN where the readings do not determine the parameter, or leave nothing to tell their noise by."""
        return np.where(self._is_blind | (self.weighing.freedom < 1), np.nan, self._deviations)

    @cached_property
    def correlations(self) -> np.ndarray:
        return self._covariance / np.outer(self.standard, self.standard)

    @property
    def idle(self) -> list[int]:
        """The parameters that have no effect."""
        return [index for index, signs in self._felt.items() if not signs]

    @property
    def limited(self) -> dict[int, int]:
        """Those that are bounded on one side only, with the sign of that side."""
        return {index: sum(signs) for index, signs in self._felt.items() if len(signs) == 1}

    @cached_property
    def entangled(self) -> list[list[int]]:
        """The sets of parameters that make up for each other."""
        inflation = self._deviations * np.linalg.norm(self._jacobian, axis=0)
        is_loose = (inflation > _HOPELESS) | ((inflation > _INFLATED) & (self._deviations > _VAGUE))
        blind = self._directions.blind
        links = np.abs(blind @ blind.T) > _PART**2
        links |= (np.abs(np.nan_to_num(self.correlations)) > 0.7) & (is_loose | is_loose[:, None])
        is_apart = np.isin(np.arange(len(links)), list(self.limited)) & ~self._is_blind  # it is too slight to matter
        links &= ~is_apart & ~is_apart[:, None]
        count, labels = connected_components(links, directed=False)
        sets = [np.flatnonzero(labels == label).tolist() for label in range(count)]
        return [members for members in sets if len(members) > 1]

    def shifts(self, change: np.ndarray) -> np.ndarray:
        """How the best fit would move, if the model's values were to change by that."""
        seen = self._directions.seen
        moves = seen @ np.linalg.lstsq(self._jacobian @ seen, -change / self.weighing.sigmas, rcond=None)[0]
        return np.where(self._is_blind, np.nan, moves)
