"""One case on one mesh: its model, its solve and its summary."""

import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

import fem_halm
from fem_halm.accuracy.estimate import Estimate, Setting
from fem_halm.cases.case import Case
from fem_halm.cases.legend import legend_of
from fem_halm.cases.resolution import unresolved
from fem_halm.cases.site import Site
from fem_halm.discretisation import numbering
from fem_halm.errors import InputError
from fem_halm.fluids.compressible import CompressiblePhase
from fem_halm.keeper import Keeper
from fem_halm.models.contract import Storage
from fem_halm.options import Options
from fem_halm.simulation.course import Course
from fem_halm.simulation.findings import Context, findings, in_users_terms
from fem_halm.simulation.meshing import Meshing
from fem_halm.simulation.notes import advice, notes_on
from fem_halm.simulation.probes import Probes
from fem_halm.simulation.terms import Terms
from fem_halm.solvers import solver
from fem_halm.solvers.solver import Observer, Outcome
from fem_halm.solvers.start import State, prolonged
from fem_halm.solvers.system import ImbalanceError
from fem_halm.summary import Balance, Derived, Json, Readings, Seconds, Summary, Throughput, duration
from fem_halm.syntax.wording import about, dotted


@dataclass(frozen=True, eq=False)
class Answer:
    """A solve, and what its model derived from it. Only one that converged has an `estimate`."""

    posed: "PosedCase"
    outcome: Outcome
    derived: Derived
    wells: Readings | None
    throughput: Throughput | None
    estimate: Estimate | None
    terms: Terms
    shortfall: str | None = None  # why mesh.accuracy was not reached
    course: Course | None = None  # these two are of a run in time
    balance: Balance | None = None

    def mesh_record(self) -> Json:
        assert self.estimate is not None
        progress, relative = self.outcome.progress, self.estimate.accuracy.relative
        return {"cells": progress.cells, "dofs": progress.dofs, "degree": self.posed.case.degree, "relative": relative}


