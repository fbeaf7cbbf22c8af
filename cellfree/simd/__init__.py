r"""Tools for writing fast numba kernels that work on 16 frames at a time.

A receiver does not need them: NumPy and `cellfree.dsp` are enough. They pay off where an algorithm
does many small steps for each frame, such as inverting a 4 × 4 matrix for each symbol.

A *kernel* is a compiled function. It is written as if for one frame, but each of its values is a
vector with 16 *lanes*, one for each frame of a *block*. Its arguments are *tiles*: float32 arrays
of `[blocks, ..., lanes]`. Lanes do not mix, so a frame's result does not depend on its batch.

| To | Use | Defined in |
|---|---|---|
| Convert arrays to tiles and back | `pack_tiles`, `unpack_tiles`, `zero_tiles` | `tiles.py` |
| Compile | `compile_kernel`, `compile_on_call`, `inline` | `compiler.py`, `fingerprint.py` |
| Index tiles in a kernel | `real_view`, `complex_view`, `real_scratch` | `views.py` |
| Calculate and compare | `Lanes`, `where`, `exp`, `log` | `values.py`, `functions.py` |
| Solve positive definite systems | `hermitian_factor`, `hermitian_solve` | `hermitian.py` |
| Demap | `demap_axis`, `axis_moments`, `qpsk_moments` | `pam.py` |

To add a function of lanes, build it from the others and mark it with `inline`. `__init__.pyi` lists
the public names. Each is imported on first use, so that a process loads only what it runs.

Examples:
    This kernel does maximum-ratio combining, $\hat{x} = h^H y / h^H h$, for one user. First comes a
    part, which sees one block. `channel` and `samples` are `View`s of `[antennas]`.

    >>> import numpy as np
    >>> from cellfree.simd import compile_kernel, complex_view, conj, inline, lanes, power
    >>> from cellfree.simd import pack_tiles, tiles_type, unpack_complex_tiles, zero_tiles
    >>> @inline
    ... def combine(channel, samples):
    ...     matched = lanes(0j)
    ...     energy = lanes(0.0)
    ...     for antenna in range(len(channel)):
    ...         matched += conj(channel[antenna]) * samples[antenna]
    ...         energy += power(channel[antenna])
    ...     return matched / energy

    The kernel loops over the blocks. It cannot allocate, so it writes into its last argument.

    >>> def combine_blocks(channel_tiles, sample_tiles, estimate_tiles):
    ...     channel, samples = complex_view(channel_tiles), complex_view(sample_tiles)
    ...     for block in range(len(channel)):
    ...         complex_view(estimate_tiles)[block] = combine(channel[block], samples[block])

    The inputs have the four axes `[blocks, antennas, 2, lanes]`, and the output has three.

    >>> kernel = compile_kernel(combine_blocks, tiles_type(4), tiles_type(4), tiles_type(3))

    A plain function hides the layout. It is also the place to check shapes, which kernels do not.

    >>> def maximum_ratio(channel, samples):
    ...     assert channel.shape == samples.shape
    ...     channel_tiles, sample_tiles = pack_tiles(channel), pack_tiles(samples)
    ...     estimate_tiles = zero_tiles(len(channel_tiles), 2)
    ...     kernel(channel_tiles, sample_tiles, estimate_tiles)
    ...     return unpack_complex_tiles(estimate_tiles, frames=len(channel))

    Last, compare it with the same formula in NumPy, here on 100 frames and 4 antennas.

    >>> h, y = np.random.default_rng(0).normal(size=(2, 100, 4, 2)) @ [1, 1j]
    >>> expected = (h.conj() * y).sum(1) / (abs(h) ** 2).sum(1)
    >>> np.allclose(maximum_ratio(h, y), expected, atol=1e-5)
    True
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
