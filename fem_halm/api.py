"""`solve` and `load_case`."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from fem_halm.errors import InputError
from fem_halm.runtime import require_firedrake

if TYPE_CHECKING:
    from firedrake import Function

    from fem_halm.cases.case import Case
    from fem_halm.models.contract import Model
    from fem_halm.simulation.library import Result


def load_case(
    path: str | os.PathLike[str], overrides: Mapping[str, object] | None = None, *, collective: bool = False
) -> "Case":
    """Reads and validates a case file. `overrides` maps dotted keys to values, as `--set` does.

    With `collective`, every MPI rank must call it, and only rank 0 reads the files and holds the whole mesh.
    """
    from fem_halm.cases import load
    from fem_halm.keeper import Keeper
    from fem_halm.parallel import world

    read = partial(load.load_case, path, overrides)
    return Keeper(world()).keep(read) if collective else read()


def solve(
    problem: "Case | Model",
    *,
    solver_parameters: Mapping[str, object] | None = None,
    initial: "Result | Function | None" = None,
    callback: "Callable[[Result], object] | None" = None,
    **options: Any,
) -> "Result":
    """Solves a case or a model. Raises `ConvergenceError`, which carries the history, if it does not converge.

    `options` are the keys of a case's `[solver]` table, and override it. `solver_parameters` go to PETSc. `initial`
    is an earlier result on the same mesh, or a field, to start from. `callback` gets each outer iterate, on every rank.
    While `firedrake.adjoint` annotates, a model's solve goes on its tape; a case's does not.
    """
    require_firedrake()
    from fem_halm.simulation import library

    for name, table in (("solver_parameters", solver_parameters or {}), ("petsc", options.get("petsc", {}))):
        if not isinstance(table, Mapping):
            raise InputError(f'{name} must be a dict of PETSc options, such as {{"ksp_monitor": True}}, not {table!r}')
    if solver_parameters is not None:
        options["petsc"] = {**options.get("petsc", {}), **solver_parameters}
    return library.solve(problem, options, initial, callback)
