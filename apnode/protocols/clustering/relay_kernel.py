"""(36) on the users' own trees, for one AP.

The rows that it has heard stand link by link, and within a link frame by frame. `counts` is
[links, frames], and a row's keys are its user and that user's root.
"""

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.simd import cached


@cached
def _starts(counts: Integers) -> Integers:
    return (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)


@cached
def gather(
    users: Integers, everyone: int, counts: Integers, keys: Integers, values: Real, heard: Real
) -> None:
    """Add what was heard of the tracked users into `heard`: [frames, tracked, values]."""
    starts, columns = _starts(counts), np.full(everyone, -1)
    for frame in range(len(users)):
        for column, user in enumerate(users[frame]):
            columns[user] = column
        for link in range(len(counts)):
            for row in range(starts[link, frame], starts[link, frame] + counts[link, frame]):
                column = columns[keys[row, 0]]
                for value in range(values.shape[1] if column >= 0 else 0):
                    heard[frame, column, value] += values[row, value]
        for user in users[frame]:
            columns[user] = -1


@cached
def answer(
    own_keys: Integers,
    local: Real,
    everyone: int,
    towards: Integers,
    counts: Integers,
    keys: Integers,
    values: Real,
) -> tuple[Integers, Integers, Real]:
    """The rows to send: an answer to each that was heard, and one for each user towards its root.

    Args:
        own_keys: [frames, tracked, 2].
        local: [frames, tracked, values]: this AP's evidence.
        everyone: The users of the network.
        towards: For each AP, the link that leads to it; -1 if there is none.
    """
    frames, tracked, width = local.shape
    most = frames * tracked + len(keys)  # of the users that pass here, in all frames
    totals, total_keys = np.empty((most, width), np.float32), np.empty((most, 2), np.uint16)
    is_answered, slot_of_row = np.zeros(most, np.bool_), np.empty(len(keys), np.int64)
    starts, slots, ends = _starts(counts), np.full(everyone, -1), np.zeros(frames + 1, np.int64)
    new_counts, end = counts.copy(), 0
    for frame in range(frames):
        for column in range(tracked):
            slots[own_keys[frame, column, 0]] = end
            total_keys[end, 0], total_keys[end, 1] = (
                own_keys[frame, column, 0],
                own_keys[frame, column, 1],
            )
            for value in range(width):
                totals[end, value] = local[frame, column, value]
            end += 1
        for link in range(len(counts)):
            for row in range(starts[link, frame], starts[link, frame] + counts[link, frame]):
                if slots[keys[row, 0]] < ends[frame]:  # a user that this AP only relays
                    slots[keys[row, 0]], totals[end] = end, 0
                    total_keys[end, 0], total_keys[end, 1], end = (
                        keys[row, 0],
                        keys[row, 1],
                        end + 1,
                    )
                slot = slot_of_row[row] = slots[keys[row, 0]]
                is_answered[slot] |= towards[total_keys[slot, 1]] == link
                for value in range(width):
                    totals[slot, value] += values[row, value]
        ends[frame + 1] = end
        for slot in range(ends[frame], end):
            if towards[total_keys[slot, 1]] >= 0 and not is_answered[slot]:
                new_counts[towards[total_keys[slot, 1]], frame] += 1

    places, size = _starts(new_counts), new_counts.sum()
    new_keys, new_values = np.empty((size, 2), np.uint16), np.empty((size, width), np.float32)
    for frame in range(frames):
        for link in range(len(counts)):
            for row in range(starts[link, frame], starts[link, frame] + counts[link, frame]):
                place, slot = places[link, frame], slot_of_row[row]
                new_keys[place, 0], new_keys[place, 1] = total_keys[slot, 0], total_keys[slot, 1]
                for value in range(width):
                    new_values[place, value] = totals[slot, value] - values[row, value]
                places[link, frame] += 1
        for slot in range(ends[frame], ends[frame + 1]):
            link = towards[total_keys[slot, 1]]
            if link >= 0 and not is_answered[slot]:
                place, places[link, frame] = places[link, frame], places[link, frame] + 1
                new_keys[place, 0], new_keys[place, 1] = total_keys[slot, 0], total_keys[slot, 1]
                for value in range(width):
                    new_values[place, value] = totals[slot, value]
    return new_counts, new_keys, new_values
