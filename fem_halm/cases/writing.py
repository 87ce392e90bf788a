"""A case's tables as the text of a case file in another directory."""

import os
from collections.abc import Iterator
from pathlib import Path

from fem_halm.syntax.text import resolve
from fem_halm.syntax.toml import Document, Raw
from fem_halm.syntax.wording import Key, dotted, quoted, written


def case_text(document: Document, source: Path, target: Path) -> str:
    """The files that it names from the directory `source` are named from `target`."""

    def text(value: Raw, key: Key) -> str:
        if isinstance(value, list):
            return f"[{', '.join(text(item, key) for item in value)}]"
        if isinstance(value, dict):
            return f"{{{', '.join(line(item, (*key, name)) for name, item in value.items())}}}"
        if isinstance(value, str) and key[0] not in ("probe", "solver") and key[-1] in ("file", "table"):
            path = resolve(value, source)
            return quoted(Path(os.path.relpath(path.parent.resolve() / path.name, target.resolve())).as_posix())
        return repr(value) if isinstance(value, float) else written(value)

    def line(value: Raw, key: Key) -> str:
        return f"{dotted(key[-1:])} = {text(value, key)}"

    def tables(table: Document, key: Key) -> Iterator[str]:
        inner = {name: value for name, value in table.items() if _is_table(value, (*key, name))}
        lines = [line(value, (*key, name)) for name, value in table.items() if name not in inner]
        if lines or not inner:
            yield "\n".join([*[f"[{dotted(key)}]"] * bool(key), *lines])
        for name, value in inner.items():
            yield from tables(value, (*key, name))

    return "\n\n".join(tables(document, ())) + "\n"


def _is_table(value: Raw, key: Key) -> bool:
    """Rather than one value that is written as a table, as a file of cell values is."""
    return isinstance(value, dict) and (len(key) == 1 or (len(key) == 2 and "file" not in value))
