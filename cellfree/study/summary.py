"""Words the few lines with which a run begins: what it made of the scenario and its files.

With a sweep, each number is given as the range of its values over the points.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from cellfree.fronthaul.network import CPU
from cellfree.scenario.build.deployment import Deployment
from cellfree.scenario.build.nr import dmrs_positions, transport_block
from cellfree.scenario.loading import Point
from cellfree.scenario.readers.channel_file import recording_notes
from cellfree.study.survey import Snr

_MOST_NOTES = 12


def summary(
    points: Sequence[Point],
    deployments: Sequence[Deployment],
    snrs: Sequence[Snr | None],
    has_downlink: bool = False,
) -> list[str]:
    """Return the lines on a study, each as "Topic: text", given each point's models and SNR."""
    lines = [f"Sizes: {_sizes(deployments)}"]
    if slot := _slot(points):
        lines.append(f"Slot: {slot}")
    if span := _span(points, deployments):
        lines.append(f"Span: {span}")
    lines.append(f"Power: {_power(points, deployments)}")
    if rules := _power_rules(points):
        lines.append(f"Data power: {rules}")
    if any(point.scenario.aps.clustering == "dcc" for point in points):
        lines.append(f"Clusters: {_clusters(points)}")
    if has_downlink:
        lines.append(f"Downlink: {_downlink(points)}")
    lines.append(f"SNR: {_snr(snrs)}")
    if any(deployment.network.gflops for deployment in deployments):
        lines.append(f"Computing: {_speeds(deployments)}")
    deadlines_us = [point.scenario.fronthaul.deadline_us for point in points]
    if any(deadline_us is not None for deadline_us in deadlines_us):
        lines.append(f"Deadline: {_limits(deadlines_us, 'µs', unset='none')}")
    notes = list(dict.fromkeys(_notes(points, deployments)))
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES - 1 :] = [f"{len(notes) - _MOST_NOTES + 1} more such lines are left out"]
    return lines + [f"Input: {note}" for note in notes]


def span_m(deployment: Deployment) -> list[float]:
    """Return the extent of the sites from west to east and from south to north, in metres."""
    return [float(extent) for extent in np.ptp(deployment.site_layout.sites, axis=0)]


def _sizes(deployments: Sequence[Deployment]) -> str:
    uplinks = [deployment.air.uplink for deployment in deployments]
    aps = _counted((deployment.network.aps for deployment in deployments), "AP")
    antennas = _counted((uplink.antennas for uplink in uplinks), "antenna")
    users = _counted((uplink.users for uplink in uplinks), "user")
    slot = "slot" if uplinks[0].waveform == "flat" else "resource element"
    pilots = _range(uplink.pilot_slots for uplink in uplinks)
    data = _counted((uplink.data_slots for uplink in uplinks), f"data {slot}")
    each = "" if aps == "1 AP" else " each"
    return f"{aps} with {antennas}{each}, {users}, {pilots} pilot and {data} per frame"


def _slot(points: Sequence[Point]) -> str:
    """Describe the NR slots, with what follows from their MCS."""
    scenarios = [point.scenario for point in points if point.scenario.frame.waveform == "nr"]
    if not scenarios:
        return ""
    frames = [scenario.frame for scenario in scenarios]
    blocks = [transport_block(scenario) for scenario in scenarios]
    grid = _counted((frame.resource_blocks for frame in frames), "resource block")
    spacing = _range(frame.subcarrier_khz for frame in frames)
    ports = _counted((frame.dmrs_ports for frame in frames), "DMRS port")
    symbols = _counted((len(dmrs_positions(frame)) for frame in frames), "symbol")
    orders = sorted({2**block.mcs.bits_per_symbol for block in blocks})
    modulations = " or ".join("QPSK" if order == 4 else f"{order}-QAM" for order in orders)
    return (
        f"{grid} at {spacing} kHz, with {ports} on {symbols}; "
        f"MCS {_range(frame.mcs for frame in frames)} is {modulations}, and each user sends "
        f"{_range(block.message_bits for block in blocks)} bits in "
        f"{_counted((block.code_blocks for block in blocks), 'code block')}"
    )


def _span(points: Sequence[Point], deployments: Sequence[Deployment]) -> str:
    """Describe the extent of the sites and of the users, as far as the gains depend on them."""
    scenario = points[0].scenario
    has_geometry = scenario.users.have_path_loss and not scenario.channel.file
    parts = []
    if scenario.aps.file or (has_geometry and any(each.network.aps > 1 for each in deployments)):
        parts.append(f"the sites span {_extent([span_m(each) for each in deployments])}")
    if has_geometry and scenario.users.file:
        spans = [np.ptp(np.asarray(each.air.user_positions), axis=0) for each in deployments]
        parts.append(f"the users stand at fixed positions that span {_extent(spans)}")
    elif has_geometry:
        spans = [np.ptp(each.site_layout.area.corners, axis=0) for each in deployments]
        parts.append(f"the users are drawn within {_extent(spans)}")
    return "; ".join(parts)


