"""Makes roots and powers differentiable at zero, without changing their values anywhere else."""

from typing import Any

import ufl
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.multifunction import MultiFunction

# Lost in any sum with a physical value, yet its power −2 is still finite.
TINY = 1e-100


class _Guard(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def sqrt(self, _: Any, operand: Any) -> Any:
        return ufl.sqrt(operand + TINY)

    def power(self, _: Any, base: Any, exponent: Any) -> Any:
        return (base if isinstance(exponent, ufl.classes.IntValue) else base + TINY) ** exponent


def guarded(form: Any) -> Any:
    """UFL's derivative of |u|³ is 0/0 at u = 0, where every solve starts. That of the guarded form is 0."""
    return map_integrand_dags(_Guard(), form)
