"""Fetches a source archive through the simple repository API (PEP 503).

`pip download` would run PETSc's whole build just to read its metadata.
"""

import base64
import hashlib
import os
import subprocess
import urllib.request
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urljoin, urlsplit

from fem_halm.install.system import InstallError


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.links: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            self.links.append(dict(attrs).get("href") or "")


def package_index(python: Path) -> str:
    """The index that pip is set up to use."""
    if os.environ.get("PIP_INDEX_URL"):
        return os.environ["PIP_INDEX_URL"]
    command = [str(python), "-m", "pip", "config", "get", "global.index-url"]
    configured = subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
    return configured or "https://pypi.org/simple"


def fetch(index: str, project: str, filename: str, sha256: str) -> bytes:
    """The file `filename` of `project`, checked against its hash."""
    parts = urlsplit(f"{index.rstrip('/')}/{project}/")
    page = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()

    def get(url: str) -> bytes:
        request = urllib.request.Request(url, headers={"Accept": "text/html, */*;q=0.1"})
        if parts.username and urlsplit(url).hostname == parts.hostname:
            secret = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(secret).decode()}")
        with urllib.request.urlopen(request, timeout=180) as reply:
            return bytes(reply.read())

    try:
        parser = _Links()
        parser.feed(get(page).decode())
        link = next((link for link in parser.links if urlsplit(link).path.endswith(filename)), None)
        if link is None:
            raise InstallError(f"{page} does not list {filename}. Set PIP_INDEX_URL to an index that has it.")
        content = get(urljoin(page, link))
    except OSError as error:
        raise InstallError(f"could not download {filename} from {page}: {error}. Start again to resume.") from error
    if hashlib.sha256(content).hexdigest() != sha256:
        raise InstallError(f"{filename} from {page} does not have the pinned SHA-256. Start again to fetch it anew.")
    return content
