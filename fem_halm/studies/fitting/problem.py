"""All that a fit is given. Reading it needs no Firedrake."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fem_halm.studies.fitting.experiment import Experiment, read_experiment
from fem_halm.studies.fitting.template import Template
from fem_halm.studies.fitting.unknowns import Unknown, read_unknowns
from fem_halm.syntax.toml import Raw


@dataclass(frozen=True, eq=False)
class Problem:
    template: Template
    unknowns: Sequence[Unknown]
    experiment: Experiment
    noise: str  # auto, constant or proportional

    def settings(self, x: np.ndarray, digits: int = 17) -> dict[str, Raw]:
        """The keys that are sought, at a point of the search."""
        return {unknown.key: unknown.raw(own, digits) for unknown, own in zip(self.unknowns, x.tolist(), strict=True)}


def read_problem(path: Path, settings: Sequence[str], data: Sequence[Path], keys: Sequence[str], noise: str) -> Problem:
    template = Template(path, settings)
    unknowns = read_unknowns(template, keys)
    return Problem(template, unknowns, read_experiment(template, data, unknowns), noise)
