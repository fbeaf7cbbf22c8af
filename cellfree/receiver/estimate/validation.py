"""Checks and completes what a program returned, before the engine scores or stores it."""

import numpy as np

from cellfree.arrays import Array, Integers, Real
from cellfree.fronthaul.network import CPU
from cellfree.receiver.estimate.definition import Estimate
from cellfree.receiver.estimate.of_network import NetworkEstimate, Validated
from cellfree.receiver.setting import Setting

# The LLR that the channel decoder is given for a hard decision: it stands for one error in 55.
_HARD_DECISION_LLR = 4.0


def validate_estimate(estimate: object, node: int, frames: int, setting: Setting) -> Validated:
    """Validate what a program returned: check the shapes, and fill in the defaults.

    A frame's channel becomes 0 if any part of it is not finite, and an LLR becomes 0 if it is NaN.
    A claim that is NaN becomes the lowest finite number. All three mark the frame as diverged. An
    infinite LLR becomes the largest finite number.

    Args:
        estimate: What the program returned.
        node: The number of the node that ran the program.
        frames: The number of frames in the batch.
        setting: Gives the sizes that the arrays must have.

    Returns:
        An estimate that has `diverged`. If it has `llr`, it has `symbols`, and if it has `symbols`
        and there is a channel code, it has `messages`.

    Raises:
        TypeError: If the program returned neither an `Estimate` nor None.
        ValueError: If a field has the wrong shape or range, or does not fit the other fields.
    """
    if estimate is None:
        estimate = Estimate()
    if not isinstance(estimate, Estimate):
        raise TypeError(f"a program must return an Estimate or None, not {type(estimate).__name__}")
    if isinstance(estimate, NetworkEstimate) and estimate.nodes:  # each has been validated
        return estimate.with_all_divergence()
    users = _count_users(estimate, node, frames, setting)
    constellation = setting.constellation
    symbol_shape = (frames, users, setting.data_slots)
    channel_shape = _channel_shape(estimate, node, frames, users, setting)
    channel = _with_shape(estimate.channel, "channel", channel_shape)
    llr = _with_shape(estimate.llr, "llr", (*symbol_shape, constellation.bits))
    symbols = _with_shape(estimate.symbols, "symbols", symbol_shape)
    claim = _with_shape(estimate.claim, "claim", (frames, users))
    flags = _with_shape(estimate.diverged, "diverged", (frames,))
    diverged = np.zeros(frames, bool) if flags is None else flags.astype(bool)

    # The energy is far quicker to test than each value, and is finite only if they all are.
    if channel is not None and not np.isfinite(_energy(channel)):
        is_broken = ~np.isfinite(channel).reshape(frames, -1).all(1)
        channel = np.where(is_broken, 0, channel.T).T  # transposed, to broadcast over the frames
        diverged |= is_broken
    if llr is not None and not np.isfinite(llr).all():
        diverged |= np.isnan(llr).reshape(frames, -1).any(1)
        llr = np.nan_to_num(llr)
    if claim is not None:
        if claim.dtype.kind not in "biuf":
            raise ValueError("Estimate.claim must be real numbers")
        diverged |= np.isnan(claim).any(1)
        claim = np.where(np.isnan(claim), np.finfo(float).min, claim.astype(float))
    if symbols is not None:
        _check_symbols(symbols, constellation.order)
    elif llr is not None:
        symbols = constellation.decide(llr)
    for past in estimate.history:
        _with_shape(past, "history[i]", symbol_shape)
    for past_channel in estimate.channel_history:
        _with_shape(past_channel, "channel_history[i]", channel_shape)
    messages, decoder_flops = _decoded_messages(estimate, llr, symbols, frames, setting)
    return Validated(
        history=estimate.history,
        users=estimate.users,
        message_history=estimate.message_history,
        channel=channel,
        llr=llr,
        symbols=symbols,
        diverged=diverged,
        channel_history=[np.where(np.isfinite(past), past, 0) for past in estimate.channel_history],
        claim=claim,
        after_decoder=_is_after_decoder(estimate),
        messages=messages,
        decoder_flops=getattr(estimate, "decoder_flops", 0) + decoder_flops,
    )


