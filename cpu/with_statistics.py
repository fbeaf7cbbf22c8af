"""The message that an AP sends the CPU once per frame: one array, and its channel statistics.

Its parts are the array, the users' gains, the users' angles if the CPU needs them, and one bit for
each user that says whether the AP serves it, if the receiver uses clusters. Beside float32 values
the gains and angles go in float32 too. Beside any other codec the angles take 16 bits each, and the
gains go in that codec's `gain_codec`.
"""

from typing import ClassVar

import numpy as np
from pydantic import Field

from apnode import gather_from_aps, send_to_cpu
from cellfree import (
    Codec,
    Cpu,
    Message,
    Node,
    Observation,
    Packed,
    Receiver,
    SampleCodecName,
    Setting,
    codec,
)
from cellfree.arrays import Complex, Flags
from cellfree.phy import Scattering

_FLAGS = "flag1"


class SendsStatistics(Receiver):
    """The base of the receivers whose APs send this message."""

    codec: SampleCodecName = Field("float32", description="A codec for samples, such as bfp9.")
    wait_us: float | None = Field(
        None, ge=0, le=1e12, description="At this time the CPU goes on without the late APs."
    )

    needs_angles: ClassVar[bool] = True

    @property
    def _is_exact(self) -> bool:
        """Whether the codec's rounding is negligible."""
        return self.codec == "float32"

    async def _send(self, node: Node, *parts: Packed) -> None:
        """Send this AP's message, and relay those of its subtree."""
        await send_to_cpu(node, *parts, as_ready=self.wait_us is not None)

    async def _gather(self, cpu: Cpu) -> list[Message]:
        """Wait at the CPU for all APs' messages, or until `wait_us`."""
        return await gather_from_aps(cpu, None if self.wait_us is None else 1e-6 * self.wait_us)

    def _statistics(self, node: Node) -> list[Packed]:
        """Encode this AP's gains, and its angles and its cluster if the CPU needs them."""
        observation = node.observation
        gain_codec, angle_codec = self._statistics_codecs()
        parts = [gain_codec.encode(observation.gain)]
        if observation.scattering and self._angles_per_user(node.setting):
            parts.append(angle_codec.encode(observation.scattering.angle_rad))
        return [part.as_statistics() for part in parts] + self._cluster(node)

    def _cluster(self, node: Node) -> list[Packed]:
        """Encode which users this AP serves, as the last part of a message, if that is needed."""
        serves = node.observation.serves
        if serves is None or not self._uses_clusters(node.setting):
            return []
        return [codec(_FLAGS).encode(serves).as_statistics()]

    def _uses_clusters(self, setting: Setting) -> bool:
        return setting.clustering != "all" and "clustering" in self.allows_for()

    def _traffic_with(self, setting: Setting, other_bits: int | None) -> int | None:
        """Return the bits per frame on all hops, if each message has `other_bits` beside these."""
        gain_codec, angle_codec = self._statistics_codecs()
        gain_bits = gain_codec.bits_for(setting.users)
        if other_bits is None or gain_bits is None:
            return None
        angle_bits = setting.users * angle_codec.bits * self._angles_per_user(setting)
        cluster_bits = setting.users * self._uses_clusters(setting)
        return setting.network.tree.hops * (other_bits + gain_bits + angle_bits + cluster_bits)

    def _angles_per_user(self, setting: Setting) -> int:
        return setting.correlation.angles if setting.correlation and self.needs_angles else 0

    def _statistics_codecs(self) -> tuple[Codec, Codec]:
        """Return the codec for the gains, and the one for the angles."""
        angle_codec = codec("float32" if self._is_exact else "float16")
        return codec(codec(self.codec).gain_codec), angle_codec


def has_clusters_or_powers(setting: Setting) -> bool:
    """Tell whether `aps.clustering` or `users.power_rule` is set."""
    return setting.clustering != "all" or setting.power_rule is not None


def is_user_centric(observation: Observation) -> bool:
    """Tell the same from an observation."""
    return observation.serves is not None or observation.data_power is not None


def is_power_optimized(setting: Setting) -> bool:
    """Return what the APs find in `Observation.is_power_optimized`."""
    return setting.power_rule in ("max-min", "sum-se")


def cluster_from(message: Message) -> Flags | None:
    """Return the `serves` at the end of a message, if it has one. A lost AP serves nobody."""
    return message.decode(-1).astype(bool) if message.parts[-1].codec == _FLAGS else None


def observation_from(cpu: Cpu, message: Message, samples: Complex) -> Observation:
    """Make an AP's observation at the CPU, from `samples` and the statistics in its message."""
    setting = cpu.setting
    gain = message.decode(1).astype(float)
    serves, scattering = cluster_from(message), None
    if setting.correlation and len(message.parts) > 2 + (serves is not None):
        scattering = Scattering(message.decode(2).astype(float), setting.correlation)
    elif setting.correlation and not setting.correlation.angles:
        scattering = Scattering(np.zeros((*gain.shape, 0)), setting.correlation)
    return Observation(
        samples=samples.astype(complex),
        gain=gain,
        pilots=cpu.pilots,
        constellation=setting.constellation,
        scattering=scattering,
        interference=setting.interference,
        serves=serves,
        data_power=cpu.data_power,
        is_power_optimized=is_power_optimized(setting),
    )
