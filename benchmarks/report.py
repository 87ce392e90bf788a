"""The benchmark's results as Markdown tables and a plot."""

import re
from pathlib import Path

from matplotlib.figure import Figure

CASES = {
    "square-1024": "Paper's problem, 1024² squares",
    "spe10": "All of SPE10 model 2",
    "spe10-wells": "All of SPE10 model 2, linear, two wells",
    "layer-85": "SPE10 layer 85, refined 3 times",
    "cube-32": "Paper's problem, 32³ × 6 tetrahedra",
    "s-1.5": "s-Laplacian, s = 1.5, 512² squares",
    "s-3": "s-Laplacian, s = 3, 512² squares",
    "converter": "The converter",
    "converter-turned": "The converter, tensor turned by 30°",
    "square-1448": "Paper's problem, 1448² squares",
    "square-324": "Paper's problem, 324² squares",
    "cube-70": "Paper's problem, 70³ × 6 tetrahedra",
    "square-16": "Paper's problem, 16² squares",
}
CONTENDERS = {
    "fem-halm": "**fem-halm**",
    "two-ranks": "fem-halm, two ranks",
    "schur": "Newton–Schur",
    "schur-extruded": "Newton–Schur on fem-halm's mesh",
    "mumps": "Newton–MUMPS",
    "classical": "Classical method, r = 2",
    "opm": "OPM Flow",
    "pyamg": "Two points on PyAMG",
    "floor": "The floor: one BoomerAMG set-up and solve alone",
    "import": "`import firedrake` alone",
}
COLOURS = {
    "schur": "#1f6fb2",
    "schur-extruded": "#8fbfe6",
    "mumps": "#d98324",
    "classical": "#888888",
    "opm": "#2e8b57",
    "pyamg": "#9467bd",
    "floor": "#222222",
}
START, END = "<!-- benchmark -->", "<!-- end of benchmark -->"
EARLIER = "† From an earlier run. The ratio is to fem-halm's time in that run, which is in brackets."
BAR = 0.2  # the height of one, where cases are 1 apart


def ratio(case, contender):
    """A contender's time over fem-halm's in the same run. A row kept from an earlier run has that as `baseline`."""
    return case[contender]["seconds"] / case[contender].get("baseline", case["fem-halm"]["seconds"])


def ratio_text(case, contender):
    baseline = case[contender].get("baseline")
    return f"{ratio(case, contender):.2f}" + (f"† ({baseline:.1f} s)" if baseline else "")


def row(name, case, contender):
    run, first = case[contender], contender == "fem-halm"
    cells = [
        CASES[name] * first,
        CONTENDERS[contender],
        f"{run['seconds']:.1f}",
        "" if first else ratio_text(case, contender),
        f"{run['gigabytes']:.2f}",
        run.get("newton", ""),
        run.get("krylov") or "",
        run.get("most_krylov", ""),
        "" if first or "difference" not in run else f"{run['difference']:.0e}",
        run["runs"],
    ]
    return f"| {' | '.join(map(str, cells))} |"


def table(results):
    lines = [
        "| Case | Solver | Time (s) | Time ratio | Memory (GB) | Newton | Krylov | Most in a step "
        "| Answers differ by | Runs |",
        "|---|---|" + "--:|" * 8,
    ]
    lines += [row(name, results[name], each) for name in CASES for each in CONTENDERS if each in results.get(name, {})]
    if any("baseline" in run for case in results.values() for run in case.values()):
        lines += ["", EARLIER]
    return "\n".join(lines)


def draw_case(axes, level, case):
    """Returns each peer's bar."""
    present, bars = [peer for peer in COLOURS if peer in case], {}
    for place, peer in enumerate(present):
        middle, length = level + BAR * (place - (len(present) - 1) / 2), ratio(case, peer)
        bars[peer] = axes.barh(middle, length, 0.95 * BAR, color=COLOURS[peer])
        text = f"{length:.{1 if length >= 1 else 2}f}" + "†" * ("baseline" in case[peer])
        axes.bar_label(bars[peer], [text], padding=3, fontsize=8)
    return bars


def plot(results, path):
    names = [name for name in CASES if COLOURS.keys() & results.get(name, {}).keys()]
    figure = Figure(figsize=(8, 1.4 + 0.8 * len(names)), layout="constrained")
    axes, bars = figure.subplots(), {}
    for level, name in enumerate(names):
        bars |= draw_case(axes, level, results[name])
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set_yticks(range(len(names)), [CASES[name] for name in names])
    axes.invert_yaxis()
    axes.margins(x=0.08)
    axes.set_xlabel("The peer's time over fem-halm's")
    if bars:
        labels = [CONTENDERS[peer] for peer in bars]
        figure.legend(bars.values(), labels, loc="outside upper center", ncols=3, fontsize=8, frameon=False)
    figure.savefig(path, dpi=110)


def write(results, folder: Path) -> str:
    """Rewrites the marked part of performance.md, and returns it."""
    plot(results, folder / "performance.png")
    page, text = folder / "performance.md", table(results)
    old = page.read_text(encoding="utf-8") if page.exists() else START + END
    page.write_text(re.sub(f"{START}.*{END}", lambda _: f"{START}\n{text}\n{END}", old, flags=re.S), encoding="utf-8")
    return text
