"""What a node sends and receives."""

from dataclasses import dataclass

from cellfree.arrays import Array
from cellfree.fronthaul.codecs import Packed


@dataclass(frozen=True)
class Message:
    """One or more encoded arrays. In a real network, each frame's share would travel alone."""

    parts: tuple[Packed, ...]

    def decode(self, part: int = 0) -> Array:
        """One of the arrays, as far as its codec kept it. It may be read-only."""
        return self.parts[part].decode()
