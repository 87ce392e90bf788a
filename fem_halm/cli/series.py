"""`fem-halm study`, `sweep` and `upscale`: the commands that solve a series of cases."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Protocol

import typer

from fem_halm.cli import common
from fem_halm.cli.console import Console
from fem_halm.errors import InputError
from fem_halm.parallel import collectively, world
from fem_halm.runtime import require_firedrake
from fem_halm.summary import Json

if TYPE_CHECKING:
    from fem_halm.cases.case import Case
    from fem_halm.studies.series import Series
    from fem_halm.studies.variants import Variant


class Report(Protocol):
    def text(self) -> str: ...

    def write(self, folder: Path) -> None: ...


@common.solving_command
def study(
    console: Console,
    flags: common.Flags,
    path: common.CaseFile,
    levels: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many meshes: the case's own, then each with cells halved.")
    ] = 4,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Repeat the study for each value. Repeatable.")
    ] = None,
    adaptive: Annotated[
        bool, typer.Option("--adaptive", help="Cut only the cells where the error is, and compare with halving all.")
    ] = False,
) -> None:
    """Refine the mesh, and tabulate error brackets, errors, rates, iterations, time and extrapolated results."""
    variants = _read_variants(path, flags.settings, vary or [])
    require_firedrake()
    from fem_halm.studies import adaptive as adaptation
    from fem_halm.studies import refinement
    from fem_halm.studies.adaptive_report import AdaptiveReport
    from fem_halm.studies.refinement_report import RefinementReport

    kind = adaptation if adaptive else refinement
    kind.require_possible(variants, levels)
    task = {"command": "study" + " --adaptive" * adaptive, "levels": levels, "vary": [each.values for each in variants]}
    compute = partial(kind.study, variants=variants, levels=levels)
    report = partial(AdaptiveReport if adaptive else RefinementReport, variants=variants)
    _solve_and_report([variant.case for variant in variants], task, compute, report, console, flags)


@common.solving_command
def sweep(
    console: Console,
    flags: common.Flags,
    path: common.CaseFile,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=A,B,C", help="A dotted case key and its values.", show_default=False)
    ],
) -> None:
    """Solve once for each value of a key, each from the last, and write a table and plots.

    For a pressure-drop curve: --vary "boundary.inlet.inflow_rate=1 L/min,2 L/min,4 L/min"
    """
    if len(vary) > 1:
        raise InputError("sweep takes one --vary; to cross several keys, use study --levels 1")
    variants = _read_variants(path, flags.settings, vary)
    require_firedrake()
    from fem_halm.studies.sweep import solve_each
    from fem_halm.studies.sweep_report import SweepReport

    task = {"command": "sweep", "vary": [variant.values for variant in variants]}
    compute, report = partial(solve_each, variants=variants), partial(SweepReport, variants=variants)
    _solve_and_report([variant.case for variant in variants], task, compute, report, console, flags)


@common.solving_command
def upscale(
    console: Console,
    flags: common.Flags,
    path: Annotated[
        Path, typer.Argument(metavar="GRID_OR_CASE", help="An ECLIPSE grid, or a case file.", show_default=False)
    ],
) -> None:
    """Find the effective permeability along each axis and, given a fluid, the Forchheimer coefficient."""
    from fem_halm.cases.load import grid_case
    from fem_halm.keeper import Keeper

    case = common.read_case(path, flags.settings, grid_case)
    require_firedrake()
    from fem_halm.studies import upscaling
    from fem_halm.studies.samples import samples_of
    from fem_halm.studies.upscaling_report import UpscalingReport

    compute = partial(upscaling.upscale, case=case, samples=Keeper(world()).tell(lambda: samples_of(case)))
    _solve_and_report([case], {"command": "upscale"}, compute, partial(UpscalingReport, case=case), console, flags)


def _read_variants(path: Path, settings: list[str] | None, variations: list[str]) -> "list[Variant]":
    from fem_halm.keeper import Keeper
    from fem_halm.studies import variants

    return Keeper(world()).keep(lambda: variants.load(path, settings or [], variations))


def _solve_and_report(
    cases: "list[Case]",
    task: Json,
    compute: "Callable[[Series], Json]",
    report: Callable[[Json], Report],
    console: Console,
    flags: common.Flags,
) -> None:
    """Shows and saves what `compute` finds, and only then raises for the solves that failed."""
    began = time.perf_counter()
    from fem_halm.simulation.meshing import require_room
    from fem_halm.simulation.posed_case import versions
    from fem_halm.simulation.resumable import data_files
    from fem_halm.studies.series import Series

    for case in cases:
        require_room(case, case.cell_count(), world())
    task = {**task, "files": {name: sha for case in cases for name, sha in data_files(case).items()}}
    with common.run_for(cases[0], task, console, flags) as (run, finished):
        if finished is not None:
            console.show(finished, report(finished).text())
            return
        series = Series(run, console.note)
        with run.signals_deferred():
            found = compute(series)
        series.refuse_if_empty()
        summary = {
            "converged": not series.failures,
            **found,
            "failures": series.failures,
            **({"shortfall": series.shortfall} if series.shortfall else {}),
            "notes": series.notes,
            "seconds": {"total": time.perf_counter() - began},
            "versions": versions(),
        }

        def write(folder: Path) -> None:
            with collectively(run.comm):
                if run.comm.rank == 0:
                    report(summary).write(folder)

        console.show(run.publish(summary, write), report(summary).text())
        if run.directory is not None:
            console.say(f"Results are in {run.directory.path}.")
        series.raise_failures()
