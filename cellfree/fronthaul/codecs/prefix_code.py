"""The prefix code in which the `changes` codecs write their bits.

The frames follow each other with no separator, since the code tells where each one ends.

A frame starts with one bit, which is 0 if nothing changed. After a 1, each row follows in turn.
A row, too, starts with one bit, which is 0 if nothing changed in it. After a 1 come:

1. One bit, which is 1 if the row is dense: if most of its values changed. The "exceptions" are the
   unchanged values of a dense row, and the changed values of any other.
2. The number of exceptions, in Elias's gamma code. A dense row adds 1, since it may have none.
3. For each exception, the number of values since the last one, in a Rice code. The code's
   parameter follows from the number of exceptions.
4. The index of the largest magnitude in the row. If several values changed, also how far below it
   the index of the smallest magnitude lies.
5. For each changed value, its index less that smallest index, and its sign unless the value is 0.

A number with a known bound is written in the truncated binary code.

In all functions here, `at` is the position in the payload, in bits. Each function that writes or
reads returns the position after its last bit. Arrays of values are [values of a row, rows, frames].
"""

import numpy as np

from cellfree.arrays import Flags, Integers, Real
from cellfree.simd.compiler import compile_on_call, inline


@inline
def _floor_log2(number: int) -> int:
    result = 0
    while number >> (result + 1):
        result += 1
    return result


