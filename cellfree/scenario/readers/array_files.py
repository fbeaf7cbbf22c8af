"""Reads and writes files of named numeric arrays: NumPy's .npz, and MATLAB's .mat.

Nothing is ever unpickled, and the arrays' sizes are checked before their data is read. The readers
of channels and of captures are built on this module.
"""

import math
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cellfree.arrays import Array, Real
from cellfree.errors import InputError
from cellfree.scenario import limits

_HDF5_SIGNATURE = b"\x89HDF"
_MAT_73_HEADER_BYTES = 512  # A .mat file of version 7.3 is HDF5 behind a header of this size.
_NUMERIC_KINDS = "iufc"  # NumPy's codes for signed, unsigned, real and complex numbers
_BYTES_PER_VALUE = 16  # as a complex number in double precision


def read_arrays(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Return the arrays with the given names, as far as the file has them.

    The content decides the format, not the suffix.

    Raises:
        InputError: If the file is unreadable, damaged or too large, or an array is not numeric.
    """
    try:
        with path.open("rb") as file:
            start = file.read(_MAT_73_HEADER_BYTES + len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    if start.startswith(b"PK"):  # a zip archive
        reader = _read_npz
    elif start[_MAT_73_HEADER_BYTES:] == _HDF5_SIGNATURE or start.startswith(_HDF5_SIGNATURE):
        reader = _read_mat_73
    elif start[126:128] in (b"IM", b"MI"):  # the byte order mark of MATLAB's format 5
        reader = _read_mat_5
    else:
        raise InputError(f"{path}: this is neither an .npz nor a .mat file")
    try:
        arrays = reader(path, names)
    except InputError:
        raise
    except Exception as error:  # The three libraries fail on a damaged file in many ways.
        raise InputError(f"{path}: the file is damaged: {error}") from None
    for name, array in arrays.items():
        if not isinstance(array, np.ndarray) or array.dtype.kind not in _NUMERIC_KINDS:
            raise _not_numeric(path, name)
    return arrays


def write_arrays(file: BinaryIO, arrays: Mapping[str, Array], suffix: str) -> None:
    """Write arrays to an open file: in MATLAB's format 5 for the suffix .mat, and else as .npz."""
    if suffix.lower() == ".mat":
        from scipy.io import savemat

        savemat(file, arrays)
    else:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def check_finite(arrays: Mapping[str, Array]) -> None:
    """Raise an `InputError` that names the first value that is NaN or infinite, if there is one."""
    for name, array in arrays.items():
        is_finite = np.isfinite(array)
        if not is_finite.all():
            index = np.unravel_index(is_finite.argmin(), array.shape)
            element = f"{name}{[int(i) for i in index]}" if index else name
            raise InputError(f"{element} is {'NaN' if np.isnan(array[index]) else 'infinite'}")


def as_linear_powers(name: str, array: Array) -> Real:
    """Return an array of powers as real numbers in double precision.

    Raises:
        InputError: If a value is complex or negative. Negative values are most likely in dB.
    """
    if array.imag.any() or (array.real < 0).any():
        raise InputError(f"{name} must be real and not negative: a linear power, not dB")
    return np.asarray(array.real, float)


def check_axis_sizes(sizes: Mapping[str, int]) -> None:
    """Raise an `InputError` if a file has too many APs, antennas, users or data slots.

    Args:
        sizes: The sizes of the file's axes, by those names. Other axes have no limit.
    """
    largest = {
        "APs": limits.APS,
        "antennas": limits.ANTENNAS,
        "users": limits.USERS,
        "data slots": limits.SLOTS,
    }
    for axis, limit in largest.items():
        if sizes.get(axis, 0) > limit:
            raise InputError(f"the file has {sizes[axis]} {axis}; the limit is {limit}")


def _not_numeric(path: Path, name: str) -> InputError:
    return InputError(f"{path}: {name} is not an array of numbers; objects are never unpickled")


def _check_total_size(path: Path, shapes: Collection[tuple[int, ...]]) -> None:
    if _BYTES_PER_VALUE * sum(map(math.prod, shapes)) > limits.ARRAY_BYTES:
        raise InputError(
            f"{path}: the arrays exceed the limit of {limits.ARRAY_BYTES >> 30} GiB in double "
            "precision; split the frames over several files"
        )


def _read_npz(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Read an .npz file. A file with any pickled array is refused, even an unused one."""
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for entry in archive.namelist():
            with archive.open(entry) as file:
                if np.lib.format.read_magic(file) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(file)
            name = entry.removesuffix(".npy")
            if dtype.hasobject or (name in names and dtype.kind not in _NUMERIC_KINDS):
                raise _not_numeric(path, name)
            if name in names:
                shapes[name] = shape
    _check_total_size(path, shapes.values())
    with np.load(path, allow_pickle=False) as arrays:
        return {name: arrays[name] for name in shapes}


def _read_mat_5(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Read a .mat file in format 5, which MATLAB writes with -v6 or -v7."""
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, _ in whosmat(path) if name in names}
    _check_total_size(path, shapes.values())
    arrays = loadmat(path, variable_names=list(shapes))
    return {name: arrays[name] for name in shapes}


def _read_mat_73(path: Path, names: Collection[str]) -> dict[str, Array]:
    """Read a .mat file that MATLAB wrote with -v7.3. HDF5's links to other files are refused."""
    import h5py

    with h5py.File(path, "r") as file:
        datasets = {}
        for name in set(names) & set(file):
            is_in_this_file = isinstance(file.get(name, getlink=True), h5py.HardLink)
            dataset = file[name] if is_in_this_file else None
            if not isinstance(dataset, h5py.Dataset) or dataset.is_virtual or dataset.external:
                raise _not_numeric(path, name)
            datasets[name] = dataset
        _check_total_size(path, [dataset.shape for dataset in datasets.values()])
        arrays = {}
        for name, dataset in datasets.items():
            is_empty = dataset.attrs.get("MATLAB_empty")
            values: Array = np.empty(0) if is_empty else np.asarray(dataset[()])
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + 1j * values["imag"]
            arrays[name] = values.T  # MATLAB stores the first axis innermost.
        return arrays
