"""Many solves in one run: a failure of one spares the others, and a resumed run skips those that are done."""

import time
from collections.abc import Callable
from dataclasses import replace

from fem_halm.cases.case import Case
from fem_halm.errors import ConvergenceError, InputError, is_out_of_memory
from fem_halm.simulation.checkpoint import Saved
from fem_halm.simulation.meshing import Meshing
from fem_halm.simulation.notes import advice, kind_of
from fem_halm.simulation.posed_case import Answer, PosedCase
from fem_halm.simulation.resumable import ResumableRun
from fem_halm.solvers.stalling import failure
from fem_halm.summary import Json

Row = Json  # a solve's summary, with what the command adds. Checkpoints store it, so it is JSON from the start

_TRUE_OF_A_FAILURE = ("cells", "dofs", "iterations", "residual", "history", "seconds")


class Series:
    """Each solve is a `step`, whose name becomes part of a file's. Every method is collective."""

    def __init__(self, run: ResumableRun, note: Callable[..., None]) -> None:
        self.run, self._note = run, note
        self.failures: list[Row] = []
        self._own_notes: list[str] = []
        self._solves_notes: dict[str, list[str]] = {}  # by the solve's title
        self._errors: list[Exception] = []
        self._latest: Meshing | None = None
        self.shortfall: str | None = None  # the first, of the solves that converged but are less accurate than asked

    def note(self, *texts: str) -> None:
        self._own_notes += texts
        self._note(*texts)

    @property
    def notes(self) -> list[str]:
        """Of notes that differ between solves only in their figures, the last. Each says which solves it is for."""
        alike: dict[str, list[tuple[str, str]]] = {}
        for title, texts in self._solves_notes.items():
            for text in texts:
                alike.setdefault(kind_of(text), []).append((title, text))
        merged = [note for group in alike.values() for note in _merged(group, len(self._solves_notes))]
        return list(dict.fromkeys([*merged, *self._own_notes]))

    def take_notes(self, title: str, row: Row) -> None:
        self._solves_notes[title] = row["notes"]
        self._note(*row["notes"])

    def pose(self, case: Case, extra: int = 0, meshing: Meshing | None = None) -> PosedCase:
        """Without a `meshing`, on the case's own, which shares the meshes of the one before if it can."""
        self._latest = meshing or Meshing.of(case, self.run.comm, extra, like=self._latest)
        return PosedCase(case, self._latest)

    def without_accuracy(self, case: Case) -> Case:
        """For a command that chooses its own meshes."""
        if case.accuracy is not None:
            self.note("A study chooses its own meshes, so mesh.accuracy has no effect on it.")
        return replace(case, accuracy=None)

    def done(self, step: str, title: str, case: Case) -> Row | None:
        """The step's row from before `--resume`, if it meets the tolerance and the accuracy that are now asked."""
        row = self.run.done.get(step)
        if row is None or row["case"]["solver"]["tolerance"] > case.resolved["solver"]["tolerance"]:
            return None
        if case.accuracy is not None and ("shortfall" in row or row["accuracy"]["relative"] > case.accuracy):
            return None
        self.take_notes(title, row)
        return row

    def restore(self, step: str, case: Case, extra: int = 0) -> Saved | None:
        """The solution of a step that is done. A checkpoint holds only the latest."""
        return self.run.previous(step, lambda: self.pose(case, extra))

    def solve(
        self,
        step: str,
        title: str,
        labels: Row,
        pose: Callable[[], PosedCase],
        start: Saved | None = None,
        is_interim: bool = False,
    ) -> tuple[Answer, Row] | None:
        """The row has `labels` too. A solve that fails goes into `failures` instead, with no results.

        One that `is_interim` is followed by a finer one, so it needs no advice on its bracket.
        """
        began = time.perf_counter()
        try:
            posed = pose()
            self.run.say(f"Solving {title}: {posed.level.cell_count:,} cells.")
            answer = self.run.solve(posed, start and posed.guess(*start), step)
            summary = answer.posed.summarise(answer, began)
        except InputError as error:
            self._fail(InputError(f"{title}: {error}"), labels)
            return None
        except Exception as error:
            # Other ranks know nothing of this one's allocation, so there the run can only be aborted.
            if self.run.comm.size > 1 or not is_out_of_memory(error):
                raise
            self._fail(InputError(f"{title}: out of memory; use fewer cells, or more machines"), labels)
            return None
        row = summary.as_json()
        if not summary.progress.converged:
            kept = {key: row[key] for key in _TRUE_OF_A_FAILURE}
            self._fail(ConvergenceError(f"{title}: {failure(summary.progress, posed.options)}"), labels | kept)
            return None
        if summary.shortfall:
            self.fall_short(f"{title}: {summary.shortfall}")
        if is_interim:
            row["notes"] = [note for note in row["notes"] if note not in advice(summary.accuracy, is_case=True)]
        self.take_notes(title, row)
        return answer, row | labels

    def fall_short(self, reason: str) -> None:
        self.shortfall = self.shortfall or reason
        self._errors.append(ConvergenceError(reason))

    def refuse_if_empty(self) -> None:
        """Input that no solve could take must not displace earlier results."""
        if not self.run.done and all(isinstance(error, InputError) for error in self._errors):
            self.raise_failures()

    def raise_failures(self) -> None:
        if self._errors:
            first = min(self._errors, key=lambda error: not isinstance(error, InputError))
            others = len(self._errors) - 1
            raise type(first)(f"{first}" + f" ({others} more solve{'s' * (others > 1)} failed.)" * (others > 0))

    def _fail(self, error: Exception, facts: Row) -> None:
        self._errors.append(error)
        self.failures.append({**facts, "converged": False, "reason": str(error)})


def _merged(group: list[tuple[str, str]], solves: int) -> list[str]:
    """From the titles of solves and their notes, which are alike."""
    *earlier, last = dict.fromkeys(title for title, _ in group)
    texts = [text for title, text in group if title == last]
    if len(earlier) + 1 == solves and all(text in texts for _, text in group):
        return texts
    others = f", and likewise for {len(earlier)} more" * bool(earlier)
    return [f"For {last}{others}: {text}" for text in texts]


def verdict(row: Row) -> str:
    """How a solve ended, in a table's words."""
    if "shortfall" in row:
        return "ACCURACY NOT REACHED"
    return "converged" if row["converged"] else "DID NOT CONVERGE" if "iterations" in row else "NOT SOLVED"