class PosedCase:
    """`case` on a mesh, at the degree that the meshing has come to. Every method is collective."""

    def __init__(self, case: Case, meshing: Meshing) -> None:
        self.case = replace(case, degree=meshing.steps[-1].degree) if meshing.steps else case
        self.meshing, self.level, self.comm = meshing, meshing.level, meshing.level.comm
        self.options = Options.given(case.solver)
        self.site = Site(self.case, self.level, meshing.first, meshing.uniform[0])
        with self.explaining():
            self._posed = case.physics.pose(self.site)
        self.model = self._posed.model

    def guess(self, earlier: "PosedCase", state: State) -> State | None:
        """A start from another's solution, if this one's spaces hold it."""
        if earlier.case.degree > self.case.degree or not self.meshing.refines(earlier.meshing):
            return None
        if earlier.level is self.level and earlier.case.degree == self.case.degree:
            return state.as_guess()
        return prolonged(state, earlier.model, earlier.level, self.model, self.level)

    def solve(self, start: State | None = None, observer: Observer | None = None) -> Outcome:
        """Returns the last iterate whether or not it converged."""
        with self.explaining():
            return solver.solve(self.model, self.level, self.options, start, observer)

    @contextmanager
    def explaining(self, when: float | None = None) -> Iterator[None]:
        """Puts a refusal in the case's terms."""
        case = self.case
        with about(case.path):
            try:
                yield
                return
            except ImbalanceError as error:
                unit, phase = " m^3/s" if "rate" in case.physics.kinds.values() else "", self.model.fluid_phase
                factor, unit = (phase.density, " kg/s") if isinstance(phase, CompressiblePhase) else (1.0, unit)
                refusal = error.describe(factor * case.thickness, unit, case.physics.scalar) + self._wells_among(
                    error.rows
                )
            except InputError as error:
                refusal = str(error)
            refusal = f"by {duration(when)}, {refusal}" if when else refusal
            raise InputError(". ".join([refusal, *self.unresolved]))  # which may be the cause

    def _wells_among(self, rows: np.ndarray) -> str:
        listed = self.wells_in(rows)
        return f". It holds {listed}; a well with a radius may have the pressure instead" if listed else ""

    def wells_in(self, rows: np.ndarray) -> str:
        """The first few, in words, of those that are open in the cells whose multipliers are marked."""
        inside = numbering.cell_values(numbering.function(self.model.multiplier_space, rows))[:, 0] > 0
        wells = self._posed.completions().items()
        names = [
            name for name, (own, _) in wells if self.comm.allreduce(np.isin(own, self.level.numbers[inside]).sum())
        ]
        return ", ".join(dotted(("well", name)) for name in names[:10])

    def storage(self, initial: np.ndarray | None) -> Storage:
        """In time. The `initial` multiplier is the case's own, unless it was solved for."""
        assert self._posed.store is not None
        with self.explaining():
            return self._posed.store(initial)

    def answer(self, outcome: Outcome, reach: tuple[float, ...] = ()) -> Answer:
        """In time, `reach` is that of the scalar so far."""
        context = self._context(outcome, reach)
        with self.explaining(outcome.progress.time):
            return Answer(self, outcome, *findings(self.model, outcome, context, self.case.has_bracket))

    def glance(self, outcome: Outcome, reach: tuple[float, ...]) -> Answer:
        """The same with only what `readings` needs, which is quick."""
        context = self._context(outcome, reach)
        with self.explaining(outcome.progress.time):
            derived = self.model.read_boundaries(outcome, context.boundaries or {}, self.case.thickness)
            return Answer(self, outcome, *in_users_terms(self.model, outcome, context, derived))

    def _context(self, outcome: Outcome, reach: tuple[float, ...]) -> Context:
        readings = self._posed.well_readings(outcome)
        wells = {name: readings[name] for name in self.case.resolved["well"]} if readings else None
        return replace(self._surroundings, wells=wells, reach=reach)

    @cached_property
    def _surroundings(self) -> Context:
        case, posed = self.case, self._posed
        doubts = self._doubts() if case.has_bracket else ()
        return Context(
            setting=Setting(case.thickness, posed.wells and posed.wells.source, self.site.is_constant, doubts),
            boundaries={name: self.level.boundary_ids(markers) for name, markers in case.boundaries.items()},
            places=posed.well_places(self.level) if self.model.fluid_phase else None,
            mass_unit=legend_of(case).unit("mass_rate"),
        )

    def readings(self, answer: Answer) -> dict[str, Readings]:
        """By their keys in the JSON; only of the groups that there are."""
        equipment, outcome = self._posed.equipment, answer.outcome
        groups = {
            "boundaries": answer.derived.boundaries,
            "interfaces": equipment and equipment.readings(self.model, outcome, self.case.thickness),
            "wells": answer.wells,
            "probes": self._probes.read(outcome, answer.terms) if self.case.probes else None,
        }
        return {name: group for name, group in groups.items() if group}

    @cached_property
    def _probes(self) -> Probes:
        return Probes(self.case.probes, self.model, self.level)

    def notes(self, answer: Answer) -> list[str]:
        """On its solve and its solution."""
        with self.explaining(answer.outcome.progress.time):
            return notes_on(self.site, self._posed, answer.outcome, answer.derived, answer.wells or {}, answer.terms)

    def well_tracks(self) -> dict[str, np.ndarray]:
        """The (x, y) of each well's cells; just one, if it is vertical."""
        tracks = {}
        for name, (cells, shares) in self._posed.completions().items():
            centres = self.level.centres(cells)[:, :2]
            is_vertical = "cells" not in self.case.resolved["well"][name]
            tracks[name] = np.average(centres, 0, shares)[None] if is_vertical else np.unique(centres, axis=0)
        return tracks

    @cached_property
    def unresolved(self) -> list[str]:
        """A note for each formula that is too fine for this mesh."""
        return Keeper(self.comm).tell(lambda: unresolved(self.case, self.level.geometry))

    def _doubts(self) -> tuple[str, ...]:
        """Where the model's data is not the case's, the bracket cannot know."""
        case = self.case
        laws = [each for each in case.formulas if each.name not in ("source", "force") and not each.markers]
        sampled = (each.formula for each in case.formulas if each.is_sampled or (case.is_two_point and each in laws))
        is_kept = all(self.site.is_flat(formula, case.geometry, np.unique(self.site.origins)) for formula in sampled)
        doubts = {
            "the cells miss part of a formula, so it may not hold": bool(self.unresolved),
            "it is for a formula's values at the first cells' centres": not is_kept,
        }
        return tuple(reason for reason, holds in doubts.items() if holds)

    def summarise(self, answer: Answer, began: float) -> Summary:
        """The total time counts from `began`, by `time.perf_counter`."""
        case, outcome = self.case, answer.outcome
        accuracy = answer.estimate.accuracy if answer.estimate else None
        if accuracy and case.accuracy is not None:
            accuracy = replace(accuracy, meshes=[*(step.solved for step in self.meshing.steps), answer.mesh_record()])
        doubts, course = self.notes(answer), answer.course
        readings: Json = course.row if course else self.readings(answer)
        if course:
            doubts += [note for note in course.notes.values() if not note.endswith(tuple(doubts))]
        return Summary(
            progress=outcome.progress,
            notes=[*case.notes, *self.unresolved, *doubts, *advice(accuracy, is_case=True)],
            derived=replace(answer.derived, boundaries=readings.get("boundaries", answer.derived.boundaries)),
            throughput=answer.throughput,
            accuracy=accuracy,
            shortfall=answer.shortfall,
            wells=readings.get("wells"),
            completions=self._completions(answer),
            interfaces=readings.get("interfaces"),
            probes=readings.get("probes"),
            mean_pressure=readings.get("mean_pressure"),
            balance=answer.balance,
            times=course.reports if course else None,
            errors=self._errors(answer) if case.exact else None,
            model=case.model,
            case=case.resolved,
            inputs=case.files,
            versions=versions(),
            seconds=Seconds(time.perf_counter() - began, outcome.seconds),
        )

    def _completions(self, answer: Answer) -> dict[str, list[Json]] | None:
        bores, network, phase = self._posed.bores, self.model.link_network, self.model.fluid_phase
        found = bores.inflows(network, answer.outcome) if bores and network else None
        if not (found and phase and answer.wells):
            return found
        bottoms = {name: answer.wells[name]["bottom_hole_pressure"] for name in found}
        return {
            name: [cell | phase.flows("rate", cell["rate"], bottoms[name]) for cell in cells]
            for name, cells in found.items()
        }

    def _errors(self, answer: Answer) -> dict[str, float]:
        errors, names, mesh, outcome = {}, self.model.reported_names, self.level.mesh, answer.outcome
        vector, scalar = answer.terms.fields(outcome.u, outcome.multiplier)
        weight = 1 if self.site.ring is None else self.site.ring
        live = weight * numbering.cell_function(mesh, self.model.live_cells)
        measure = fd.dx(domain=mesh, degree=2 * self.case.degree + 3)

        def norm(difference: Expr) -> float:
            return float(np.sqrt(fd.assemble(live * fd.inner(difference, difference) * measure)))

        if self._posed.exact_vector is not None:
            errors[names.field] = norm(vector - self._posed.exact_vector)
        if (exact := self._posed.exact_scalar) is not None:
            if outcome.floating.count and scalar is outcome.multiplier:  # there, compare up to a constant
                space = self.model.multiplier_space
                moments = numbering.values(fd.assemble(weight * exact * fd.TestFunction(space) * measure))
                means = outcome.floating.means(np.pad(moments, (0, len(outcome.state.nodes))))[: len(moments)]
                exact = exact - numbering.function(space, means)
            errors[names.multiplier] = norm(scalar - exact)
        return errors


def versions() -> dict[str, str]:
    return {
        "fem-halm": fem_halm.__version__,
        "firedrake": metadata.version("firedrake"),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
