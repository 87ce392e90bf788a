"""The flags that commands share, and the steps with which they start."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fem_halm import summary
from fem_halm.cli.console import Console
from fem_halm.errors import InputError
from fem_halm.parallel import world
from fem_halm.runtime import importing_quickly

if TYPE_CHECKING:
    from fem_halm.cases.case import Case
    from fem_halm.outputs.directory import OutputDirectory
    from fem_halm.simulation.resumable import ResumableRun

# It takes seconds, and would look like a hang.
_COMPILING = "Compiling kernels for this kind of problem. They are kept, so later runs start sooner."

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted case key. Repeatable.")
]
Output = Annotated[
    Path | None, typer.Option("--output", metavar="DIR", help="Default: the input's stem plus -results.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else on stdout.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only errors, and the JSON if asked for.")]


@dataclass(frozen=True)
class Flags:
    """Those of every command that solves."""

    settings: Settings = None
    output: Output = None
    no_output: Annotated[bool, typer.Option("--no-output", help="Write no files.")] = False
    json: Json = False
    quiet: Quiet = False
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the output directory's checkpoint.")] = False


def solving_command(command: Callable[..., None]) -> Callable[..., None]:
    """Gives `command` its first two arguments, a console and the `Flags`. Typer sees those flags in their place."""
    own, shared = list(inspect.signature(command).parameters.values())[2:], inspect.signature(Flags).parameters

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def with_flags(**given: Any) -> None:
        flags = Flags(**{name: given.pop(name) for name in shared})
        with console_for(flags.json, flags.quiet) as console:
            command(console, flags, **given)

    with_flags.__signature__ = inspect.Signature([*own, *shared.values()])  # type: ignore[attr-defined]
    return with_flags


def console_for(json: bool, quiet: bool) -> contextlib.closing[Console]:
    return contextlib.closing(Console(json, quiet))


def read_case(path: Path, settings: list[str] | None, reader: "Callable[..., Case] | None" = None) -> "Case":
    """Rank 0 reads the files, and the others get a hollow copy."""
    from fem_halm.cases.load import load_case
    from fem_halm.keeper import Keeper
    from fem_halm.syntax.toml import parse_setting

    overrides = dict(map(parse_setting, settings or ()))
    return Keeper(world()).keep(lambda: (reader or load_case)(path, overrides))


@contextlib.contextmanager
def directory_for(stem: str, output: Path | None, no_output: bool) -> Iterator["OutputDirectory | None"]:
    from fem_halm.outputs.directory import OutputDirectory

    if no_output and output is not None:
        raise InputError("--output and --no-output contradict each other; give one")
    if no_output:
        yield None
    else:
        with OutputDirectory(output or Path(f"{stem}-results"), world()) as directory:
            yield directory


@contextlib.contextmanager
def run_for(
    case: "Case", task: summary.Json, console: Console, flags: Flags
) -> Iterator[tuple["ResumableRun", summary.Json | None]]:
    """The run; and, with --resume, its summary if it has finished already."""
    if flags.resume and flags.no_output:
        raise InputError("--resume continues from the output directory, so it cannot go with --no-output")
    with importing_quickly():
        from fem_halm.discretisation.internals import watching_compilation
        from fem_halm.simulation.resumable import ResumableRun

    announcing = watching_compilation(lambda: console.note(_COMPILING))
    with directory_for(case.path.stem, flags.output, flags.no_output) as directory, announcing:
        console.note(*case.notes)
        run = ResumableRun(case, task, world(), directory, console.say, console.advance)
        finished = run.resume() if flags.resume else None
        console.note(*finished["notes"] if finished else ())
        yield run, finished
