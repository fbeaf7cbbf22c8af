"""EP at the APs, with their messages combined at the CPU."""

from apnode.algorithms.ep import evidence
from apnode.algorithms.ep.local import LocalEP
from apnode.protocols.evidence_coder import EvidenceCoder
from apnode.protocols.forwarding import gather, receive_from_cpu, scatter, send_to_cpu
from apnode.receivers.ep_base import ExchangingEP
from cellfree import Cpu, Estimate, Node, Setting


class FusionEP(ExchangingEP):
    """Each AP runs EP, and in every iteration the CPU tells it the sum of the others' messages."""

    async def run(self, node: Node) -> Estimate:
        """Where a message is lost, either end keeps the last one."""
        ep = LocalEP(node.observation, self.damping)
        coder = EvidenceCoder(self.codec, node.setting, len(node.observation.gain))
        for iteration in range(self.iterations):
            if iteration:
                coder.decode(await receive_from_cpu(node))
            await send_to_cpu(node, coder.encode(ep.update(coder.heard)))
        return Estimate(ep.channel(coder.heard), diverged=ep.diverged)

    def traffic(self, setting: Setting) -> int | None:
        """Every message is relayed all the way."""
        return self.bits_for((2 * self.iterations - 1) * setting.network.tree.hops, setting)

    async def run_cpu(self, cpu: Cpu) -> Estimate:
        """The last sum is the CPU's own to decide on, so it does not go back."""
        setting, frames, history = cpu.setting, len(cpu.pilots.assignment), []
        coders = [EvidenceCoder(self.codec, setting, frames) for _ in range(setting.network.aps)]
        for iteration in range(self.iterations):
            heard = [
                c.decode(message) for c, message in zip(coders, await gather(cpu), strict=True)
            ]
            total = sum(heard[1:], start=heard[0])
            history.append(evidence.decide(total, setting.constellation))
            if iteration + 1 < self.iterations:
                await scatter(cpu, [coder.encode(total - coder.heard) for coder in coders])
        llr = evidence.llr(total, setting.constellation)
        return Estimate(llr=llr, symbols=history[-1], history=history)
