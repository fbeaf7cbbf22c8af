"""The twin of any receiver: `NAME@cpu`, which runs that receiver's own programs at the CPU."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import InstanceOf, SerializationInfo, model_serializer

from cellfree import Cpu, Estimate, Observation, Receiver, Setting, run_at_cpu
from cellfree.arrays import Real
from cellfree.dsp import SinrTerms
from cpu.gram_loop import needs_no_messages, run_gram_ep
from cpu.on_demand import FetchesOnDemand

_BUILT_IN_PACKAGES = ("apnode.", "cpu.")
_SINGLE_SITE_PACKAGE = "apnode.receivers.single_site."
_BYTES_PER_SAMPLE = 48  # in a message, decoded, and scaled to unit noise


class Twin(FetchesOnDemand):
    """Any receiver's own programs, run at the CPU on forwarded samples, with all of its options.

    `cellfree.at_cpu` builds one, and says what it does. A twin answers every question about itself
    from its receiver, to which it shows the ideal links that the programs will find.

    Attributes:
        receiver: The receiver whose programs run at the CPU.
        codec: The name of the codec for the samples.
        wait_us: The virtual time at which the CPU goes on without the APs that are late.
        fetch: Whether the APs forward "all" samples, or the CPU asks for them "on-demand".
        fetch_rounds: The most rounds in which it asks.
    """

    receiver: InstanceOf[Receiver]

    _is_twin: ClassVar[bool] = True

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """Get the APs' samples, and run the receiver's programs on them."""
        if self.fetch == "on-demand":
            return await self._decide_on_demand(self.receiver, cpu)
        observations, amplitude = await self.observations(cpu)
        again = None if self._is_first_run(cpu) else np.ones(len(amplitude), bool)
        if again is None and needs_no_messages(self.receiver):
            return await run_gram_ep(self.receiver, cpu, observations, amplitude)
        return run_at_cpu(self.receiver, cpu, observations, amplitude, again=again)

    @property
    def genie(self) -> Literal["symbols", "channel", "both"] | None:  # type: ignore[override]
        """The truth that the receiver is given."""
        return self.receiver.genie

    @property
    def waveform(self) -> Literal["flat", "ofdm", "nr", "any"]:  # type: ignore[override]
        """The kind of frame that the receiver serves."""
        return self.receiver.waveform

    @property
    def needs_angles(self) -> bool:  # type: ignore[override]
        """Whether the APs send the angles, which `observation.scattering` holds.

        Even the EP receivers read them, for a first guess of the channels' power. That is not worth
        their bits, except with exact samples, where a twin must equal its original.
        """
        is_wanted = self._is_exact or not self._is_built_in or "correlation" in self.allows_for()
        return bool(getattr(self.receiver, "needs_angles", is_wanted))

    @property
    def needs_adc(self) -> bool:  # type: ignore[override, unused-ignore]
        """Whether the receiver may read `observation.adc`.

        Of the built-in receivers, only some at a single site do, and those told the symbols.
        """
        if getattr(self.receiver, "codec", None) == "adc":  # it forwards the ADCs' levels itself
            return True
        is_single_site = type(self.receiver).__module__.startswith(_SINGLE_SITE_PACKAGE)
        may_read = not self._is_built_in or is_single_site or self.genie == "symbols"
        return bool(getattr(self.receiver, "needs_adc", may_read))

    @property
    def _is_built_in(self) -> bool:
        return type(self.receiver).__module__.startswith(_BUILT_IN_PACKAGES)

    @model_serializer
    def _as_flat_options(self, info: SerializationInfo) -> dict[str, Any]:
        """Dump the options as a user types them, for a label or a scenario's [[receiver]] table."""
        fields = type(self).model_fields
        listed = self.model_fields_set if info.exclude_unset else fields
        own = {name: value for name, value in self if name in listed and name != "receiver"}
        if self.fetch == "all" and not info.exclude_unset:  # the default needs no mention
            del own["fetch"], own["fetch_rounds"]
        if info.exclude_none:
            own = {name: value for name, value in own.items() if value is not None}
        inner = self.receiver.model_dump(
            mode=info.mode, exclude_unset=info.exclude_unset, exclude_none=info.exclude_none
        )
        return own | {f"inner_{key}" if key in fields else key: inner[key] for key in inner}

    def advise(self, setting: Setting) -> Iterable[str]:
        """Return the warnings about the codec and those of the receiver. Either may refuse."""
        return [*super().advise(setting), *self.receiver.advise(setting.with_ideal_links())]

    def allows_for(self) -> Collection[str]:
        """List the models that the receiver allows for."""
        return self.receiver.allows_for()

    def snr_limit_db(self, setting: Setting) -> float | None:
        """Return the lower of the codec's limit and the receiver's."""
        own = self.receiver.snr_limit_db(setting.with_ideal_links())
        limits = [each for each in (super().snr_limit_db(setting), own) if each is not None]
        return min(limits, default=None)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the receiver's, unless the codec rounds noticeably or samples are left out."""
        has_all = self._is_exact and self.fetch == "all"
        return self.receiver.spectral_efficiency(aps) if has_all else None

    def sinr_terms(self, aps: Sequence[Observation]) -> SinrTerms | None:
        """Return the receiver's, so that both get the same powers, whatever the codec."""
        return self.receiver.sinr_terms(aps)

    def memory(self, setting: Setting) -> int | None:
        """Add the CPU's copies of the samples to what the receiver needs."""
        programs = self.receiver.memory(setting.with_ideal_links())
        samples = setting.network.aps * setting.antennas * setting.slots
        per_sample = _BYTES_PER_SAMPLE
        if self.fetch == "on-demand":  # each end's record, and the channels of the runs so far
            per_sample += 64 + (16 * setting.users if setting.fading.shape else 0)
        return None if programs is None else programs + per_sample * samples

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of the codec and of the receiver."""
        super().prepare(setting)
        self.receiver.prepare(setting.with_ideal_links())
