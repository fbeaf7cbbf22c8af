"""Checks a user's values against a pydantic model, and words the error message.

Pydantic reports every problem, in its own terms. A user gets one message instead, which names the
key, the cause and the way to correct it. Scenarios, receivers' options and stored files are all
checked this way.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from cellfree.errors import InputError, suggest

Model = TypeVar("Model", bound=BaseModel)

# For each type of pydantic error, the words that follow "KEY must be".
_REQUIREMENTS = {
    "int_type": "a whole number",
    "float_type": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "model_type": "a table",
    "dict_type": "a table",
    "list_type": "a list",
    "greater_than": "above {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "below {lt:g}",
    "less_than_equal": "at most {le:,.15g}",
}
_UNKNOWN_KEY = "extra_forbidden"


def quote_value(value: object, most: int | None = 60) -> str:
    """Format a value for a message: as JSON, so that text stands in quotes.

    Args:
        value: What the user gave.
        most: The most characters to return; longer text ends in "...". None sets no limit.
    """
    text = json.dumps(value, default=str, ensure_ascii=False)
    if most is None or len(text) <= most:
        return text
    return text[: most - 3] + "..."


def validate(model: type[Model], values: Mapping[str, Any], place: str, noun: str = "key") -> Model:
    """Build an instance of a pydantic model from a user's values.

    Args:
        model: The class to build.
        values: The values of its fields, by name.
        place: Where the values came from, such as a file's name. An error message starts with it.
        noun: What an error message calls a field: "key", or "option" for a receiver.

    Raises:
        InputError: About the first problem. An unknown key goes before any other problem, because
            a misspelt key often causes the others.
    """
    try:
        return model.model_validate(dict(values))
    except TypeError as error:  # The class lacks an abstract method.
        raise InputError(f"{place}: {error}") from None
    except ValidationError as error:
        problems = error.errors()
        unknown_keys = [problem for problem in problems if problem["type"] == _UNKNOWN_KEY]
        first = unknown_keys[0] if unknown_keys else problems[0]
        raise InputError(f"{place}: {_explain(model, first, noun)}") from None


def _explain(model: type[BaseModel], problem: Mapping[str, Any], noun: str) -> str:
    """Word one of pydantic's errors for the user."""
    path = [str(step) for step in problem["loc"]]
    kind = problem["type"]
    value = problem["input"]

    # The path leads through sections to a key, and may go on to a list's item or a union's type.
    section = model
    depth = 0
    while depth < len(path) - 1 and (inner := _section(section, path[depth])):
        section = inner
        depth += 1
    key = ".".join(path[: depth + 1])

    if kind == _UNKNOWN_KEY:
        subject = f"[{path[0]}] has" if depth else "there is"
        hint = _hint_for_unknown_key(model, section, path[-1])
        return f"{subject} no {noun} {quote_value(path[-1])}; {hint}"
    if kind == "missing":
        return f"{key} is missing"
    if kind == "literal_error":
        choices = [text.strip("'") for text in re.split(", | or ", problem["ctx"]["expected"])]
        return f"{key} cannot be {quote_value(value)}; {suggest(str(value), choices)}"
    if isinstance(value, list) and kind.endswith("_type") and kind != "model_type":
        if noun == "option":
            remedy = "list the receiver once for each value"
        else:
            remedy = "put several under [sweep]"
        return f"{key} takes one value, not {quote_value(value)}; {remedy}"
    if kind == "int_type" and len(path) > depth + 1 and key == "frame.pilots":
        return f'{key} must be a whole number or "users", not {quote_value(value)}'
    if kind in _REQUIREMENTS:
        requirement = _REQUIREMENTS[kind].format(**problem.get("ctx", {}))
        return f"{key} must be {requirement}, not {quote_value(value)}"
    cause = problem["msg"].removeprefix("Value error, ")
    return f"{key} = {quote_value(value)}: {cause}" if key else cause


def _hint_for_unknown_key(model: type[BaseModel], section: type[BaseModel], key: str) -> str:
    """Say where in `model` the key belongs, or else which key of `section` the user may mean."""
    for name in model.model_fields:
        other_section = _section(model, name)
        if other_section and key in other_section.model_fields:
            return f"it belongs in [{name}]"
    if key in model.model_fields:
        return "it belongs above the first table"
    return suggest(key, section.model_fields)


def _section(model: type[BaseModel], name: str) -> type[BaseModel] | None:
    """Return the class of a field that is itself a model, such as [aps], and None for any other."""
    field = model.model_fields.get(name)
    if field and isinstance(field.default, BaseModel):
        return type(field.default)
    return None
