"""An adaptive study: meshes that are cut where the gap is, beside uniform ones with as many unknowns."""

from collections.abc import Callable, Sequence
from functools import partial

from fem_halm.errors import InputError
from fem_halm.simulation.adaptation import BULK, DeadEnd, NothingLeft, cutting_step, refined
from fem_halm.simulation.meshing import Meshing
from fem_halm.simulation.notes import advice
from fem_halm.simulation.posed_case import Answer
from fem_halm.studies import brackets
from fem_halm.studies.series import Row, Series
from fem_halm.studies.variants import Variant

MAX_LEVELS = 100


def require_possible(variants: Sequence[Variant], levels: int) -> None:
    for case in (variant.case for variant in variants):
        if case.timing:
            raise InputError(
                f"{case.path}: --adaptive needs the error bracket, which does not apply in time; leave it out"
            )
        if not case.solver.get("error_estimate", True):
            raise InputError(f"{case.path}: --adaptive needs the error bracket; remove solver.error_estimate = false")
    if levels > MAX_LEVELS:
        raise InputError(f"--levels {levels} is above the limit of {MAX_LEVELS} for --adaptive; give fewer")


def study(series: Series, variants: Sequence[Variant], levels: int) -> Row:
    found: dict[str, list[Row]] = {"levels": [], "uniform": []}
    for number, variant in enumerate(variants):
        rows = _Chain(series, variant, number, "adaptive").solve(lambda rows: len(rows) == levels)
        found["levels"] += rows
        for text in advice(brackets.accuracy_of(rows[-1]) if rows else None, is_case=True):
            series.note(f"With {variant.label}: {text}" if variant.given else text)
        if variant.case.geometry.cell not in ("triangle", "tetrahedron"):
            series.note("Only triangles and tetrahedra are cut one by one, so these levels are uniform.")
        elif len(rows) > 1:
            is_enough = partial(_has_unknowns, rows[-1]["dofs"])
            found["uniform"] += _Chain(series, variant, number, "uniform").solve(is_enough)
    return found


def _has_unknowns(count: int, rows: list[Row]) -> bool:
    """Whether the next level would be further from `count`, by their ratio, than the last."""
    return len(rows) > 1 and rows[-1]["dofs"] ** 3 >= count**2 * rows[-2]["dofs"]


class _Chain:
    """Levels of one `kind`, each made from the last and starting from its solution."""

    def __init__(self, series: Series, variant: Variant, number: int, kind: str) -> None:
        self.series, self.variant, self.number, self.kind = series, variant, number, kind
        self.case = series.without_accuracy(variant.case)

    def solve(self, is_enough: Callable[[list[Row]], bool]) -> list[Row]:
        series, rows = self.series, list[Row]()
        while not is_enough(rows) and (row := series.done(*self._names(len(rows)), self.case)):
            rows.append(row)
        if is_enough(rows):
            return rows
        # The last level that is done is solved again for its gap, from its solution. Without that, all are.
        start = series.restore(self._names(len(rows) - 1)[0], self.case) if rows else None
        rows, level = (rows, len(rows) - 1) if start else ([], 0)
        pose = partial(series.pose, self.case, meshing=start[0].meshing if start else None)
        while solved := series.solve(*self._names(level), self._labels(level), pose, start, is_interim=True):
            answer, row = solved
            if level == len(rows):
                rate = brackets.rate(rows[-1], row, self.case.geometry.dimension) if rows else None
                rows.append(row | {"rates": {} if rate is None else {"bracket": rate}})
            start = answer.posed, answer.outcome.state
            series.run.record(self._names(level)[0], rows[level], start)
            if is_enough(rows) or (finer := self._finer(answer, level)) is None:
                break
            pose, level = partial(series.pose, self.case, meshing=finer), level + 1
        return rows

    def _finer(self, answer: Answer, level: int) -> Meshing | None:
        try:
            return refined(answer, [cutting_step(answer, BULK if self.kind == "adaptive" else None)])
        except DeadEnd as end:
            is_harmless = isinstance(end, NothingLeft) or self.kind == "uniform"
            tell = self.series.note if is_harmless else self.series.fall_short
            tell(f"The study stopped after {self._names(level)[1]}: {end}.")
            return None

    def _names(self, level: int) -> tuple[str, str]:
        """The step and the title."""
        title = f"{self.kind} level {level + 1}" + f" with {self.variant.label}" * bool(self.variant.given)
        return f"{self.number}-{self.kind}-{level}", title

    def _labels(self, level: int) -> Row:
        varied = {"variant": self.number, "vary": self.variant.values} if self.variant.given else {}
        return {**varied, "level": level + 1, "refinement": self.kind}
