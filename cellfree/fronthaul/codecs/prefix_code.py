"""The bits of the `changes` codecs. Each frame's share delimits itself:

    frame:  0 if nothing changed; or 1, then for each row 0 if nothing changed there; or 1, then
    row:    1 if most of its values changed, and else 0
            the number of exceptions, the fewer kind, in Elias's gamma code (plus 1 after a 1)
            the gap before each exception, in a Rice code that this number decides
            the largest magnitude's index; and, for several values, how far below the least lies
            for each changed value, its index over the least, and its sign unless it is 0

A number that has a known bound takes the truncated binary code. Arrays are [values, rows, frames].
"""

import numpy as np

from cellfree.arrays import Flags, Integers, Real
from cellfree.simd.compiler import cached, inline


@inline
def _floor_log2(number: int) -> int:
    result = 0
    while number >> result + 1:
        result += 1
    return result


@inline
def _rice_width(length: int, exceptions: int) -> int:
    return _floor_log2(max(1, (length - exceptions) // (exceptions + 1)))


@inline
def _put(payload: Integers, at: int, number: int, width: int) -> int:
    for place in range(width):
        payload[at >> 3] |= (number >> width - 1 - place & 1) << 7 - (at & 7)
        at += 1
    return at


@inline
def _get(payload: Integers, at: int, width: int) -> tuple[int, int]:
    """Past the end there are ones, which end every code; the caller then finds `at` too large."""
    number = 0
    for _ in range(width):
        bit = payload[at >> 3] >> 7 - (at & 7) & 1 if at >> 3 < len(payload) else 1
        number, at = 2 * number + (bit > 0), at + 1
    return number, at


@inline
def _get_zeros(payload: Integers, at: int) -> tuple[int, int]:
    start, bit = at, 0
    while not bit:
        bit, at = _get(payload, at, 1)
    return at - start - 1, at


@inline
def _put_below(payload: Integers, at: int, number: int, bound: int) -> int:
    width = _floor_log2(bound)
    short = (2 << width) - bound
    is_long = number >= short
    return _put(payload, at, number + short * is_long, width + is_long)


@inline
def _get_below(payload: Integers, at: int, bound: int) -> tuple[int, int]:
    width = _floor_log2(bound)
    short = (2 << width) - bound
    number, at = _get(payload, at, width)
    if number >= short:
        bit, at = _get(payload, at, 1)
        number = 2 * number + bit - short
    return number, at


@inline
def _write_row(row: Real, changed: int, edges: Real, width: int, payload: Integers, at: int) -> int:
    is_dense = 2 * changed > len(row)
    exceptions = len(row) - changed if is_dense else changed
    at = _put(payload, at, int(is_dense), 1)
    at = _put(payload, at, exceptions + is_dense, 2 * _floor_log2(exceptions + is_dense) + 1)
    rice, gap, least, largest = _rice_width(len(row), exceptions), 0, np.inf, 0.0
    for value in row:
        if np.isnan(value) == is_dense:
            at = _put(payload, at + (gap >> rice), 1 << rice | gap & (1 << rice) - 1, rice + 1)
            gap = -1
        gap += 1
        if not np.isnan(value):
            least, largest = min(least, abs(value)), max(largest, abs(value))

    low, high = _index(least, edges), _index(largest, edges)
    at = _put(payload, at, high, width)
    if changed > 1:
        at = _put_below(payload, at, high - low, high + 1)
    for value in row:
        if not np.isnan(value):
            index = _index(abs(value), edges) if high > low else low
            at = _put_below(payload, at, index - low, high - low + 1)
            at = _put(payload, at, int(value < 0), int(index > 0))
    return at


@inline
def _index(magnitude: float, edges: Real) -> int:
    index = 0
    for edge in edges:
        index += magnitude > edge
    return index


@cached
def write(values: Real, edges: Real, width: int, payload: Integers, frame_bits: Integers) -> int:
    """Code all that is not NaN into a zeroed `payload`; return the bytes used."""
    length, rows, frames = values.shape
    changed = np.zeros((rows, frames), np.int32)
    for place in range(length):
        for row in range(rows):
            for frame in range(frames):
                changed[row, frame] += values[place, row, frame] == values[place, row, frame]
    at = 0
    for frame in range(frames):
        start, in_frame = at, 0
        for row in range(rows):
            in_frame += changed[row, frame]
        at = _put(payload, at, int(in_frame > 0), 1)
        for row in range(rows if in_frame else 0):
            at = _put(payload, at, int(changed[row, frame] > 0), 1)
            count = changed[row, frame]
            if count:
                at = _write_row(values[:, row, frame], count, edges, width, payload, at)
        frame_bits[frame] = at - start
    return (at + 7) // 8


@inline
def _read_row(
    payload: Integers, at: int, magnitudes: Real, width: int, row: Real, marks: Integers
) -> int:
    is_dense, at = _get(payload, at, 1)
    digits, at = _get_zeros(payload, at)
    if digits > _floor_log2(len(row) + 1):
        return -1
    rest, at = _get(payload, at, digits)
    exceptions = (1 << digits) + rest - is_dense
    rice, place = _rice_width(len(row), exceptions), -1
    marks[:] = is_dense
    for _ in range(exceptions):
        quotient, at = _get_zeros(payload, at)
        remainder, at = _get(payload, at, rice)
        place += 1 + (quotient << rice) + remainder
        if place >= len(row):
            return -1
        marks[place] = 1 - is_dense

    high, at = _get(payload, at, width)
    spread = 0
    if (len(row) - exceptions if is_dense else exceptions) > 1:
        spread, at = _get_below(payload, at, high + 1)
    for place in range(len(row)):
        if marks[place]:
            above, at = _get_below(payload, at, spread + 1)
            index = high - spread + above
            is_negative, at = _get(payload, at, int(index > 0))
            row[place] = (1 - 2 * is_negative) * magnitudes[index]
    return at


@cached
def read(payload: Integers, magnitudes: Real, width: int, values: Real, skipped: Flags) -> int:
    """Overwrite the values that `payload` holds; return the bits used, or -1 if it is garbled."""
    length, rows, frames = values.shape
    marks, nowhere, at = np.empty(length, np.uint8), np.empty(length, np.float32), 0
    for frame in range(frames):
        has_changes, at = _get(payload, at, 1)
        for row in range(rows if has_changes else 0):
            has_changes, at = _get(payload, at, 1)
            if has_changes:
                target = nowhere if skipped[frame] else values[:, row, frame]
                at = _read_row(payload, at, magnitudes, width, target, marks)
            if not 0 <= at <= 8 * len(payload):
                return -1
    return at
