"""From a case file to a validated `Case`."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from fem_halm.cases import document, schema
from fem_halm.cases.axis import read_axisymmetric
from fem_halm.cases.boundaries import read_boundaries
from fem_halm.cases.case import Case
from fem_halm.cases.exact import read_exact
from fem_halm.cases.meshes import links_in, read_accuracy, read_mesh, read_thickness
from fem_halm.cases.models import physics_of
from fem_halm.cases.points import read_probes
from fem_halm.cases.validation import validate
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.geometry.base import SIDES, Geometry
from fem_halm.options import Options
from fem_halm.readers.meshes import ECLIPSE_SUFFIXES, GMSH_SUFFIXES, Wishes
from fem_halm.syntax.toml import Document, Raw
from fem_halm.syntax.wording import about

_IN_TIME = ("report", "times", "values")  # lists that are no vectors
_LISTED_IF_GIVEN = ("error_estimate",)  # or runs that were stored before it would pass for others


def load_case(
    path: str | os.PathLike[str], overrides: Mapping[str, Raw] | None = None, *, reuse: Case | None = None
) -> Case:
    """Read a case file, and check all of it. Bad input raises InputError.

    `overrides` maps dotted keys to values, as in `{"mesh.refine": 1, "boundary.inlet.pressure": "2 bar"}`; None
    removes a key. The mesh of the case `reuse` is taken over, without being read again, if it is the same.
    """
    path = Path(path)
    if path.suffix.lower() in (*GMSH_SUFFIXES, *ECLIPSE_SUFFIXES):
        raise InputError(f"{path} is a mesh, not a case; write a case for it with: fem-halm init DIR --mesh {path}")
    tables = document.read_document(path)
    with about(path):
        file = _validated(tables, overrides)
        file.require_solvable()
        return _case(path, file, _wishes(file), reuse)


def grid_case(path: str | os.PathLike[str], overrides: Mapping[str, Raw] | None = None) -> Case:
    """A Darcy–Forchheimer case that needs no fluid, from a case file or a bare mesh. A grid stays 3-D."""
    path = Path(path)
    is_case = ".toml" in path.name.lower()
    tables = document.read_document(path) if is_case else {"mesh": {"file": path.name}}
    try:
        file = _validated(tables, overrides)
        if file.model != "darcy-forchheimer":
            raise InputError("only a darcy-forchheimer case has a permeability to upscale")
        return _case(path, file, replace(_wishes(file), flatten=False, sides=frozenset(SIDES)), None)
    except InputError as error:
        message = str(error) if is_case else str(error).removeprefix("mesh.file: ")
        raise InputError(message if message.startswith(str(path)) else f"{path}: {message}") from None


def resolved_value(case: Case, key: str) -> Raw:
    """What a dotted key of the case came to in SI: a number, a list, the text of a formula or choice, or None."""
    return document.look_up(case.resolved, key)


def _validated(tables: Document, overrides: Mapping[str, Raw] | None) -> schema.CaseFile:
    document.override(tables, overrides or {})
    return validate(tables)


def _case(path: Path, file: schema.CaseFile, wishes: Wishes, reuse: Case | None) -> Case:
    values = Values(path.parent)
    if path.name != file.mesh.file:  # a bare mesh is recorded once it has been read
        values.fingerprint(path)
    values.default(("version",), file.version)
    values.record(("model",), file.model)
    solver = file.solver.model_dump(exclude_none=True) if file.solver else {}
    options = _options(solver)  # before the mesh, which may take long to read
    mesh, mesh_key = read_mesh(file.mesh, values, wishes, reuse)
    is_axisymmetric = read_axisymmetric(file.mesh, values)
    thickness = 1.0 if is_axisymmetric else read_thickness(file.mesh, mesh, values)
    accuracy = read_accuracy(file.mesh, values)

    _require_mesh_allowed(file, mesh.geometry)
    physics = physics_of(file.model).read(file, values)
    exact = read_exact(file, values, physics)
    schedules, boundaries = read_boundaries(file, values, exact, physics)
    physics = physics.with_conditions([condition for each in schedules for condition in each.items], values)
    probes = read_probes(file.probe, values, physics.active)
    listed = (name for name in schema.Solver.model_fields if name not in _LISTED_IF_GIVEN)
    values.default(("solver",), {name: getattr(options, name) for name in listed})
    for name, value in solver.items():
        values.record(("solver", name), value)
    return Case(
        path=path,
        model=file.model,
        geometry=mesh.geometry,
        refine=file.mesh.refine,
        degree=file.mesh.degree,
        is_two_point=wishes.is_two_point,
        accuracy=accuracy,
        thickness=thickness,
        is_axisymmetric=is_axisymmetric,
        physics=physics,
        conditions=tuple(schedule.last for schedule in schedules),
        schedules=schedules,
        changes=tuple(sorted(values.changes)),
        boundaries=boundaries,
        probes=probes,
        exact=exact,
        formulas=tuple(values.formulas),
        solver=solver,
        entries=tuple(values.entries),
        resolved=values.resolved,
        files=values.files,
        notes=tuple(dict.fromkeys(values.notes)),
        units=values.units,
        own_units=values.own_units,
        mesh_file=mesh,
        mesh_key=mesh_key,
    )


def _options(solver: Mapping[str, Raw]) -> Options:
    try:
        return Options.given(solver)
    except InputError as error:
        raise InputError(f"solver.{error}") from None


def _require_mesh_allowed(file: schema.CaseFile, geometry: Geometry) -> None:
    why = links_in(geometry)
    if not physics_of(file.model).takes_links and (why or file.mesh.scheme == "two-point"):
        fix = "use a conforming mesh" if why else "remove it"
        raise InputError(f"the {file.model} model cannot be solved where {why or 'mesh.scheme is two-point'}; {fix}")
    if file.mesh.axisymmetric and not physics_of(file.model).takes_an_axis:
        raise InputError(f"the {file.model} model cannot be solved with mesh.axisymmetric; use a 3-D mesh")
    if why and file.exact and file.exact.manufactured:
        raise InputError(f"exact.manufactured needs a conforming mesh, but {why}; remove it")


def _wishes(file: schema.CaseFile) -> Wishes:
    named = {name.strip().lower() for name, table in file.boundary.items() if table.model_fields_set}
    sides = frozenset(SIDES) if "all" in named else frozenset(named & set(SIDES))
    return Wishes(not _needs_depth(file), file.mesh.cell, file.mesh.scheme == "two-point", file.needs_boxes, sides)


def _needs_depth(file: schema.CaseFile) -> bool:
    """Whether the case speaks of the third dimension, so that a grid one cell thick must keep it."""
    tables = file.model_dump(exclude_none=True, exclude={"mesh", "solver"}, warnings=False)
    # `all` takes in the top and the bottom.
    if file.needs_depth or any(name.strip().lower() in (*SIDES[4:], "all") for name in file.boundary):
        return True
    return _mentions_z(tables)


def _mentions_z(value: Raw, is_vector: bool = True) -> bool:
    if isinstance(value, dict):
        return any(_mentions_z(item, name not in _IN_TIME) for name, item in value.items())
    if isinstance(value, list):
        return (is_vector and len(value) == 3) or any(map(_mentions_z, value))
    return isinstance(value, str) and bool(re.search(r"\bz\b", value, re.IGNORECASE))
