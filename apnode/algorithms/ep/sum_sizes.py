"""Sizes that `sums` and its kernels share."""

AT_ONCE = 4  # arrays that a kernel takes in one call
CHUNK = 512  # symbols that are decided together, so that their best points stay in the L1 cache
