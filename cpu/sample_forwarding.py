"""The traffic of the receivers whose APs send one array, and their statistics, to the CPU."""

import dataclasses
from typing import ClassVar

import numpy as np

from apnode.protocols.forwarding import SampleSender, gather, send_to_cpu
from cellfree import Codec, Cpu, Estimate, Message, Node, Observation, Setting, codec
from cellfree.arrays import Complex, Real
from cellfree.phy import Scattering


class SampleForwarding(SampleSender):
    """A lost message leaves the CPU with gains of 0 for that AP, so it decodes without it.

    Attributes:
        needs_angles: Whether the CPU uses the correlation of the antennas.
    """

    needs_angles: ClassVar[bool] = True

    async def run(self, node: Node) -> Estimate | None:
        """Send this AP's samples, and relay those of the APs below."""
        await self.send(node, node.observation.samples)
        return None

    async def send(self, node: Node, values: Complex) -> None:
        """Send values with this AP's gains, and with the users' directions if they matter."""
        seen, (gains, angles) = node.observation, self._statistics_codecs()
        parts = [codec(self.codec).encode(values), gains.encode(seen.gain)]
        if seen.scattering and self._angles(node.setting):
            parts += [angles.encode(seen.scattering.angle_rad)]
        await send_to_cpu(node, *parts)

    def complex_values(self, setting: Setting) -> int:
        """How many an AP sends for a frame."""
        return setting.antennas * setting.slots

    def traffic(self, setting: Setting) -> int:
        """Every message is relayed all the way."""
        gains, angles = self._statistics_codecs()
        statistics = setting.users * (gains.bits + angles.bits * self._angles(setting))
        return setting.network.tree.hops * (
            self.bits_for(2 * self.complex_values(setting)) + statistics
        )

    def _angles(self, setting: Setting) -> int:
        return setting.correlation.angles if setting.correlation and self.needs_angles else 0

    def _statistics_codecs(self) -> list[Codec]:
        return [codec(name) for name in (["float32"] * 2 if self.is_exact else ["db10", "float16"])]

    async def observations(self, cpu: Cpu) -> tuple[list[Observation], Real]:
        """Each AP's observation, as it reaches the CPU.

        The codec's rounding is noise too, and the CPU can read its power from the exponents. So
        each observation is scaled to unit noise again. The second result, [frames, APs, 1, 1], is
        what it was divided by.
        """
        aps, amplitudes = [], []
        for message in await gather(cpu):
            noise = 1 + codec(self.codec).noise_power(message.parts[0])[:, None]
            amplitudes.append(np.sqrt(noise)[..., None])
            seen = observed(cpu, message, np.asarray(message.decode() / amplitudes[-1]))
            aps.append(dataclasses.replace(seen, gain=seen.gain / noise))
        return aps, np.stack(amplitudes, axis=1)


def observed(cpu: Cpu, message: Message, samples: Complex) -> Observation:
    """An observation with the statistics in `message`."""
    setting, gain, scattering = cpu.setting, message.decode(1).astype(float), None
    if setting.correlation and len(message.parts) > 2:
        scattering = Scattering(message.decode(2).astype(float), setting.correlation)
    elif setting.correlation and not setting.correlation.angles:
        scattering = Scattering(np.zeros((*gain.shape, 0)), setting.correlation)
    known = gain, cpu.pilots, setting.constellation, scattering, setting.interference
    return Observation(samples.astype(complex), *known)
