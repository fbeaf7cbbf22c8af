"""Maximum-ratio combining, at the APs or at the CPU."""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from cellfree import Cpu, Estimate, Node, Observation, Setting
from cellfree.arrays import Real
from cellfree.dsp import SinrTerms
from cpu.central_combining import CombinesCentrally
from cpu.local_combining import ReportsMoments, check_codec_for_estimates
from cpu.moment_reports import Weights
from cpu.overrides import mark_if_half_replaced
from cpu.with_statistics import SendsStatistics


class _AtAps(ReportsMoments):
    _scheme = "mr"


class _AtCpu(CombinesCentrally):
    _scheme = "mr"


class MR(SendsStatistics):
    r"""Maximum-ratio combining over the APs that serve each user, at those APs or at the CPU.

    This is `mr`. The combiner is the channel estimate, $v_{kl} = \hat h_{kl}$. Distributed, it is
    `lp-mmse` with this combiner, (5.32) of Demir, Björnson and Sanguinetti, whose moments have
    closed forms. Centralized, it is `p-mmse` with this combiner, (5.14). That gives the same sum as
    equal weights. But the CPU then knows the channel estimates, and so each frame's own gain and
    SINR, where otherwise it knows only their means.

    Attributes:
        codec: The name of the codec for the estimates or, if centralized, for the samples.
        combining: "distributed" or "centralized".
        weights: If distributed, "near-optimal", "optimal" or "equal", as in
            [`LargeScaleDecoding`][cellfree.dsp.LargeScaleDecoding].

    Examples:
        >>> import cellfree, cpu
        >>> both = [cpu.MR(weights="equal"), cpu.MR(combining="centralized")]
        >>> at_aps, at_cpu = cellfree.run({}, receivers=both, frames=4, engine="local").rows
        >>> at_aps.ser == at_cpu.ser, at_aps.se_mean < at_cpu.se_mean
        (True, True)
    """

    combining: Literal["distributed", "centralized"] = Field(
        "distributed", description="Whether the APs combine, or forward their samples."
    )
    weights: Weights = ReportsMoments.model_fields["weights"]  # type: ignore[assignment]

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if not self.forwards_samples:
            check_codec_for_estimates(self.codec)
        elif self.weights != "near-optimal":
            raise ValueError("combining=centralized has no weights; leave one of the two out")
        return self

    @property
    def forwards_samples(self) -> bool:  # type: ignore[override]
        """Whether the combining is centralized."""
        return self.combining == "centralized"

    @property
    def _form(self) -> SendsStatistics:
        """The receiver that does the work."""
        if self.forwards_samples:
            return _AtCpu(codec=self.codec, wait_us=self.wait_us)
        return _AtAps(codec=self.codec, wait_us=self.wait_us, weights=self.weights)

    async def run(self, node: Node) -> Estimate | None:
        """Send this AP's estimates or its samples, and relay for its subtree."""
        if not self.forwards_samples:
            await mark_if_half_replaced(self, node)
        return await self._form.run(node)

    async def run_cpu(self, cpu: Cpu) -> Estimate | None:
        """Add the APs' estimates, or combine their samples."""
        if not self.forwards_samples:
            await mark_if_half_replaced(self, cpu)
        return await self._form.run_cpu(cpu)

    def spectral_efficiency(self, aps: Sequence[Observation]) -> Real | None:
        """Return the use-and-then-forget bound or, if centralized, the mean of log2(1 + SINR)."""
        return self._form.spectral_efficiency(aps)

    def sinr_terms(self, aps: Sequence[Observation]) -> SinrTerms | None:
        """Return the terms of the use-and-then-forget SINR."""
        return self._form.sinr_terms(aps)

    def advise(self, setting: Setting) -> Iterable[str]:
        """Refuse a codec that does not fit."""
        return self._form.advise(setting)

    def allows_for(self) -> Collection[str]:
        """List the antennas' correlation, the clusters and the data powers."""
        return self._form.allows_for()

    def snr_limit_db(self, setting: Setting) -> float | None:
        """Return the codec's limit, if it has one."""
        return self._form.snr_limit_db(setting)

    def traffic(self, setting: Setting) -> int | None:
        """Count every AP's message on every hop, unless its length depends on the drop."""
        return self._form.traffic(setting)

    def memory(self, setting: Setting) -> int | None:
        """Count the arrays at the APs and at the CPU."""
        return self._form.memory(setting)

    def prepare(self, setting: Setting) -> None:
        """Compile the kernels of the codec."""
        self._form.prepare(setting)
