"""Lists the arrays of .npz and .npy files, and those of a mapping in Python."""

import functools
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from cellfree.arrays import Array
from cellfree.errors import InputError
from cellfree.scenario.readers.array_formats.entries import (
    NUMERIC_KINDS,
    Entry,
    Group,
    Unusable,
    Variable,
)

UNNAMED = "arr_0"
"""The name that `np.savez` gives its first unnamed array. We give it to an .npy file's array."""


def list_npz(path: Path) -> dict[str, Entry]:
    """List an .npz file. A file with any pickled array is refused, even an unused one."""

    def load(member: str) -> Array:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    entries: dict[str, Entry] = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".pkl"):  # torch.save writes such an archive.
                raise InputError("the file holds objects, which are never unpickled; use np.savez")
            if member.endswith(".npy"):
                name = member.removesuffix(".npy")
                with archive.open(member) as file:
                    entries[name] = _entry(name, file, functools.partial(load, member))
    return entries


def list_npy(path: Path) -> dict[str, Entry]:
    """List the one array of an .npy file."""
    load = functools.partial(np.load, path, allow_pickle=False)
    with path.open("rb") as file:
        return {UNNAMED: _entry("its content", file, load)}


def _entry(name: str, file: IO[bytes], load: Callable[[], Array]) -> Entry:
    """Describe an array by the header at which `file` stands."""
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError(
            f"{name} is not an array of numbers; objects are never unpickled, so save the arrays "
            "without them, as in np.savez(file, h=h, gain=gain)"
        )
    if dtype.kind == "b":
        return Unusable("holds True and False; save it as 0 and 1, as with astype(int)")
    if dtype.kind not in NUMERIC_KINDS:
        return Unusable()
    return Variable(shape, load, is_complex=dtype.kind == "c")


def list_mapping(arrays: Mapping[Any, Any]) -> dict[str, Entry]:
    """List a mapping whose values are arrays, lists, numbers, or further mappings."""
    return {str(name): _python_entry(value) for name, value in arrays.items() if value is not None}


def _python_entry(value: Any) -> Entry:
    if isinstance(value, Mapping):
        return Group(functools.partial(list_mapping, value))
    if np.ma.is_masked(value):
        return Unusable("has masked values")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:  # such as rows of unequal length
        return Unusable(f"is not an array of numbers: {error}")
    if array.dtype.kind not in NUMERIC_KINDS:
        return Unusable()
    axis_names = tuple(map(str, getattr(value, "dims", ())))  # An array of xarray has them.
    return Variable(array.shape, lambda: array, axis_names=axis_names)
