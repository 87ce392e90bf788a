"""`fem-halm solve`."""

import time
from pathlib import Path

from fem_halm.cli import common
from fem_halm.cli.console import Console
from fem_halm.errors import ConvergenceError
from fem_halm.summary import Summary


@common.solving_command
def solve(console: Console, flags: common.Flags, path: common.CaseFile) -> None:
    """Solve a case, print a summary, and write summary.json, VTK files and report.html."""
    began = time.perf_counter()
    from fem_halm.cases.legend import legend_of
    from fem_halm.outputs.summary import summary_text

    case = common.read_case(path, flags.settings)
    with common.run_for(case, {"command": "solve"}, console, flags) as (run, finished):
        if finished is not None:
            console.show(finished, summary_text(Summary.from_json(finished), legend_of(case)))
            return
        from fem_halm.simulation.export import export
        from fem_halm.simulation.meshing import Meshing
        from fem_halm.simulation.posed_case import PosedCase
        from fem_halm.solvers.stalling import failure

        posed = PosedCase(case, Meshing.of(case, run.comm))
        console.say(f"Solving {case.path.name} on {posed.level.cell_count:,} cells.")
        answer = run.solve(posed)
        summary = answer.posed.summarise(answer, began)
        console.note(*summary.notes)

        def write(folder: Path) -> None:
            export(folder, answer, summary)
            if run.frames:
                run.frames.publish(folder, answer)

        stored = run.publish(summary.as_json(), write)
        console.show(stored, summary_text(summary, legend_of(case)))
        if run.directory is not None:
            console.say(f"Results are in {run.directory.path}; open report.html there.")
        if not summary.progress.converged:
            raise ConvergenceError(failure(summary.progress, posed.options))
        if summary.shortfall:
            raise ConvergenceError(summary.shortfall)
