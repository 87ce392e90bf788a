"""The parameters of the outer loop."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from fem_halm.errors import InputError


def require_above(name: str, value: object, bound: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not bound < float(value) < math.inf:
        raise InputError(f"{name} must be a number above {bound:g}, not {value!r}")


def require_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} must be a whole number from 1 up, not {value!r}")


def require_choice(name: str, value: object, *choices: object) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Messages about a bad value start with the name of its field."""

    order: float = 3.0  # r
    epsilon: float = 1e-2  # ε
    dual_update: str = "stable"
    tolerance: float = 1e-8
    max_iterations: int = 100
    acceleration: bool = False  # He and Yuan
    averaging: bool = False  # Oikonomidis et al.'s anchor
    adaptive_penalty: bool = False  # their baseline
    restart: bool = True  # begin acceleration or averaging anew whenever the residual has fallen fivefold
    adaptive_ratio: float = 0.1  # δ: the fall in the violation that leaves the penalty alone
    adaptive_factor: float = 2.0  # what ε is otherwise divided by
    dual_step: float = 1.0  # Rockafellar's r′/r

    def __post_init__(self) -> None:
        require_above("order", self.order, 1)
        require_above("epsilon", self.epsilon, 0)
        require_above("tolerance", self.tolerance, 0)
        require_choice("dual_update", self.dual_update, "stable", "explicit")
        require_count("max_iterations", self.max_iterations)
        for name in ("acceleration", "averaging", "adaptive_penalty", "restart"):
            require_choice(name, getattr(self, name), True, False)
        require_above("adaptive_factor", self.adaptive_factor, 1)
        for name, limit in (("adaptive_ratio", 1), ("dual_step", 2)):
            require_above(name, getattr(self, name), 0)
            if getattr(self, name) >= limit:
                raise InputError(f"{name} must be below {limit}, not {getattr(self, name)!r}")
        if self.acceleration and self.averaging:
            raise InputError("acceleration and averaging both choose where the next step starts; keep one of them")
        if self.acceleration and self.order != 2:
            raise InputError(f"acceleration is defined for order 2 only, not {self.order:g}; set order = 2")
        if self.dual_step != 1 and self.order != 2:
            raise InputError(f"dual_step is defined for order 2 only, not {self.order:g}; set order = 2")
        if self.dual_step != 1 and (self.acceleration or self.averaging):
            raise InputError("dual_step must be 1 with acceleration or averaging, which rest on the full step")
