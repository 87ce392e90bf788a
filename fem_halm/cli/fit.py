"""`fem-halm fit`."""

import hashlib
import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fem_halm.cli import common
from fem_halm.cli.console import Console
from fem_halm.errors import ConvergenceError
from fem_halm.parallel import collectively, world
from fem_halm.summary import Json

if TYPE_CHECKING:
    from fem_halm.simulation.resumable import ResumableRun
    from fem_halm.studies.fitting.problem import Problem


class Noise(StrEnum):
    auto = "auto"
    constant = "constant"
    proportional = "proportional"


@common.solving_command
def fit(
    console: Console,
    flags: common.Flags,
    path: common.CaseFile,
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA.csv...", help="The files of measurements.", show_default=False)
    ],
    keys: Annotated[
        list[str],
        typer.Option("--for", metavar="KEY", help="A dotted case key to find. Repeatable.", show_default=False),
    ],
    noise: Annotated[Noise, typer.Option(help="How the readings' noise depends on their size.")] = Noise.auto,
) -> None:
    """Find keys of a case from measurements, with their standard errors. The case's values are the first guess.

    Head each column with a key of the case, which it sets; with time; or with a path in solve's JSON, which it
    measures: boundary.inlet.inflow_rate (L/min), pressure_drop (kPa)
    """
    began = time.perf_counter()
    from fem_halm.keeper import Keeper
    from fem_halm.studies.fitting.problem import read_problem
    from fem_halm.studies.fitting.report import FitReport

    keeper = Keeper(world())
    problem = keeper.keep(lambda: read_problem(path, flags.settings or [], data, keys, noise.value))
    hashes = keeper.tell(lambda: _hashes(data))
    task = {"command": "fit", "for": [each.key for each in problem.unknowns], "noise": noise.value, "data": hashes}
    with common.run_for(problem.template.case, task, console, flags) as (run, finished):
        summary = finished or _fit_and_publish(problem, run, console, began)
        console.show(summary, FitReport(summary, problem).text())
        if run.directory is not None and not finished:
            console.say(f"Results are in {run.directory.path}; open report.html there.")
        if not summary["converged"]:
            raise ConvergenceError(summary["reason"])


def _hashes(files: list[Path]) -> dict[str, str]:
    return {str(number): hashlib.sha256(file.read_bytes()).hexdigest() for number, file in enumerate(files, 1)}


def _fit_and_publish(problem: "Problem", run: "ResumableRun", console: Console, began: float) -> Json:
    from fem_halm.simulation.meshing import require_room
    from fem_halm.simulation.posed_case import versions
    from fem_halm.studies.fitting.fitter import Fitter
    from fem_halm.studies.fitting.report import FitReport
    from fem_halm.studies.series import Series

    for each in problem.experiment.runs:
        require_room(each.case, each.case.cell_count(), run.comm)
    series = Series(run, console.note)
    with run.signals_deferred():
        found, point = Fitter(series, problem).fit()
    summary = found | {"notes": series.notes, "seconds": {"total": time.perf_counter() - began}, "versions": versions()}

    def write(folder: Path) -> None:
        with collectively(run.comm):
            if run.comm.rank == 0 and run.directory is not None:
                FitReport(summary, problem).write(folder, point, run.directory.path)

    return run.publish(summary, write)
