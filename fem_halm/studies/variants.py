"""The cases that `--vary` stands for."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fem_halm.cases.case import Case
from fem_halm.cases.load import load_case, resolved_value
from fem_halm.errors import InputError
from fem_halm.syntax.toml import Raw, parse_setting, parse_variation
from fem_halm.syntax.wording import written

MAX_VARIANTS = 10_000


@dataclass(frozen=True, eq=False)
class Variant:
    case: Case
    given: dict[str, Raw]  # the varied keys, as the user wrote them

    @property
    def values(self) -> dict[str, Raw]:
        """The same in SI."""
        resolved = {key: resolved_value(self.case, key) for key in self.given}
        return {key: self.given[key] if value is None else value for key, value in resolved.items()}

    @property
    def texts(self) -> dict[str, str]:
        return {key: written(value, quote=False) for key, value in self.given.items()}

    @property
    def short(self) -> list[str]:
        """For a plot's legend."""
        return [f"{key.rpartition('.')[2]} {text}" for key, text in self.texts.items()]

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {text}" for key, text in self.texts.items())


def load(path: Path, settings: Sequence[str], variations: Sequence[str]) -> list[Variant]:
    """Every combination of the values, with the last key changing fastest. Each is validated here."""
    fixed = dict(map(parse_setting, settings))
    varied: dict[str, list[Raw]] = {}
    for key, values in map(parse_variation, variations):
        if key.lower() in map(str.lower, varied):
            raise InputError(f"--vary names {key} twice; give all its values in one list")
        varied[key] = values
    if (count := math.prod(map(len, varied.values()))) > MAX_VARIANTS:
        raise InputError(f"--vary gives {count:,} combinations, above the limit of {MAX_VARIANTS:,}; give fewer values")
    variants: list[Variant] = []
    for combination in itertools.product(*varied.values()):
        given = dict(zip(varied, combination, strict=True))
        try:
            case = load_case(path, fixed | given, reuse=variants[-1].case if variants else None)
        except InputError as error:
            if not variants:  # the fault may as well be the file's
                raise
            setting = " ".join(f"{key}={written(value, quote=False)}" for key, value in given.items())
            raise InputError(f"with --vary {setting}: {error}") from None
        variants.append(Variant(case, given))
    return variants
