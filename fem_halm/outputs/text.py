"""Names, numbers and units as people read them."""

import math
import unicodedata


def labelled(name: str, label: str) -> str:
    return f"{name} ({label})" if label else name


def printable(text: object) -> str:
    """Spells out control characters, which could otherwise steer a terminal or reorder a line."""
    return "".join(
        ascii(character)[1:-1] if unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp") else character
        for character in str(text)
    )


def digits_to_tell_apart(values: list[float], least: int) -> int:
    """Significant digits that show a small drop on top of a large pressure."""
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    size, spread = max(map(abs, finite)), max(finite) - min(finite)
    if not 1e-11 * size < spread < math.inf:
        return least
    return max(least, 3 + math.ceil(math.log10(size / spread)))


def heading(key: str) -> str:
    """For a key of the JSON."""
    return key.replace("bottom_hole", "bottom-hole").replace("_", " ").capitalize()
