"""The message in which an AP sends its estimates of its users' symbols, and their moments.

For each user k that the AP serves, the CPU's weights count the interference of a set U of users:
all users for optimal weights, S_k for near-optimal ones, and nobody for equal ones. The moments are
those of `LocalMoments`, and always go in float32. The parts of the message are:

| Part | For each user k |
|---|---|
| The estimates | v_kᴴ y in each data slot, divided by its RMS, so that any codec's range fits |
| The means | m_ki for the users of U, and for those who have the pilot of k |
| The powers | The variances for U, the noise power, and the rest if U leaves users out |
| S_k | One bit for each user, with near-optimal weights and clusters |

The *rest* is the variance that the users outside U add, at their data powers. With it and the means
of the pilot's users, the CPU knows each user's true SINR, by which it scales its LLRs. With equal
weights it needs only the sum of the noise power and the rest, and so gets one number for both.
"""

from typing import Literal, NamedTuple

import numpy as np

from apnode import noise_of_items, pack_items, unpack_items
from cellfree import Cpu, Message, Observation, Packed
from cellfree.arrays import Array, Complex, Flags, Integers, Real, power
from cellfree.dsp import LocalMoments, served_users
from cpu.with_statistics import cluster_from

Weights = Literal["near-optimal", "optimal", "equal"]


class Contribution(NamedTuple):
    """What the CPU has from one AP. Its *rows* are the served users of each frame in turn.

    Attributes:
        estimates: [rows, data slots]: v_kᴴ y.
        moments: The moments, with variances of 0 for the users of whom the CPU was not told.
        rest: [rows]: the variance that those users and the codec add to each estimate.
    """

    estimates: Complex
    moments: LocalMoments
    rest: Real


def encode_report(
    observation: Observation,
    estimates: Complex,
    moments: LocalMoments,
    weights: Weights,
    codec_name: str,
) -> list[Packed]:
    """Return the parts of an AP's message, for the estimates [rows, data slots]."""
    serves = served_users(observation)
    is_row = moments.users >= 0
    mean, variance, noise = moments.mean[is_row], moments.variance[is_row], moments.noise[is_row]
    overlaps = None
    if weights == "near-optimal" and observation.overlaps is not None:
        overlaps = observation.overlaps[serves]
    layout = _Layout(serves, observation.pilots.assignment, weights, overlaps)
    sent_power = layout.by_row(observation.data_power)
    rest = (sent_power * variance).sum(1, where=~layout.is_counted)
    rms = _rms(mean, variance * layout.is_counted, noise + rest, sent_power)
    powers = np.column_stack([variance, noise + rest * (weights == "equal"), rest])

    statistics = [layout.pack(mean, layout.has_mean), layout.pack(powers, layout.has_power)]
    if overlaps is not None:
        statistics.append(pack_items("flag1", overlaps, serves.sum(1)))
    scaled = pack_items(codec_name, estimates / rms, serves.sum(1))
    return [scaled, *(part.as_statistics() for part in statistics)]


def decode_report(cpu: Cpu, message: Message, weights: Weights) -> Contribution:
    """Undo `encode_report`, for a message that ends with the AP's cluster if there are clusters."""
    scaled, counts = unpack_items(message.parts[0])
    rounding = noise_of_items(message.parts[0])
    serves, overlaps = cluster_from(message), None
    if serves is None:
        serves = np.broadcast_to(counts[:, None] > 0, cpu.pilots.assignment.shape)
    elif weights == "near-optimal":
        overlaps = unpack_items(message.parts[3])[0].astype(bool)
    layout = _Layout(serves, cpu.pilots.assignment, weights, overlaps)
    mean = _unpack(message.parts[1], layout.has_mean, complex)
    powers = _unpack(message.parts[2], layout.has_power, float)
    variance, noise, rest = powers[:, :-2], powers[:, -2], powers[:, -1]
    rms = _rms(mean, variance, noise + rest, layout.by_row(cpu.data_power))

    is_row = np.arange(counts.max()) < counts[:, None]
    users = _by_frame(layout.users + 1, is_row) - 1
    noise = _by_frame(noise, is_row)
    # The uplink does not read the combiners' norms, so the noise powers stand in for them.
    moments = LocalMoments(
        users, _by_frame(mean, is_row), _by_frame(variance, is_row), noise, noise
    )
    return Contribution(np.asarray(scaled * rms), moments, rest + rms[:, 0] ** 2 * rounding)


class _Layout:
    """Which values a message holds. Both ends work it out alike.

    Attributes:
        users: [rows]: the user k of each row.
        is_counted: [rows, users]: the set U.
        has_mean: [rows, users].
        has_power: [rows, users + 2]: for the variances, the noise power and the rest.
    """

    def __init__(
        self, serves: Flags, pilots: Integers, weights: Weights, overlaps: Flags | None
    ) -> None:
        self._frame_count = len(serves)
        self._frames, self.users = np.nonzero(serves)
        shares_pilot = pilots[self._frames] == pilots[serves][:, None]
        if overlaps is None:
            overlaps = np.full(shares_pilot.shape, weights != "equal")
        self.is_counted = overlaps
        self.has_mean = self.is_counted | shares_pilot
        has_rest = ~self.is_counted.all(1) & (weights != "equal")
        self.has_power = np.column_stack([self.is_counted, np.ones_like(has_rest), has_rest])

    def by_row(self, data_power: Real | None) -> Real | float:
        """Return the data powers in each row's frame."""
        return 1.0 if data_power is None else data_power[self._frames]

    def pack(self, values: Array, is_sent: Flags) -> Packed:
        """Encode some entries of each row."""
        counts = np.bincount(self._frames, is_sent.sum(1), self._frame_count).astype(int)
        return pack_items("float32", values[is_sent], counts)


def _unpack(packed: Packed, is_sent: Flags, kind: type) -> Array:
    """Undo `_Layout.pack`, with zeros for the other entries."""
    values: Array = np.zeros(is_sent.shape, kind)
    values[is_sent] = unpack_items(packed)[0]
    return values


def _rms(mean: Complex, variance: Real, other_power: Real, sent_power: Real | float) -> Real:
    """Return the RMS of each row's estimates over the fading, [rows, 1]. It is never 0."""
    total = (sent_power * (power(mean) + variance)).sum(1) + other_power
    return np.asarray(np.sqrt(total + 1e-300)[:, None])


def _by_frame(rows: Array, is_row: Flags) -> Array:
    """Return [rows, ...] as [frames, most rows, ...], with zeros after each frame's own rows."""
    padded = np.zeros((*is_row.shape, *rows.shape[1:]), rows.dtype)
    padded[is_row] = rows
    return padded
