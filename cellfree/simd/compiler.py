"""Compiles kernels with numba, and caches the machine code on the host.

The cache lies in `__pycache__` beside the kernel's source or, where that is not writable, in the
user's cache folder. `NUMBA_CACHE_DIR` moves it. A kernel without a source file, such as one in a
notebook, is not cached, and is compiled once in each process.

Hosts with different processors may share the cache, as in a shared home folder. Numba numbers a
function's files of machine code without a lock, so two processes that save at once can take the
same number, and one then loads the other's code. Therefore each kernel's files are named after the
processor, and are read and written only under that kernel's lock.
"""

import contextlib
import functools
import logging
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import filelock
import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from cellfree.simd.fingerprint import fingerprint, processor

Function = TypeVar("Function", bound=Callable[..., Any])

# As in NumPy, a division by 0 gives inf or NaN instead of an exception.
_OPTIONS = {"nopython": True, "error_model": "numpy"}
# Without numba's runtime, code cannot allocate arrays, and so need not count references to them.
_KERNEL_OPTIONS = _OPTIONS | {"_nrt": False, "no_cfunc_wrapper": True}
_PART_OPTIONS = _KERNEL_OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}

_NO_CACHE = "no folder can hold the compiled kernels; set NUMBA_CACHE_DIR to one"

_log = logging.getLogger(__name__)


def inline(function: Function) -> Function:
    """Mark a function as a part of a kernel, which is copied into each caller at no cost in speed.

    A part may take and return `Lanes` and `View`s. It may not allocate arrays, and it can be called
    only from a kernel or from another part. As everywhere in numba, a global variable that a part
    reads is frozen when the part is first compiled, so pass whatever may change as an argument.

    Examples:
        >>> from cellfree.simd import compile_on_call, inline
        >>> @inline
        ... def damp(old, new, damping):
        ...     return old + damping * (new - old)
        >>> @compile_on_call
        ... def halfway(old, new):
        ...     return damp(old, new, 0.5)
        >>> halfway(1.0, 2.0)
        1.5
    """
    return cast(Function, _Part(function, None, dict(_PART_OPTIONS), _PartCompiler))


def compile_on_call(function: Function) -> Function:
    """Compile a function on its first call with each set of argument types, and cache the result.

    This is numba's `njit(cache=True)`, except that the cache is also renewed when a part or a
    constant from another file changes. Unlike with `compile_kernel`, the function may allocate
    arrays. If several processes call it at once, one compiles, and the others wait and then load.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import compile_on_call
        >>> @compile_on_call
        ... def count_errors(sent, decided):
        ...     errors = 0
        ...     for index in range(len(sent)):
        ...         errors += sent[index] != decided[index]
        ...     return errors
        >>> count_errors(np.array([0, 1, 2]), np.array([0, 1, 3]))
        1
    """
    return cast(Function, _Kernel(function, targetoptions=dict(_OPTIONS)))


def tiles_type(axes: int, *, contiguous: bool = True) -> Any:
    """Return the numba type of an argument that is an array of tiles, for `compile_kernel`.

    The type is read-only, so that it also accepts the arrays of a received message. A kernel writes
    to tiles through `real_view` and `complex_view`, which do not check that flag.

    Args:
        axes: The array's `ndim`. It counts the axis of the lanes, and the axis of the real and
            imaginary parts if the values are complex.
        contiguous: Whether the array is in C order. False also accepts slices, and what `as_tiles`
            returns. The lanes, and the two parts of a complex value, must still be adjacent.

    Examples:
        >>> import numpy as np
        >>> from cellfree.simd import pack_tiles, tiles_type
        >>> tiles = pack_tiles(np.zeros((100, 8), complex))  # [blocks, users, 2, lanes]
        >>> print(tiles_type(tiles.ndim))
        readonly array(float32, 4d, C)
    """
    return numba.types.Array(numba.float32, axes, "C" if contiguous else "A", readonly=True)


