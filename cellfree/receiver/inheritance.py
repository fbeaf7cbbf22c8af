"""Finds what a subclass inherits from another package's receiver, although it may no longer fit.

A user who subclasses a built-in receiver does not see the parent's code. Within one package, the
author of the subclass does, so nothing is checked there.
"""

import inspect
from typing import Annotated, Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from cellfree.receiver.base import Receiver, Scheme, original_of
from cellfree.receiver.precoder import Precoder

BUILT_IN_PACKAGES = {"apnode", "cpu"}
_BASES = (Scheme, Receiver, Precoder)
_DESCRIPTIONS = {
    "advise",
    "allows_for",
    "effective_channel",
    "memory",
    "prepare",
    "sinr_terms",
    "snr_limit_db",
    "spectral_efficiency",
    "traffic",
}


def has_spectral_efficiency(receiver: Scheme) -> bool:
    """Return whether the receiver has a formula that was written for the programs that it runs."""
    return is_written_for_programs(receiver, _formula_of(receiver))


def is_written_for_programs(receiver: Scheme, method: str) -> bool:
    """Return whether the receiver overrides a method, and its author knew the programs it runs."""
    receiver = original_of(receiver)
    author = _class_that_defines(receiver, method)
    if author in _BASES:
        return False
    return all(
        _package(program_author) == _package(author) or issubclass(author, program_author)
        for program_author in (_class_that_defines(receiver, name) for name in ("run", "run_cpu"))
    )


def method_for_flat_frames(receiver: Scheme) -> str | None:
    """Return a method of a subclass that has inherited `waveform = "any"` without saying so itself.

    Such a method may have been written when its parent served only flat frames. One that only
    describes the receiver does no harm.
    """
    receiver = original_of(receiver)
    author = _class_that_defines(receiver, "waveform")
    if receiver.waveform != "any":
        return None
    for kind in type(receiver).__mro__:
        if issubclass(author, kind) or _package(kind) in {_package(author), *BUILT_IN_PACKAGES}:
            continue
        for name, value in vars(kind).items():
            is_program = name not in _DESCRIPTIONS and not name.startswith(("__", "model_"))
            is_inherited = any(
                name in vars(each) for each in type(receiver).__mro__ if each is not kind
            )
            if is_program and is_inherited and inspect.isfunction(value):
                return name
    return None


def inheritance_warnings(receiver: Scheme) -> list[str]:
    """Return warnings of an inherited formula that is left out, and of doubtful options."""
    receiver = original_of(receiver)
    warnings = []
    formula = _formula_of(receiver)
    author = _class_that_defines(receiver, formula)
    if author not in _BASES and not has_spectral_efficiency(receiver):
        warnings.append(
            f"it replaces a program of {author.__name__}, so that class's spectral efficiency is "
            f"not reported; define {formula} if a formula still holds"
        )
    own_package = _package(type(receiver))
    parents = [each for each in type(receiver).__mro__ if issubclass(each, Scheme)]
    parent = next((each for each in parents if _package(each) != own_package), Scheme)
    # A subclass that declares an option again drops its limits, and no default is ever validated.
    for option, field in parent.model_fields.items():
        value = getattr(receiver, option)
        option_type: Any = Annotated[field.annotation, field]
        try:
            TypeAdapter(option_type).validate_python(value)
        except PydanticUserError:  # the option has a type that only its own class can check
            continue
        except ValidationError as error:
            cause = error.errors()[0]["msg"].removeprefix("Value error, ")
            warnings.append(f"{parent.__name__} is not written for {option}={value!r}: {cause}")
    return warnings


def _formula_of(receiver: Scheme) -> str:
    """Return the method behind the spectral efficiency. A precoder's may follow from another."""
    is_derived = _class_that_defines(receiver, "spectral_efficiency") is Precoder
    return "effective_channel" if is_derived else "spectral_efficiency"


def _class_that_defines(receiver: Scheme, method: str) -> type:
    return next(each for each in type(receiver).__mro__ if method in vars(each))


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]
