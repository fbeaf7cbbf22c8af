"""Keeps the memory of one batch for the next.

glibc hands it back to the system after each, and faulting it in again takes a tenth of the time.
"""

import contextlib
import ctypes
import platform
from collections.abc import Iterator

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the parameters' numbers in malloc.h
_LARGEST_ON_THE_HEAP = 2**25  # with twice that kept, it is where glibc's own adjusting ends
_KEPT_BYTES = 2**29


@contextlib.contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """With another C library, it does nothing."""
    if platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP_THRESHOLD, _LARGEST_ON_THE_HEAP)
    libc.mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
    try:
        yield
    finally:
        libc.mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_ON_THE_HEAP)
        libc.malloc_trim(0)
