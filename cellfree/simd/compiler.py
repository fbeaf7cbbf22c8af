"""How kernels are compiled, and cached on the host."""

import functools
import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import filelock
import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_log = logging.getLogger(__name__)


def inline(function: Function) -> Function:
    """Mark a part of a kernel. It cannot be called from Python."""
    compiler = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, compiler(function))


def cached(function: Function) -> Function:
    """Compile on the first call, and cache. For scalar code whose parts are all in one file."""
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def tiles_type(axes: int, *, contiguous: bool = True) -> Any:
    """The type of tiles that have this many axes, the lanes included."""
    return numba.types.Array(numba.float32, axes, "C" if contiguous else "A", readonly=True)


def compile_kernel(function: Function, variant: str, *arguments: Any) -> Function:
    """Compile `function` for these argument types, or load it from the host's cache.

    Args:
        function: It may not allocate arrays.
        variant: Names the constants that the function closes over, in a few words.
        arguments: numba types.
    """
    # Numba notices a change to the kernel's own file only, so its parts go into the cache's name.
    sources = _fingerprint(Path(__file__).parent, Path(inspect.getfile(function)).parent)
    function.__qualname__ = f"{function.__name__}_{sources}_" + "_".join(variant.split())
    kernel = numba.njit(cache=True, **_OPTIONS)(function)
    cache = Path(kernel.stats.cache_path)
    cache.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(cache / "kernels.lock"):  # the others wait, and then load
        if variant and not any(cache.glob(f"*{function.__qualname__}-*.nbi")):
            _log.info("Compiling a kernel for %s; later runs will load it.", variant)
        kernel.compile(arguments)
    kernel.disable_compile()
    return cast(Function, kernel)


@functools.cache
def _fingerprint(*folders: Path) -> str:
    sources = (path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
