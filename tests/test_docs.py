"""Runs the manual's samples, page by page, in a copy of the demos and meshes.

Python blocks share one namespace. A TOML block with [mesh] and [medium] is a whole case: it is saved under the name in
its first line's comment, and must solve. Of a shell block, the lines that start with `fem-halm` are run.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TOO_SLOW = ("install-firedrake", "reproduce all")


def blocks(page):
    return re.findall(r"^```(python|toml|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_samples_run(page, cli, tmp_path):
    for folder in ("demos", "meshes"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    namespace = {}
    for language, text in blocks(page):
        commands = []
        if language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif language == "toml" and "[mesh]" in text and "[medium]" in text:
            name = (re.match(r"# (\S+\.toml)", text) or [None, "sample.toml"])[1]
            (tmp_path / name).write_text(text, encoding="utf-8")
            commands = [["solve", name, "--no-output"]]
        elif language == "sh":
            lines = [line.removeprefix("./run ") for line in text.replace("\\\n", "").splitlines()]
            lines = [line for line in lines if line.startswith("fem-halm ") and not any(s in line for s in TOO_SLOW)]
            commands = [shlex.split(line, comments=True)[1:] for line in lines]
        for command in commands:
            done = cli(*command)
            assert done.returncode == 0, (command, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
