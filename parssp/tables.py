"""Tables of settings, read as people type them and refused with one message that names the key.

Subclass `Table`. A field annotated with `Literal` names accepts them in any letter case.
"""

import math
import numbers
import os
import re
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from parssp.errors import InputError, suggestion

T = TypeVar("T")
LARGEST_COUNT = 2**53

_short = reprlib.Repr()
_short.maxstring = _short.maxother = 60
shown = _short.repr
"""A user's value, cut to a length that fits a message."""


class BadKey(ValueError):
    """Raised by a table's validator to blame one of its keys."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def find(name: str, known: Iterable[str]) -> str | None:
    """The known name that is `name`, or else the only one that differs by case or outer blanks."""
    options = list(known)
    if name in options:
        return name
    alike = [option for option in options if option.casefold() == name.strip().casefold()]
    return alike[0] if len(alike) == 1 else None


def match(name: str, known: Iterable[str], where: str) -> str:
    """The known name that `name` means; otherwise an `InputError` that offers the nearest one."""
    options = list(known)
    found = find(name, options) if isinstance(name, str) else None
    if found is None:
        raise InputError(f"{where}: {unknown('name', name, options)}")
    return found


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for an unknown name, which offers the nearest known one."""
    return f"unknown {what} {shown(name)}; {suggestion(str(name)[:100], known)}"


def to_number(value: object) -> float:
    """A finite float from a number or a constant expression; otherwise `ValueError`."""
    if isinstance(value, str):
        value = _constant(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"expected a number, got {shown(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise ValueError("the number is too large") from None
    if not math.isfinite(result):
        raise ValueError(f"expected a finite number, got {result}")
    return result


def _constant(text: str) -> float:
    from parssp.expressions import parse

    if re.fullmatch(r"\s*[-+]?[\d.]+(\s*,\s*[-+]?[\d.]+)+([eE][-+]?\d+)?\s*", text[:200]):
        raise ValueError(
            f"{shown(text)} has a comma; write a decimal point as in 0.5, or a list as in [64, 32]"
        )
    marker = "the value"
    try:
        expression = parse(text, {}, marker)
    except InputError as error:
        raise ValueError(str(error).removeprefix(f"{marker}: ")) from None
    if expression.op != "number":
        raise ValueError(f"expected a constant, got {shown(text)}")
    return expression.value


def _to_count(value: object) -> int:
    number = to_number(value)
    if number != round(number):
        raise ValueError(f"expected a whole number, got {shown(value)}")
    if abs(number) > LARGEST_COUNT:
        raise ValueError(f"{shown(value)} is too large for a count")
    return round(number)


def to_path(value: object, folder: Path | None = None) -> str:
    """An absolute path, from one that may start with ~ or from `folder`; otherwise `ValueError`."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or "\0" in text:
        raise ValueError(f"expected a path, got {shown(value)}")
    return str(Path(folder or "", os.path.expanduser(text)).absolute())


def listed(value: object) -> object:
    """A sequence as it is, and anything else as a list of one."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return value if isinstance(value, list | tuple | range) else [value]


Number = Annotated[float, BeforeValidator(to_number)]
"""A finite number, or a constant expression such as "2*pi"."""
Count = Annotated[int, BeforeValidator(_to_count)]
"""A whole number, however it is written: 1000, 1e3, "10^3"."""
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
PositiveCount = Annotated[Count, Field(gt=0)]
NonNegativeCount = Annotated[Count, Field(ge=0)]
File = Annotated[str, BeforeValidator(lambda value: to_path(value))]
"""An absolute path. A relative one starts from the current folder."""
Several = Annotated[tuple[T, ...], BeforeValidator(listed)]
"""A list, whose brackets may be left out if it has one entry."""


def _choices(annotation: Any) -> tuple[str, ...]:
    """The names of a `Literal` or optional `Literal` annotation."""
    members = [member for member in get_args(annotation) if member is not type(None)]
    if get_origin(annotation) is Literal:
        return tuple(members) if all(isinstance(name, str) for name in members) else ()
    if len(members) == 1 and type(None) in get_args(annotation):
        return _choices(members[0])
    return ()


class Table(BaseModel):
    """An immutable table. Keys match in any letter case, and a key set to None is left out."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _spell_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        spelled: dict[str, Any] = {}
        for typed, value in data.items():
            key = find(str(typed), fields)
            if key is None:
                raise BadKey(str(typed)[:100], f"unknown key; {cls.advice(str(typed)[:100])}")
            if key in spelled:
                raise BadKey(key, "given twice, in different letter case")
            if value is not None and (names := _choices(fields[key].annotation)):
                name = find(value, names) if isinstance(value, str) else None
                if name is None:
                    raise BadKey(key, unknown("name", value, names))
                value = name
            spelled[key] = value
        return {key: value for key, value in spelled.items() if value is not None}

    @classmethod
    def advice(cls, key: str) -> str:
        """What to tell a user who gave an unknown key."""
        return suggestion(key, (field.alias or name for name, field in cls.model_fields.items()))


TableT = TypeVar("TableT", bound=BaseModel)


def validate(model: type[TableT], data: object, where: str) -> TableT:
    """Check `data`, which sits at the dotted key `where` ("" at the top), against a table."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        raise InputError(_explain(failure.errors()[0], where)) from None


def _explain(error: Mapping[str, Any], where: str) -> str:
    path, kind, got = list(error["loc"]), error["type"], shown(error["input"])
    raised = error.get("ctx", {}).get("error")
    if isinstance(raised, BadKey):
        path.append(raised.key)
    if raised is not None:
        cause = str(raised)
    elif kind == "missing":
        cause = "missing; it has no default"
    elif kind in ("model_type", "dict_type"):
        cause = f"expected a table, got {got}"
    elif kind in ("tuple_type", "list_type"):
        cause = f"expected a list, got {got}"
    elif kind.startswith("bool_"):
        cause = f"expected true or false, got {got}"
    else:
        cause = f"{error['msg'].replace('Input should', 'must')}, got {got}"
    key = where + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return f"{key.removeprefix('.')}: {cause}" if key else cause


def scalars(table: dict[str, Any]) -> dict[str, Any]:
    """A table of free keys, checked to hold only text, numbers and truth values."""
    for key, value in table.items():
        if not isinstance(value, str | int | float) or "\0" in f"{key}{value}":
            raise BadKey(key, f"expected text, a number, true or false, got {shown(value)}")
    return table
