"""The keys of a case file as a JSON Schema, for editors.

Pydantic's own schema describes a table after it is read. This one describes what may be typed:
"2*pi" for a number, a single entry for a list, the name of a kind for a side.
"""

from collections.abc import Iterable
from inspect import getdoc
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from parssp.boundaries.table import KINDS, Side
from parssp.case.grid import GridTable
from parssp.case.output import Average
from parssp.case.schema import Case
from parssp.physics.catalogue import CATALOGUE
from parssp.physics.kinetic import BgkTable
from parssp.physics.schema import EquationTable, PerAxis
from parssp.tables import Table

Schema = dict[str, Any]

# A number in quotes is a constant expression.
_TYPES = {float: ["number", "string"], int: ["integer", "string"], bool: "boolean", str: "string"}
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_SIDE = {"$ref": "#/definitions/side"}


def case_schema() -> Schema:
    """A draft-7 schema of a case file, with keys and names in their documented letter case."""
    schema = _table(Case)
    schema["properties"]["equation"] = _equation()
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "parssp case file",
        **schema,
        "description": "What to solve, and how. `parssp check` also checks names and expressions.",
        "definitions": {"side": _side()},
    }


def _equation() -> Schema:
    """The user's own equation if it lists variables, and otherwise the built-in one it names."""
    built_in: dict[str, type[Table]] = {**CATALOGUE, "bgk": BgkTable}
    return {
        "type": "object",
        "if": {"required": ["variables"]},
        "then": _table(EquationTable),
        "else": {
            "required": ["name"],
            "properties": {"name": {"enum": list(built_in)}},
            "allOf": [
                {"if": _has("name", [name]), "then": _table(table)}
                for name, table in built_in.items()
            ],
        },
    }


def _side() -> Schema:
    """A kind's name or a table. Keys that name variables are known only to the equation."""
    own = {key: _field(field) for key, field in Side.model_fields.items() if key != "values"}
    own["kind"] = {"enum": list(KINDS)}
    table = {
        "type": "object",
        "properties": own,
        "required": ["kind"],
        "if": _has("kind", [name for name, kind in KINDS.items() if not kind.takes_keys]),
        "then": {"propertyNames": {"enum": list(own)}},
    }
    return {"anyOf": [own["kind"], table]}


def _has(key: str, names: list[str]) -> Schema:
    return {"properties": {key: {"enum": names}}, "required": [key]}


def _table(table: type[Table]) -> Schema:
    fields = {field.alias or name: field for name, field in table.model_fields.items()}
    properties = {key: _field(field) for key, field in fields.items()}
    required = [key for key, field in fields.items() if field.is_required()]
    either: list[Schema] = []
    # These tables' validators complete or convert what was typed.
    if table is GridTable:
        required = []
        either = [{"required": ["cells"]}, {"required": ["file"]}]
    if table is Average:
        properties["variables"] = {"type": ["object", "array", "string"]}
    schema = {
        "description": (getdoc(table) or "").partition("\n\n")[0],
        "type": "object",
        "properties": properties,
        "required": required,
        **({"anyOf": either} if either else {}),
        "additionalProperties": False,
    }
    if issubclass(table, PerAxis):
        return {"if": {"type": "object"}, "then": schema, "else": properties["x"]}
    return schema


def _field(field: FieldInfo) -> Schema:
    schema = _value(field.annotation) | _bounds(field.metadata)
    if isinstance(field.default, str | int | float):
        schema["default"] = field.default
    return schema


def _bounds(metadata: Iterable[Any]) -> Schema:
    found: Schema = {}
    for item in metadata:
        found |= _bounds(getattr(item, "metadata", ()))
        found |= {word: getattr(item, key) for key, word in _BOUNDS.items() if hasattr(item, key)}
    return found


def _value(annotation: Any) -> Schema:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation is Any:
        return {}
    if annotation is Side:
        return dict(_SIDE)
    if origin is Annotated:
        return _value(arguments[0]) | _bounds(arguments[1:])
    if origin is Literal:
        return {"enum": list(arguments)}
    if origin in (Union, UnionType):
        members = [_value(member) for member in arguments if member is not NoneType]
        return members[0] if len(members) == 1 else {"anyOf": members}
    if origin is dict:
        return {"type": "object"}
    if origin is tuple:
        entry = _value(arguments[0])
        length = {} if arguments[-1] is ... else {"minItems": 1, "maxItems": len(arguments)}
        return {"anyOf": [{"type": "array", "items": entry, **length}, entry]}
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return _table(annotation)
    return {"type": _TYPES[annotation]}
