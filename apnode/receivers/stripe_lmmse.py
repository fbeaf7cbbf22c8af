"""The radio stripe: LMMSE detection, computed by one AP after another."""

from collections.abc import Sequence

from apnode.algorithms.turbo import TurboDetector
from apnode.protocols.grid_sums import GridSums
from apnode.protocols.information_coder import InformationCoder
from apnode.receivers.linear_on_grid import detect_once, estimate_from_pilots
from apnode.receivers.on_grid import advise_on_grid, grid_memory
from apnode.receivers.pilot_based import estimate_and_whiten, own_information
from apnode.receivers.sample_codec import WithSampleCodec, message_bits
from cellfree import Estimate, Node, Observation, Setting
from cellfree.arrays import Real
from cellfree.dsp import Flops, Information, ergodic_spectral_efficiency, lmmse


class StripeLMMSE(WithSampleCodec):
    r"""Each AP refines the LMMSE estimate on its way to the CPU's site, which equals level 4.

    This is `stripe-lmmse`. With its whitened channel estimate $H_l$ and samples $y_l$, AP $l$ adds
    its share to the sums from its children $c$ on the spanning tree:

    $$
    J_l = H_l^H H_l + \sum_c J_c, \qquad b_l = H_l^H y_l + \sum_c b_c.
    $$

    It sends its parent the estimate $(I + J_l)^{-1} b_l$ and a factor of the error covariance
    $(I + J_l)^{-1}$. On a chain this is the usual Kalman update, and it also works where branches
    meet. The AP at the CPU's site decides. On an OFDM grid, each resource element has a $J_l$ of
    its own.

    Attributes:
        codec: The name of a codec for samples.

    Examples:
        >>> import apnode, cellfree
        >>> receivers = [apnode.StripeLMMSE, "centralized-lmmse"]
        >>> stripe, central = cellfree.run({}, receivers=receivers, frames=16, engine="local").rows
        >>> stripe.symbol_errors == central.symbol_errors
        True
    """

    waveform = "any"

    async def run(self, node: Node) -> Estimate:
        """Add this AP's share to its children's sums, and pass them on or decide."""
        setting = node.setting
        if setting.waveform != "flat":
            return await self._run_on_grid(node)
        users, slots = setting.users, setting.data_slots
        model = await estimate_and_whiten(node)
        gram, matched = await own_information(node, model)
        for child in node.children:
            subtree = InformationCoder.decode(await child.receive())
            gram = gram + subtree.gram
            matched = matched + subtree.matched
            await node.compute(users * (users + 2 * slots), "add")
        information = Information(gram, matched)
        if node.parent:
            await node.parent.send(*InformationCoder(self.codec).encode(information))
            return Estimate(channel=model.estimate)
        shift, precision = lmmse(information)
        await node.compute(Flops.lmmse(users, slots) + Flops.decisions(setting), "detect")
        return Estimate.from_likelihood(shift, precision, setting.constellation, model.estimate)

    async def _run_on_grid(self, node: Node) -> Estimate:
        channel, information = await estimate_from_pilots(node)
        information = await GridSums(node, self.codec, can_end=False).add_up(information)
        if node.parent:
            return Estimate(channel=channel)
        return await detect_once(node, information, channel)

    def advise(self, setting: Setting) -> Sequence[str]:
        """Refuse a grid that is too long for its channel estimate."""
        return [] if setting.waveform == "flat" else [*advise_on_grid(setting, feedback=False)]

    def prepare(self, setting: Setting) -> None:
        """On a grid, compile the kernels of the detector."""
        if setting.waveform != "flat":
            TurboDetector.prepare(setting)

    def memory(self, setting: Setting) -> int | None:
        """On a grid, count each AP's channel estimate and sums."""
        return None if setting.waveform == "flat" else grid_memory(setting)

    def traffic(self, setting: Setting) -> int | None:
        """Count one message on each link of the tree."""
        symbols = setting.users * setting.data_slots
        matrices = 1 if setting.waveform == "flat" else setting.data_slots
        bits = message_bits(self.codec, 2 * symbols, matrices * setting.users**2)
        return None if bits is None else (setting.network.aps - 1) * bits

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the spectral efficiency of level 4, unless the codec rounds noticeably."""
        return ergodic_spectral_efficiency(aps) if self.codec == "float32" else None

    def allows_for(self) -> tuple[str, ...]:
        """List the antennas' correlation, which the channel estimates use."""
        return ("correlation",)
