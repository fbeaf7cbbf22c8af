"""The base of the receivers whose APs forward their samples to the CPU."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from cellfree import (
    Codec,
    Cpu,
    Estimate,
    InputError,
    Message,
    Node,
    Observation,
    Packed,
    Setting,
    codec,
)
from cellfree.arrays import Complex, Real
from cellfree.phy import Pilots
from cpu.refinement import Refinable, answer_requests, request_samples
from cpu.with_statistics import SendsStatistics, observation_from

_LARGEST_RMS_IN_FLOAT16 = 1024  # 36 dB below saturation, which leaves room for fading and peaks
_HEADROOM = 16  # the least full scale over the samples' RMS: 24 dB, for fading and peaks


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Trial(Cpu):
    """The CPU while it detects between two rounds of requests, on the samples so far."""

    observations: tuple[list[Observation], Real]
    is_first: bool


class SampleForwarding(SendsStatistics):
    r"""The APs forward their samples and gains. Derive from this, and write only `run_cpu`.

    A codec's rounding is noise too. If the codec tells its power $q_l$ for AP $l$, the CPU divides
    that AP's samples by $\sqrt{1 + q_l}$, so that their noise has unit power again. If an AP's
    message is lost, the CPU gets gains of 0 for it, and so decodes without it. If `allows_for`
    lists "clustering", the APs also send whom they serve, and each observation has its `serves`.

    In float16, strong samples would saturate. So the AP divides them by a power of two, which
    follows from the gains that it sends anyway, and `observations` multiplies them by it again.

    With a codec `refineN`, the CPU asks for samples in rounds, and `observations` calls `run_cpu`
    between them. So `run_cpu` must not use the link by itself then, and should return LLRs.

    A codec gets those of these keyword arguments that it lists in `Codec.side_information`. Both
    ends derive them from what the message holds anyway:

    | Keyword | Value |
    |---|---|
    | `gain` | `[frames, users]`: the gains, as the CPU decodes them; None for OFDM |
    | `pilots` | The `Pilots`; None for OFDM |
    | `grid` | The `Grid`, if each resource element has a channel of its own; or else None |
    | `full_scale` | `[frames]`: the least power of two that is 24 dB above the samples' RMS |
    | `adc` | The ADCs' `Conversion`, for which the message gets one more part |
    | `check` | False, since a link guards a message with a checksum of its own |

    Attributes:
        codec: The name of a codec for samples.
        wait_us: The virtual time at which the CPU goes on without the APs that are late, as if
            their messages were lost. By default it waits for all.
        needs_angles: A class variable or a property: whether the APs also send the angles from
            which the CPU works out the correlation of their antennas.
        needs_adc: A class variable or a property: whether the APs also send the setting of their
            ADCs, so that each observation has its `adc`. It takes 16 bits, or 32 beside float32.

    Examples:
        A detector of your own on our channel estimates: maximum-ratio combining.

        >>> import numpy as np
        >>> import cellfree, cpu
        >>> from cellfree import arrays, dsp
        >>> class MaximumRatio(cpu.SampleForwarding):
        ...     async def run_cpu(self, cpu):
        ...         aps, amplitude = await self.observations(cpu)
        ...         channel = np.hstack([dsp.PilotMMSE(ap).channel for ap in aps])
        ...         gram, matched = dsp.Information.of(channel, np.hstack([ap.data for ap in aps]))
        ...         energy = arrays.diagonal(gram)[..., None]
        ...         constellation = cpu.setting.constellation
        ...         return cellfree.Estimate.from_likelihood(matched, energy, constellation)
        >>> receiver = MaximumRatio(codec="bfp9")
        >>> cellfree.run({}, receivers=receiver, frames=16, engine="local").rows[0].fronthaul_bits
        21760
    """

    forwards_samples: ClassVar[bool] = True
    needs_adc: ClassVar[bool] = False

    async def run(self, node: Node) -> Estimate | None:
        """Send this AP's samples and statistics, and relay those of its subtree."""
        used, statistics = codec(self.codec), self._all_statistics(node)
        packed, side_information = self._encode(node, statistics)
        if isinstance(used, Refinable):
            await self._send(node, used.erase(packed, np.ones(packed.shape[0], bool)), *statistics)
            await answer_requests(node, used, packed, side_information["pilots"])
        else:
            await self._send(node, packed, *statistics)
        return None

    def _all_statistics(self, node: Node) -> list[Packed]:
        """Encode this AP's gains and angles, and the setting of its ADCs if the CPU needs it."""
        statistics, adc = self._statistics(node), node.observation.adc
        if adc and self._sends_adc(node.setting):
            statistics.append(self._adc_codec.encode(adc.input_ratio).as_statistics())
        return statistics

    def _encode(self, node: Node, statistics: list[Packed]) -> tuple[Packed, dict[str, Any]]:
        """Encode this AP's samples, and return them with the codec's side information."""
        observation, setting = node.observation, node.setting
        samples, used, side_information = observation.samples, codec(self.codec), {}
        if used.side_information or self.codec == "float16":
            gain = Message(tuple(statistics)).decode(0)
            adc = observation.adc if self._sends_adc(setting) else None
            side_information = self._side_information(setting, gain, observation.pilots, adc)
            if self.codec == "float16":
                samples = samples / _float16_scale(gain, observation.pilots)
        return used.encode(samples, **side_information), side_information

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse a codec for the ADCs' levels without ADCs, and one in rounds with `wait_us`."""
        if "adc" in codec(self.codec).side_information and not setting.quantizer:
            raise InputError(
                f"the codec {self.codec} sends the ADCs' own levels, but these APs have no ADCs;"
                " set aps.adc_bits, or choose another codec, such as ecq13"
            )
        if "adc" in codec(self.codec).side_information and not setting.has_adc_levels:
            raise InputError(
                f"the codec {self.codec} sends the ADCs' own levels, but on a grid an FFT lies"
                " between the ADCs and the samples; choose another codec, such as ecq13"
            )
        if self.wait_us is not None and isinstance(codec(self.codec), Refinable):
            raise InputError(
                f"wait_us needs samples that come in one pass, but the codec {self.codec} asks for"
                " them in rounds; choose another codec, such as ecq13"
            )
        return super().advise(setting)

    def snr_limit_db(self, setting: Setting) -> float | None:
        """Return at most 20 dB with `refine`, since above it the CPU asks too few APs."""
        limit = super().snr_limit_db(setting)
        if isinstance(codec(self.codec), Refinable):
            return 20.0 if limit is None else min(limit, 20.0)
        return limit

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of the codecs once, so that every actor finds them in the cache."""
        super().prepare(setting)
        gain_codec, _ = self._statistics_codecs()
        codec(self.codec).prepare()
        gain_codec.prepare()

    def traffic(self, setting: Setting) -> int | None:
        """Count every AP's samples and statistics, on every hop to the CPU."""
        used, values = codec(self.codec), 2 * setting.antennas * setting.slots
        bits = used.bits_for(values)
        if "full_scale" in used.side_information and bits is not None:
            bits -= used.bits_for(0) or 0  # a frame need not state the scale that both ends know
        if "adc" in used.side_information and setting.quantizer:
            bits = values * setting.quantizer.bits
        if bits is not None and self._sends_adc(setting):
            bits += self._adc_codec.bits
        return self._traffic_with(setting, bits)

    async def observations(self, cpu: Cpu) -> tuple[list[Observation], Real]:
        """Wait at the CPU for all APs' samples.

        Returns:
            Each AP's observation, with noise of unit power; and what each was divided by,
            `[frames, APs, 1, 1]`. Multiply a channel estimate by that before you return it.
        """
        if isinstance(cpu, _Trial):
            return cpu.observations
        messages = await self._gather(cpu)
        used = codec(self.codec)
        if not isinstance(used, Refinable):
            return self._decoded(cpu, messages)
        aps, known = self._known(cpu, messages)

        async def detect(samples: Complex, rounding: Real, is_first: bool) -> Real | None:
            so_far = self._in_unit_noise(aps, samples, rounding)
            estimate = await self.run_cpu(
                _Trial(**vars(cpu), observations=so_far, is_first=is_first)
            )
            if estimate is not None and (estimate.llr is not None or estimate.symbols is not None):
                await cpu.hand_in(estimate)
            return None if estimate is None else estimate.llr

        gains = [ap.gain for ap in aps]
        return self._in_unit_noise(aps, *await request_samples(cpu, used, gains, known, detect))

    def _decoded(self, cpu: Cpu, messages: list[Message]) -> tuple[list[Observation], Real]:
        """Return what `observations` returns, for messages that hold all of their samples."""
        aps, known = self._known(cpu, messages)
        samples, rounding = zip(*map(self._decode, messages, aps, known), strict=True)
        return self._in_unit_noise(aps, samples, rounding)

    def _known(
        self, cpu: Cpu, messages: list[Message]
    ) -> tuple[list[Observation], list[dict[str, Any]]]:
        """Return each message's observation without samples, and the codec's side information."""
        aps = [self._without_samples(cpu, message) for message in messages]
        return aps, [self._side_information(cpu.setting, ap.gain, ap.pilots, ap.adc) for ap in aps]

    def _is_first_run(self, cpu: Cpu) -> bool:
        """Tell whether `run_cpu` has not yet decided on coarser samples of this batch."""
        if isinstance(cpu, _Trial):
            return cpu.is_first
        return not isinstance(codec(self.codec), Refinable)

    def _without_samples(self, cpu: Cpu, message: Message) -> Observation:
        """Return what the statistics in an AP's message tell of its observation."""
        quantizer, adc = cpu.setting.quantizer, None
        if quantizer and self._sends_adc(cpu.setting):
            adc = quantizer.conversion(message.decode(-1, otherwise=1).astype(float))
            message = message._replace(parts=message.parts[:-1])
        return dataclasses.replace(observation_from(cpu, message, np.zeros(0, complex)), adc=adc)

    def _decode(
        self, message: Message, ap: Observation, side_information: dict[str, Any]
    ) -> tuple[Complex, Real]:
        """Return an AP's samples, with zeros where they were lost, and their rounding noise."""
        used, packed = codec(self.codec), message.parts[0]
        if not side_information:
            samples = message.decode()
        else:
            samples = used.decode(packed, **side_information)
            if message.missing is not None:
                samples = np.where(message.missing[:, None, None], 0, samples)
        rounding = used.noise_power(packed, **side_information)
        if self.codec == "float16":
            scale = _float16_scale(ap.gain, ap.pilots)
            return np.asarray(samples * scale), rounding * scale[:, 0, 0] ** 2
        return samples, rounding

    def _in_unit_noise(
        self, aps: list[Observation], samples: Iterable[Complex], roundings: Iterable[Real]
    ) -> tuple[list[Observation], Real]:
        """Return what `observations` returns. Infinite rounding noise stands for no samples."""
        observations, amplitudes = [], []
        for ap, decoded, rounding in zip(aps, samples, roundings, strict=True):
            has_samples = np.isfinite(rounding)
            added_noise = np.where(has_samples, rounding, 0)
            noise = 1 + added_noise[:, None]
            amplitude = np.sqrt(noise)[..., None]
            adc = None
            if ap.adc and self.needs_adc:
                adc = ap.adc.quantizer.conversion(ap.adc.input_ratio, added_noise)
            scaled = np.asarray(decoded / amplitude if added_noise.any() else decoded, complex)
            gain = has_samples[:, None] * ap.gain / noise
            observations.append(dataclasses.replace(ap, samples=scaled, gain=gain, adc=adc))
            amplitudes.append(amplitude)
        return observations, np.stack(amplitudes, axis=1)

    @property
    def _adc_codec(self) -> Codec:
        return codec("float32" if self._is_exact else "db16")

    def _sends_adc(self, setting: Setting) -> bool:
        is_needed = self.needs_adc or "adc" in codec(self.codec).side_information
        return is_needed and setting.has_adc_levels

    def _side_information(
        self, setting: Setting, gain: Real, pilots: Pilots, adc: object
    ) -> dict[str, Any]:
        """Return the keyword arguments that the codec asks for."""
        wanted = codec(self.codec).side_information
        known: dict[str, Any] = {"gain": None, "pilots": None, "adc": adc, "check": False}
        known["grid"] = setting.grid if setting.waveform == "nr" else None
        if setting.waveform == "flat":
            known |= {"gain": gain, "pilots": pilots}
        if "full_scale" in wanted:
            known["full_scale"] = 2.0 ** np.ceil(np.log2(_HEADROOM * _rms(gain, pilots)))
        return {keyword: known[keyword] for keyword in wanted}


def _rms(gain: Real, pilots: Pilots) -> Real:
    """Return the RMS of an AP's samples, [frames], in the pilot slots if those are stronger."""
    return np.asarray(np.sqrt(1 + gain.sum(1) * max(1.0, abs(pilots.book).max() ** 2)))


def _float16_scale(gain: Real, pilots: Pilots) -> Real:
    """Return the least power of two, from 1 up, that brings an AP's samples well within float16.

    Args:
        gain: [frames, users]: the AP's gains, as the CPU decodes them.
        pilots: The pilots, which may be stronger than the data.

    Returns:
        [frames, 1, 1].
    """
    exponent = np.ceil(np.log2(_rms(gain, pilots) / _LARGEST_RMS_IN_FLOAT16)).clip(min=0)
    return np.asarray(2.0 ** exponent[:, None, None])
