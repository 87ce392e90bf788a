"""The `[solver]` table, which is also the keyword arguments of `solve`."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fem_halm.errors import InputError
from fem_halm.method.settings import Settings, require_choice

PRECONDITIONERS = ("auto", "multigrid", "asm", "amg", "direct")
_SCHEDULES = ("acceleration", "averaging", "adaptive_penalty")
_KEYS: tuple[str, ...] = ("order", "epsilon", "dual_update", "tolerance", "max_iterations", *_SCHEDULES, "restart")
_KEYS += ("subproblem", "scaling", "preconditioner", "petsc", "error_estimate")


@dataclass(frozen=True, kw_only=True)
class Options(Settings):
    subproblem: str = "inexact"
    scaling: bool = True
    preconditioner: str = "auto"
    petsc: Mapping[str, object] = field(default_factory=dict)
    error_estimate: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("subproblem", self.subproblem, "inexact", "exact")
        require_choice("scaling", self.scaling, True, False)
        require_choice("error_estimate", self.error_estimate, True, False)
        require_choice("preconditioner", self.preconditioner, *PRECONDITIONERS)
        if self.tolerance >= 1:
            raise InputError(f"tolerance is relative, so it must be below 1, not {self.tolerance!r}")
        for name in _SCHEDULES:
            if getattr(self, name) and self.subproblem != "exact":
                raise InputError(f'{name} acts on solved subproblems; leave subproblem out, or set it to "exact"')

    @classmethod
    def given(cls, values: Mapping[str, Any]) -> "Options":
        """Options from those the user gave, with the defaults that suit them."""
        for key in values:
            if key not in _KEYS:
                nearest = difflib.get_close_matches(key, _KEYS, n=1)
                hint = f"did you mean {nearest[0]}?" if nearest else f"the options are {', '.join(_KEYS)}"
                raise InputError(f"{key} is not a solver option; {hint}")
        implied: dict[str, Any] = {}
        if any(values.get(name) for name in _SCHEDULES):
            implied["subproblem"] = "exact"
        if values.get("acceleration") or values.get("adaptive_penalty"):
            implied["order"] = 2.0
        return cls(**{**implied, **values})
