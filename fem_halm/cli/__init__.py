"""Arguments in, exit status out: 0 done, 1 did not converge, 2 bad input."""

import os
import signal
import sys
from typing import NoReturn

from fem_halm.errors import ConvergenceError, InputError, is_out_of_memory

_INTERNAL_ERROR = 70  # EX_SOFTWARE


def main() -> NoReturn:
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads its BLAS
    arguments, sys.argv[1:] = sys.argv[1:], []  # PETSc would read them as its own options
    sys.exit(run(arguments))


def run(arguments: list[str]) -> int:
    import typer

    from fem_halm.cli.app import app
    from fem_halm.cli.console import complain
    from fem_halm.errors import Interrupted
    from fem_halm.install.system import InstallError

    try:
        status = int(app(arguments or ["--help"], prog_name="fem-halm", standalone_mode=False) or 0)
        if status == 128 + signal.SIGINT:  # Typer's way to report Ctrl-C
            raise KeyboardInterrupt
        return status
    except ConvergenceError as error:
        complain(str(error))
        return 1
    except (InputError, InstallError) as error:
        complain(str(error))
        return 2
    except Interrupted as error:
        complain(str(error))
        return 128 + error.number
    except (KeyboardInterrupt, typer.Abort):
        complain("interrupted")
        return _alone(128 + signal.SIGINT)
    except Exception as error:
        if hasattr(error, "format_message"):  # the command line itself is wrong
            complain(f"{error.format_message()} See fem-halm --help.")
            return 2
        return _alone(_unexpected(error))


def _unexpected(error: Exception) -> int:
    """An error that perhaps only this rank has met."""
    from fem_halm.cli.console import complain_first

    if os.environ.get("FEM_HALM_TRACEBACK"):
        import traceback

        traceback.print_exception(error)
    if is_out_of_memory(error):
        complain_first("out of memory; use fewer cells, or more machines")
        return 2
    complain_first(f"internal error: {error!r}. Set FEM_HALM_TRACEBACK=1 for details, and please report it.")
    return _INTERNAL_ERROR


def _alone(status: int) -> int:
    """Ends the other ranks too, which may be waiting for this one."""
    from fem_halm.parallel import world

    if world().size > 1:
        world().Abort(status)
    return status
