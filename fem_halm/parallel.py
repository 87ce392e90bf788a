"""The communicator, with or without MPI, and errors that reach every rank."""

import errno
import os
import pickle
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias, TypeVar

from fem_halm.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

Communicator: TypeAlias = "MPI.Comm | Serial"
T = TypeVar("T")

# Set by Open MPI, by MPICH and Intel MPI, by MVAPICH, and by PMIx launchers such as srun.
_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMI_RANK", "MV2_COMM_WORLD_SIZE", "PMIX_RANK")

_PATIENCE = 20.0  # seconds for which a rank that has failed waits for the others

_FIXES = {
    errno.ENOSPC: "Free some space, or use another disk.",
    errno.EDQUOT: "Free some space, or use another disk.",
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or use another disk.",
}


class Serial:
    """A communicator of one process, with the part of mpi4py's that is used without Firedrake."""

    rank = 0
    size = 1

    def bcast(self, obj: object, root: int = 0) -> Any:
        return obj

    def gather(self, sendobj: T) -> list[T]:
        return [sendobj]

    def scatter(self, sendobj: list[T]) -> T:
        return sendobj[0]

    def allgather(self, sendobj: T) -> list[T]:
        return [sendobj]

    def allreduce(self, sendobj: T) -> T:
        return sendobj

    def barrier(self) -> None:
        pass


def world() -> Any:
    """COMM_WORLD under an MPI launcher or once MPI is loaded; otherwise `Serial`, which spares starting MPI."""
    if "mpi4py.MPI" not in sys.modules and not any(name in os.environ for name in _LAUNCHER_VARIABLES):
        return Serial()
    try:
        from mpi4py import MPI
    except ImportError as error:
        sizes = [os.environ[name] for name in _LAUNCHER_VARIABLES if name.endswith("SIZE") and name in os.environ]
        if all(size == "1" for size in sizes):
            return Serial()
        raise InputError(
            "This run was started on several MPI ranks, but mpi4py is missing. "
            "Run `fem-halm install-firedrake`, or start it without mpiexec."
        ) from error
    return MPI.COMM_WORLD


class FileError(InputError):
    """An OSError, worded for users. `reason` is the message without the file's name."""

    reason: str

    @classmethod
    def of(cls, error: OSError) -> "FileError":
        fix = _FIXES.get(error.errno or 0, "Check the path and its permissions.")
        reason = f"{error.strerror or error}. {fix}"
        worded = cls(reason if error.filename is None else f"{error.filename}: {reason}")
        worded.reason = reason
        worded.__cause__ = error
        return worded


@contextmanager
def collectively(comm: Communicator) -> Iterator[None]:
    """If the body raises on any rank, every rank raises the lowest such rank's error; an OSError as an InputError.

    The body must contain no collective call, since a rank that has failed would never reach it.
    """
    failure: Exception | None = None
    try:
        yield
    except OSError as error:
        failure = FileError.of(error)
    except Exception as error:
        failure = error
    for rank, packed in enumerate(comm.allgather(None if failure is None else _pack(failure))):
        if packed is not None:
            raise failure if failure is not None and rank == comm.rank else pickle.loads(packed)


@contextmanager
def together(comm: "MPI.Comm", kind: type[BaseException] = BaseException) -> Iterator[None]:
    """If the body raises a `kind` of error on any rank, every rank raises one. The body may make collective calls.

    Ranks that wait in such a call for one that has failed cannot be told, so then the whole run is aborted.
    """
    if comm.size == 1:
        yield
        return
    private = comm.Dup()  # so that no call of the body's is mistaken for one of these
    try:
        yield
    except kind as error:
        if not _completes(private.Ibarrier()):
            _abort(comm, error)
        private.allgather(_pack(error))
        private.Free()
        raise
    private.Ibarrier().Wait()
    failures = [packed for packed in private.allgather(None) if packed is not None]
    private.Free()
    if failures:
        raise pickle.loads(failures[0])


def _completes(request: "MPI.Request") -> bool:
    deadline = time.monotonic() + _PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(1e-3)
    return True


def _abort(comm: "MPI.Comm", error: BaseException) -> NoReturn:
    is_input = isinstance(error, InputError)
    text = error if is_input else "".join(traceback.format_exception(error))
    print(f"fem-halm: rank {comm.rank}: {text}", file=sys.stderr, flush=True)
    comm.Abort(2 if is_input else 1)


def _pack(error: BaseException) -> bytes:
    """Pickles here, because an error that cannot travel would otherwise break the allgather on one rank only."""
    try:
        packed = pickle.dumps(error)
        pickle.loads(packed)
    except Exception:
        stand_in = InputError(str(error)) if isinstance(error, InputError) else RuntimeError(repr(error))
        return pickle.dumps(stand_in)
    return packed
