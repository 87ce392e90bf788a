"""A result's fields as files: VTK from every rank, and a report from rasters that only rank 0 holds."""

from dataclasses import astuple
from pathlib import Path

import numpy as np

from fem_halm.cases.legend import legend_of
from fem_halm.discretisation import elements, numbering
from fem_halm.geometry.linked_grid import LinkedGrid
from fem_halm.geometry.tensors import INFINITE
from fem_halm.outputs.curves import write_curves
from fem_halm.outputs.report import write_report
from fem_halm.outputs.vtk import write_vtk
from fem_halm.parallel import collectively
from fem_halm.simulation.posed_case import Answer
from fem_halm.simulation.rasters import slices_of
from fem_halm.summary import Summary


def export(folder: Path, answer: Answer, summary: Summary) -> None:
    """Collective. The fields of a solve that did not converge go into the report alone, which says so."""
    posed, case, fields = answer.posed, answer.posed.case, cell_fields(answer)
    if summary.progress.converged:
        write_fields(folder, answer, fields)
    slices, legend = slices_of(posed, fields, answer.outcome.flows), legend_of(case)
    with collectively(posed.comm):
        if posed.comm.rank == 0:
            plots = write_curves(folder, answer.course.curves(), legend) if answer.course else {}
            write_report(
                folder, case.path.name, summary, [astuple(each) for each in case.entries], legend, slices, plots
            )


def cell_fields(answer: Answer) -> dict[str, np.ndarray]:
    """What is drawn, at the centres of this rank's cells. Collective."""
    posed, model, case = answer.posed, answer.posed.model, answer.posed.case
    material = numbering.at_centres(model.material, posed.level.mesh)
    material = np.einsum("nii->ni", material) if material.ndim == 3 else material
    is_empty = posed.site.values(case.physics.empty, posed.level.geometry, posed.level.numbers) > 0
    scalars, vectors = answer.terms.in_cells(answer.outcome)
    fields = {
        model.reported_names.multiplier: scalars,
        model.reported_names.field: vectors,
        next(iter(case.physics.pictures)): np.where(is_empty | (material.T >= INFINITE / 2), np.nan, material.T).T,
    }
    return fields | ({"error": answer.estimate.shares} if answer.estimate else {})


def write_fields(folder: Path, answer: Answer, fields: dict[str, np.ndarray]) -> None:
    posed, functions = answer.posed, (answer.outcome.multiplier, answer.outcome.u)
    live = slice(None) if posed.model.live_cells.all() else posed.model.live_cells
    level = posed.level
    is_in_boxes = isinstance(level.geometry, LinkedGrid)  # which are not the cells' true shapes
    corners = level.corners(level.numbers[live]) if is_in_boxes else numbering.cell_corners(level.mesh)[live]
    cell_data, corner_data = {name: data[live] for name, data in fields.items()}, {}
    if posed.case.degree > 1:
        points = elements.vertices(*corners.shape[1:])
        scalars, vectors = (
            elements.evaluate(each.function_space(), corners, numbering.cell_values(each)[live], points)
            for each in functions
        )
        for function, values in zip(functions, answer.terms.at(corners, scalars[..., 0], vectors), strict=True):
            corner_data[function.name()] = values
            del cell_data[function.name()]
    write_vtk(folder, posed.comm, corners, posed.case.geometry.cell, cell_data, corner_data or None)
