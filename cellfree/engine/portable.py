"""Decides whether work can move to a child process without anyone noticing a difference.

A user's own class may print, stop at a breakpoint, or record into a global variable, and all that
would be lost in another process. So work moves unasked only if it holds none but our own code.

Even that code can differ in a child, which imports it anew: a script may have patched it, or its
files may have changed since a notebook imported them. So each child's code is compared with ours.
"""

import functools
import io
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
import xxhash

from cellfree.receiver.inheritance import BUILT_IN_PACKAGES

_OUR_PACKAGES = {"cellfree", "topologies", *BUILT_IN_PACKAGES}
_LIBRARIES = {"cloudpickle", "numpy", "pydantic", "scipy", *sys.stdlib_module_names}


class Packed:
    """A function as bytes, which another thread can send while this one goes on using the function.

    Attributes:
        users_code: The name of a class or function in it that is neither ours nor of a library
            that we use, or None if there is none.
    """

    def __init__(self, function: Callable[[Any], Any]) -> None:
        file = io.BytesIO()
        pickler = _Pickler(file)
        pickler.dump(function)
        self._bytes = file.getvalue()
        self.users_code = pickler.users_code

    @functools.cached_property
    def _function(self) -> Any:
        return pickle.loads(self._bytes)

    def __call__(self, argument: object) -> Any:
        return self._function(argument)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    users_code: str | None = None

    def reducer_override(self, value: object) -> Any:
        if self.users_code is None and isinstance(value, type | FunctionType):
            package = str(value.__module__).partition(".")[0]
            if package not in _OUR_PACKAGES and package not in _LIBRARIES:
                self.users_code = value.__name__
        return super().reducer_override(value)


def loaded_code() -> dict[str, str]:
    """Describe each function, method and constant of our modules that this process has imported."""
    found: dict[str, str] = {}
    for name, module in sys.modules.copy().items():
        if name.partition(".")[0] in _OUR_PACKAGES:
            found.update(_describe_members(name, module))
    return found


def is_same_code(ours: Mapping[str, str], theirs: Mapping[str, str]) -> bool:
    """Compare two processes' `loaded_code`, wherever both have it."""
    return all(ours[name] == theirs[name] for name in ours.keys() & theirs.keys())


def _describe_members(prefix: str, owner: object) -> Iterator[tuple[str, str]]:
    for name, value in dict(vars(owner)).items():
        if name.startswith("__") and name not in ("__init__", "__call__"):
            continue
        if (description := _describe(value)) is not None:
            yield f"{prefix}.{name}", description
        if isinstance(value, type) and value.__module__ == prefix:
            yield from _describe_members(f"{prefix}.{name}", value)


def _describe(value: Any) -> str | None:
    """Return a text that is the same in every process, or None for a value that may hold state."""
    if isinstance(value, bool | int | float | complex | str):
        return repr(value)
    if isinstance(value, tuple):
        return repr([_describe(item) for item in value])
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, FunctionType):
        return f"{_describe_code(value.__code__)} {_describe(value.__defaults__)}"
    if isinstance(value, staticmethod | classmethod):
        return _describe(value.__func__)
    if isinstance(value, type):
        return value.__qualname__
    return type(value).__name__ if callable(value) else None


def _describe_code(code: CodeType) -> str:
    return xxhash.xxh64_hexdigest(
        code.co_code + f"{code.co_names}{_describe(code.co_consts)}".encode()
    )
