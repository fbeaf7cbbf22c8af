"""Block floating point, as on O-RAN's fronthaul."""

import numpy as np

from cellfree.arrays import Array, Integers, Real
from cellfree.fronthaul.codecs import base
from cellfree.fronthaul.codecs.base import Codec, Packed

_BLOCK = 24  # real values: the twelve complex samples of a resource block


class BlockFloat(Codec):
    """O-RAN block floating point: twelve complex samples share one exponent byte.

    A block is that byte, then each sample's real and imaginary mantissa in two's complement. A
    frame's last block may be shorter. O-RAN's exponent takes four bits of its byte, and scales
    16-bit samples after gain control; ours takes all eight, and so needs no gain control.
    """

    family, widths = "bfp", range(2, 17)

    def encode(self, values: Array) -> Packed:
        """See `Codec`."""
        rows = base.real_rows(values)
        frames, count = rows.shape
        blocks = np.pad(rows, [(0, 0), (0, -count % _BLOCK)]).reshape(frames, -1, _BLOCK)
        top = 2 ** (self.bits - 1) - 1
        peaks = np.maximum(abs(blocks).max(-1), 1e-300)
        exponents = np.frexp(peaks / (top + 0.5))[1].clip(-128, 127)
        mantissas = np.rint(np.ldexp(blocks, -exponents[..., None])).clip(-top, top)
        fields = (
            base.to_bits(exponents, 8),
            base.to_bits(mantissas.astype(np.int16), self.bits).reshape(*exponents.shape, -1),
        )
        bits = np.concatenate(fields, axis=-1).reshape(frames, -1)[:, : self.bits_for(count)]
        payload = np.packbits(bits).tobytes()
        return Packed(self.name, values.shape, np.iscomplexobj(values), "C", bits.shape[1], payload)

    def decode(self, packed: Packed, otherwise: Array | float = 0.0) -> Array:
        """See `Codec`."""
        blocks = self._blocks(packed)
        exponents = base.from_bits(blocks[..., :8], signed=True)
        mantissas = base.from_bits(blocks[..., 8:].reshape(*exponents.shape, _BLOCK, -1), True)
        rows = np.ldexp(mantissas.astype(float), exponents[..., None]).reshape(len(blocks), -1)
        return base.from_real_rows(rows[:, : packed.frame_values], packed)

    def noise_power(self, packed: Packed) -> Real:
        """Each of the two parts is off by up to half a step, uniformly."""
        exponents = base.from_bits(self._blocks(packed)[..., :8], signed=True)
        return np.asarray(np.mean(4.0 ** exponents.astype(float), axis=1) / 6)

    def _blocks(self, packed: Packed) -> Integers:
        """[frames, blocks, bits]."""
        frames, count = packed.shape[0], packed.frame_values
        bits = base.unpack_bits(packed, frames * self.bits_for(count)).reshape(frames, -1)
        bits = np.pad(bits, [(0, 0), (0, -count % _BLOCK * self.bits)])
        return bits.reshape(frames, -1, 8 + _BLOCK * self.bits)

    def bits_for(self, values: int) -> int:
        """See `Codec`."""
        return values * self.bits + 8 * -(-values // _BLOCK)