def compile_kernel(function: Function, *arguments: Any) -> Function:
    """Compile a kernel now for the given argument types, or load it from the host's cache.

    If several processes ask at once, one compiles, and the others wait and then load. The cache is
    renewed when the kernel changes, or any part or constant that the kernel uses.

    Args:
        function: The kernel. It may not allocate arrays. Global variables, and those of an
            enclosing function, become constants; each set of values has a cache of its own.
        *arguments: The numba type of each argument: `tiles_type(axes)`, `numba.float32`, and so on.

    Returns:
        The compiled kernel. It raises `TypeError` for arguments that do not fit those types.

    Examples:
        >>> import numba
        >>> from cellfree.simd import compile_kernel, real_view, tiles_type, zero_tiles
        >>> def add(tiles, amount):
        ...     for block in range(len(tiles)):
        ...         real_view(tiles)[block] += amount
        >>> kernel = compile_kernel(add, tiles_type(2), numba.float32)
        >>> tiles = zero_tiles(3)
        >>> kernel(tiles, 0.5)
        >>> float(tiles.sum())  # 3 blocks of 16 lanes
        24.0
    """
    kernel = _Kernel(function, targetoptions=dict(_KERNEL_OPTIONS))
    kernel.compile(arguments)
    kernel.disable_compile()
    return cast(Function, kernel)


class _Part(CPUDispatcher):
    """What `inline` returns. It has no entry point for Python, so a call would crash."""

    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError(
            f"{self.__name__} is a part of a kernel, and cannot be called from Python; "
            "call it from a function that `compile_kernel` or `compile_on_call` compiles"
        )


class _PartLibrary(JITCodeLibrary):
    """Holds a part's code, and leaves its loops for the kernel to optimize.

    By itself, a part does not know its sizes. LLVM would unroll each loop for a large size, and
    forbid any further unrolling. A loop over two antennas would then stay a loop in the kernel, and
    its values would stay in memory.
    """

    def _optimize_final_module(self) -> None:
        """Do nothing."""


class _PartCompiler(Compiler):
    """Numba's compiler, with a `_PartLibrary` in place of its own."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Kernel(CPUDispatcher):
    """A compiled function whose cache is named after all that goes into its machine code."""

    @functools.cached_property
    def _cache_lock(self) -> filelock.BaseFileLock | None:
        """Turn the cache on, and return its lock; or None if the function cannot be cached.

        This waits for the first compilation, when all that the function refers to is defined.
        """
        function = self.py_func
        # Numba finds both the cache's file and loaded machine code by this name.
        model = re.sub(r"\W", "_", processor().model)
        function.__qualname__ = f"{function.__name__}_{model}_{fingerprint(function)}"
        # To load a cached function, numba imports its module.
        if function.__module__ not in sys.modules:
            return None
        if not Path(function.__code__.co_filename).is_file():
            return None
        try:
            self.enable_caching()
        except RuntimeError:
            _log_once(logging.WARNING, _NO_CACHE)
            return None
        return filelock.FileLock(Path(self.stats.cache_path, f"{function.__qualname__}.lock"))

    def compile(self, signature: Any) -> Any:
        """Load the function from the cache, or else compile it and tell the user why they wait."""
        # Numba's lock comes first, as it does when one kernel's compilation asks for another.
        with global_compiler_lock:
            if self._cache_lock is None:
                return super().compile(signature)
            with (
                self._holding(self._cache_lock),
                event.install_listener("numba:compile", _CompilationNotice()),
            ):
                return super().compile(signature)

    @contextlib.contextmanager
    def _holding(self, lock: filelock.BaseFileLock) -> Iterator[None]:
        """Hold the cache's lock or, if it cannot be had, do without the cache."""
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(lock)
            except (OSError, NotImplementedError):  # another user's file, or a disk without locks
                self._cache.disable()
                _log_once(logging.WARNING, _NO_CACHE)
            yield


class _CompilationNotice(event.Listener):
    """Logs that a compilation starts. Numba sends no such event for what it loads from a cache."""

    def on_start(self, event: Any) -> None:
        _log_once(logging.INFO, "Compiling kernels for the first time; later runs will load them.")

    def on_end(self, event: Any) -> None:
        """Log nothing."""


@functools.cache
def _log_once(level: int, message: str) -> None:
    _log.log(level, message)
