"""The machine: which system it is, its Debian packages, and a lock between builders."""

import fcntl
import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fem_halm.install import recipe

FIREDRAKE_INSTRUCTIONS = "https://www.firedrakeproject.org/install.html"


class InstallError(Exception):
    """The build cannot go on. The message says what to do."""


def say(message: str) -> None:
    print(f"fem-halm: {message}", file=sys.stderr, flush=True)


def require_debian_12() -> None:
    try:
        release = platform.freedesktop_os_release()
    except OSError:
        release = {}
    if (release.get("ID"), release.get("VERSION_ID")) != ("debian", "12"):
        raise InstallError(
            f"the built-in Firedrake build is for Debian 12, and this is {release.get('PRETTY_NAME', sys.platform)}. "
            f"Install Firedrake by {FIREDRAKE_INSTRUCTIONS} and activate its environment; fem-halm will use it."
        )


def missing_packages() -> list[str]:
    listing = subprocess.run(
        ["dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\\n", *recipe.DEBIAN_PACKAGES],
        capture_output=True,
        text=True,
        check=False,
    ).stdout.splitlines()
    return [name for name in recipe.DEBIAN_PACKAGES if f"{name} installed" not in listing]


def _may_sudo() -> bool:
    if not shutil.which("sudo"):
        return False
    if subprocess.run(["sudo", "-n", "true"], capture_output=True, check=False).returncode == 0:
        return True
    if not os.isatty(0):
        return False
    # Asks for the password here, where the user sees it, and not behind the log.
    return subprocess.run(["sudo", "-v"], stdout=sys.stderr, check=False).returncode == 0


def apt_commands(packages: list[str]) -> list[list[str]]:
    """The commands that install `packages` for this user. Refuses, with the line to run, one who cannot."""
    install = ["apt-get", "install", "-y", "--no-install-recommends", *packages]
    prefix = ["env", "DEBIAN_FRONTEND=noninteractive"]
    if os.geteuid() != 0:
        if not _may_sudo():
            raise InstallError(
                "some Debian packages are missing, and installing them needs root. Have this run as root, "
                f"then start again:\n  apt-get update && {' '.join(install)}"
            )
        prefix.insert(0, "sudo")
    return [[*prefix, "apt-get", "update"], [*prefix, *install]]


@contextmanager
def locked(path: Path) -> Iterator[int]:
    """Holds `path` against other builders, until every process that has the yielded descriptor closes it or dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as handle:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("waiting for another build of the same environment")
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield handle.fileno()
