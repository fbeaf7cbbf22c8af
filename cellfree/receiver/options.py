"""Lists, reads and changes a receiver's options, under the names that a user types.

A twin, `NAME@cpu`, has its own options and those of the receiver that it runs, side by side. Where
both have one name, as with `codec`, the plain name is the twin's, and the other is `inner_codec`.
"""

from collections.abc import Mapping
from typing import Any

from cellfree.errors import InputError, suggest
from cellfree.receiver.base import Scheme, original_of
from cellfree.scenario.validation import quote_value, validate

_ORIGINAL = "receiver"  # the field of a twin that holds the receiver that it runs


def owners(receiver: Scheme) -> dict[str, tuple[Scheme, str]]:
    """Return, for each option, the receiver that holds its value, and the name of that field."""
    original = original_of(receiver)
    if original is receiver:
        return {field: (receiver, field) for field in type(receiver).model_fields}
    inner = _inner_options(type(receiver), type(original))
    own = {field: (receiver, field) for field in type(receiver).model_fields if field != _ORIGINAL}
    return own | {option: (original, field) for option, field in inner.items()}


def build_twin(
    twin: type[Scheme],
    original: Scheme | type[Scheme],
    options: Mapping[str, Any],
    place: str,
) -> Scheme:
    """Build a twin, and give each option to the twin itself or to the receiver that it runs.

    Args:
        twin: The class of the twin.
        original: The receiver that it runs, or the class of that receiver.
        options: The options of both.
        place: What an error message starts with.

    Raises:
        InputError: If an option is unknown or has a wrong value.
    """
    kind = original if isinstance(original, type) else type(original)
    inner = _inner_options(twin, kind)
    if len(inner) < len(kind.model_fields):
        raise InputError(f"{place}: rename its option inner_..., since a twin needs that name")
    known = [*(field for field in twin.model_fields if field != _ORIGINAL), *inner]
    for option in options:
        if option not in known:
            hint = suggest(option, known)
            raise InputError(f"{place}: there is no option {quote_value(option)}; {hint}")
    for_original = {inner[key]: value for key, value in options.items() if key in inner}
    try:
        if isinstance(original, type):
            original = validate(original, for_original, place, "option")
        else:
            original = changed(original, for_original, place)
    except InputError as error:  # it names the field, where the user has typed the option
        typed = {f"{place}: {field} ": f"{place}: {option} " for option, field in inner.items()}
        start = next((each for each in typed if str(error).startswith(each)), "")
        raise InputError(typed.get(start, "") + str(error).removeprefix(start)) from None
    own = {key: value for key, value in options.items() if key not in inner}
    try:
        return validate(twin, own | {_ORIGINAL: original}, place, "option")
    except InputError as error:
        raise InputError(f"{error}{_meant_for_original(twin, original, own)}") from None


def changed(receiver: Scheme, options: Mapping[str, Any], place: str) -> Scheme:
    """Return a receiver of the same class, with these options in place of its own.

    Raises:
        InputError: If an option is unknown or has a wrong value. The message starts with `place`.
    """
    if not options:
        return receiver
    given = {field: value for field, value in receiver if field in receiver.model_fields_set}
    if original_of(receiver) is not receiver:
        original = given.pop(_ORIGINAL)
        return build_twin(type(receiver), original, given | dict(options), place)
    rebuilt = validate(type(receiver), given | dict(options), place, "option")
    if receiver.__pydantic_private__:
        _keep_private_state(receiver, validate(type(receiver), given, place, "option"), rebuilt)
    return rebuilt


def _inner_options(twin: type[Scheme], original: type[Scheme]) -> dict[str, str]:
    """Return the fields of the receiver that a twin runs, by their names as the twin's options."""
    own = twin.model_fields
    return {f"inner_{field}" if field in own else field: field for field in original.model_fields}


def _meant_for_original(twin: type[Scheme], original: Scheme, own: Mapping[str, Any]) -> str:
    """Return a hint if the receiver inside a twin takes a codec that the twin refuses."""
    if "inner_codec" not in _inner_options(twin, type(original)) or "codec" not in own:
        return ""
    try:
        changed(original, {"codec": own["codec"]}, "")
    except InputError:
        return ""
    return f". That is the samples' codec; for the virtual links, write inner_codec={own['codec']}"


def _keep_private_state(given: Scheme, as_built: Scheme, rebuilt: Scheme) -> None:
    """Copy the private attributes that a user has put into an object, such as trained weights.

    Those that the class derives from the options are left as it has derived them.

    Args:
        given: The user's object.
        as_built: A new object with the same options.
        rebuilt: A new object with other options, which is changed in place.
    """
    import cloudpickle  # compares values of any type, arrays included

    before, after = as_built.__pydantic_private__ or {}, rebuilt.__pydantic_private__ or {}
    for name, value in (given.__pydantic_private__ or {}).items():
        if cloudpickle.dumps(before.get(name)) == cloudpickle.dumps(after.get(name)):
            setattr(rebuilt, name, value)
