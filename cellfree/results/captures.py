"""The arrays of a simulated capture: what `cellfree capture` writes, and `detect` reads back.

Such a file has the arrays of any capture, see `cellfree.scenario.readers.capture`, and three more
kinds: the rest of each frame's observations and truth, the constants of the models, and the
scenario, which capture_scenario.py stores. docs/frames.md describes each array.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cellfree.arrays import Array, Complex, Flags, Integers, Real, adjoint
from cellfree.dsp.power_control import OPTIMIZERS
from cellfree.errors import InputError
from cellfree.phy.adc import Conversion
from cellfree.phy.air import Air
from cellfree.phy.channel.fading import Aging
from cellfree.phy.channel.multipath import Multipath
from cellfree.phy.channel.scattering import Scattering
from cellfree.phy.clusters import with_overlaps
from cellfree.phy.frames import Batch, Observation
from cellfree.phy.uplink import Uplink
from cellfree.phy.waveform.pilots import Pilots
from cellfree.results.frame_files import Field
from cellfree.scenario.build.deployment import Deployment
from cellfree.scenario.readers.array_files import ArrayFile, check_finite
from cellfree.scenario.readers.capture import TOLERANCE, Capture, scaled_capture, with_shape

FORMAT_ARRAY = "cellfree_capture"
"""The array that marks a simulated capture, and holds the version of its format."""

FORMAT = 1

_TRUTH = ("h", "x", "messages")  # A user may have removed these.
_POWERS = ("adc_deviation", "adc_noise", "noise_scale", "data_power")


def frame_fields(air: Air) -> dict[str, Field]:
    """Return the arrays that have an axis of frames, with their other axes."""
    uplink = air.uplink
    aps = {"APs": len(air.sites)}
    antennas = {"antennas": uplink.antennas}
    users = {"users": uplink.users}
    last_axis = "taps" if uplink.waveform == "ofdm" else "slots"
    fading = {last_axis: uplink.fading.shape[0]} if uplink.fading.shape else {}
    fields = {
        "y": Field(complex, aps | antennas | {"slots": uplink.slots}),
        "gain": Field(float, aps | users),
        "h": Field(uplink.truth_type(len(air.sites)), aps | antennas | users | fading),
        "x": Field(complex, users | {"data slots": uplink.data_slots}),
    }
    if air.pilot_assignment != "round-robin":
        fields["pilots"] = Field(complex, users | {"pilot slots": uplink.pilot_slots})
    if uplink.coding:
        codewords, bits = uplink.coding.shape
        fields["messages"] = Field(np.uint8, {"codewords": codewords, "message bits": bits})
    if uplink.correlation and (angles := uplink.correlation.angles):
        fields["angle_rad"] = Field(float, aps | users | ({"angles": angles} if angles > 1 else {}))
    if uplink.interference or uplink.quantizer:
        fields["noise_scale"] = Field(float, aps)
    if uplink.has_adc_levels:
        fields["adc_deviation"] = fields["adc_noise"] = Field(float, aps)
    if uplink.clustering != "all":
        fields["serves"] = Field(np.uint8, aps | users)
    if uplink.power_rule:
        fields["data_power"] = Field(float, users)
    return fields


def frame_arrays(air: Air, frames: range) -> dict[str, Array]:
    """Draw some frames at all APs, and return at least the arrays of `frame_fields`."""
    aps = range(len(air.sites))
    batch = air.batch(frames, aps, aps)
    assert batch.channels is not None
    observations = batch.observations.values()
    by_ap: dict[str, list[Array]] = {
        "y": [each.samples for each in observations],
        "gain": [each.gain for each in observations],
        "h": list(batch.channels.values()),
        "angle_rad": [each.scattering.angle_rad for each in observations if each.scattering],
        "serves": list(batch.serves.values()),
        "noise_scale": list(batch.noise.values()),
        "adc_deviation": [each.adc.deviation for each in observations if each.adc],
        "adc_noise": [each.adc.noise for each in observations if each.adc],
    }
    arrays = {name: np.stack(values, axis=1) for name, values in by_ap.items() if values}
    arrays["x"] = air.uplink.constellation.points[batch.symbols]
    arrays["pilots"] = batch.pilots.sequences
    if batch.messages is not None:
        arrays["messages"] = batch.messages
    if batch.data_power is not None:
        arrays["data_power"] = batch.data_power
    return arrays


def fixed_arrays(deployment: Deployment) -> dict[str, ArrayLike]:
    """Return the arrays that hold for all frames, apart from those of the scenario itself."""
    air = deployment.air
    arrays: dict[str, ArrayLike] = {FORMAT_ARRAY: FORMAT, "noise_power": 1.0}
    if "pilots" not in frame_fields(air):
        arrays["pilots"] = air.batch(range(1), [], []).pilots.sequences[0]
    return arrays | _model_constants(deployment)


def _model_constants(deployment: Deployment) -> dict[str, ArrayLike]:
    """Return what a receiver in another tool must know of the models. It follows from the keys."""
    uplink = deployment.air.uplink
    fading = uplink.fading
    arrays: dict[str, ArrayLike] = {
        "links": np.array(list(deployment.network.links), np.int64).reshape(-1, 2),
        "sites_m": deployment.site_layout.sites,
        "constellation": uplink.constellation.points,
    }
    if uplink.coding:
        arrays["coded_bit_places"] = uplink.coding.places
        if uplink.coding.scrambling is not None:
            arrays["scrambling"] = uplink.coding.scrambling
    if uplink.correlation and not uplink.correlation.angles:
        scattering = Scattering(np.zeros((1, 1, 0)), uplink.correlation)
        arrays["correlation"] = scattering.correlation(uplink.antennas)[0, 0]
    if fading.direct_share:
        arrays["direct_share"] = fading.direct_share
    if isinstance(fading, Aging):
        arrays["slot_correlation"] = fading.slot_correlation
    if isinstance(fading, Multipath):
        arrays["tap_powers"] = fading.profile
    if uplink.waveform != "flat":
        grid = uplink.grid
        arrays["subcarriers"] = grid.subcarriers
        arrays["slot_symbol"], arrays["slot_subcarrier"] = np.divmod(grid.places, grid.subcarriers)
    if uplink.waveform == "nr":
        arrays["time_correlation"] = fading.time_correlation(grid.symbols)
        arrays["frequency_correlation"] = fading.frequency_correlation(grid.subcarriers)
    if uplink.interference:
        arrays["interference"] = uplink.interference
    if quantizer := uplink.quantizer:
        arrays["adc_bits"], arrays["adc_step"] = quantizer.bits, quantizer.step
        if uplink.has_adc_levels:
            arrays["adc_gain"] = quantizer.bussgang[0]
    return arrays


@dataclass(frozen=True)
class SimulatedCapture(Capture):
    """A capture that also has all else that `Air.batch` gives. It is scaled to unit noise too.

    Attributes:
        uplink: The sizes and models of its scenario.
        messages: [frames, codewords, message bits], if there is a code and the file has them.
        angle_rad: [frames, APs, users, ...]. Its last axis is empty for a model without angles.
        noise_scale: [frames, APs]: `Batch.noise`, with interference or ADCs.
        adc: The `deviation` and the `noise` of each `Conversion`, both [frames, APs], with ADCs.
        serves: [frames, APs, users], with clusters.
        data_power: [frames, users], with a power rule.
    """

    uplink: Uplink
    messages: Integers | None
    angle_rad: Real
    noise_scale: Real | None
    adc: tuple[Real, Real] | None
    serves: Flags | None
    data_power: Real | None

    def batch(self, frames: range, observed: Sequence[int], scored: Sequence[int]) -> Batch:
        """Return some frames as `Air.batch` has drawn them. See `Capture.batch`."""
        plain = super().batch(frames, observed, scored)
        chosen = np.array(frames)
        noise = {}
        gains = {ap: self.gain[chosen, ap] for ap in scored}
        if self.noise_scale is not None:
            noise = {ap: self.noise_scale[chosen, ap] for ap in scored}
            gains = {ap: gains[ap] * noise[ap][:, None] for ap in scored}
        aps = {ap: self._completed(each, chosen, ap) for ap, each in plain.observations.items()}
        serves = () if self.serves is None else self.serves[chosen].swapaxes(0, 1)
        return replace(
            plain,
            observations=with_overlaps(aps, serves),
            messages=None if self.messages is None else self.messages[chosen],
            gains=gains,
            noise=noise,
            serves={} if self.serves is None else {ap: self.serves[chosen, ap] for ap in scored},
            data_power=None if self.data_power is None else self.data_power[chosen],
        )

    def _completed(self, observation: Observation, chosen: Integers, ap: int) -> Observation:
        uplink = self.uplink
        scattering, adc = None, None
        if uplink.correlation:
            scattering = Scattering(self.angle_rad[chosen, ap], uplink.correlation)
        if uplink.quantizer and self.adc:
            adc = Conversion(uplink.quantizer, *(values[chosen, ap] for values in self.adc))
        return replace(
            observation,
            scattering=scattering,
            interference=uplink.interference,
            adc=adc,
            serves=None if self.serves is None else self.serves[chosen, ap],
            data_power=None if self.data_power is None else self.data_power[chosen],
        )


def is_simulated(file: ArrayFile, prefix: str) -> bool:
    """Return whether `cellfree capture` wrote the arrays whose names begin with `prefix`.

    Raises:
        InputError: If it did, but in a format that this version does not know.
    """
    name = prefix + FORMAT_ARRAY
    if not file.find(name):
        return False
    version = file.read([name])[name]
    if version.size != 1:
        raise InputError(f"{FORMAT_ARRAY} must be one number, the version of the format")
    if version.item() != FORMAT:
        raise InputError(f"format {version.item():g} needs a newer version of cellfree")
    return True


def read_frames(file: ArrayFile, prefix: str, deployment: Deployment) -> SimulatedCapture:
    """Read and check the frames of a simulated capture, given what its scenario builds."""
    air = deployment.air
    uplink = air.uplink
    if uplink.power_rule in OPTIMIZERS:
        raise InputError(
            f'no capture has the users.power_rule "{uplink.power_rule}" of its scenario'
        )
    fields, constants = frame_fields(air), _model_constants(deployment)
    names = [name for name in (*_TRUTH, *constants) if file.find(prefix + name)]
    names += [name for name in (*fields, "pilots", "noise_power") if name not in _TRUTH]
    stored = file.read([prefix + name for name in names])
    arrays = {name: stored[prefix + name] for name in names}
    check_finite(arrays)
    _check_constants(arrays, constants)

    frames = max(1, len(np.atleast_1d(arrays["y"])))
    full = {
        name: _shaped(name, arrays[name], {"frames": frames} | axes)
        for name, (_, axes) in fields.items()
        if name in arrays
    }
    if "pilots" not in full:
        axes = {"users": uplink.users, "pilot slots": uplink.pilot_slots}
        full["pilots"] = _shaped("pilots", arrays["pilots"], axes)
    _check_values(full)
    pilots = _assigned_pilots(full["pilots"], air.pilot_book, frames)
    plain = scaled_capture(full, arrays["noise_power"], pilots, uplink.constellation)
    if plain.channel is not None:
        plain = replace(plain, channel=plain.channel.astype(fields["h"].dtype, copy=False))
    amplitude = plain.noise_amplitude
    adc = None
    if uplink.has_adc_levels:
        adc = full["adc_deviation"] / amplitude, full["adc_noise"] / amplitude**2
    return SimulatedCapture(
        **vars(plain),
        uplink=uplink,
        messages=full["messages"].astype(np.uint8) if "messages" in full else None,
        angle_rad=full.get("angle_rad", np.zeros((*plain.gain.shape, 0))).astype(float),
        noise_scale=full["noise_scale"] * amplitude**2 if "noise_scale" in full else None,
        adc=adc,
        serves=full["serves"].astype(bool) if "serves" in full else None,
        data_power=full["data_power"].astype(float) if "data_power" in full else None,
    )


def _check_constants(arrays: Mapping[str, Array], constants: Mapping[str, ArrayLike]) -> None:
    """Refuse a constant that was changed, since the receiver would not get to see the change."""
    for name, expected in constants.items():
        if name not in arrays:
            continue
        found, wanted = arrays[name].ravel(), np.ravel(expected)
        if found.shape != wanted.shape or not np.allclose(found, wanted, rtol=1e-6, atol=1e-6):
            raise InputError(
                f"{name} is not what the capture's scenario gives; change the scenario with "
                f"--set, or remove the array {FORMAT_ARRAY} to read the file as plain samples"
            )


def _shaped(name: str, array: Array, axes: Mapping[str, int]) -> Array:
    shape = tuple(axes.values())
    if (shaped := with_shape(array, shape)) is None:
        raise InputError(
            f"{name} has shape {array.shape}, but to match y and the capture's scenario it must be "
            f"[{', '.join(axes)}] = {shape}"
        )
    return shaped


def _check_values(full: Mapping[str, Array]) -> None:
    for name in ("angle_rad", "messages", "serves", *_POWERS):
        if np.iscomplexobj(full.get(name, 0)):
            raise InputError(f"{name} must be real")
    for name in _POWERS:
        if name in full and full[name].min() <= 0:
            raise InputError(f"{name} must be above 0")
    if "data_power" in full and (largest := full["data_power"].max()) > 1:
        raise InputError(
            f"data_power holds shares of a user's full power, which are at most 1, not {largest:g}"
        )
    for name in ("messages", "serves"):
        if name in full and not np.isin(full[name], (0, 1)).all():
            raise InputError(f"{name} must hold the bits 0 and 1")


def _assigned_pilots(sequences: Array, book: Complex, frames: int) -> Pilots:
    """Find each of the sequences, [..., users, pilot slots], in the scenario's book of pilots."""
    assignment = (sequences @ adjoint(book)).real.argmax(-1)
    if abs(book[assignment] - sequences).max() > TOLERANCE * abs(book).max():
        raise InputError("pilots holds sequences that the capture's scenario does not have")
    return Pilots(book, np.broadcast_to(assignment, (frames, assignment.shape[-1])))
