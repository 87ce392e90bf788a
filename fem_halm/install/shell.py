"""Runs commands with their output in a log."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path

from fem_halm.install.system import InstallError


class Shell:
    """Its commands hold the descriptor `lock` too: if only this process is killed, the next build waits for them."""

    def __init__(self, log: Path, environment: Mapping[str, str], lock: int) -> None:
        self.log, self._lock, self._environment = log, lock, environment
        self.cpu_seconds = 0.0

    def __call__(self, *command: str | Path, cwd: Path | None = None, **variables: str) -> None:
        """By default it runs in the user's directory, where relative paths in pip's settings start: give Python -P."""
        with self.log.open("a") as log:
            print("$", *command, file=log, flush=True)
            process = subprocess.Popen(
                command,
                cwd=cwd,
                env={**self._environment, **variables},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self._lock],
            )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        self.cpu_seconds += usage.ru_utime + usage.ru_stime
        if process.returncode:
            tail = "\n".join(self.log.read_text(errors="replace").splitlines()[-15:])
            raise InstallError(f"the installation failed. Start again to resume it. {self.log} ends with:\n{tail}")
