"""The K and β of the uniform medium that passes the same flow: Δp/L = μ U/K + ρ β U², with U = Q/A."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import firedrake as fd
import numpy as np

from fem_halm.cases.case import Case, Condition
from fem_halm.cases.checks import extremes
from fem_halm.cases.medium import Inertia
from fem_halm.cases.permeability import largest
from fem_halm.cases.regions import identical
from fem_halm.discretisation import elements, numbering
from fem_halm.errors import InputError
from fem_halm.geometry.tensors import INFINITE
from fem_halm.keeper import Keeper
from fem_halm.models.inertia import Stretch
from fem_halm.simulation.checkpoint import Saved
from fem_halm.simulation.posed_case import PosedCase
from fem_halm.studies.samples import Sample
from fem_halm.studies.series import Row, Series

if TYPE_CHECKING:
    from fem_halm.cases.models.darcy_forchheimer import Flow  # noqa: TID251

FORCHHEIMER_NUMBERS = (0.1, 0.3, 1.0, 3.0, 10.0)  # ρ β K U/μ: inertial over viscous pressure drop
_DARCY_DROP = 1e5  # Pa; any will do, since that problem is linear
_POOR_FIT = 0.05
_OF_A_BRACKET = ("relative", "guaranteed", "reasons")


def upscale(series: Series, case: Case, samples: Mapping[str, Sample | None]) -> Row:
    """`case` is from `grid_case`, which admits no other model."""
    case = replace(case, physics=replace(case.physics, timing=None), schedules=())
    flow = cast("Flow", case.physics)
    Keeper(series.run.comm).tell(lambda: _require_measurable(case, flow))
    inertial = not identical(flow.inertia.size, 0.0)
    if inertial and not flow.fluid_given:
        series.note("Give fluid.viscosity and fluid.density to upscale the Forchheimer coefficient too.")
    inertial = inertial and flow.fluid_given
    axes: dict[str, Row] = {}
    for name, sample in samples.items():
        if sample is None:
            series.note(f"The mesh has no pair of flat sides normal to {name}, so that axis is left out.")
        axes[name] = {} if sample is None else _Axis(series, case, flow, name, sample).measure(inertial)
    is_bracketed = case.has_bracket
    keys = ["permeability", *["permeability_bounds"] * is_bracketed, *["forchheimer"] * inertial]
    return {
        **{key: [found.get(key) for found in axes.values()] for key in keys},
        "axes": {name: found for name, found in axes.items() if found},
        "case": case.resolved,
        "inputs": case.files,
    }


def _require_measurable(case: Case, flow: "Flow") -> None:
    obstacles = {
        "mesh.axisymmetric": case.is_axisymmetric,
        "an open region": not identical(flow.empty, 0.0),
        "an infinite permeability": extremes(largest(flow.permeability, case.geometry), case.geometry)[1]
        >= INFINITE / 2,
        "an interface's loss_coefficient": any(each.loss and each.loss.coefficient for each in flow.interfaces),
    }
    for name in (name for name, holds in obstacles.items() if holds):
        raise InputError(f"{case.path}: upscale cannot be used with {name}; use sweep for a curve of drop against rate")


def fit(velocities: np.ndarray, gradients: np.ndarray, resistance: float, density: float) -> tuple[float, float]:
    """The β with the least squared relative errors in Δp/L, for μ/K = `resistance`; and the largest such error."""
    excess, inertia = 1 - resistance * velocities / gradients, density * velocities**2 / gradients
    forchheimer = max(float(excess @ inertia / (inertia @ inertia)), 0.0)
    return forchheimer, float(np.abs(excess - forchheimer * inertia).max())


class _Axis:
    """Flow along one axis: first without inertia, which gives K, and then at several rates, which give β."""

    def __init__(self, series: Series, case: Case, flow: "Flow", name: str, sample: Sample) -> None:
        self.series, self.case, self.name, self.sample = series, case, name, sample
        fluid = replace(flow.fluid, gravity=None, law=None, heads=None)  # the coefficients are the medium's alone
        self.flow = replace(flow, fluid=fluid, force=None, source=0.0, wells=())
        self._last: Saved | None = None
        self._last_row: Row = {}

    def measure(self, inertial: bool) -> Row:
        sample, found = self.sample, Row(length=self.sample.length, area=self.sample.area)
        darcy, title = self._case(_DARCY_DROP, inertia=False), f"flow along {self.name} without inertia"
        is_done = self.series.done(self.name, title, darcy)
        if inertial and darcy.accuracy is not None:
            self._redo_unless_whole(bool(is_done))
        if not is_done and not self._is_connected(darcy):
            self.series.note(f"No permeable path joins the two sides along {self.name}, so its coefficients are 0.")
            found |= {"permeability": 0.0} | ({"forchheimer": 0.0} if inertial else {})
            exact = {"permeability_bounds": [0.0, 0.0], "relative": 0.0, "guaranteed": True, "reasons": []}
            return found | exact if self.case.has_bracket else found
        row = self._solve(self.name, title, darcy, _DARCY_DROP, estimate=inertial)
        if row is None:
            return found
        filled = row["volume"] / (sample.length * sample.area)
        if abs(filled - 1) > 0.01:
            self.series.note(
                f"Along {self.name} the mesh is not a prism: its volume is {filled:.3g} times the length times the "
                f"ends' mean area. The coefficients are for that area, {sample.area:.6g} m²."
            )
        resistance = _DARCY_DROP / (sample.length * row["velocity"])
        found["permeability"] = self.flow.fluid.viscosity / resistance
        found |= {key: row[key] for key in ("shortfall",) if key in row} | self._bounds(row)
        return found | self._inertia(resistance, row["slow_forchheimer"]) if inertial else found

    def _redo_unless_whole(self, has_darcy: bool) -> None:
        """All the solves must be on one refined mesh, which a checkpoint may no longer hold."""
        steps, done = [f"{self.name}-{index}" for index in range(len(FORCHHEIMER_NUMBERS))], self.series.run.done
        if not (has_darcy and all(step in done for step in steps)):
            for step in (self.name, *steps):
                done.pop(step, None)

    def _bounds(self, row: Row) -> Row:
        """K is in proportion to the flow rate."""
        if "flow_rate" not in (accuracy := row.get("accuracy", {})):
            return {}
        per_rate = self.flow.fluid.viscosity * self.sample.length / (self.sample.area * _DARCY_DROP)
        bounds = [end and end * per_rate for end in accuracy["flow_rate"]]
        return {"permeability_bounds": bounds, "cells": row["cells"], **{key: accuracy[key] for key in _OF_A_BRACKET}}

    def _is_connected(self, case: Case) -> bool:
        """Asks the mesh, since a solve could not tell a tight barrier from a closed one."""
        posed = self.series.pose(case)
        return posed.model.connects(*map(posed.level.boundary_ids, case.boundaries.values()))

    def _inertia(self, resistance: float, forchheimer: float) -> Row:
        """Each rate is aimed at its Forchheimer number with the β that the rate before showed."""
        if forchheimer == 0:  # wherever there is inertia, nothing flows
            return {"forchheimer": 0.0}
        density, length, points = self.flow.fluid.density, self.sample.length, []
        for index, number in enumerate(FORCHHEIMER_NUMBERS):
            aim = number * resistance / (density * forchheimer)
            drop = length * resistance * aim * (1 + number)
            title = f"flow along {self.name} at Forchheimer number {number:g}"
            row = self._solve(f"{self.name}-{index}", title, self._case(drop, inertia=True), drop, aim=aim)
            if row is None:
                return {}
            velocity, drop = row["velocity"], row["pressure_drop"]
            apparent = (drop / length - resistance * velocity) / (density * velocity**2)
            points.append({"velocity": velocity, "pressure_drop": drop, "apparent_forchheimer": apparent})
            forchheimer = apparent if apparent > 0 else forchheimer
        velocities, drops = (np.array([point[key] for point in points]) for key in ("velocity", "pressure_drop"))
        forchheimer, misfit = fit(velocities, drops / length, resistance, density)
        for point in points:
            point["forchheimer_number"] = density * forchheimer * point["velocity"] / resistance
        if misfit > _POOR_FIT:
            self.series.note(
                f"Along {self.name} one Forchheimer coefficient fits the pressure drops only to {misfit:.0%}, since "
                "the flow takes other paths as it speeds up. Use the apparent coefficient at your own rate."
            )
        return {"forchheimer": forchheimer, "misfit": misfit, "rates": points}

    def _case(self, drop: float, inertia: bool) -> Case:
        """With inertia it has no bracket, and is not refined further: β comes from differences on one mesh."""
        ends = {"inlet": (self.sample.inlet.markers, drop), "outlet": (self.sample.outlet.markers, 0.0)}
        return replace(
            self.case,
            physics=self.flow if inertia else replace(self.flow, inertia=Inertia(0.0, None, (0.0,))),
            conditions=tuple(Condition(name, markers, "pressure", value) for name, (markers, value) in ends.items()),
            boundaries={name: markers for name, (markers, _) in ends.items()},
            probes={},
            exact=None,
            formulas=tuple(each for each in self.case.formulas if each.name not in ("force", "source")),
            is_trial=True,
            accuracy=None if inertia else self.case.accuracy,
            solver={**self.case.solver, "error_estimate": False} if inertia else self.case.solver,
        )

    def _solve(
        self, step: str, title: str, case: Case, drop: float, aim: float = 0.0, estimate: bool = False
    ) -> Row | None:
        """Starts from the last solution, on its mesh, scaled to the velocity `aim`."""
        series, start = self.series, None
        if row := series.done(step, title, case):
            self._last, self._last_row = series.restore(step, case), row
            return row
        if self._last is not None:
            (posed, state), before = self._last, self._last_row
            start = posed, state.as_guess(aim / before["velocity"], drop / before["pressure_drop"])
        pose = partial(series.pose, case, meshing=start[0].meshing if start else None)
        solved = series.solve(step, title, {"axis": self.name}, pose, start)
        if solved is None:
            return None
        answer, row = solved
        posed, outcome = answer.posed, answer.outcome
        ends = row["boundaries"]
        row["pressure_drop"] = drop
        row["velocity"] = (ends["outlet"]["outflow"] - ends["inlet"]["outflow"]) / (2 * self.sample.area)
        row["volume"] = case.thickness * posed.comm.allreduce(numbering.cell_volumes(posed.level.mesh).sum())
        if estimate:
            row["slow_forchheimer"] = self._slow_forchheimer(posed, outcome.u, row["velocity"])
        self._last, self._last_row = (posed, outcome.state), row
        series.run.record(step, row, self._last)
        return row

    def _slow_forchheimer(self, posed: PosedCase, u: fd.Function, velocity: float) -> float:
        """The limit of β as the rate goes to zero: ∫ β |u|³ / (A L U³), for the flow u without inertia."""
        measure = fd.dx(degree=elements.product_degree(posed.level.mesh, self.case.degree))
        size, stretch, _ = self.flow.inertia
        cubed = Stretch(stretch and posed.site.tensor(stretch)).cubed_length(u)
        power = fd.assemble(posed.site.field(size) * cubed * measure)
        return float(power) * self.case.thickness / (self.sample.area * self.sample.length * velocity**3)
