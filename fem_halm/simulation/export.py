"""A result's fields as files: VTK from every rank, and a report from rasters that only rank 0 holds."""

from dataclasses import astuple
from pathlib import Path

import numpy as np

from fem_halm.cases.legend import legend_of
from fem_halm.discretisation import elements, numbering
from fem_halm.models.contract import Solution
from fem_halm.outputs.pictures import Slice
from fem_halm.outputs.report import write_report
from fem_halm.outputs.vtk import write_vtk
from fem_halm.parallel import collectively
from fem_halm.simulation.posed_case import Answer, PosedCase
from fem_halm.summary import Summary

_PIXELS = {2: 600, 3: 360}  # along a picture's longer side, by dimension


def export(folder: Path, answer: Answer, summary: Summary) -> None:
    """Collective. The fields of a solve that did not converge go into the report alone, which says so."""
    posed, solution = answer.posed, answer.outcome
    model, mesh, case = posed.model, posed.level.mesh, posed.case
    material = numbering.at_centres(model.material, mesh)
    fields = {
        model.reported_names.multiplier: numbering.at_centres(solution.multiplier, mesh),
        model.reported_names.field: numbering.at_centres(solution.u, mesh),
        next(iter(case.physics.pictures)): np.einsum("nii->ni", material) if material.ndim == 3 else material,
    }
    if answer.estimate:
        fields["error"] = answer.estimate.shares
    if summary.progress.converged:
        _write_fields(folder, posed, solution, fields)
    slices = _slices(posed, fields, solution.flows)
    with collectively(posed.comm):
        if posed.comm.rank == 0:
            entries = [astuple(entry) for entry in case.entries]
            write_report(folder, case.path.name, summary, entries, legend_of(case), slices)


def _write_fields(folder: Path, posed: PosedCase, solution: Solution, fields: dict[str, np.ndarray]) -> None:
    live = slice(None) if posed.model.live_cells.all() else posed.model.live_cells
    corners = numbering.cell_corners(posed.level.mesh)[live]
    cell_data, corner_data = {name: data[live] for name, data in fields.items()}, {}
    if posed.case.degree > 1:
        for function in (solution.multiplier, solution.u):
            unknowns, points = numbering.cell_values(function)[live], elements.vertices(*corners.shape[1:])
            values = elements.evaluate(function.function_space(), corners, unknowns, points)
            corner_data[function.name()] = values if function is solution.u else values[..., 0]
            del cell_data[function.name()]
    write_vtk(folder, posed.comm, corners, posed.case.geometry.cell, cell_data, corner_data or None)


def _slices(posed: PosedCase, fields: dict[str, np.ndarray], flows: bool) -> list[Slice]:
    geometry, root = posed.level.geometry, posed.comm.rank == 0
    (scalars, vectors, materials, *errors), (material, scalar, speed) = fields.values(), posed.case.physics.pictures
    rows = np.column_stack([materials if materials.ndim == 1 else materials[:, 0], scalars, vectors * flows, *errors])
    rows[~posed.model.live_cells] = np.nan
    table, (low, high), slices = posed.level.table(rows), geometry.bounds(), []
    for across, up in [(0, 1)] if geometry.dimension == 2 else [(0, 1), (0, 2), (1, 2)]:
        sizes = (high - low)[[across, up]]
        width, height = np.maximum(np.rint(_PIXELS[geometry.dimension] * sizes / sizes.max()), 120).astype(int) * root
        points = np.tile((low + high) / 2 + 1e-6 * (high - low), (height, width, 1))  # off the cells' faces
        points[..., across] = low[across] + sizes[0] * (np.arange(width) + 0.5) / (width or 1)
        points[..., up] = (low[up] + sizes[1] * (np.arange(height) + 0.5) / (height or 1))[:, None]
        cells = geometry.locate(points.reshape(-1, geometry.dimension)) if root else np.zeros(0, dtype=int)
        pixels = np.where(cells[:, None] < 0, np.nan, table.rows(np.maximum(cells, 0))).T.reshape(
            rows.shape[1], height, width
        )
        flow, error = np.split(pixels[2:], [geometry.dimension])
        rasters = {material: pixels[0], scalar: pixels[1], speed: np.linalg.norm(flow, axis=0)}
        rasters |= {"error": error[0]} if errors else {}
        title = "" if geometry.dimension == 2 else f"Middle of {'xyz'[3 - across - up]}"
        extent = low[across], high[across], low[up], high[up]
        streams = flow if geometry.dimension == 2 else None
        slices.append(Slice(title, ("xyz"[across], "xyz"[up]), extent, geometry.depth and up == 2, rasters, streams))
    return slices
