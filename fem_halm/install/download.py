"""Fetches a source archive through the simple repository API (PEP 503).

`pip download` would run PETSc's whole build just to read its metadata.
"""

import ast
import base64
import hashlib
import ssl
import subprocess
import urllib.request
from collections.abc import Mapping
from html.parser import HTMLParser
from http.client import HTTPException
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


def pip_settings(python: Path) -> dict[str, str]:
    """The options that `pip install` takes from its files and the environment, such as index-url and cert."""
    listing = subprocess.run([python, "-m", "pip", "config", "list"], capture_output=True, text=True, check=False)
    settings = {}
    for section in ("global.", "install.", ":env:."):  # pip's order of precedence, lowest first
        for line in listing.stdout.splitlines():
            if line.startswith(section):
                name, _, value = line.removeprefix(section).partition("=")
                settings[name] = ast.literal_eval(value)
    return settings


def _opener(settings: Mapping[str, str]) -> urllib.request.OpenerDirector:
    context = ssl.create_default_context()
    if cert := settings.get("cert"):
        context.load_verify_locations(*((None, cert) if Path(cert).is_dir() else (cert, None)))
    proxies = dict.fromkeys(("http", "https"), settings["proxy"]) if settings.get("proxy") else None
    handlers = urllib.request.HTTPSHandler(context=context), urllib.request.ProxyHandler(proxies)
    return urllib.request.build_opener(*handlers)


def fetch(settings: Mapping[str, str], project: str, filename: str, sha256: str) -> bytes:
    """The file `filename` of `project`, from the index in pip's `settings`, checked against its hash."""
    index = settings.get("index-url") or "https://pypi.org/simple"
    parts = urlsplit(f"{index.rstrip('/')}/{project}/{'index.html' if index.startswith('file:') else ''}")
    page = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()

    def get(url: str) -> bytes:
        request = urllib.request.Request(url, headers={"Accept": "text/html, */*;q=0.1"})
        if parts.username and urlsplit(url).hostname == parts.hostname:
            secret = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(secret).decode()}")
        with _opener(settings).open(request, timeout=180) as reply:
            return bytes(reply.read())

    try:
        parser = _Links()
        parser.feed(get(page).decode(errors="replace"))
        link = next((link for link in parser.links if urlsplit(link).path.rpartition("/")[2] == filename), None)
        if link is None:
            raise InstallError(f"{page} does not list {filename}. Set PIP_INDEX_URL to an index that has it.")
        content = get(urljoin(page, link))
    except (OSError, HTTPException, ValueError) as error:
        raise InstallError(f"could not download {filename} from {page}: {error}. Start again to resume.") from error
    if hashlib.sha256(content).hexdigest() != sha256:
        raise InstallError(f"{filename} from {page} does not have the pinned SHA-256. Start again to fetch it anew.")
    return content
