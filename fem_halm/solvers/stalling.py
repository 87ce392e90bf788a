"""When a residual has stopped falling, and what to tell the user then."""

from typing import NamedTuple

import numpy as np

from fem_halm.options import Options
from fem_halm.solvers.petsc_options import steering
from fem_halm.summary import Progress, duration

_ROUND_OFF = 1e-11  # below this, a residual that stops falling has reached round-off
STALLED = 1e-10  # a solve that ends below this has probably reached round-off too
_NEAR = 1e-3  # below this, Newton's method should converge fast
_PATIENCE = 12  # outer iterations


class Fall(NamedTuple):
    """The residual before and after a Newton step."""

    before: float = np.inf
    after: float = np.inf

    @property
    def ends_in_round_off(self) -> bool:
        return self.before / 2 < self.after < _ROUND_OFF

    def has_stalled(self, residual: float) -> bool:
        """Whether the step gained little, though the `residual` is now small."""
        return self.after > self.before / 3 and residual < _NEAR


class Patience:
    """Counts the outer iterations since the residual was last 1% better than ever."""

    def __init__(self) -> None:
        self._best, self._since = np.inf, 0

    def runs_out(self, residual: float, is_regularised: bool) -> bool:
        """While δ falls the energy changes, so its residuals cannot be compared."""
        improved = residual < 0.99 * self._best or is_regularised
        self._best, self._since = (residual, 0) if improved else (self._best, self._since + 1)
        return self._since >= _PATIENCE


def failure(progress: Progress, options: Options) -> str:
    """Why a solve that did not converge stopped, and what to try."""
    if progress.time is not None:
        return _failure_in_time(progress, progress.time, options)
    done = progress.iterations.outer
    return (
        f"no convergence after {done} iteration{'s' * (done != 1)}: the residual is {progress.residual:.2e} and the "
        f"mass balance {progress.mass_balance:.1e}, against a tolerance of {options.tolerance:g}. "
        f"{_obstacle(progress, options.tolerance)}{_advice(progress, options)}."
    )


def _failure_in_time(progress: Progress, time: float, options: Options) -> str:
    where = f"no convergence in the step from {duration(time)}, however short it was made"
    if max(progress.residual, 10 * progress.mass_balance, 10 * (progress.net_balance or 0)) <= options.tolerance:
        return f"{where}: its error stays above time.tolerance. Try a larger one, or a smaller solver.tolerance."
    cures = ["a larger max_iterations"] * (progress.iterations.outer == options.max_iterations)
    cures += ['preconditioner = "direct"'] * (progress.preconditioner != "direct")
    return (
        f"{where}: the residual is {progress.residual:.2e} and the mass balance {progress.mass_balance:.1e}, against "
        f"a tolerance of {options.tolerance:g}. Try {', or '.join([*cures, 'a larger solver.tolerance'])}."
    )


def _obstacle(progress: Progress, tolerance: float) -> str:
    """What is still unmet, if the residual is not."""
    if not progress.residual <= tolerance:
        return ""
    if 10 * max(progress.mass_balance, progress.net_balance or 0) <= tolerance:
        return "The energy is still regularised. "
    return f"The net balance is {progress.net_balance:.1e}, and both balances must be within a tenth of the tolerance. "


def _advice(progress: Progress, options: Options) -> str:
    """Never a setting that is already in use."""
    has_stalled = progress.iterations.outer < options.max_iterations
    blame = f"without the PETSc options {', '.join(keys)}" if (keys := steering(options.petsc)) else None
    if not np.isfinite(progress.residual):
        advice = "The iterates overflowed: check that the coefficients are finite and the energy is convex"
        return f"{advice}, or try {blame}" if blame else advice
    if options.order < 2 or options.averaging:
        changes = ["order = 3"] * (options.order < 2) + ["without averaging"] * options.averaging
        return f"These settings converge sublinearly: try {' '.join(changes)}, or a larger tolerance"
    if options.dual_update == "explicit" and options.subproblem == "exact" and options.order > 2:
        return 'The explicit update loses digits above order 2: try dual_update = "stable"'
    if has_stalled and progress.residual < STALLED:
        return "It has stalled at round-off: try a larger tolerance"
    if has_stalled:
        direct = 'preconditioner = "direct"' if progress.preconditioner != "direct" else None
        return f"It has stalled: try {', or '.join(filter(None, [blame or direct, 'a larger tolerance']))}"
    return f"Try {', or '.join(filter(None, ['a larger max_iterations', 'a smaller epsilon', blame]))}"
