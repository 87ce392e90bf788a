"""The stage that fetches PETSc's source, with the real pip."""

import json
import os
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from fem_halm.install import recipe
from fem_halm.install.shell import Shell
from fem_halm.install.stages import Stages
from fem_halm.install.system import InstallError, locked


@pytest.fixture
def fetch(tmp_path, monkeypatch, index):
    """Runs the stage, with more of pip's variables; None removes one."""

    def run(**settings):
        stages = Stages(tmp_path / "venv", tmp_path / "state", cores=1)
        shutil.rmtree(stages.state, ignore_errors=True)
        stages.python = Path(sys.executable)
        with monkeypatch.context() as patch, locked(stages.state / "lock") as lock:
            for name, value in settings.items():
                variable = f"PIP_{name.upper()}"
                patch.delenv(variable) if value is None else patch.setenv(variable, str(value))
            stages.petsc_source(Shell(stages.state / "log", os.environ, lock))
        assert all((stages.source / name).exists() for name in recipe.PATCHES)

    return run


def test_links_start_from_where_a_redirect_ends(index, fetch):
    index.answers["/a/b/c/petsc/"] = (302, {"Location": "/simple/petsc/"}, b"")
    fetch(index_url=f"{index.url}/a/b/c", only_binary=":all:")
    assert index.paths == ["/a/b/c/petsc/", "/simple/petsc/", f"/{index.archive.name}"]


def test_an_extra_index_that_answers_in_json(index, fetch):
    file = {"filename": index.archive.name, "url": f"../../{index.archive.name}", "hashes": {}}
    page = json.dumps({"meta": {"api-version": "1.0"}, "name": "petsc", "files": [file]}).encode()
    index.answers["/json/petsc/"] = (200, {"Content-Type": "application/vnd.pypi.simple.v1+json"}, page)
    fetch(index_url=f"{index.url}/absent", extra_index_url=f"{index.url}/nor-this {index.url}/json")


def test_folders_need_no_server(index, fetch, monkeypatch):
    fetch(index_url=(index.site / "simple").as_uri())
    monkeypatch.chdir(index.site.parent)
    fetch(no_index=1, find_links="site")
    assert index.paths == []


def test_a_configuration_file_with_a_proxy(index, fetch, tmp_path):
    unreachable = index.serve(ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).replace("https", "http")
    (tmp_path / "pip.conf").write_text(
        f"[global]\nindex-url = {index.url}/absent\nproxy = {index.url}\n"
        f"[install]\nindex-url = {unreachable}/simple\nextra-index-url = {index.url}/absent\n"
    )
    fetch(config_file=tmp_path / "pip.conf", index_url=None)


def test_a_password_is_sent_and_never_shown(index, fetch, tmp_path, monkeypatch):
    index.authorisation = "Basic bWU6cEBzcw=="  # me:p@ss
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password p@ss")
    with monkeypatch.context() as patch:
        patch.setenv("NETRC", str(tmp_path / "netrc"))
        fetch()
    index.archive.unlink()
    with pytest.raises(InstallError, match=r"(?s)404.*could not download") as error:
        fetch(index_url=index.url.replace("//", "//me:p%40ss@") + "/simple")
    assert "p%40ss" not in str(error.value) and "p@ss" not in str(error.value)


def test_a_private_certificate_must_be_given_or_its_host_trusted(index, fetch, tmp_path):
    key, cert = tmp_path / "key.pem", tmp_path / "cert.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    subprocess.run(["openssl", *request.split(), *names], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    url = f"{index.serve(context)}/simple"
    with pytest.raises(InstallError, match=r"(?i)certificate"):
        fetch(index_url=url)
    fetch(index_url=url, cert=cert)
    fetch(index_url=url, trusted_host="127.0.0.1")


def test_copies_that_are_cut_short_or_have_another_hash_are_passed_over(index, fetch):
    name = index.archive.name
    index.answers[f"/short/{name}"] = (200, {"Content-Length": 1000}, b"abc")
    index.answers[f"/other/{name}"] = (200, {}, b"something else")
    index.page.write_text("".join(f'<a href="{folder}/{name}">a</a>' for folder in ("/short", "/other", "")))
    fetch(resume_retries=0)
    assert index.paths[1:] == [f"/short/{name}", f"/other/{name}", f"/{name}"]


def test_says_where_it_looked_in_vain(index, fetch):
    with pytest.raises(InstallError, match=rf"(?s)finds no source archive.*PIP_INDEX_URL.*{index.url}/absent"):
        fetch(index_url=f"{index.url}/absent")
