"""Keeps the memory of one batch for the next.

By default, glibc returns a batch's large arrays to the operating system when they are freed. The
next batch then faults the same pages in again, which can take a quarter of the run's time.
"""

import contextlib
import ctypes
import platform
from collections.abc import Iterator

import numpy as np

# The numbers of these two parameters in glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4

_KEPT_BYTES = 2**29
_PIECE_BYTES = 2**24  # glibc serves an array from its heap only up to twice this size
_PIECES = 16


def keep_freed_memory() -> None:
    """Make the allocator keep up to 512 MiB of freed memory for reuse.

    The setting affects the whole process and cannot be undone. So call this function only in a
    process that is ours (the `cellfree` command or a pool worker), and never on a
    path that a user's script reaches. With a C library other than glibc, it does nothing.
    """
    if platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_MMAP_MAX, 0)  # even the largest arrays come from the heap, and are kept
    libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


@contextlib.contextmanager
def room_for_batches() -> Iterator[None]:
    """Hold 256 MiB of the heap free for batches, without changing any setting of the allocator.

    glibc gives back only the free memory at the top of its heap. So this allocates a row of arrays,
    and frees all but the topmost. Batches then reuse the gap below it, which takes real memory only
    as far as they fill it. On Linux, NumPy has also asked for huge pages there, which makes the gap
    faster than the rest of the heap.
    """
    held = []
    with contextlib.suppress(MemoryError):  # the address space is limited
        np.empty(_PIECE_BYTES + 2**20, np.uint8)  # after that, smaller arrays come from the heap
        held = [np.empty(_PIECE_BYTES, np.uint8) for _ in range(_PIECES + 1)]
        held = [max(held, key=lambda piece: piece.ctypes.data)]
    yield
    held.clear()
