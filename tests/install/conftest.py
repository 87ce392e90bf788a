import functools
import hashlib
import http.server
import io
import os
import platform
import tarfile
import threading
from types import SimpleNamespace

import pytest

from fem_halm.install import recipe


@pytest.fixture
def fake(tmp_path, monkeypatch):
    """`fake(name, script)` puts a command first on the path. Every call of one is a line of `fake.calls()`."""
    folder, record = tmp_path / "fakes", tmp_path / "calls"
    record.touch()
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def write(name, script=""):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'#!/bin/sh\necho "{path.name} $*" >> "{record}"\n{script}\n')
        path.chmod(0o755)

    write.folder = folder
    write.calls = lambda: record.read_text().splitlines()
    return write


@pytest.fixture
def system_is(monkeypatch):
    def pretend(name, version):
        release = {"ID": name, "VERSION_ID": version, "PRETTY_NAME": f"{name} {version}"}
        monkeypatch.setattr(platform, "freedesktop_os_release", lambda: release)

    return pretend


@pytest.fixture
def index(tmp_path, monkeypatch):
    """A package index on the loopback address, whose tiny PETSc the recipe then pins."""
    name = f"petsc-{recipe.PETSC_VERSION}"
    site = tmp_path / "site"
    page = site / "simple" / "petsc" / "index.html"
    page.parent.mkdir(parents=True)
    page.write_text(f'<a href="../../not-{name}.tar.gz">no</a> <a href="../../{name}.tar.gz#sha256=0">yes</a>')
    archive = site / f"{name}.tar.gz"
    with tarfile.open(archive, "w:gz") as tar:
        for member in recipe.HYPRE_PATCHES:
            tar.addfile(tarfile.TarInfo(f"{name}/{member}"), io.BytesIO())
    monkeypatch.setattr(recipe, "PETSC_SHA256", hashlib.sha256(archive.read_bytes()).hexdigest())
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served = SimpleNamespace(site=site, page=page, archive=archive, authorisations=[], truncate=False)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def copyfile(self, source, destination):
            served.authorisations.append(self.headers["Authorization"])
            destination.write(source.read(10 if served.truncate else -1))

    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=site)) as server:
        served.url = f"http://127.0.0.1:{server.server_port}/simple"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        server.shutdown()
