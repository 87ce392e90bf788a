"""Solves a model on its mesh, and sums up the outcome."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fem_halm.discretisation import boundaries, elements, numbering
from fem_halm.discretisation.boundaries import Ids
from fem_halm.discretisation.levels import Level
from fem_halm.errors import InputError
from fem_halm.models.bound import energy_bound
from fem_halm.models.darcy_forchheimer import DarcyForchheimer
from fem_halm.models.energy import ConstrainedEnergy
from fem_halm.models.flux import FluxEnergy
from fem_halm.models.s_laplacian import SLaplacian
from fem_halm.options import Options
from fem_halm.simulation.result import Result
from fem_halm.solvers.run import Run, State, running

Observer = Callable[[Run], object]  # called after each outer iteration, on every rank


def solve_model(
    problem: ConstrainedEnergy,
    level: Level,
    options: Options,
    start: State | None = None,
    observer: Observer | None = None,
    named: Mapping[str, Ids] | None = None,
) -> Result:
    """Returns the last iterate whether or not it converged. `named` are the boundaries to report."""
    began = time.perf_counter()
    try:
        with running(problem, level, options) as run:
            for _ in run.iterate(start):
                if observer is not None:
                    observer(run)
            if isinstance(problem, SLaplacian) and run.converged:
                run.subproblem.conserve()
    except PETSc.Error as error:
        if not options.petsc:
            raise
        lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:] if "() at " not in line]
        raise InputError(f"PETSc refused the options {dict(options.petsc)}: {' '.join(lines).strip()}") from error
    seconds = time.perf_counter() - began
    result = snapshot(run)
    summary = result.summary
    problem.u.assign(result.u)
    if isinstance(problem, FluxEnergy):
        named = {str(name): (name,) for name in boundaries.known_ids(level.mesh)} if named is None else named
        offset = problem._moments(problem._offset, boundaries.everywhere(level.mesh))
        summary["boundaries"] = _boundary_values(problem, run, result, named, offset)
    if isinstance(problem, SLaplacian):
        smoothed = run.subproblem.smoothing.ratio > 0
        summary["energy"], summary["bound"] = energy_bound(problem, result.u, summary["mass_balance"], smoothed)
    elif isinstance(problem, DarcyForchheimer):
        summary.update(_losses(problem, run, offset))
    else:
        summary["energy"] = float(fd.assemble(problem.energy))
    summary["notes"] += _level_notes(problem, run)
    summary["seconds"] = {"total": time.perf_counter() - began, "solve": seconds}
    return result


def snapshot(run: Run) -> Result:
    """The present iterate, with the part of the summary that costs nothing."""
    system, state, names = run.system, run.state(), run.problem._names
    residual = run.subproblem.residual
    summary = {
        "converged": run.converged,
        "cells": run.level.cell_count,
        "dofs": system.dofs,
        "ranks": system.comm.size,
        "preconditioner": run.preconditioner.name,
        "iterations": run.iterations,
        "residual": residual.total,
        "mass_balance": residual.mass_balance,
        "history": state.history,
        "notes": list(run.preconditioner.notes),
    }
    multiplier = system.floating.centred(state.multiplier + run.offset)
    u = numbering.function(system.space, state.u, names[0])
    return Result(
        u, numbering.function(system.multipliers, multiplier, names[1]), summary, state, residual.flows, system.floating
    )


def failure(result: Result, options: Options) -> str:
    """Why a solve that did not converge stopped, and what to try."""
    summary = result.summary
    done, residual = summary["iterations"]["outer"], summary["residual"]
    if not np.isfinite(residual):
        advice = "The iterates overflowed: check that the coefficients are finite and the energy is convex"
    elif options.order < 2 or options.averaging:
        advice = "These settings converge sublinearly: try order = 3 without averaging, or a larger tolerance"
    elif options.dual_update == "explicit" and options.subproblem == "exact" and options.order > 2:
        advice = 'The explicit update loses digits above order 2: try dual_update = "stable"'
    elif done >= options.max_iterations:
        advice = "Try a larger max_iterations, or a smaller epsilon"
    elif residual < 1e-10:
        advice = "It has stalled at round-off: try a larger tolerance"
    else:
        advice = 'It has stalled: try preconditioner = "direct", or a larger tolerance'
    return (
        f"no convergence after {done} iteration{'s' * (done != 1)}: the residual is {residual:.2e} and the mass "
        f"balance {summary['mass_balance']:.1e}, against a tolerance of {options.tolerance:g}. {advice}."
    )


def _level_notes(problem: ConstrainedEnergy, run: Run) -> list[str]:
    floating, comm = run.system.floating, run.system.comm
    count = floating.count
    if isinstance(problem, FluxEnergy):  # each cell that lets nothing through is a closed piece of its own
        count -= comm.allreduce(int(np.count_nonzero(~problem._live_cells)))
    whole = count == 1 and not comm.allreduce(int(not floating.inside.all()))
    where = "the domain" if whole else f"{count} closed piece{'s' * (count > 1)} of the domain"
    return [f"No boundary fixes the {problem._names[1]} in {where}, so its mean there is set to zero."] if count else []


def _boundary_values(
    problem: FluxEnergy, run: Run, result: Result, named: Mapping[str, Ids], offset: np.ndarray
) -> dict[str, Any]:
    """Where the flow is fixed, the momentum equation's residual is the force that fixes it: −∮ p φ·n."""
    system, facets, u = run.system, problem._facets, run.subproblem.u
    reaction = system.gradient(u) + system.adjoint(numbering.values(result.multiplier) - run.offset)
    moments = np.where(problem._natural, problem._given_moments(), offset - reaction)
    found = {}
    for name, ids in named.items():
        mask = np.flatnonzero(problem._open(ids))
        area = facets.area(mask)
        mean = facets.mean_times_area(moments, mask) / area if area else None
        found[name] = {"outflow": facets.outflow(u, mask) + 0.0, problem._names[1]: mean}
    return found


def _losses(problem: DarcyForchheimer, run: Run, offset: np.ndarray) -> dict[str, Any]:
    """F(u) as the user posed it, and how much inertia mattered. `offset` is ∮ φ·n times the pressure taken out."""
    system, u, flows = run.system, run.subproblem.u, run.subproblem.residual.flows
    test = fd.TestFunction(fd.VectorFunctionSpace(system.mesh, "DG", 0, dim=2))
    measure = fd.dx(degree=elements.product_degree(system.mesh, problem._degree))
    parts = fd.assemble((problem._viscous(problem.u) * test[0] + problem._inertial(problem.u) * test[1]) * measure)
    viscous, inertial = parts.dat.data_ro.reshape(-1, 2).T
    largest = max(system.comm.allgather(np.max(inertial[viscous > 0] / viscous[viscous > 0], initial=0)))
    linear, quadratic = system.comm.allreduce(np.array([viscous.sum(), inertial.sum()]))
    # The work that the pressure taken out does on the sources and the inflows.
    taken_out = system.dot(run.offset, system.g) + system.dot(offset * ~problem._natural, u)
    return {
        "energy": float(linear / 2 + quadratic / 3 + system.dot(system.load, u) - taken_out),
        "inertia": {
            "forchheimer_number": float(largest) if flows else 0.0,
            "dissipation_share": float(quadratic / (linear + quadratic)) if flows and linear else 0.0,
        },
    }
