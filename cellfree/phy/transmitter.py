"""The users' side of a frame: their data, the symbols that they send, and power control."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cellfree.arrays import Complex, Integers, Real
from cellfree.phy.frames import Batch
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.pilots import Pilots
from cellfree.streams import Streams


def draw_symbols(streams: Streams, name: str, uplink: Uplink) -> Integers:
    """Draw uniform indices of constellation points, [frames, users, data slots]."""
    draws = streams.uniform(name, uplink.users, uplink.data_slots)
    return (draws * uplink.constellation.order).astype(np.uint8)


def draw_data(streams: Streams, uplink: Uplink) -> tuple[Integers, Integers | None]:
    """Draw what the users send in their data slots.

    Returns:
        The symbols, [frames, users, data slots], and the messages that they encode,
        [frames, codewords, message bits]. Without a channel code, the messages are None.
    """
    symbols = draw_symbols(streams, "symbols", uplink)
    if uplink.coding is None:
        return symbols, None
    messages = (streams.uniform("messages", *uplink.coding.shape) < 0.5).view(np.uint8)
    # The codewords overwrite the random symbols' bits. Any bits that are left over stay random.
    bits = uplink.constellation.labels.astype(np.uint8)[symbols]
    uplink.coding.encode(messages, bits.reshape(len(bits), -1))
    return uplink.constellation.symbols(bits), messages


def modulate(
    uplink: Uplink, pilots: Pilots, symbols: Integers, data_power: Real | None = None
) -> Complex:
    """Return each user's pilot followed by its data symbols, [frames, users, slots].

    The data have the share `data_power`, [frames, users], of the full power, or else all of it.
    """
    data = uplink.constellation.points[symbols]
    if data_power is not None:
        data = data * np.sqrt(data_power)[..., None]
    return np.concatenate([pilots.sequences, data], -1)


def with_data_power(batch: Batch, uplink: Uplink, data_power: Real) -> Batch:
    """Return a batch of full power as it would be if the data had the shares `data_power` of it.

    Without ADCs the samples are linear in what is sent. So they change by H (√p - 1) X, and the
    channels, the symbols and the noise need not be drawn again.
    """
    assert batch.channels is not None
    assert batch.symbols is not None
    change = modulate(uplink, batch.pilots, batch.symbols, data_power)
    change -= modulate(uplink, batch.pilots, batch.symbols)
    observations = {
        ap: replace(
            each,
            samples=each.samples + uplink.fading.receive(batch.channels[ap], change),
            data_power=data_power,
            is_power_optimized=True,
        )
        for ap, each in batch.observations.items()
    }
    return replace(batch, observations=observations, data_power=data_power)


def power_shares(gains: Mapping[int, Real], exponent: float) -> Real:
    """Return each user's share of the full transmit power under fractional power control.

        share_k = (min_i G_i / G_k)^exponent,   with G_k = Σ_l β_lk

    The minimum leaves out users with G = 0, since a user whom no AP hears would silence all others.

    Args:
        gains: For every AP l, the gains β of [frames, users].
        exponent: From 0, for full power, to 1, for equal G at all users.

    Returns:
        An array that broadcasts to [frames, users].
    """
    if not exponent:
        return np.ones((1, 1))
    total = np.sum(list(gains.values()), axis=0)
    weakest = total.min(1, keepdims=True, initial=total.max() + 1, where=total > 0)
    return np.asarray((weakest / np.maximum(total, weakest)) ** exponent)
