"""What every node knows before a frame arrives."""

from dataclasses import dataclass, replace

from cellfree.fronthaul.network import Network
from cellfree.fronthaul.packets import NO_PACKETS
from cellfree.phy.downlink import Downlink
from cellfree.phy.uplink import Uplink


@dataclass(frozen=True, kw_only=True)
class Setting(Uplink):
    """What every node knows at no cost, before any frame arrives: the network, sizes and models.

    It holds nothing that is drawn for a frame. The users' gains, for one, are in each AP's
    `Observation`, and cost bits to share.

    Attributes:
        network: The APs, their links, and the spanning tree to the CPU's site.
        antennas: The number of antennas at each AP.
        users: The number of users.
        pilot_slots: The number of slots per frame that carry pilots.
        data_slots: The number of slots per frame that carry data.
        constellation: The constellation of the data symbols.
        correlation: The model of correlation between an AP's antennas, or None if they fade
            independently.
        fading: How the channel varies in time and in frequency.
        interference: The power that an AP receives from other cells, over that from the users.
        quantizer: The quantizer of the ADCs, or None if the samples are exact.
        coding: The channel code and its place in the frame, or None if there is no code.
        downlink: The APs' power limit and phase error, or None in a study without precoders.

    Examples:
        A receiver refuses a setting that it cannot serve:

        >>> import cellfree
        >>> class ZeroForcing(cellfree.Receiver):
        ...     async def run(self, node):
        ...         return None
        ...
        ...     def advise(self, setting):
        ...         antennas = setting.network.aps * setting.antennas
        ...         if setting.users > antennas:
        ...             raise cellfree.InputError(f"{antennas} antennas are too few")
        ...         return []
        >>> try:
        ...     cellfree.run({}, set={"aps.count": 2}, receivers=ZeroForcing, engine="local")
        ... except cellfree.InputError as error:
        ...     print("4 antennas are too few" in str(error))
        True
    """

    network: Network
    downlink: Downlink | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the textbook's formulas hold: block Rayleigh fading, and nothing impaired."""
        is_lossy = any(link.loss or link.down for link in self.network.models.values())
        is_impaired = is_lossy or self.quantizer or self.interference
        return self.fading.is_block_rayleigh and not is_impaired

    def with_ideal_links(self) -> "Setting":
        """Return the setting of programs that run inside the CPU.

        The network has the same links and the same tree, but nothing in it is slow, lossy or down.

        Examples:
            >>> import cellfree
            >>> class Inspect(cellfree.Receiver):
            ...     async def run(self, node):
            ...         if node.index == 0:
            ...             both = node.setting, node.setting.with_ideal_links()
            ...             print([setting.network.model(0, 1).loss for setting in both])
            >>> lossy = {"fronthaul.loss": 0.1}
            >>> _ = cellfree.run({}, set=lossy, receivers=Inspect, frames=1, engine="local")
            [0.1, 0.0]
        """
        ideal = replace(
            self.network, models={}, down_aps=frozenset(), packets=NO_PACKETS, gflops={}
        )
        return replace(self, network=ideal)
