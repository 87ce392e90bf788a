"""The `[boundary.NAME]` tables."""

from functools import partial

from fem_halm.cases import names
from fem_halm.cases.axis import on_axis
from fem_halm.cases.case import Condition, Exact
from fem_halm.cases.checks import require_finite_somewhere
from fem_halm.cases.meshes import explained, one_layer
from fem_halm.cases.physics import Physics
from fem_halm.cases.schedules import Schedule, read_schedule
from fem_halm.cases.schema import CaseFile, Table
from fem_halm.cases.values import Values
from fem_halm.errors import InputError
from fem_halm.geometry.base import Boundary, Geometry
from fem_halm.syntax.formulas import Field, has_time
from fem_halm.syntax.toml import Raw
from fem_halm.syntax.wording import Key, about, dotted


def read_boundaries(
    file: CaseFile, values: Values, exact: Exact | None, physics: Physics
) -> tuple[tuple[Schedule[Condition], ...], dict[str, tuple[int, ...]]]:
    """The conditions, and the boundaries that results list."""
    geometry, tables = values.geometry, file.boundary
    listing = {boundary.names[0]: boundary.markers for boundary in geometry.boundaries}
    groups = _groups(list(tables), geometry)
    conditions = []

    def is_axis(markers: tuple[int, ...]) -> bool:
        return bool(file.mesh.axisymmetric and on_axis(geometry.outer_facets(markers), geometry.bounds()).all())

    for name, table in tables.items():
        group = groups[name]
        condition = _condition(("boundary", name), table, values, exact, physics)
        if not group.markers:
            values.notes.append(f"{dotted(('boundary', name))} has no effect, since every boundary is listed by name.")
            continue
        if group.names == ("all",) and one_layer(geometry) and {5, 6} & set(group.markers):
            values.notes.append("boundary.all includes zmin and zmax; an empty table for each closes them.")
        if condition and (side := name.strip().lower()) in values.mesh.ragged:
            values.notes.append(
                f"{dotted(('boundary', name))} holds only on the outermost layer of the grid that has active cells. "
                f"Rows of cells that end short of {side} are closed there."
            )
        listing[group.names[0]] = group.markers
        if condition and is_axis(group.markers):
            raise InputError(
                f"{dotted(('boundary', name))} lies on the axis, which has no area and takes no condition; remove it. "
                "For a well or a pipe there, let the mesh start at its radius"
            )
        if condition:
            own = tuple(Condition(group.names[0], group.markers, *item) for item in condition.items)
            conditions.append(Schedule(condition.times, physics.qualified(own, ("boundary", name), table, values)))
    if exact and exact.manufactured:
        taken = {marker for group in groups.values() for marker in group.markers}
        for boundary in geometry.boundaries:
            if (rest := tuple(marker for marker in boundary.markers if marker not in taken)) and not is_axis(rest):
                conditions.append(Schedule.of(Condition(boundary.names[0], rest, physics.scalar, None)))
                taken.update(rest)
    return tuple(conditions), listing


def _groups(used: list[str], geometry: Geometry) -> dict[str, Boundary]:
    """What each name covers, with no facet covered twice."""
    groups: dict[str, Boundary] = {}
    owners: dict[int, str] = {}
    rest = None
    for name in used:
        with about(("boundary", name)):
            group = _group(name, geometry)
        if group is None:
            if rest is not None:
                raise _twice(rest, name)
            rest = name
            continue
        for marker in group.markers:
            if owners.setdefault(marker, name) != name:
                raise _twice(owners[marker], name)
        groups[name] = group
    if rest is not None:
        groups[rest] = Boundary(("all",), tuple(sorted(_markers(geometry) - owners.keys())))
    return groups


def _group(name: str, geometry: Geometry) -> Boundary | None:
    """None stands for `all`, unless the mesh gives that name to a part of its boundary."""
    rest = Boundary(("all",), tuple(sorted(_markers(geometry))))
    inner = [Boundary((inner,), ()) for inner in geometry.interior]
    groups = (*geometry.boundaries, *inner, *geometry.sides, rest)
    index = names.find(name, [group.names for group in groups])
    if index is None:
        raise explained(names.unknown(name, "boundary", [group.names for group in groups if group.markers]), geometry)
    group = groups[index]
    if not group.markers:
        raise InputError(
            "this group is interior: it lies wholly or partly inside the domain, and a condition can hold only on "
            "outer facets; make a group of the outer part, or for a wall or a screen use an [interface] table"
        )
    return None if (group.names[0], group.markers) == ("all", rest.markers) else group


def _markers(geometry: Geometry) -> set[int]:
    return {marker for boundary in geometry.boundaries for marker in boundary.markers}


def _twice(first: str, second: str) -> InputError:
    both = " and ".join(dotted(("boundary", name)) for name in (first, second))
    return InputError(f"{both} put two conditions on the same facets; keep one, or make the groups disjoint")


def _condition(
    key: Key, table: Table, values: Values, exact: Exact | None, physics: Physics
) -> Schedule[tuple[str, Field | None]] | None:
    """The kind and value. An empty table closes the boundary, which keeps it out of `all`."""
    given = table.model_dump(exclude_none=True, exclude=set(physics.qualifiers))
    if not given and (stray := table.model_dump(exclude_none=True)):
        raise InputError(f"{dotted((*key, *list(stray)[:1]))} needs a condition beside it; give one, or remove it")
    if not given:
        values.default(key, {})
        return None
    if len(given) > 1:
        raise InputError(f"{dotted(key)} has {' and '.join(given)}, but a boundary takes one condition; keep one")
    (kind,) = given
    return read_schedule(
        (*key, kind), getattr(table, kind), values, partial(_value, (*key, kind), values, exact, physics)
    )


def _value(key: Key, values: Values, exact: Exact | None, physics: Physics, raw: Raw) -> tuple[str, Field | None]:
    kind, scalar = key[-1], physics.scalar
    if isinstance(raw, str) and raw.strip().lower() == "exact":
        values.record(key, "exact")
        if exact and exact.manufactured:
            return {"inflow_rate": "inflow_velocity", "mass_rate": "inflow_velocity", "head": scalar}.get(
                kind, kind
            ), None
        if exact and exact.scalar is not None and kind == scalar and not has_time(exact.scalar):
            return kind, exact.scalar
        is_missing = kind == scalar and (exact is None or exact.scalar is None)
        needs = f"exact.{scalar}" if is_missing else "manufactured = true under [exact]"
        raise InputError(f'{dotted(key)} = "exact" needs {needs}; add that, or give a value')
    kind, value = physics.read_condition(key, raw, values)
    require_finite_somewhere(dotted(key), value, values.geometry)
    return kind, value
