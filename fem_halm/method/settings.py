"""The parameters of the outer loop."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from fem_halm.errors import InputError


def require_above(name: str, value: object, bound: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not bound < float(value) < math.inf:
        raise InputError(f"{name} must be a number above {bound:g}, not {value!r}")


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

    def __post_init__(self) -> None:
        require_above("order", self.order, 1)
        require_above("epsilon", self.epsilon, 0)
        require_above("tolerance", self.tolerance, 0)
        require_choice("dual_update", self.dual_update, "stable", "explicit")
        if not isinstance(self.max_iterations, Integral) or self.max_iterations < 1:
            raise InputError(f"max_iterations must be a whole number from 1 up, not {self.max_iterations!r}")