@inline
def _rice_width(length: int, exceptions: int) -> int:
    """Return the bits of a Rice code's remainder: floor(log2(the mean gap)), and at least 0."""
    return _floor_log2(max(1, (length - exceptions) // (exceptions + 1)))


@inline
def _write_bits(payload: Integers, at: int, number: int, width: int) -> int:
    """Write `number` in `width` bits, the most significant first, where the payload is still 0."""
    for place in range(width):
        bit = (number >> (width - 1 - place)) & 1
        payload[at >> 3] |= bit << (7 - (at & 7))
        at += 1
    return at


@inline
def _read_bits(payload: Integers, at: int, width: int) -> tuple[int, int]:
    """Read a number of `width` bits.

    Past the end of the payload all bits read as 1, which ends every code. So a payload that was
    cut causes no endless loop, and the caller finds that the position is too large.
    """
    number = 0
    for _ in range(width):
        bit = (payload[at >> 3] >> (7 - (at & 7))) & 1 if (at >> 3) < len(payload) else 1
        number = 2 * number + (bit > 0)
        at += 1
    return number, at


@inline
def _read_unary(payload: Integers, at: int) -> tuple[int, int]:
    """Read up to and including the next 1, and return the number of zeros before it."""
    start = at
    bit = 0
    while not bit:
        bit, at = _read_bits(payload, at, 1)
    return at - start - 1, at


@inline
def _write_truncated(payload: Integers, at: int, number: int, bound: int) -> int:
    """Write 0 <= number < bound in the truncated binary code: small numbers take one bit less."""
    width = _floor_log2(bound)
    short_codes = (2 << width) - bound
    if number < short_codes:
        return _write_bits(payload, at, number, width)
    return _write_bits(payload, at, number + short_codes, width + 1)


@inline
def _read_truncated(payload: Integers, at: int, bound: int) -> tuple[int, int]:
    """Read a number that `_write_truncated` wrote."""
    width = _floor_log2(bound)
    short_codes = (2 << width) - bound
    number, at = _read_bits(payload, at, width)
    if number >= short_codes:
        bit, at = _read_bits(payload, at, 1)
        number = 2 * number + bit - short_codes
    return number, at


@inline
def _magnitude_index(magnitude: float, edges: Real) -> int:
    """Return the number of edges below `magnitude`."""
    index = 0
    for edge in edges:
        index += magnitude > edge
    return index


@inline
def _write_row(row: Real, changed: int, edges: Real, width: int, payload: Integers, at: int) -> int:
    """Write steps 1 to 5 for a row in which `changed` values, at least one, are not NaN."""
    is_dense = 2 * changed > len(row)
    exceptions = len(row) - changed if is_dense else changed
    at = _write_bits(payload, at, int(is_dense), 1)
    stated = exceptions + is_dense
    at = _write_bits(payload, at, stated, 2 * _floor_log2(stated) + 1)

    rice = _rice_width(len(row), exceptions)
    gap = 0
    smallest, largest = np.inf, 0.0
    for value in row:
        if np.isnan(value) == is_dense:
            at += gap >> rice  # the quotient, as that many zeros
            remainder = gap & ((1 << rice) - 1)
            at = _write_bits(payload, at, (1 << rice) | remainder, rice + 1)
            gap = -1
        gap += 1
        if not np.isnan(value):
            smallest = min(smallest, abs(value))
            largest = max(largest, abs(value))

    low, high = _magnitude_index(smallest, edges), _magnitude_index(largest, edges)
    at = _write_bits(payload, at, high, width)
    if changed > 1:
        at = _write_truncated(payload, at, high - low, high + 1)
    for value in row:
        if not np.isnan(value):
            index = _magnitude_index(abs(value), edges) if high > low else low
            at = _write_truncated(payload, at, index - low, high - low + 1)
            at = _write_bits(payload, at, int(value < 0), int(index > 0))
    return at


@compile_on_call
def write(values: Real, edges: Real, width: int, payload: Integers, frame_bits: Integers) -> int:
    """Encode all values that are not NaN, and return the number of bytes used.

    Args:
        values: [values of a row, rows, frames].
        edges: The thresholds between the magnitudes.
        width: The bits of a magnitude's index.
        payload: Zeroed bytes, which receive the code.
        frame_bits: [frames], which receives the number of bits of each frame.
    """
    length, rows, frames = values.shape
    changed = np.zeros((rows, frames), np.int32)
    for place in range(length):
        for row in range(rows):
            for frame in range(frames):
                value = values[place, row, frame]
                changed[row, frame] += value == value  # false only for NaN
    at = 0
    for frame in range(frames):
        start = at
        changed_in_frame = 0
        for row in range(rows):
            changed_in_frame += changed[row, frame]
        at = _write_bits(payload, at, int(changed_in_frame > 0), 1)
        if changed_in_frame:
            for row in range(rows):
                count = changed[row, frame]
                at = _write_bits(payload, at, int(count > 0), 1)
                if count:
                    at = _write_row(values[:, row, frame], count, edges, width, payload, at)
        frame_bits[frame] = at - start
    return (at + 7) // 8


@inline
def _read_row(
    payload: Integers, at: int, magnitudes: Real, width: int, row: Real, is_changed: Integers
) -> int:
    """Read steps 1 to 5 into `row`, or return -1 if they are garbled. `is_changed` is scratch."""
    is_dense, at = _read_bits(payload, at, 1)
    digits, at = _read_unary(payload, at)
    if digits > _floor_log2(len(row) + 1):
        return -1
    rest, at = _read_bits(payload, at, digits)
    exceptions = (1 << digits) + rest - is_dense

    rice = _rice_width(len(row), exceptions)
    place = -1
    is_changed[:] = is_dense
    for _ in range(exceptions):
        quotient, at = _read_unary(payload, at)
        remainder, at = _read_bits(payload, at, rice)
        place += 1 + (quotient << rice) + remainder
        if place >= len(row):
            return -1
        is_changed[place] = 1 - is_dense

    high, at = _read_bits(payload, at, width)
    spread = 0
    changed = len(row) - exceptions if is_dense else exceptions
    if changed > 1:
        spread, at = _read_truncated(payload, at, high + 1)
    for place in range(len(row)):
        if is_changed[place]:
            above_low, at = _read_truncated(payload, at, spread + 1)
            index = high - spread + above_low
            is_negative, at = _read_bits(payload, at, int(index > 0))
            row[place] = (1 - 2 * is_negative) * magnitudes[index]
    return at


@compile_on_call
def read(payload: Integers, magnitudes: Real, width: int, values: Real, skipped: Flags) -> int:
    """Decode a payload into `values`, and return the number of bits used, or -1 if it is garbled.

    Args:
        payload: The bytes that `write` wrote.
        magnitudes: The magnitude that each index stands for.
        width: The bits of a magnitude's index.
        values: [values of a row, rows, frames]. Only the values that were sent are overwritten.
        skipped: [frames], true for the frames whose changes are read but thrown away.
    """
    length, rows, frames = values.shape
    is_changed = np.empty(length, np.uint8)
    discarded = np.empty(length, np.float32)
    at = 0
    for frame in range(frames):
        frame_has_changes, at = _read_bits(payload, at, 1)
        if not frame_has_changes:
            continue
        for row in range(rows):
            row_has_changes, at = _read_bits(payload, at, 1)
            if row_has_changes:
                target = discarded if skipped[frame] else values[:, row, frame]
                at = _read_row(payload, at, magnitudes, width, target, is_changed)
            if not 0 <= at <= 8 * len(payload):
                return -1
    return at
