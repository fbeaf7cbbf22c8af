"""Reads and writes named numeric arrays: NumPy's .npz, and MATLAB's .mat. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cellfree.arrays import Array, Real
from cellfree.errors import InputError
from cellfree.scenario import limits

_HDF5_MARK = b"\x89HDF"


def read_arrays(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Those of `names` that the file has. The content decides the format, not the suffix."""
    try:
        with path.open("rb") as file:
            start = file.read(516)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if start.startswith(b"PK"):
        reader = _read_npz
    elif start[512:] == _HDF5_MARK or start.startswith(_HDF5_MARK):
        reader = _read_mat_73
    elif start[126:128] in (b"IM", b"MI"):
        reader = _read_mat_5
    else:
        raise InputError(f"{path}: this is neither an .npz nor a .mat file")
    try:
        arrays = reader(path, names)
    except InputError:
        raise
    except Exception as error:  # the three libraries fail on a damaged file in many ways
        raise InputError(f"{path}: the file is damaged: {error}") from None
    for name, array in arrays.items():
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "iufc":
            raise _not_numbers(path, name)
    return arrays


def write_arrays(file: BinaryIO, arrays: Mapping[str, Array], suffix: str) -> None:
    """Write MATLAB's format 5 for the suffix .mat, and else NumPy's."""
    if suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(file, arrays)
    else:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def check_finite(arrays: Mapping[str, Array]) -> None:
    """Name the first value that is NaN or infinite."""
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            index = np.unravel_index(np.isfinite(array).argmin(), array.shape)
            where = f"{name}{[int(i) for i in index] or ''}"
            raise InputError(f"{where} is {'NaN' if np.isnan(array[index]) else 'infinite'}")


def check_powers(name: str, array: Array) -> Real:
    """The array in double precision, if it can be linear powers."""
    if array.imag.any() or (array.real < 0).any():
        raise InputError(f"{name} must be real and not negative: a linear power, not dB")
    return np.asarray(array.real, float)


def _not_numbers(path: Path, name: str) -> InputError:
    return InputError(f"{path}: {name} is not an array of numbers; objects are never unpickled")


def _check_size(path: Path, shapes: Collection[tuple[int, ...]]) -> None:
    if 16 * sum(map(math.prod, shapes)) > limits.ARRAY_BYTES:
        limit = f"{limits.ARRAY_BYTES >> 30} GiB in double precision"
        raise InputError(f"{path}: its arrays exceed the limit of {limit}; split the frames")


def _read_npz(path: Path, names: Collection[str]) -> dict[str, Array]:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                is_old = np.lib.format.read_magic(file) == (1, 0)
                read = (
                    np.lib.format.read_array_header_1_0
                    if is_old
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, kind = read(file)
            name = member.removesuffix(".npy")
            if kind.hasobject or (name in names and kind.kind not in "iufc"):
                raise _not_numbers(path, name)
            if name in names:
                shapes[name] = shape
    _check_size(path, shapes.values())
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name] for name in shapes}


def _read_mat_5(path: Path, names: Collection[str]) -> dict[str, Array]:
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, _ in whosmat(path) if name in names}
    _check_size(path, shapes.values())
    arrays = loadmat(path, variable_names=list(shapes))
    return {name: arrays[name] for name in shapes}


def _read_mat_73(path: Path, names: Collection[str]) -> dict[str, Array]:
    import h5py

    with h5py.File(path, "r") as file:
        sets = {}
        for name in set(names) & set(file):
            is_here = isinstance(file.get(name, getlink=True), h5py.HardLink)
            item = file[name] if is_here else None
            if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
                raise _not_numbers(path, name)
            sets[name] = item
        _check_size(path, [item.shape for item in sets.values()])
        arrays = {}
        for name, item in sets.items():
            values: Array = np.empty(0) if item.attrs.get("MATLAB_empty") else np.asarray(item[()])
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            arrays[name] = values.T  # MATLAB stores the first axis innermost
        return arrays
