"""The base class of all precoders, built-in or a user's."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from cellfree.arrays import Complex, Real
from cellfree.fronthaul.codecs import codec
from cellfree.phy.downlink import EffectiveChannel
from cellfree.phy.frames import Observation
from cellfree.receiver.base import Direction, Scheme
from cellfree.receiver.node import Cpu, Node
from cellfree.receiver.setting import Setting


class Precoder(Scheme):
    r"""The base class of precoders, which say what each node does in the downlink.

    A precoder is written like a [`Receiver`][cellfree.Receiver]: its annotated attributes are its
    options, and its programs have the same links, codecs and `compute`. The CPU holds the users'
    symbols, in `cpu.symbols`. An AP has its statistics and the uplink's pilot slots, in
    `node.observation`. Its program returns $x_l$, what its antennas send, and user $k$ receives

    $$y_k = \sum_l e^{j\theta_l} \sqrt{\gamma_{kl} / \beta_{kl}}\; h_{kl}^H x_l + n_k.$$

    $h_{kl}$ is the channel of the AP's observation, $\beta_{kl}$ its `gain`, and $\gamma_{kl}$ its
    `downlink_gain`. The noise has unit power, and $\theta_l$ is the AP's phase error. An AP is at
    its power limit if $E\|x_l\|^2 = 1$. The emulator measures that power, and does not enforce it.

    A user knows only its [`EffectiveChannel`][cellfree.EffectiveChannel]. A precoder may state it,
    as the result of `run_cpu` or else of `effective_channel`. If it does not, the emulator measures
    it, by running the programs on `repeats` further draws of each frame's fading. It also does so
    where no formula holds: with ADCs, other cells, a line of sight, a deadline, or a fronthaul that
    is lossy or partly down.

    Attributes:
        genie: With "channel", the nodes get the uplink's true channel in `true_channel`, and the
            results mark the precoder as genie-aided.
        forwards_samples: Whether the APs only send what the CPU has precoded. The results then
            count the precoder as centralized, and otherwise as decentralized.
        asynchronous: Whether the programs call `Link.arrived`.
        repeats: The number of draws over which the emulator measures the effective channel. The
            error of that mean lowers a user's SINR by a share of at most 1 / `repeats`.

    Examples:
        Maximum ratio, with least-squares estimates and each frame at the power limit:

        >>> import numpy as np
        >>> import cellfree
        >>> class Conjugate(cellfree.Precoder):
        ...     async def run(self, node):
        ...         channel = node.observation.pilots.despread(node.observation.samples)
        ...         channel /= np.linalg.norm(channel, axis=(1, 2), keepdims=True)
        ...         return channel @ await self.receive_symbols(node)
        >>> (row,) = cellfree.run({}, precoders=Conjugate, frames=16, engine="local").rows
        >>> row.label, row.direction, round(row.ap_power)
        ('Conjugate (downlink)', 'downlink', 1)
    """

    direction: ClassVar[Direction] = "downlink"
    repeats: ClassVar[int] = 32

    @abstractmethod
    async def run(self, node: Node) -> Complex | None:
        """Run the program of one AP on one batch of frames.

        Args:
            node: The AP. The `samples` of its observation are the pilot slots alone.

        Returns:
            What its antennas send, `[frames, antennas, data slots]`, or None to stay silent.
        """

    async def run_cpu(self, cpu: Cpu) -> EffectiveChannel | None:
        """Run the program of the CPU. By default, it sends all users' bits for `receive_symbols`.

        Args:
            cpu: The CPU, with the users' `symbols` and its link to the AP at its site.

        Returns:
            The users' effective channel if the CPU has it at hand, or else None. It must follow
            from the statistics alone, and not from the frame's pilots.
        """
        assert cpu.symbols is not None
        await cpu.link.send(codec("flag1").encode(cpu.setting.constellation.labels[cpu.symbols]))
        return None

    async def receive_symbols(self, node: Node) -> Complex:
        """Receive the bits that the default `run_cpu` sends, and pass them on down the tree.

        Returns:
            All users' constellation points, `[frames, users, data slots]`. They are 0 in a frame
            whose message was lost.
        """
        source = node.parent or node.cpu
        assert source is not None
        message = await source.receive()
        for child in node.children:
            await child.forward(message)
        constellation = node.setting.constellation
        points = constellation.points[constellation.symbols(message.decode().astype(np.uint8))]
        return points if message.missing is None else points * ~message.missing[:, None, None]

    def effective_channel(
        self, aps: Sequence[Observation], setting: Setting
    ) -> EffectiveChannel | None:
        """Return the users' mean effective channel, if the precoder has a formula for it.

        This is analysis beside the emulation: it may use the statistics of all APs, and costs
        neither bits nor operations. It must allow for `setting.downlink.phase_error_rad`.

        Args:
            aps: The observation of each AP, with samples of 0. Each of its frames is one drop.
            setting: The sizes and the models.
        """
        return None

    def spectral_efficiency(self, aps: Sequence[Observation], setting: Setting) -> Real | None:
        r"""Return each user's spectral efficiency. The arguments are those of `effective_channel`.

        By default it is the hardening bound $\log_2(1 + |g_k|^2 / E|z_k|^2)$ of that method.

        Returns:
            `[drops, users]`, in bit/s/Hz during a data slot, or None if there is no formula.
        """
        channel = self.effective_channel(aps, setting)
        return None if channel is None else np.log2(1 + channel.sinr)
