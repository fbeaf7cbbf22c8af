"""Sizes that `sums` and its kernels share."""

AT_ONCE = 4  # the members of a kernel's tuple
CHUNK = 512  # symbols, whose best points so far stay in the first cache
