"""The kernels of consensus on the users' own trees, at one AP.

For each user, the AP sends on link j its own evidence, if it serves that user, plus the evidence
that came in on all links but j (Zhao and Slock, eq. 36).

The rows that the AP has received stand link by link, and within a link frame by frame:

- `counts` is [links, frames]: the number of rows.
- `keys` is [rows, 2]: each row's user, and the root of that user's tree.
- `values` is [rows, values]: the evidence on all of that user's symbols.
"""

import numpy as np

from cellfree.arrays import Integers, Real
from cellfree.simd import compile_on_call


@compile_on_call
def _starts(counts: Integers) -> Integers:
    """Return the first row of each link and frame."""
    return (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)


@compile_on_call
def gather(
    users: Integers, user_count: int, counts: Integers, keys: Integers, values: Real, heard: Real
) -> None:
    """Add the rows of the served `users` into `heard`, which is [frames, served, values]."""
    starts, columns = _starts(counts), np.full(user_count, -1)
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


@compile_on_call
def answer(
    own_keys: Integers,
    local: Real,
    user_count: int,
    towards: Integers,
    counts: Integers,
    keys: Integers,
    values: Real,
) -> tuple[Integers, Integers, Real]:
    """Make the rows to send: an answer to each received row, and one towards each user's root.

    Args:
        own_keys: [frames, served, 2]: the keys of the users whom this AP serves.
        local: [frames, served, values]: this AP's evidence.
        user_count: The number of users in the network.
        towards: For each AP, the link that leads to it; -1 if there is none.

    Returns:
        The `counts`, `keys` and `values` of the rows to send.
    """
    frames, served, width = local.shape
    most = frames * served + len(keys)  # of the users that pass here, in all frames
    totals, total_keys = np.empty((most, width), np.float32), np.empty((most, 2), np.uint16)
    is_answered, slot_of_row = np.zeros(most, np.bool_), np.empty(len(keys), np.int64)
    starts, slots, ends = _starts(counts), np.full(user_count, -1), np.zeros(frames + 1, np.int64)
    new_counts, end = counts.copy(), 0

    # First, sum up all evidence on each user who passes here, and count the rows to send.
    for frame in range(frames):
        for column in range(served):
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

    # Then write each row: that sum, less what came in on the same link.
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
