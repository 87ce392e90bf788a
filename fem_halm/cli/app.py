"""The commands. Each imports what it needs when it runs, so that --help is instant."""

from typing import Annotated

import typer

import fem_halm
from fem_halm.cli import check, fit, init, reproduce, series, solve

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fem-halm {fem_halm.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Darcy-Forchheimer flow and the s-Laplacian, by the high-order augmented Lagrangian method.

    Exit status: 0 done, 1 did not converge, 2 bad input.
    """


def install_firedrake() -> None:
    """Build PETSc and Firedrake into this virtual environment (Debian 12; some minutes)."""
    from fem_halm.install.build import install_here

    install_here()


_CASES = solve.solve, check.check, init.init, series.study, series.sweep, series.upscale, fit.fit
for _command in (*_CASES, reproduce.reproduce, install_firedrake):
    app.command()(_command)
