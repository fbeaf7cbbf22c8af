"""The traffic of the fully centralized receivers: every sample and gain goes to the CPU."""

from apnode.forwarding import gather, send_to_cpu
from cellfree import Cpu, Node, Observation, Receiver


class SampleForwarding(Receiver):
    """A receiver whose APs only forward."""

    async def run(self, node: Node) -> None:
        """Send this AP's samples and gains, and relay those of the APs below."""
        await send_to_cpu(node, node.observation.samples, node.observation.gain)

    async def observations(self, cpu: Cpu) -> list[Observation]:
        """Each AP's observation, as it reaches the CPU."""
        return [
            Observation(
                message.decode(0).astype(complex),
                message.decode(1).astype(float),
                cpu.pilots,
                cpu.setting.constellation,
            )
            for message in await gather(cpu)
        ]
