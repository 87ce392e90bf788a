"""The output directory: checked before the solve, used by one run at a time, and written whole or not at all."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Self

from fem_halm.errors import InputError
from fem_halm.outputs.ledger import Ledger
from fem_halm.parallel import Communicator, FileError, collectively

_SPOOLS = "spools"


class OutputDirectory:
    """Holds the directory until `close()`, the end of a `with` block, or the end of the process.

    Files come in independent groups, such as "results" and "checkpoint". Constructing it, `publish` and `discard`
    are collective.
    """

    def __init__(self, path: str | Path, comm: Communicator) -> None:
        self.path = Path(path)
        self._comm = comm
        self._ledger = Ledger(self.path.absolute())
        self._lock: BinaryIO | None = None
        try:
            with self._worded(), collectively(comm):
                if comm.rank == 0:
                    self._open()
            with self._worded(), collectively(comm):
                self._probe()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Lets another run use the directory."""
        if self._lock is not None:
            self._lock.close()

    def files(self, group: str) -> list[Path]:
        """The group's files that are still there. Any rank may ask alone."""
        return [path for name in self._ledger.names(group) if (path := self.path / name).exists()]

    def is_unchanged(self, group: str, name: str) -> bool:
        """Whether this file of the group is still as it was written."""
        return self._ledger.is_unchanged(group, name)

    @contextmanager
    def publish(self, group: str) -> Iterator[Path]:
        """Gives every rank the same empty folder, whose files replace the group's if the body ends cleanly.

        The body may make collective calls. Wrap each rank's own writes in `collectively`.
        """
        comm, staging = self._comm, None
        with self._worded():
            try:
                with collectively(comm):
                    if comm.rank == 0:
                        staging = self._ledger.stage()
                shared = comm.bcast(staging, root=0)
                yield shared
                comm.barrier()
                with collectively(comm):
                    if comm.rank == 0:
                        self._ledger.commit(group, shared)
            except BaseException:
                # Nothing collective here: the other ranks may not have failed.
                if staging is not None:
                    self._ledger.abandon(group, staging)
                raise

    def discard(self, group: str) -> None:
        """Removes the group's files."""
        with self.publish(group):
            pass

    def spool(self, run: str) -> Path:
        """Where an unfinished run keeps the parts of its results."""
        return self._ledger.hidden / _SPOOLS / run

    @contextmanager
    def spooling(self, run: str, part: str) -> Iterator[Path]:
        """As `publish`, but the folder becomes that part of the run's spool."""
        comm, target = self._comm, self.spool(run) / part
        with self._worded():
            with collectively(comm):
                staging = self._ledger.stage() if comm.rank == 0 else None
            yield (shared := comm.bcast(staging))
            comm.barrier()
            with collectively(comm):
                if comm.rank == 0:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    shutil.rmtree(target, ignore_errors=True)
                    shared.replace(target)

    def discard_spools(self) -> None:
        if self._comm.rank == 0:
            shutil.rmtree(self._ledger.hidden / _SPOOLS, ignore_errors=True)

    def _open(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"The output directory {self.path} is a file. Choose another with --output.")
        self._ledger.hidden.mkdir(parents=True, exist_ok=True)
        self._lock = (self._ledger.hidden / "lock").open("ab")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another run is writing to {self.path}. Wait for it to end, or choose another directory with --output."
            ) from None
        except OSError:
            pass  # some cluster file systems have no locks, and a run must still be possible there
        self._ledger.recover()

    def _probe(self) -> None:
        """Writes real bytes, since permissions say nothing of a read-only or full disk."""
        if not self._ledger.hidden.is_dir():
            raise InputError(f"Rank {self._comm.rank} cannot see {self.path}. Choose an --output that all nodes share.")
        for folder in (self._ledger.root, self._ledger.hidden):
            with tempfile.TemporaryFile(dir=folder) as file:
                file.write(bytes(512))
                file.flush()
                os.fsync(file.fileno())

    @contextmanager
    def _worded(self) -> Iterator[None]:
        """Names the directory that the user chose, not a temporary file in it."""
        try:
            yield
        except (OSError, FileError) as error:
            reason = (error if isinstance(error, FileError) else FileError.of(error)).reason
            raise InputError(f"Cannot write to the output directory {self.path}: {reason}") from error
