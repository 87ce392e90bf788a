"""Pieces of messages: users' keys and values written back safely, and the name they may have meant."""

import contextlib
import difflib
import json
import re
from collections.abc import Iterable, Iterator

from fem_halm.errors import InputError

Key = tuple[str, ...]


def quoted(text: str) -> str:
    """A TOML string, with nothing in it that a terminal would act on."""
    escaped = json.dumps(text, ensure_ascii=False)
    return "".join(letter if letter.isprintable() else f"\\U{ord(letter):08X}" for letter in escaped)


def dotted(key: Iterable[str]) -> str:
    """A TOML key."""
    return ".".join(part if re.fullmatch(r"[A-Za-z0-9_-]+", part) else quoted(part) for part in key)


def written(value: object, quote: bool = True) -> str:
    """A value much as the case file has it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return quoted(value) if quote else " ".join(value.split())
    if isinstance(value, list | tuple):
        return f"[{', '.join(written(item, quote) for item in value)}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{dotted([name])} = {written(item, quote)}' for name, item in value.items())}}}"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def shown(value: object) -> str:
    """A value, short enough for a message."""
    text = written(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def point(coordinates: Iterable[float], digits: int = 8) -> str:
    return f"({', '.join(f'{value:.{digits}g}' for value in coordinates)}) m"


def listed(names: Iterable[str], most: int = 30) -> str:
    unique = list(dict.fromkeys(names))
    rest = f" and {len(unique) - most} more" if len(unique) > most else ""
    return ", ".join(dotted([name]) for name in unique[:most]) + rest


def nearest(name: str, names: Iterable[str]) -> str | None:
    folded = {known.casefold(): known for known in names}
    return next((folded[near] for near in difflib.get_close_matches(name.casefold()[:100], folded, n=1)), None)


def suggestion(name: str, names: Iterable[str]) -> str:
    """A question that offers the nearest of `names`, or nothing if none is near."""
    return "" if (near := nearest(name, names)) is None else f"did you mean {dotted([near])}?"


@contextlib.contextmanager
def about(subject: object) -> Iterator[None]:
    """Start the message of any InputError with the file or key that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{dotted(subject) if isinstance(subject, tuple) else subject}: {error}") from None
