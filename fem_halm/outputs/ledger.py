"""Replaces a group of files in a directory, whole or not at all, from one process.

The directory's hidden folder holds

    GROUP.json      the manifest: the size and checksum of each of the group's files
    GROUP.pending   the next manifest. Once it exists the new files have won, and whoever finds it moves them in
    tmp*/           files being written; without a pending manifest that names it, rubbish
    spools/         the frames of unfinished runs in time, which `OutputDirectory` keeps
"""

import itertools
import json
import logging
import os
import shutil
import signal
import tempfile
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from fem_halm.errors import InputError

HIDDEN = ".fem-halm"
_VERSION = 1
_LAST = "summary.json"  # scripts wait for it, so it announces a complete set


class Ledger:
    """Knows which files in `root` are ours. The caller holds the directory's lock."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.hidden = root / HIDDEN

    def names(self, group: str) -> list[str]:
        return sorted(self._files(group))

    def is_unchanged(self, group: str, name: str) -> bool:
        mark = self._files(group).get(name)
        return mark is not None and _unchanged(self.root / name, mark)

    def stage(self) -> Path:
        # A fresh name each time: other nodes of a network file system may have cached the last one.
        return Path(tempfile.mkdtemp(prefix="tmp", dir=self.hidden))

    def commit(self, group: str, staging: Path) -> None:
        """Makes the files in `staging` the group's."""
        if (self.hidden / f"{group}.pending").exists():  # an error cut the last commit short
            self._finish(group)
        files = {}
        for path in sorted(staging.rglob("*")):
            _sync(path)
            if path.is_file():
                files[path.relative_to(staging).as_posix()] = _fingerprint(path)
        for other in self.hidden.glob("*.json"):
            if other.stem != group and (shared := files.keys() & self._files(other.stem).keys()):
                raise InputError(f"{self.root / min(shared)} belongs to the {other.stem}. Choose another --output.")
        _sync(staging)
        draft = self.hidden / f"{staging.name}.draft"
        draft.write_text(json.dumps({"version": _VERSION, "staging": staging.name, "files": files}), encoding="utf-8")
        _sync(draft)
        with _signals_deferred():
            draft.replace(self.hidden / f"{group}.pending")
            _sync(self.hidden)
            self._finish(group)

    def recover(self) -> None:
        """Finishes what a killed run had committed, and deletes what it had not."""
        for manifest in self.hidden.glob("*.json"):
            _read(manifest)
        with _signals_deferred():
            for pending in sorted(self.hidden.glob("*.pending")):
                self._finish(pending.stem)
        for rubbish in self.hidden.glob("tmp*"):
            if rubbish.suffix == ".draft":
                rubbish.unlink()
            elif rubbish.is_dir():
                shutil.rmtree(rubbish, ignore_errors=True)

    def abandon(self, group: str, staging: Path) -> None:
        """Deletes `staging`, unless a half-finished commit still needs it."""
        if not (self.hidden / f"{group}.pending").exists():
            shutil.rmtree(staging, ignore_errors=True)
            with suppress(OSError):
                (self.hidden / f"{staging.name}.draft").unlink()

    def _files(self, group: str) -> dict[str, list[int]]:
        manifest = self.hidden / f"{group}.json"
        return _read(manifest)["files"] if manifest.exists() else {}

    def _finish(self, group: str) -> None:
        """Carries out a pending manifest. It may be killed anywhere and run again."""
        pending = self.hidden / f"{group}.pending"
        new = _read(pending)
        staging = self.hidden / new["staging"]
        ours = {name for name, mark in self._files(group).items() if _unchanged(self.root / name, mark)}
        arriving = sorted((name for name in new["files"] if (staging / name).exists()), key=lambda name: name == _LAST)
        stale = ours - new["files"].keys()

        # All that is slow comes first, so that two runs' files are side by side for a few renames only.
        for name in arriving:
            self._make_room(name, ours)
        spare = self.stage()
        for number, name in enumerate(ours):
            with suppress(OSError):  # a second link puts off freeing a large file's blocks
                os.link(self.root / name, spare / str(number))
        for name in arriving:
            (staging / name).replace(self.root / name)
        for name in stale:
            if not (self.root / name).is_dir():
                with suppress(FileNotFoundError, NotADirectoryError):
                    (self.root / name).unlink()

        for folder in sorted(_folders(stale), reverse=True):
            with suppress(OSError):  # it stays if anything is left in it
                (self.root / folder).rmdir()
        for folder in {".", *_folders(set(new["files"]))}:
            with suppress(FileNotFoundError):
                _sync(self.root / folder)
        pending.replace(self.hidden / f"{group}.json")
        _sync(self.hidden)
        for used in (staging, spare):
            shutil.rmtree(used, ignore_errors=True)

    def _make_room(self, name: str, ours: set[str]) -> None:
        for folder in sorted(_folders({name})):
            path = self.root / folder
            if folder in ours and path.is_file():
                path.unlink()
            elif path.is_symlink() or path.is_file():
                _set_aside(path)
            path.mkdir(exist_ok=True)
        if name not in ours and os.path.lexists(self.root / name):
            _set_aside(self.root / name)


def _set_aside(path: Path) -> None:
    """Renames what is in the way. Refusing instead would throw away a finished solve."""
    candidates = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in itertools.count(1))
    kept = next(candidate for candidate in candidates if not os.path.lexists(candidate))
    path.rename(kept)
    logging.getLogger("fem_halm").warning(
        "%s was in the way and is not as fem-halm wrote it, so it is kept as %s.", path, kept.name
    )


def _folders(names: set[str]) -> set[str]:
    return {str(parent) for name in names for parent in PurePosixPath(name).parents[:-1]}


def _fingerprint(path: Path) -> list[int]:
    """Size, time of last change, and CRC-32."""
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, checksum]


def _unchanged(path: Path, mark: list[int]) -> bool:
    """A file that its user has edited or replaced is no longer ours. One that was only copied still is."""
    if path.is_symlink() or not path.is_file():
        return False
    status = path.stat()
    size, changed, checksum = mark
    return status.st_size == size and (status.st_mtime_ns == changed or _fingerprint(path)[2] == checksum)


def _read(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["version"]
        if version == _VERSION:
            inside = all(not name.startswith("/") and ".." not in name.split("/") for name in manifest["files"])
            marked = all(len(mark) == 3 for mark in manifest["files"].values())
            if inside and marked and manifest["staging"].startswith("tmp") and "/" not in manifest["staging"]:
                return manifest
    except (ValueError, KeyError, TypeError, AttributeError):
        version = _VERSION
    if version != _VERSION:
        raise InputError(f"{path} is from another version of fem-halm. Use that version, or choose another --output.")
    raise InputError(f"{path}, the list of earlier results, is damaged. Delete it, or choose another --output.")


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect after the body. Masking them would not do: MPI's threads would take them."""
    caught: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not None:  # a handler set from C could not be put back
                handlers[number] = signal.signal(number, lambda received, _: caught.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for received in caught:
            signal.raise_signal(received)
