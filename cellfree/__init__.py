"""A distributed emulator of cell-free massive MIMO networks.

To run a study, call `run`, which returns `Results`. `plan` forecasts a study, `capture` writes its
frames to a file, `detect` runs a receiver on captured samples, `trace` follows a single frame,
`load`, `compare` and `report` work on stored runs, and `reproduce` checks a paper's claims.

To write a receiver, derive a class from `Receiver`. Its programs are given a `Node` or the `Cpu`,
exchange each `Message` over a `Link`, and return an `Estimate`. Building blocks are in
`cellfree.dsp`, `cellfree.phy`, `cellfree.arrays` and `cellfree.simd`, and the built-in receivers
are in the packages `apnode` and `cpu`. `at_cpu` moves any receiver's programs to the CPU.

To write a precoder for the downlink, derive a class from `Precoder` in the same way.

To write a codec, derive a class from `Codec`, `ScalarCodec` or `ChangesCodec`, and decorate it with
`register_codec`.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that a process
loads only what it runs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