def _extent(spans_m: Sequence[Iterable[float]]) -> str:
    """Word [points, 2] extents as "400 m × 300 m", or in km if they are large."""
    east, north = zip(*spans_m, strict=True)
    unit, metres = ("km", 1000) if max(*east, *north) >= 10_000 else ("m", 1)
    return " × ".join(f"{_range(x / metres for x in axis)} {unit}" for axis in (east, north))


def _power(points: Sequence[Point], deployments: Sequence[Deployment]) -> str:
    users = [point.scenario.users for point in points]
    if snrs := [each.snr_db for each in users if each.snr_db is not None]:
        return f"set by an SNR of {_range(snrs)} dB, in place of a path loss"
    if ratios := [each.ebn0_db for each in users if each.ebn0_db is not None]:
        return f"set by an Eb/N0 of {_range(ratios)} dB"
    noises = [point.scenario.channel.noise_dbm for point in points]
    powers = [each.air.snr_db + noise for each, noise in zip(deployments, noises, strict=True)]
    power = _range(round(power, 2) for power in powers)
    most = "at most " if users[0].file else ""  # a file may give each user a power of its own
    is_slot = all(point.scenario.frame.waveform == "nr" for point in points)
    unit = ", both per resource element" if is_slot else ""
    return f"{most}{power} dBm per user, and {_range(noises)} dBm of noise per antenna{unit}"


def _power_rules(points: Sequence[Point]) -> str:
    """Describe the rules that lower the data's power, or return nothing if there is none."""
    users = [point.scenario.users for point in points]
    if not any(each.power_rule for each in users):
        return ""
    words = {
        None: "full",
        "fractional": f"fractional with the exponent {_range(u.power_exponent for u in users)}",
        "max-min": "max-min for each receiver",
        "sum-se": "the best sum SE for each receiver",
    }
    rules = dict.fromkeys(words[each.power_rule] for each in users)
    return f"{', or '.join(rules)}; the pilots keep the full power"


def _clusters(points: Sequence[Point]) -> str:
    rule = "each AP serves its strongest user on each pilot, and those whose master it is"
    has_all = any(point.scenario.aps.clustering == "all" for point in points)
    return f"with dcc, {rule}" if has_all else rule


def _downlink(points: Sequence[Point]) -> str:
    aps = [point.scenario.aps for point in points]
    text = f"at most {_range(each.power_dbm for each in aps)} dBm per AP on average"
    if points[0].scenario.users.snr_db is not None:
        text = "an AP at its power limit gives each user the SNR of users.snr_db"
    errors_deg = [each.phase_error_deg for each in aps]
    return f"{text}, with phase errors of {_range(errors_deg)}°" if any(errors_deg) else text


def _snr(snrs: Sequence[Snr | None]) -> str:
    known = [snr.best_db for snr in snrs if snr is not None]
    median = _range(round(snr_db) if math.isfinite(snr_db) else snr_db for snr_db in known)
    text = f"the users' median is {median} dB, at one antenna of each user's best AP"
    if len(known) < len(snrs):
        text += f" (from {len(known):,} of the {len(snrs):,} points)"
    return text


def _speeds(deployments: Sequence[Deployment]) -> str:
    """Give the speeds of both sides, so that it shows if only one of them computes for free."""
    networks = [deployment.network for deployment in deployments]
    of_aps = {network.gflops.get(ap) for network in networks for ap in range(network.aps)}
    of_cpu = {network.gflops.get(CPU) for network in networks}
    at_aps, at_cpu = (_limits(speeds, "GFLOP/s", unset="no limit") for speeds in (of_aps, of_cpu))
    return f"{at_aps} per AP, and {at_cpu} at the CPU"


def _limits(values: Collection[float | None], unit: str, unset: str) -> str:
    """Return "5 to 20 µs", with the words for a value that is unset if there is one."""
    numbers = [value for value in values if value is not None]
    parts = [f"{_range(numbers)} {unit}"] if numbers else []
    if None in values:
        parts.append(unset)
    return " or ".join(parts)


def _notes(points: Sequence[Point], deployments: Sequence[Deployment]) -> Iterator[str]:
    """Yield what the readers say of the files. Points that share a recording need it only once."""
    described = set()
    for point, deployment in zip(points, deployments, strict=True):
        yield from deployment.notes
        recording = deployment.air.recording
        if recording and id(recording) not in described:
            described.add(id(recording))
            yield from recording_notes(point.scenario, recording)


def _counted(counts: Iterable[int], noun: str) -> str:
    """Return "1 AP", "16 APs" or "4 to 16 APs"."""
    text = _range(counts)
    return f"{text} {noun}" if text == "1" else f"{text} {noun}s"


def _range(values: Iterable[float]) -> str:
    """Return "3" or "3 to 1,024". A number below 100 gets three significant digits."""
    ordered = sorted(values)
    ends = [f"{end:,.0f}" if abs(end) >= 100 else f"{end:.3g}" for end in (ordered[0], ordered[-1])]
    return " to ".join(dict.fromkeys(ends))
