"""Runs the manual's samples, page by page, in a copy of the demos and meshes, and checks its output and links.

Python blocks share one namespace. A TOML block with [mesh] and [medium] is a whole case: it is saved under the name in
its first line's comment, and must solve. Of a shell block, the lines that start with `fem-halm` are run.

A `text` block after any of these shows the stdout of the last command, whole but for the width of its spaces. `...`
stands for what is cut: alone on a line, any lines; within a line, any text; and at the end of a table's heading, the
further columns of all its rows. A table of output in any other place is refused, since nothing would check it.
"""

import contextlib
import io
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TOO_SLOW = ("install-firedrake", "reproduce all")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)
RULE = re.compile(r"^[ >]*-+(?: +-+)+(?: +\.\.\.)? *$", re.M)  # under the heading of every table that fem-halm prints
CUT = "..."

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def lines_of(output):
    return [" ".join(line.split()) for line in RULE.sub("-", output).strip().splitlines()]


def shows(block, printed):
    """Whether a `text` block is what was printed, less its cuts."""
    lines, pattern, narrowed = lines_of(block), "", False
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        if line in (CUT, ""):
            pattern, narrowed = pattern + (r"(?:.*\n)*?" if line else r"\n"), False
            continue
        pattern += ".*".join(map(re.escape, line.split(CUT))) + "(?: .*)?" * narrowed + r"\n"
        narrowed |= line.endswith(CUT) and following == "-"
    return bool(re.fullmatch(pattern, "".join(f"{line}\n" for line in lines_of(printed))))


def run_samples(markdown, cli, folder):
    def fem_halm(*arguments):
        done = cli(*arguments)
        assert done.returncode == 0, (arguments, done.stderr)
        return done.stdout

    assert not RULE.search(FENCE.sub("", markdown)), "put a table of output in a text block, after its command"
    namespace, printed, after_command = {}, None, False
    for language, text in FENCE.findall(markdown):
        if language == "text" and after_command:
            assert printed is not None, f"this test does not run the command that prints\n{text}"
            assert shows(text, printed), f"the manual shows\n{text}\nbut the command printed\n{printed}"
            continue
        assert not RULE.search(text), "put a table of output in a text block, after its command"
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stdout:
                exec(compile(text, "<sample>", "exec"), namespace)
            printed, after_command = stdout.getvalue(), True
        elif language == "toml" and "[mesh]" in text and "[medium]" in text:
            name = (re.match(r"# (\S+\.toml)", text) or [None, "sample.toml"])[1]
            (folder / name).write_text(text, encoding="utf-8")
            printed, after_command = fem_halm("solve", name, "--no-output"), True
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line.removeprefix("./run "), comments=True) or [""]
                runs = program == "fem-halm" and not any(slow in line for slow in TOO_SLOW)
                printed, after_command = fem_halm(*arguments) if runs else None, True
        elif language == "geo":
            assert any(text in read(script) for script in (ROOT / "meshes").glob("*.geo")), text


@each_page
def test_samples_run_and_print_what_is_shown(page, cli, tmp_path):
    for folder in ("demos", "meshes"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    run_samples(read(page), cli, tmp_path)


PRINTED = "Title\nA  B     C\n-  ----  -\n1  2.50  3\n4  5.25  6\n\nEnd\n"


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        (PRINTED, True),
        ("...\nA B ...\n- ---\n1 2.50\n4 5.25\n...", True),
        ("Ti...\n...\n4 ... 6\n\nEnd", True),
        (PRINTED.replace("2.50", "2.51"), False),
        (PRINTED.replace("End\n", ""), False),  # a cut that is not marked
        (PRINTED.replace("1  2.50  3\n", ""), False),
        ("...\nA B\n- ---\n1 2.50\n4 5.25\n...", False),
        ("...\nA B ...\n- ---\n1 2.5\n4 5.25\n...", False),  # part of a number
        ("...\n4 5.25 6\n1 2.50 3\n...", False),
    ],
)
def test_only_true_output_passes(block, expected):
    assert shows(block, PRINTED) == expected


@pytest.mark.parametrize(
    ("markdown", "complaint"),
    [
        (f"```sh\nfem-halm --version\n```\n```text\n{PRINTED}```", "but the command printed"),
        ("```python\nprint(1)\n```\n```text\n2\n```", "but the command printed"),
        (f"```sh\nfem-halm --version\nmpiexec -n 2 fem-halm solve a.toml\n```\n```text\n{PRINTED}```", "does not run"),
        (f"```text\n{PRINTED}```", "after its command"),
        (f"```sh\nfem-halm --version\n```\n```\n{PRINTED}```", "in a text block"),
        (PRINTED.replace("\n", "\n    "), "in a text block"),
    ],
    ids=["wrong", "wrong-python", "not-run", "no-command", "unlabelled", "indented"],
)
def test_no_output_escapes_the_check(markdown, complaint, cli, tmp_path):
    with pytest.raises(AssertionError, match=complaint):
        run_samples(markdown, cli, tmp_path)


def test_the_contributors_sample_test_passes(cli, write_case):
    namespace = {}
    exec(dict(FENCE.findall(read("CONTRIBUTING.md")))["python"], namespace)
    namespace["test_darcys_law"](cli, write_case)


def test_the_speed_figures_are_the_recorded_ones():
    results = json.loads(read("docs/performance.json"))
    report = runpy.run_path(ROOT / "benchmarks/report.py")
    assert report["table"](results) in read("docs/performance.md")
    on_equal_meshes = ("square-1024", "schur-extruded"), ("spe10", "schur"), ("cube-32", "schur")
    ratios = [report["ratio"](results[case], peer) for case, peer in on_equal_meshes]
    assert re.findall(r"([\d.]+)\stimes", read("README.md")) == [f"{ratio:.1f}" for ratio in ratios]


UPSCALED = {
    "SPE10 model 1": "spe10/SPE10_MODEL1.DATA",
    "SPE10 model 2, layer 1": "spe10/model2_layer01.grdecl",
    "SPE10 model 2, layer 85": "spe10/model2_layer85.grdecl",
    "OPM's `EightCells.grdecl`": "opm-upscaling/EightCells.grdecl",
    "OPM's `Hummocky.grdecl`": "opm-upscaling/Hummocky.grdecl",
}


def test_the_upscaled_permeabilities_are_what_upscale_finds(cli, data):
    rows = re.findall(r"^\| (.+?) \| ([\d.]+) \| (\S+) \| (\S+) \|", read("docs/studies.md"), re.M)
    assert [grid for grid, *_ in rows] == list(UPSCALED)
    for grid, *shown in rows:
        found = json.loads(cli("upscale", data / UPSCALED[grid], "--json", "--no-output").stdout)["permeability"]
        millidarcy = [f"{value / 9.869233e-16:#.6g}" for value in found]
        assert all(text in ("–", value) for text, value in zip(shown, [*millidarcy, "–"], strict=False)), millidarcy


def anchors(markdown):
    """The headings' anchors, as GitHub makes them."""
    found = []
    for heading in re.findall(r"^#+ (.*)", FENCE.sub("", markdown), re.M):
        name = re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
        found.append(next(one for one in (name, *(f"{name}-{n}" for n in range(1, 99))) if one not in found))
    return found


def test_anchors():
    markdown = "# The paper's `solve`, 2-D\n```sh\n# a comment\n```\n## Limits\n### Limits\n"
    assert anchors(markdown) == ["the-papers-solve-2-d", "limits", "limits-1"]


@each_page
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCE.sub("", read(page))):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(read(target)), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    readme = read("README.md")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []
