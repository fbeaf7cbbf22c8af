"""Tools for numba kernels that work on 16 frames at a time.

A kernel is written as scalar code, but each of its values is a vector with one lane for each
frame. Lanes never mix, so a frame's result does not depend on its place in a batch.

Every module here but `tiles` imports numba. Import them only once a kernel is needed.
"""
