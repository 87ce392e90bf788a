"""The case that is fitted, from which each trial's is made."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fem_halm.cases import document
from fem_halm.cases.case import Case
from fem_halm.cases.load import load_case
from fem_halm.syntax.toml import Document, Raw, parse_setting


class Unit(NamedTuple):
    label: str
    size: float = 1.0  # in SI, as is its zero
    zero: float = 0.0

    def difference(self, si: float, specification: str) -> str:
        return f"{si / self.size:{specification}} {self.label}".strip()


class Template:
    def __init__(self, path: Path, settings: Sequence[str]) -> None:
        self.path, self._fixed = path, dict(map(parse_setting, settings))
        self.case = load_case(path, self._fixed)
        self.tables = self.tables_with({})

    def case_with(self, values: Mapping[str, Raw], reuse: Case | None = None) -> Case:
        return load_case(self.path, self._overrides(values), reuse=reuse or self.case)

    def tables_with(self, values: Mapping[str, Raw]) -> Document:
        tables = document.read_document(self.path)
        document.override(tables, self._overrides(values))
        return tables

    def _overrides(self, values: Mapping[str, Raw]) -> dict[str, Raw]:
        return {**self._fixed, **values}


def with_unit(number: float, unit: str) -> Raw:
    """As a case file has it."""
    text = short if float(short := f"{number:g}") == number else repr(number)
    return f"{text} {unit}" if unit else number
