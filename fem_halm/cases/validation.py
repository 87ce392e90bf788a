"""Checks a document against its model's tables, and says the first thing that is wrong with it."""

import typing
from typing import Any, TypeVar

from pydantic import ValidationError

from fem_halm.cases.models import MODELS, physics_of
from fem_halm.cases.schema import CaseFile, Inline, Stepwise, Table, keys, table_in
from fem_halm.errors import InputError
from fem_halm.syntax.toml import Document, Raw, contents
from fem_halm.syntax.wording import Key, dotted, listed, shown, suggestion

T = TypeVar("T", bound=Table)

_MEANT = {"storativity": ("specific_storage", "which is that over the thickness")}


def validate(document: Document) -> CaseFile:
    model = document.get("model", next(iter(MODELS)))
    if not isinstance(model, str) or model not in MODELS:
        raise InputError(f"model must be {' or '.join(MODELS)}, not {shown(model)}")
    return _validated(physics_of(model).tables, {**document, "model": model}, (), model)


def _validated(table: type[T], value: Document, key: Key, model: str) -> T:
    try:
        return table.model_validate(value)
    except ValidationError as error:
        # A later version explains unknown keys, and a misspelt key explains a missing one.
        first = min(error.errors(), key=lambda one: (one["loc"] != ("version",), one["type"] != "extra_forbidden"))
    raise InputError(_explain(table, value, key, first["loc"], model))


def _explain(table: Any, value: Raw, key: Key, location: tuple[Raw, ...], model: str) -> str:
    """Follow pydantic's location as far as the tables go. Beyond them it has the names of types."""
    description, named = "", False
    for step in location:
        if named:
            key, value, named = (*key, step), value[step], False
        elif step not in table.model_fields:
            return f"{dotted((*key, step))} is not a known key; {_advice(model, table, key, step)}"
        else:
            field = table.model_fields[step]
            key, description = (*key, step), field.description
            if step not in value:
                return f"{dotted(key)} is missing; it must be {description}"
            value, table = value[step], table_in(field.annotation)
            named = typing.get_origin(field.annotation) is dict
        if not named and (table is None or issubclass(table, Inline)):
            break
    if table and issubclass(table, Inline):
        for item in contents(value):
            if isinstance(item, dict):
                _validated(table, item, key, model)
    if table is Stepwise and isinstance(value, list):
        return f'{dotted(key)} is a list; write a schedule as {{times = [0, "1 h"], values = [...]}}'
    return f"{dotted(key)} must be {description}, not {shown(value)}"


def _advice(model: str, table: type[Table], parent: Key, name: str) -> str:
    if name in _MEANT and _MEANT[name][0] in table.model_fields:
        return "give {}, {}".format(*_MEANT[name])
    for other in [] if issubclass(table, Inline) else sorted(MODELS, key=lambda candidate: candidate != model):
        homes = [key[:-1] for key in keys(physics_of(other).tables) if key[-1] == name]
        if other == model and homes:
            return f"it belongs under [{dotted(homes[0])}]" if homes[0] else "it belongs above the first table"
        if any(home[:1] == parent[:1] for home in homes):
            return f'it is for model = "{other}", and this case\'s is "{model}"'
    return suggestion(name, table.model_fields) or f"the keys here are {listed(table.model_fields)}"
