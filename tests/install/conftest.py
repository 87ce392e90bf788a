import contextlib
import functools
import hashlib
import http.server
import io
import os
import platform
import re
import tarfile
import threading
from types import SimpleNamespace
from urllib.parse import urlsplit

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


class _Site(http.server.SimpleHTTPRequestHandler):
    """Serves a folder, also as a proxy would. `answers` has the status, headers and body for other paths."""

    def log_message(self, *_):
        pass

    def do_GET(self):
        served, self.path = self.server.served, urlsplit(self.path).path
        served.paths.append(self.path)
        if served.authorisation not in (None, self.headers["Authorization"]):
            return self.send_error(401)
        if self.path not in served.answers:
            return super().do_GET()
        status, headers, body = served.answers[self.path]
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def index(tmp_path, monkeypatch):
    """A package index on the loopback address, whose tiny PETSc the recipe then pins. pip knows of no other.

    `index.serve(context)` gives the address of one more server of the same site.
    """
    name = f"petsc-{recipe.PETSC_VERSION}"
    site = tmp_path / "site"
    page = site / "simple" / "petsc" / "index.html"
    page.parent.mkdir(parents=True)
    others = f'<a href="../../not-{name}.tar.gz">no</a> <a href="../../petsc-99.0.tar.gz">no</a>'
    page.write_text(f'{others} <a href="../../{name}.tar.gz">yes</a>')
    archive = site / f"{name}.tar.gz"
    with tarfile.open(archive, "w:gz") as tar:
        for member in recipe.PATCHES:
            tar.addfile(tarfile.TarInfo(f"{name}/{member}"), io.BytesIO())
    monkeypatch.setattr(recipe, "PETSC_SHA256", hashlib.sha256(archive.read_bytes()).hexdigest())
    served = SimpleNamespace(site=site, page=page, archive=archive, paths=[], answers={}, authorisation=None)

    def serve(context=None):
        handler = functools.partial(_Site, directory=site)
        server = servers.enter_context(http.server.HTTPServer(("127.0.0.1", 0), handler))
        server.served = served
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        servers.callback(server.shutdown)
        return f"http{'s' * bool(context)}://127.0.0.1:{server.server_port}"

    with contextlib.ExitStack() as servers:
        served.serve, served.url = serve, serve()
        for variable in [variable for variable in os.environ if re.search("(?i)^pip_|_proxy$|_ca_bundle$", variable)]:
            monkeypatch.delenv(variable)
        settings = {"CONFIG_FILE": os.devnull, "INDEX_URL": f"{served.url}/simple", "NO_CACHE_DIR": "1", "RETRIES": "0"}
        for setting, value in settings.items():
            monkeypatch.setenv(f"PIP_{setting}", value)
        yield served
