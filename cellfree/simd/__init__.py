"""Tools for numba kernels that work on 16 frames at a time.

A kernel is written as scalar code, but each of its values is a vector with one lane for each
frame. Lanes never mix, so a frame's result does not depend on its place in a batch.

`__init__.pyi` lists the public names. Each is imported on first use, so that a process loads only
what it runs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