def expand_to_all_users(estimate: Estimate, user_count: int) -> Estimate:
    """Expand a validated estimate of some users to all `user_count` users, with zeros for the rest.

    The claim on the rest is −∞, which never wins. An estimate without `users` is returned as it is.
    Any other loses its messages and histories.
    """
    users = estimate.users
    if users is None:
        return estimate

    def expand(values: Array | None, user_axis: int, rest: float = 0) -> Array | None:
        if values is None:
            return None
        shape = list(values.shape)
        shape[user_axis] = user_count
        expanded = np.full(shape, rest, values.dtype)
        frames = np.arange(len(users))[:, None]
        np.moveaxis(expanded, user_axis, 1)[frames, users] = np.moveaxis(values, user_axis, 1)
        return expanded

    return Estimate(
        channel=expand(estimate.channel, user_axis=2),
        llr=expand(estimate.llr, user_axis=1),
        symbols=expand(estimate.symbols, user_axis=1),
        diverged=estimate.diverged,
        claim=expand(estimate.claim, user_axis=1, rest=-np.inf),
    )


def _energy(values: Array) -> complex:
    in_memory_order = values.ravel("K")
    return complex(np.vdot(in_memory_order, in_memory_order))


def _is_after_decoder(estimate: Estimate) -> bool | None:
    """Return `Estimate.after_decoder` or its default, which is None if the fields do not tell."""
    if estimate.after_decoder is not None:
        if not isinstance(estimate.after_decoder, bool | np.bool_):
            raise ValueError("Estimate.after_decoder must be True or False")
        return bool(estimate.after_decoder)
    if len(estimate.message_history):
        return True
    return False if estimate.messages is None else None


def _count_users(estimate: Estimate, node: int, frames: int, setting: Setting) -> int:
    """Check `Estimate.users`, and return the number of users that the estimate's arrays hold."""
    users = estimate.users
    if users is None:
        return setting.users
    _with_shape(users, "users", (frames, np.shape(users)[-1]))
    if node == CPU or estimate.claim is None or len(estimate.history):
        raise ValueError("Estimate.users is for an AP that has a claim, and no history")
    if users.min() < 0 or users.max() >= setting.users or not np.diff(np.sort(users)).all():
        raise ValueError(f"Estimate.users must be distinct, from 0 to {setting.users - 1}")
    if setting.coding and not setting.coding.is_one_for_each:
        raise ValueError("Estimate.users needs one codeword for each user")
    return int(users.shape[1])


def _channel_shape(
    estimate: Estimate, node: int, frames: int, users: int, setting: Setting
) -> tuple[int, ...]:
    """Return the shape that the channel must have. An axis of slots is optional."""
    ap_axis = (setting.network.aps,) if node == CPU else ()
    shape = (frames, *ap_axis, setting.antennas, users)
    has_further_axis = estimate.channel is not None and np.ndim(estimate.channel) > len(shape)
    if setting.waveform == "ofdm" or has_further_axis:
        return (*shape, *setting.fading.shape)
    return shape


def _check_symbols(symbols: Array, points: int) -> None:
    if symbols.dtype.kind not in "iu" or symbols.min() < 0 or symbols.max() >= points:
        raise ValueError(f"Estimate.symbols must be integers from 0 to {points - 1}")


def _decoded_messages(
    estimate: Estimate, llr: Real | None, symbols: Integers | None, frames: int, setting: Setting
) -> tuple[Integers | None, Real | int]:
    """Return the program's own decoded bits, or else decode for it; and the operations of that."""
    if setting.coding is None or symbols is None:
        if estimate.messages is not None:
            raise ValueError("Estimate.messages needs a code, and llr or symbols beside it")
        return None, 0
    shape: tuple[int, ...] = (frames, *setting.coding.shape)
    for past in estimate.message_history:
        _with_shape(past, "message_history[i]", shape)
    if estimate.messages is not None:
        if estimate.users is not None:
            shape = (*estimate.users.shape, shape[-1])
        return _with_shape(estimate.messages, "messages", shape), 0
    if llr is None:
        llr = _HARD_DECISION_LLR * (1.0 - 2 * setting.constellation.labels)[symbols]
    return setting.coding.decode_and_count(llr, estimate.users)


def _with_shape(values: Array | None, field: str, shape: tuple[int, ...]) -> Array | None:
    """Return a field of an estimate as an array, or refuse it if it has another shape."""
    if values is None:
        return None
    if np.shape(values) != shape:
        raise ValueError(f"Estimate.{field} has shape {np.shape(values)}, but must have {shape}")
    return np.asarray(values)
