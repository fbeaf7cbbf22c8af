"""Finds the keys that a scenario sets to no effect, by trying other values for them.

A key is ignored if, at every point of the sweep, neither its default nor any other value that is
tried changes the results. The default alone would not do: `fronthaul.cpu_at` may name the AP that
would be chosen anyway, and is not ignored for that. So no key is listed here, and a new key needs
no entry. The receivers' options are not tried, since only a run shows what they do.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from cellfree.scenario.build.timing import takes_time
from cellfree.scenario.dotted_keys import is_option_key
from cellfree.scenario.loading import Point
from cellfree.scenario.readers.channel_file import recorded_sizes
from cellfree.scenario.schema import REPLACED_BY_FILE, SCHEME_TABLES, key_values
from cellfree.scenario.schema.other_values import is_default
from cellfree.study.equivalence import Models
from cellfree.study.reasons import READING_KEYS, reason_ignored
from cellfree.study.trials import Trials

_STEPS = 4  # through a swept key's numbers
_MANY_GAINS = 2**14  # APs times users; with more, only the ends of a sweep are tried
_LARGEST_FILE_TO_READ_AGAIN = 2**24  # bytes


def unused_keys(points: Sequence[Point], models: Sequence[Models], trials: Trials) -> Iterator[str]:
    """Yield a warning for each key that is set or swept, but has no effect.

    Args:
        points: The points of the sweep.
        models: The models of each point.
        trials: Builds variations of them.
    """
    is_large = any(len(each.air.sites) * each.air.uplink.users > _MANY_GAINS for each in models)
    indices = _sample(points, 1 if is_large else _STEPS)
    points, sample = [points[i] for i in indices], [models[i] for i in indices]
    removed: dict[str, None] = {}
    for key in _keys_to_try(points, sample):
        if key in points[0].values and _sweep_matters(key, points, sample):
            continue
        if any(trials.matters(point, key) for point in sample):
            if len({point.values.get(key) for point in points}) > 1:
                yield f"all swept values of {key} give the same results"
            continue
        # Of two keys that stand in for each other, either may be removed, but not both.
        together = {**removed, key: None}
        if not removed or all(trials.is_harmless(point, together) for point in sample):
            removed = together
            yield f"{key} is ignored, because {reason_ignored(key, sample, trials)}"


def idle_deadline(models: Sequence[Models]) -> Iterator[str]:
    """Yield a warning if there is a deadline, but nothing takes time at any point that has one.

    The key is not called ignored, since a receiver may wait by itself.
    """
    networks = [each.network_in_use for each in models]
    with_deadline = [network for network in networks if network.deadline_s is not None]
    if with_deadline and not any(map(takes_time, with_deadline)):
        yield (
            "neither the links nor computing take time, so only a receiver that waits can miss "
            "fronthaul.deadline_us; give the links a rate or a delay, or set speeds in [compute]"
        )


def _keys_to_try(points: Sequence[Point], models: Sequence[Models]) -> Iterator[str]:
    """Yield the keys that are not at their defaults, or stand beside a file that replaces them."""
    first = models[0]
    given = first.scenario.model_dump(exclude_unset=True, exclude=SCHEME_TABLES)
    beside_a_file = [
        f"{section}.{name}"
        for section, names in REPLACED_BY_FILE.items()
        for name in names
        if given.get(section, {}).get("file") and name in given[section]
    ]
    skipped = []
    if first.scenario.users.ebn0_db is not None and "users.ebn0_pilots" not in points[0].values:
        skipped.append("users.ebn0_pilots")  # it defines Eb/N0, even where both definitions agree
    if first.scenario.format == 1 and "fronthaul.routing" not in points[0].values:
        skipped.append("fronthaul.routing")  # the format sets it
    if first.air.recording:  # the file's reader compares its sizes with these keys, and warns
        skipped += [".".join(key) for key in recorded_sizes(first.air.recording)]
        files = {Path(str(point.scenario.channel.file)) for point in models}
        if max(file.stat().st_size for file in files) > _LARGEST_FILE_TO_READ_AGAIN:
            skipped += READING_KEYS
    for key, value in key_values(first.scenario).items():
        values = {point.values.get(key) for point in points}
        is_given = len(values) > 1 or key in beside_a_file or not is_default(key, value)
        if is_given and (key in beside_a_file or key not in skipped):
            yield key


def _sample(points: Sequence[Point], steps: int) -> list[int]:
    """Return the indices of the points at which keys are tried.

    They have every combination of the swept values, but of a long list of numbers only 0, which
    switches many models off, and the way from the smallest to the largest in `steps`. Of a
    receiver's option they have one value, as it changes neither the frames nor the network.
    """
    kept = {}
    for key in points[0].values:
        values = list(dict.fromkeys(point.values[key] for point in points))
        numbers = sorted(value for value in values if not isinstance(value, str))
        step = max(1, math.ceil(len(numbers) / steps))
        texts = [value for value in values if isinstance(value, str)]
        some = {0, *numbers[::step], *numbers[-1:], *texts}
        kept[key] = {values[0]} if is_option_key(key) else some
    return [
        index
        for index, point in enumerate(points)
        if all(value in kept[key] for key, value in point.values.items())
    ]


def _sweep_matters(key: str, points: Sequence[Point], models: Sequence[Models]) -> bool:
    """Return whether any two points that differ only in a swept key give different results."""
    first_alike: dict[tuple[Any, ...], Models] = {}
    for point, built in zip(points, models, strict=True):
        others = tuple(value for name, value in point.values.items() if name != key)
        if not first_alike.setdefault(others, built).gives_same_results(built):
            return True
    return False
