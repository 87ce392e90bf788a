"""report.html: one page that needs no other file, and the pictures in it as PNG files too."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import NamedTuple

from fem_halm.outputs.headline import headline
from fem_halm.outputs.pictures import Slice, write_pictures
from fem_halm.outputs.plots import convergence_plot
from fem_halm.outputs.summary import facts, tables, verdict
from fem_halm.outputs.tables import Column, Table
from fem_halm.outputs.text import labelled, printable
from fem_halm.summary import Json, Legend, Record, Summary


class Ending(NamedTuple):
    verdict: str
    converged: bool
    is_whole: bool = True  # all that was asked for was reached


def write_report(
    staging: Path,
    title: str,
    summary: Summary,
    entries: Sequence[tuple[str, str, str]],
    legend: Legend,
    slices: Sequence[Slice],
    plots: Mapping[str, Sequence[Path]] | None = None,
) -> None:
    """Writes report.html, convergence.png and a PNG for each field. Not collective: call it on one rank.

    Each entry is an input's key, its value as written, and its value in SI. `plots` are further pictures, by heading.
    """
    converged, history = summary.progress.converged, summary.progress.history
    pictures = write_pictures(staging, slices, legend, converged)
    convergence, is_told = staging / "convergence.png", summary.progress.time is None or not converged
    if is_told:  # in time, the history is that of the last step
        convergence_plot(convergence, history, converged)

    sections = {
        "Answer": _listed(headline(summary, legend)),
        "Notes": bullets(summary.notes),
        **{name: table.html() for name, table in tables(summary, legend).items()},
        **{name: _row(*map(image, paths)) for name, paths in (plots or {}).items()},
        "Completions": _completions(summary.completions or {}, legend),
        "Solve": _listed(facts(summary, legend)),
        "Fields": _row(*map(image, pictures)),
        "Refinement": _meshes(summary.accuracy.meshes or [] if summary.accuracy else []),
        "Convergence": _row(image(convergence), _history(history)) if is_told else "",
        "Inputs": inputs(entries),
    }
    ending = Ending(f"{verdict(summary)} {summary.shortfall or ''}".strip(), converged, not summary.shortfall)
    write_page(staging, title, legend.title, ending, sections, summary.versions or {})


def write_page(
    folder: Path, title: str, kind: str, ending: Ending, sections: Mapping[str, str], versions: Mapping[str, str]
) -> None:
    """Writes report.html. The sections are HTML, by their headings; empty ones are left out."""
    page = Template(files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        tab=_text(title if ending.converged else f"NOT CONVERGED: {title}"),
        title=_text(title),
        state="converged" if ending.converged and ending.is_whole else "failed",
        model=_text(f"fem-halm · {kind}"),
        verdict=_text(ending.verdict),
        sections="\n".join(
            f'<section id="{name.lower().replace(" ", "-")}"><h2>{name}</h2>\n{body}</section>'
            for name, body in sections.items()
            if body
        ),
        versions=_text(" · ".join(f"{name} {version}" for name, version in versions.items())),
    )
    (folder / "report.html").write_text(page, encoding="utf-8")


def bullets(texts: Sequence[str]) -> str:
    items = "".join(f"<li>{_text(text)}</li>" for text in texts)
    return items and f"<ul>{items}</ul>"


def _text(text: object) -> str:
    return escape(printable(text))


def _listed(lines: Mapping[str, str]) -> str:
    items = "".join(f"<dt>{_text(name)}</dt><dd>{_text(text)}</dd>" for name, text in lines.items())
    return items and f"<dl>{items}</dl>"


def _row(*parts: str) -> str:
    return f'<div class="row">{"".join(parts)}</div>' if parts else ""


def image(path: Path) -> str:
    content = path.read_bytes()
    width = int.from_bytes(content[16:20], "big") * 4 // 5  # from the PNG's header; so its text matches the page's
    source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    return f'<img alt="{_text(path.stem)}" width="{width}" src="{source}">'


def _history(history: Sequence[Record]) -> str:
    changes = dict.fromkeys(key for record in history for key in record if key.endswith("_change"))
    columns = [Column("iteration", "Iteration"), Column("residual", "Residual", ".2e")]
    columns += [Column(key, key.replace("_", " ").capitalize(), ".2e") for key in changes]
    return f"<div>{Table(columns, history).html()}</div>" if history else ""


def _completions(wells: Mapping[str, Sequence[Json]], legend: Legend) -> str:
    """A table for each well, of its flow in each of its cells."""
    (length, metres), parts = legend.unit("length"), []
    for name, cells in wells.items():
        rate, unit = legend.unit(key := "mass_rate" if "mass_rate" in cells[0] else "rate")
        passing = sum(abs(cell["rate"]) for cell in cells) or 1.0
        rows = [
            {"cell": f"({', '.join(map(str, cell['cell']))})", "z": cell["centre"][-1] / metres}
            | {"rate": cell[key] / unit, "share": 100 * abs(cell["rate"]) / passing}
            for cell in cells
        ]
        columns = [Column("cell", "Cell"), *[Column("z", labelled("z", length), ".6g")] * (len(cells[0]["cell"]) == 3)]
        columns += [Column("rate", labelled("Rate", rate), ".4g"), Column("share", "Share (%)", ".1f")]
        parts.append(f"<div><h3>{_text(name)}</h3>{Table(columns, rows).html()}</div>")
    return _row(*parts)


def _meshes(meshes: Sequence[Json]) -> str:
    columns = [Column("cells", "Cells", ","), Column("degree", "Degree"), Column("dofs", "Unknowns", ",")]
    rows = [mesh | {"width": 100 * mesh["relative"]} for mesh in meshes]
    return Table([*columns, Column("width", "Width of the bracket (%)", ".3g")], rows).html() if len(rows) > 1 else ""


def inputs(entries: Sequence[tuple[str, str, str]]) -> str:
    columns = [Column("key", "Key"), Column("written", "As written"), Column("si", "In SI")]
    rows = [{"key": key, "written": written, "si": si} for key, written, si in entries]
    return Table(columns, rows).html() if rows else ""
