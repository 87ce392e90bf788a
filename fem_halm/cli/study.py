"""`fem-halm study`."""

from typing import Annotated

import typer

from fem_halm.cli import common, series
from fem_halm.runtime import require_firedrake


def study(
    path: common.CaseFile,
    levels: Annotated[
        int, typer.Option(min=1, metavar="N", help="How many meshes: the case's own, then each with cells halved.")
    ] = 4,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Repeat the study for each value. Repeatable.")
    ] = None,
    settings: common.Settings = None,
    output: common.Output = None,
    no_output: common.NoOutput = False,
    json: common.Json = False,
    quiet: common.Quiet = False,
    resume: common.Resume = False,
) -> None:
    """Refine the mesh, and tabulate errors, rates, iterations, time and extrapolated results."""
    with common.console_for(json, quiet) as console:
        variants = series.read_variants(path, settings, vary or [])
        require_firedrake()
        from fem_halm.studies import refinement
        from fem_halm.studies.refinement_report import RefinementReport

        refinement.require_possible(variants, levels)
        series.run(
            [variant.case for variant in variants],
            {"command": "study", "levels": levels, "vary": [variant.values for variant in variants]},
            lambda solves: refinement.study(solves, variants, levels),
            lambda summary: RefinementReport(summary, variants),
            console,
            output,
            no_output,
            resume,
        )
