"""What a node's program returns, and the check that it passes before anyone relies on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real
from cellfree.fronthaul.network import CPU
from cellfree.phy.waveform.constellation import Constellation
from cellfree.receiver.node import Setting

_HARD_LLR = 4.0  # what a decision with no LLR is worth to the decoder: one error in 55


@dataclass(frozen=True)
class Estimate:
    """What one node makes of a batch of frames. It leaves out what it does not estimate.

    Attributes:
        channel: At an AP, its own: [frames, antennas, users]. At the CPU, all of them:
            [frames, APs, antennas, users]. If the channel ages, it may have a last axis of slots;
            with OFDM, it has one of taps.
        llr: ln P(0) / P(1): [frames, users, data slots, bits].
        symbols: Decisions, as indices of the constellation's points: [frames, users, data slots].
            By default they follow from the signs of `llr`.
        diverged: [frames]: where an iteration blew up, and a safe estimate took its place.
        history: `symbols` as they stood after each iteration.
        claim: [frames, users]. If the APs give this, only the one with the highest claim decides
            a user's symbols.
        users: [frames, some], at an AP that has a `claim`: the only users that all the other arrays
            hold. It takes the others' channels for 0. A user whom no AP holds counts as all wrong.
        messages: With a code, the decoded bits: [frames, codewords, message bits]. By default the
            emulator decodes `llr`, or else `symbols`.
        message_history: `messages` as they stood after each iteration.
        channel_history: The same for `channel`.
    """

    channel: Complex | None = None
    llr: Real | None = None
    symbols: Integers | None = None
    diverged: Flags | None = None
    history: Sequence[Integers] = ()
    claim: Real | None = None
    users: Integers | None = None
    messages: Integers | None = None
    message_history: Sequence[Integers] = ()
    channel_history: Sequence[Complex] = ()

    @classmethod
    def from_likelihood(
        cls,
        shift: Complex,
        precision: Real,
        constellation: Constellation,
        channel: Complex | None = None,
    ) -> "Estimate":
        """The likeliest symbols and their LLRs, for a Gaussian likelihood of each."""
        log_likelihood = constellation.log_likelihood(shift, precision)
        return cls(channel, constellation.llr(log_likelihood), log_likelihood.argmax(-1))


def vet(estimate: object, node: int, frames: int, setting: Setting) -> Estimate:
    """Check the shapes, fill in the defaults, and replace and flag whatever is not finite."""
    if estimate is None:
        estimate = Estimate()
    if not isinstance(estimate, Estimate):
        raise TypeError(f"a program must return an Estimate or None, not {type(estimate).__name__}")
    users = _count_users(estimate, node, frames, setting)
    constellation, grid = setting.constellation, (frames, users, setting.data_slots)
    aps = [setting.network.aps] if node == CPU else []
    links: tuple[int, ...] = frames, *aps, setting.antennas, users
    if setting.waveform == "ofdm" or np.ndim(estimate.channel) > len(links):  # type: ignore[arg-type]
        links += setting.fading.shape
    channel = _shaped(estimate.channel, "channel", *links)
    llr = _shaped(estimate.llr, "llr", *grid, constellation.bits)
    symbols = _shaped(estimate.symbols, "symbols", *grid)
    flags = _shaped(estimate.diverged, "diverged", frames)
    diverged = np.zeros(frames, bool) if flags is None else flags.astype(bool)

    if channel is not None and not np.isfinite(channel).all():
        broken = ~np.isfinite(channel).reshape(frames, -1).all(1)
        channel, diverged = np.where(broken, 0, channel.T).T, diverged | broken
    if llr is not None and not np.isfinite(llr).all():
        diverged |= np.isnan(llr).reshape(frames, -1).any(1)
        llr = np.nan_to_num(llr)
    if symbols is None:
        symbols = None if llr is None else constellation.decide(llr)
    elif (
        symbols.dtype.kind not in "iu" or symbols.min() < 0 or symbols.max() >= constellation.order
    ):
        raise ValueError(f"Estimate.symbols must be integers from 0 to {constellation.order - 1}")
    for decisions in estimate.history:
        _shaped(decisions, "history[i]", *grid)
    for past in estimate.channel_history:
        _shaped(past, "channel_history[i]", *links)
    past_channels = [np.where(np.isfinite(past), past, 0) for past in estimate.channel_history]
    return replace(
        estimate,
        channel=channel,
        llr=llr,
        symbols=symbols,
        diverged=diverged,
        channel_history=past_channels,
        claim=_shaped(estimate.claim, "claim", frames, users),
        messages=_messages(estimate, llr, symbols, frames, setting),
    )


def widened(estimate: Estimate, everyone: int) -> Estimate:
    """A vetted estimate with zeros for the users that it does not hold."""
    if (users := estimate.users) is None:
        return estimate

    def wide(values: Array | None, axis: int) -> Array | None:
        return None if values is None else _for_everyone(values, users, everyone, axis)

    decisions = wide(estimate.llr, 1), wide(estimate.symbols, 1), estimate.diverged
    return Estimate(wide(estimate.channel, 2), *decisions, claim=wide(estimate.claim, 1))


def _for_everyone(values: Array, users: Integers, everyone: int, axis: int) -> Array:
    """Spread an axis that holds only `users` over all of them."""
    wide = np.zeros((*values.shape[:axis], everyone, *values.shape[axis + 1 :]), values.dtype)
    np.moveaxis(wide, axis, 1)[np.arange(len(users))[:, None], users] = np.moveaxis(values, axis, 1)
    return wide


def _count_users(estimate: Estimate, node: int, frames: int, setting: Setting) -> int:
    if (users := estimate.users) is None:
        return setting.users
    _shaped(users, "users", frames, np.shape(users)[-1])
    if node == CPU or estimate.claim is None or len(estimate.history):
        raise ValueError("Estimate.users is for an AP that has a claim, and no history")
    if users.min() < 0 or users.max() >= setting.users or not np.diff(np.sort(users)).all():
        raise ValueError(f"Estimate.users must be distinct, from 0 to {setting.users - 1}")
    if setting.coding and not setting.coding.is_one_for_each:
        raise ValueError("Estimate.users needs one codeword for each user")
    return int(users.shape[1])


def _messages(
    estimate: Estimate, llr: Real | None, symbols: Integers | None, frames: int, setting: Setting
) -> Integers | None:
    if setting.coding is None or symbols is None:
        if estimate.messages is not None:
            raise ValueError("Estimate.messages needs a code, and llr or symbols beside it")
        return None
    shape = frames, *setting.coding.shape
    for past in estimate.message_history:
        _shaped(past, "message_history[i]", *shape)
    if estimate.messages is not None:
        return _shaped(
            estimate.messages,
            "messages",
            *(shape if estimate.users is None else (*estimate.users.shape, shape[-1])),
        )
    if llr is None:
        llr = _HARD_LLR * (1.0 - 2 * setting.constellation.labels)[symbols]
    return setting.coding.decode(llr, estimate.users)


def _shaped(values: Array | None, name: str, *shape: int) -> Array | None:
    if values is not None and np.shape(values) != shape:
        raise ValueError(f"Estimate.{name} has shape {np.shape(values)}, but must have {shape}")
    return None if values is None else np.asarray(values)
