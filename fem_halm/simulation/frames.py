"""The fields at time 0 and at each report, which wait in the output directory until the run is published."""

import os
import shutil
from pathlib import Path

from fem_halm.outputs.directory import OutputDirectory
from fem_halm.outputs.vtk import write_collection
from fem_halm.parallel import collectively
from fem_halm.simulation.export import cell_fields, write_fields
from fem_halm.simulation.posed_case import Answer


class Frames:
    """They are kept under the `name` of their run, so that `--resume` finds those that it does not make again."""

    def __init__(self, directory: OutputDirectory, name: str) -> None:
        self._directory, self._name = directory, name

    def add(self, number: int, answer: Answer) -> None:
        """Collective."""
        with self._directory.spooling(self._name, _folder(number)) as folder:
            write_fields(folder, answer, cell_fields(answer))

    def publish(self, folder: Path, answer: Answer) -> None:
        """Collective."""
        if answer.course is None:
            return
        with collectively(answer.posed.comm):
            if answer.posed.comm.rank == 0:
                listed = []
                for number, time in enumerate(answer.course.shown_times):
                    own = self._directory.spool(self._name) / _folder(number)
                    for file in own.glob("solution.*vtu"):
                        shutil.copytree(own, folder / "times" / own.name, copy_function=_link)
                        listed.append((time, f"times/{own.name}/{file.name}"))
                write_collection(folder / "solution.pvd", listed)


def _folder(number: int) -> str:
    return f"{number:04d}"


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:  # some file systems have no links
        shutil.copy2(source, target)
