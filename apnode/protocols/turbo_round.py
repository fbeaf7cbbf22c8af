"""One round of a turbo receiver at the node that decides, be it an AP or the CPU."""

from apnode.algorithms.turbo import TurboDetector
from cellfree import Cpu, Node
from cellfree.arrays import Flags, Real


async def run_turbo_round(
    node: Node | Cpu, detector: TurboDetector, frames: Flags, information: Real
) -> None:
    """Run `detector.run_round`, declare its operations, and hand in the decisions so far.

    Args:
        node: The AP or the CPU that decides.
        detector: Its beliefs.
        frames: `[frames]`: the frames that take part.
        information: The sum of the APs' `element_information`, for those frames alone.

    Examples:
        >>> import apnode, cellfree
        >>> from cellfree.dsp import GridMMSE
        >>> class Once(cellfree.Receiver):
        ...     async def run(self, node):
        ...         information = GridMMSE(node.observation, node.setting).information()
        ...         turbo = apnode.TurboDetector(node.setting, len(information), feedback=False)
        ...         await apnode.run_turbo_round(node, turbo, turbo.unfinished, information)
        ...         return turbo.estimate()
        >>> site = {"aps.count": 1, "aps.antennas": 16, "users.snr_db": 20, "frame.pilots": 8}
        >>> cellfree.run({}, set=site, receivers=Once, frames=4, engine="local").rows[0].ser
        0.0
    """
    detector_flops, decoder_flops = detector.run_round(frames, information)
    await node.compute(detector_flops, "detect")
    await node.compute(decoder_flops, "decoder")
    await node.hand_in(detector.estimate())
