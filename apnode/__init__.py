"""What an access point runs: the receivers' classes, and the parts that they are made of.

A folder has one job:

- `receivers/`: a short file for each receiver, with its options and its program.
- `protocols/`: who sends what to whom.
- `algorithms/`: each paper's mathematics.

`__init__.pyi` lists the public names. Each is imported on first use, so that an actor loads only
what it runs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
