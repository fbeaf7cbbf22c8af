"""Random numbers that depend only on the seed, the name of the quantity, and the frame's number.

Every random quantity of a frame, such as its fading or its noise, comes from a stream with its own
name. So frame i is the same whichever process draws it, whichever batch it is in, and whatever else
is drawn. Changing a stream's name, `BLOCK` or the way in which a stream is seeded would change the
frames of every released scenario.
"""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from cellfree.arrays import Complex, Real

BLOCK = 16
"""The number of consecutive frames that share one stream.

A block is always drawn whole, so a batch that consists of whole blocks wastes no random numbers.
"""


class Streams:
    """Draws random numbers for a range of frames.

    Each combination of seed, name and block of frames has an independent stream. Two calls with the
    same name and shape return the same numbers, so give each quantity a name of its own.

    With `block=1` each frame has its own streams, which suits frames that are large.

    Attributes:
        frames: The numbers of the frames, which are consecutive.

    Examples:
        A frame gets the same numbers in any batch:

        >>> whole = Streams(7, range(40)).uniform("x", 3)
        >>> part = Streams(7, range(9, 20)).uniform("x", 3)
        >>> bool((whole[9:20] == part).all())
        True
    """

    def __init__(self, seed: int, frames: range, block: int = BLOCK) -> None:
        self._block = block
        self._seed = seed
        self.frames = frames
        self._generator = np.random.Generator(np.random.PCG64(0))

    def uniform(self, name: str, *shape: int) -> Real:
        """Draw [frames, *shape] numbers that are uniform on [0, 1)."""
        return self._draw(name, shape, self._generator.random)

    def normal(self, name: str, *shape: int) -> Real:
        """Draw [frames, *shape] numbers from N(0, 1)."""
        return self._draw(name, shape, self._fill_normal)

    def complex_normal(self, name: str, *shape: int) -> Complex:
        """Draw [frames, *shape] numbers from CN(0, 1): (a + jb) / √2, with a and b from N(0, 1)."""
        pairs = self.normal(name, *shape, 2)
        pairs *= np.sqrt(0.5)
        values: Complex = pairs.view(complex)[..., 0]
        return values

    def _fill_normal(self, out: Real) -> None:
        self._generator.standard_normal(out=out)

    def _draw(self, name: str, shape: tuple[int, ...], fill: Callable[..., object]) -> Real:
        """Draw each block that overlaps `frames` with `fill`, and cut out those frames."""
        first_block, skipped_frames = divmod(self.frames.start, self._block)
        end_block = (self.frames.stop + self._block - 1) // self._block
        blocks = np.empty((end_block - first_block, self._block, *shape))
        for number, block in enumerate(blocks, first_block):
            _start_stream(self._generator, self._seed, name, number)
            fill(out=block)
        by_frame = blocks.reshape(len(blocks) * self._block, *shape)
        return by_frame[skipped_frames : skipped_frames + len(self.frames)]


def uniform_by_frame(seed: int, name: str, frames: Sequence[int], shape: Sequence[int]) -> Real:
    """Draw [frames, *shape] numbers on [0, 1), with a stream for each frame and not for a block.

    This suits draws that are too large for a block, and frames that are not consecutive.

    >>> bool((uniform_by_frame(7, "x", [3, 9], [2])[1] == uniform_by_frame(7, "x", [9], [2])).all())
    True
    """
    generator = np.random.Generator(np.random.PCG64(0))
    values = np.empty((len(frames), *shape))
    for frame, of_frame in zip(frames, values, strict=True):
        _start_stream(generator, seed, f"{name} of frame", frame)
        generator.random(out=of_frame)
    return values


def derived_seed(seed: int, name: str) -> int:
    """Return a seed whose streams are independent of those of `seed`, and of any other name's."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:8]) >> 1


def _start_stream(generator: np.random.Generator, seed: int, name: str, number: int) -> None:
    # Setting the state is several times cheaper than seeding a new generator.
    key = hashlib.sha256(f"{seed} {name} {number}".encode()).digest()
    generator.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": int.from_bytes(key[:16]), "inc": int.from_bytes(key[16:]) | 1},
        "has_uint32": 0,
        "uinteger": 0,
    }
