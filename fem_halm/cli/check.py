"""`fem-halm check`."""

from typing import TYPE_CHECKING

from fem_halm.cli import common
from fem_halm.parallel import world
from fem_halm.summary import Json

if TYPE_CHECKING:
    from fem_halm.cases.case import Case


def check(
    path: common.CaseFile, settings: common.Settings = None, json: common.Json = False, quiet: common.Quiet = False
) -> None:
    """Validate a case, and list the mesh's boundaries and regions and every value in SI."""
    from fem_halm.keeper import Keeper

    def checked() -> tuple[Json, str]:
        case = common.read_case(path, settings)
        summary = _summary(case)
        return summary, _text(case, summary)

    with common.console_for(json, quiet) as console:
        summary, text = Keeper(world()).tell(checked)
        console.note(*summary["notes"])
        console.show(summary, text)


def _summary(case: "Case") -> Json:
    from fem_halm.cases.resolution import unresolved_as_given
    from fem_halm.limits import available_memory, solve_memory

    geometry = case.geometry
    cells = case.cell_count()
    memory = solve_memory(cells, case.cell_kind, case.degree)

    def conditions(markers: tuple[int, ...]) -> list[str]:
        kinds = {marker: condition.kind for condition in case.conditions for marker in condition.markers}
        return sorted({kinds.get(marker, "closed") for marker in markers})

    return {
        "valid": True,
        "model": case.model,
        "cell": geometry.cell,
        "cells": cells,
        "bounds": geometry.bounds().tolist(),
        "memory": memory,
        "boundaries": {name: {"conditions": conditions(markers)} for name, markers in case.boundaries.items()},
        "interior": list(geometry.interior),
        "regions": {region.names[0]: {"cells": len(region.cells)} for region in geometry.regions},
        "case": case.resolved,
        "inputs": case.files,
        "notes": [*case.notes, *(unresolved_as_given(case) if memory <= available_memory() else ())],
    }


def _text(case: "Case", summary: Json) -> str:
    from fem_halm.outputs.tables import Column, Table

    def table(headings: tuple[str, ...], rows: list[tuple]) -> str:
        columns = [Column(heading, heading) for heading in headings]
        return Table(columns, [dict(zip(headings, row, strict=True)) for row in rows]).text() if rows else ""

    spans = ", ".join(
        f"{axis} {low:g} to {high:g} m" for axis, low, high in zip("xyz", *summary["bounds"], strict=False)
    )
    interior = ", ".join(sheet.names[0] for sheet in case.geometry.sheets)
    parts = [
        f"{case.path.name} is valid: {summary['cells']:,} cells ({summary['cell']}); {spans}.",
        table(("Boundary", "Condition"), [(k, ", ".join(v["conditions"])) for k, v in summary["boundaries"].items()]),
        f"Interior groups, for [interface] tables: {interior}" if interior else "",
        table(("Region", "Cells"), [(name, region["cells"]) for name, region in summary["regions"].items()]),
        table(("Key", "As written", "In SI"), [(entry.key, entry.written, entry.si) for entry in case.entries]),
    ]
    return "\n\n".join(filter(None, parts))
