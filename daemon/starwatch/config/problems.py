"""Pydantic's findings in plain words. No value is ever quoted, since it might be a password."""

import difflib
import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from starwatch.config.places import Place

_PLAIN = {
    "string_type": "should be text; put it in quotes",
    "path_type": "should be a path; put it in quotes",
    "bool_parsing": "should be true or false",
    "bool_type": "should be true or false",
    "int_parsing": "should be a whole number, without quotes or a unit",
    "float_parsing": "should be a number, with a decimal point and without a unit",
    "string_too_short": "is empty; fill it in or remove it",
}
_WANTS_TABLE = ("model_type", "model_attributes_type", "dict_type")


def first_problem(error: ValidationError, root: type[BaseModel], document: object) -> tuple[Place, str]:
    """The place of the problem to mend first, and what to say about it."""
    # A misspelt key also shows as a missing one, and the spelling is the cause.
    problem = min(error.errors(include_url=False), key=lambda found: found["type"] != "extra_forbidden")
    place, table = _follow(problem, root, document)
    kind = problem["type"]
    if kind == "extra_forbidden":
        return place, _unknown_key(str(place[-1]), table, root)
    if kind.startswith("union_tag"):
        return _bad_choice(problem, place)
    return place, _wording(problem, place)


def overlooked_problems(given: object, accepted: object, place: Place = ()) -> Iterator[tuple[Place, str]]:
    """What pydantic lets pass: it reads true as the number 1, and no path or name can hold a NUL."""
    if isinstance(given, dict) and isinstance(accepted, dict | BaseModel):
        values = accepted if isinstance(accepted, dict) else vars(accepted)  # dict() would call its keys
        for key, value in given.items():
            yield from overlooked_problems(value, values.get(key), (*place, key))
    elif isinstance(given, list) and isinstance(accepted, tuple | list):
        for position, pair in enumerate(zip(given, accepted, strict=False)):
            yield from overlooked_problems(*pair, (*place, position))
    elif isinstance(given, bool) and type(accepted) in (int, float):
        yield place, "should be a number, not true or false"
    elif isinstance(given, str) and "\0" in given:
        yield place, "holds a NUL character; remove it"


def _wording(problem: ErrorDetails, place: Place) -> str:
    kind = problem["type"]
    if kind == "missing":
        return "is missing; add it"
    if kind == "literal_error":
        return _one_of(problem["input"], problem["ctx"]["expected"])
    if kind in _WANTS_TABLE:
        is_rotation = place[-1:] in (("q",), ("reference",))
        return "should be a table" + (
            ", such as { w = 1, x = 0, y = 0, z = 0 }" if is_rotation else " of keys"
        )
    if kind in ("tuple_type", "list_type"):
        is_table = len(place) == 1
        return (
            f"should be a list; write [[{place[0]}]] above each" if is_table else "should be a list, in [ ]"
        )
    return _PLAIN.get(kind) or problem["msg"].removeprefix("Value error, ").removeprefix("Input ")


def _bad_choice(problem: ErrorDetails, place: Place) -> tuple[Place, str]:
    """The key that tells what kind of table this is, is wrong or missing."""
    key = problem["ctx"]["discriminator"].strip("'")
    if problem["type"] == "union_tag_invalid":
        return (*place, key), _one_of(problem["ctx"]["tag"], problem["ctx"]["expected_tags"])
    if near := [name for name in problem["input"] if difflib.get_close_matches(name.lower(), [key], 1, 0.8)]:
        return (*place, near[0]), f"unknown key; did you mean {key}?"
    return (*place, key), "is missing; add it"


def _one_of(given: object, choices: str) -> str:
    near = difflib.get_close_matches(str(given).lower(), re.findall("'(.*?)'", choices), 1)
    return (
        f"did you mean {near[0]!r}? It should be one of {choices}" if near else f"should be one of {choices}"
    )


def _keys_of(table: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in table.model_fields.items()]


def _unknown_key(key: str, table: type[BaseModel], root: type[BaseModel]) -> str:
    homes = [
        name
        for name, field in root.model_fields.items()
        if any(key in _keys_of(model) and model is not table for model in _models(field.annotation))
    ]
    known = _keys_of(table)
    near = difflib.get_close_matches(key.lower(), known, 1, 0.7) or [
        name for name in known if len(key) > 2 and name.startswith(key.lower())
    ]
    if near:
        return f"unknown key; did you mean {near[0]}?"
    if key in root.model_fields:
        return "unknown key here; move it to the top of the file, above the first [table]"
    if homes:
        return f"unknown key here; it belongs under {' or '.join(homes)}"
    return f"unknown key; remove it, or use one of {', '.join(known)}"


def _follow(problem: ErrorDetails, root: type[BaseModel], document: object) -> tuple[Place, type[BaseModel]]:
    """The place in the document, without pydantic's steps for unions, and the last table on it."""
    place: Place = ()
    node: Any = document
    table, candidates = root, [root]
    for position, step in enumerate(problem["loc"], 1):
        is_last = position == len(problem["loc"])
        if tagged := [model for model in candidates if len(candidates) > 1 and _has_tag(model, step)]:
            candidates = tagged
        elif isinstance(node, list) and isinstance(step, int):
            place, node = (*place, step), node[step] if step < len(node) else None
        elif isinstance(node, dict) and (step in node or (is_last and problem["type"] == "missing")):
            is_id = place == ("sensors",)
            place, node = (*place, step), node.get(step)
            if candidates and not is_id:
                table = candidates[0]
                field = table.model_fields.get(str(step))
                candidates = list(_models(field.annotation)) if field else []
    return place, table


def _has_tag(model: type[BaseModel], tag: str | int) -> bool:
    return any(tag in get_args(field.annotation) for field in model.model_fields.values())


def _models(annotation: object) -> Iterator[type[BaseModel]]:
    """The tables that a type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)
