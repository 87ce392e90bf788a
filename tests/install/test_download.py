import sys
from pathlib import Path

import pytest

from fem_halm.install import download, recipe
from fem_halm.install.system import InstallError


def fetch(index, url=None, **settings):
    return download.fetch({"index-url": url or index.url, **settings}, "petsc", index.archive.name, recipe.PETSC_SHA256)


def test_follows_the_link_to_exactly_that_file(index):
    assert fetch(index) == index.archive.read_bytes()


def test_an_index_may_be_a_folder(index):
    assert fetch(index, (index.site / "simple").as_uri()) == index.archive.read_bytes()


def test_refuses_a_file_with_another_hash(index):
    index.archive.write_bytes(b"something else")
    with pytest.raises(InstallError, match="does not have the pinned SHA-256"):
        fetch(index)


def test_says_when_the_index_lacks_the_file(index):
    index.page.write_bytes(b"<a>\xff</a>")
    with pytest.raises(InstallError, match=r"does not list petsc-.*PIP_INDEX_URL"):
        fetch(index)


def test_a_download_cut_short_is_one_message(index):
    index.truncate = True
    with pytest.raises(InstallError, match=r"could not download.*Start again"):
        fetch(index)


def test_a_password_is_sent_and_never_shown(index):
    url = index.url.replace("//", "//me:p%40ss@")
    fetch(index, url)
    assert index.authorisations == ["Basic bWU6cEBzcw=="] * 2  # me:p@ss
    index.archive.unlink()
    with pytest.raises(InstallError, match="404") as error:
        fetch(index, url)
    assert "p%40ss" not in str(error.value)


def test_reads_the_certificates_that_pip_is_given(index, tmp_path):
    with pytest.raises(InstallError, match="No such file"):
        fetch(index, cert=str(tmp_path / "absent.pem"))


def test_takes_pips_settings_in_pips_order(tmp_path, monkeypatch):
    (tmp_path / "pip.conf").write_text(
        "[global]\nindex-url = file:///a\ncert = /a.pem\nproxy = it's=a\n"
        "[install]\nindex-url = file:///b\ncert = /b.pem"
    )
    monkeypatch.setenv("PIP_CONFIG_FILE", str(tmp_path / "pip.conf"))
    monkeypatch.setenv("PIP_CERT", "/c.pem")
    monkeypatch.delenv("PIP_INDEX_URL", raising=False)
    monkeypatch.delenv("PIP_PROXY", raising=False)
    settings = download.pip_settings(Path(sys.executable))
    assert (settings["proxy"], settings["index-url"], settings["cert"]) == ("it's=a", "file:///b", "/c.pem")
