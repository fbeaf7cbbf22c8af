"""The OFDM resource grid, its pilots, and the tapped-delay channel that it passes through."""

import functools
from dataclasses import dataclass

import numpy as np

from cellfree.arrays import Array, Complex, Integers, Real
from cellfree.phy.channel.fading import Fading
from cellfree.streams import Streams

LTE_PORTS = 4
LTE_MOST_SUBCARRIERS = 1320

_LTE_SLOT = 7  # OFDM symbols, with the normal prefix
_LTE_OFFSETS = ({0: 0, 4: 3}, {0: 3, 4: 0}, {1: 0}, {1: 3})  # by port and symbol, in an even slot


def gold_qpsk(start: int, length: int) -> Complex:
    """The pseudo-random sequence of 3GPP TS 36.211, section 7.2, as QPSK symbols."""
    first, second, bits = 1, start, []
    for _ in range(1600 + 2 * length):
        bits.append((first ^ second) & 1)
        first = first >> 1 | ((first & 0b1001).bit_count() & 1) << 30
        second = second >> 1 | ((second & 0b1111).bit_count() & 1) << 30
    return np.asarray((1 - 2 * np.reshape(bits[1600:], (length, 2))) @ [1, 1j] / np.sqrt(2))


def comb_pilots(users: int, subcarriers: int, taps: int) -> Complex:
    """[users, pilot symbols, subcarriers]: the users take turns along the subcarriers.

    There are just so many symbols that each user has as many pilots as taps. A user's pilots have
    as much energy as one of its OFDM symbols of data.
    """
    symbols = -(-users // (subcarriers // taps))
    pilots, values = np.zeros((users, symbols, subcarriers), complex), gold_qpsk(1, subcarriers)
    for symbol, group in enumerate(np.array_split(np.arange(users), symbols)):
        for turn, user in enumerate(group):
            own = slice(turn, None, len(group))
            pilots[user, symbol, own] = values[own] * np.sqrt(subcarriers / len(values[own]))
    return pilots


def lte_pilots(users: int, symbols: int, subcarriers: int) -> Complex:
    """[users, symbols, subcarriers]: TS 36.211, section 6.10.1, for cell 0. User n is port n."""
    pilots = np.zeros((users, symbols, subcarriers), complex)
    for index in range(symbols):
        slot, symbol = divmod(index, _LTE_SLOT)
        whole_band = gold_qpsk(1024 * (7 * (slot % 20 + 1) + symbol + 1) + 1, 220)
        values = whole_band[110 - subcarriers // 12 :][: subcarriers // 6]
        for port, offsets in enumerate(_LTE_OFFSETS[:users]):
            if symbol in offsets:
                pilots[port, index, (offsets[symbol] + 3 * slot * (port > 1)) % 6 :: 6] = values
    return pilots


@dataclass(frozen=True, eq=False)
class Grid:
    """A frame's slots are its resource elements: first those with pilots, then those with data.

    Attributes:
        symbols: The OFDM symbols of a frame.
        places: [slots]: each one's symbol times `subcarriers`, plus its subcarrier.
    """

    symbols: int
    subcarriers: int
    places: Integers

    @classmethod
    def around(cls, pilots: Complex, symbols: int) -> tuple["Grid", Complex]:
        """The grid with data wherever nobody sends a pilot, and the pilots as [users, slots]."""
        flat, is_data = pilots.reshape(len(pilots), -1), np.ones(symbols * pilots.shape[2], bool)
        is_data[: flat.shape[1]] = ~flat.any(0)
        return cls(symbols, pilots.shape[2], is_data.argsort(kind="stable")), flat[:, flat.any(0)]

    @functools.cached_property
    def _slots(self) -> Integers:
        return self.places.argsort()

    def spread(self, *parts: Array) -> Array:
        """From [..., slots], in one part or in several, to [..., symbols, subcarriers]."""
        grid: Array = np.concatenate(parts, axis=-1).take(self._slots, axis=-1)
        return grid.reshape(*grid.shape[:-1], self.symbols, self.subcarriers)

    def gather(self, grid: Array, first_slot: int = 0) -> Array:
        """The reverse of `spread`, from a slot on."""
        return grid.reshape(*grid.shape[:-2], -1).take(self.places[first_slot:], axis=-1)


@dataclass(frozen=True, eq=False)
class Multipath(Fading):
    """Independent taps one sample apart, which hold for the frame and lie within the prefix.

    Attributes:
        profile: [taps]: their powers, which add up to 1.
    """

    grid: Grid
    profile: Real

    @property
    def shape(self) -> tuple[int, ...]:
        """The taps."""
        return self.profile.shape

    @property
    def transform(self) -> Complex:
        """[taps, subcarriers]: from taps to the frequency response."""
        turns = np.outer(np.arange(len(self.profile)), np.arange(self.grid.subcarriers))
        return np.asarray(np.exp(-2j * np.pi * turns / self.grid.subcarriers))

    def draw(self, streams: Streams, name: str, antennas: int, users: int) -> Complex:
        """See `Fading`."""
        white = streams.complex_normal(f"taps {name}", antennas, users, *self.shape)
        return np.asarray(white * np.sqrt(self.profile))

    def receive(self, channel: Complex, sent: Complex) -> Complex:
        """Wu et al., (8) and (9)."""
        response = np.fft.fft(channel, self.grid.subcarriers)
        by_subcarrier = np.moveaxis(response, -1, 1) @ np.moveaxis(self.grid.spread(sent), -1, 1)
        return self.grid.gather(np.moveaxis(by_subcarrier, 1, -1))
