"""A distributed cell-free massive MIMO network emulator.

`__init__.pyi` lists the public names. Each is imported on first use, so that a process loads only
what it runs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
