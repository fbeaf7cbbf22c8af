"""Draws the channel estimates over which a spectral efficiency is averaged.

A drop fixes the gains and the pilots, and leaves the small-scale fading open. A plain Monte Carlo
mean over that fading would need tens of thousands of draws for each drop. Two methods make a
hundred enough:

- Latin hypercube sampling. Each coefficient's power takes one value from each of N equally likely
  intervals, in random order.
- Importance sampling of deep fades, for the means that those fades dominate.

Each drop has random numbers of its own, so the errors of different drops average out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real, adjoint, power
from cellfree.dsp.estimation import PilotMMSE
from cellfree.dsp.linear_algebra import multiply
from cellfree.phy.frames import Observation
from cellfree.phy.waveform.pilots import Pilots
from cellfree.streams import uniform_by_frame

TIMES_THE_DRAWS_IF_FIXED = 32  # see `Drops.known`
_DEEP_FADES_FROM_SNR = 10.0  # below this, ordinary draws meet the fades that matter
_ORDINARY_SPAN = 30.0  # t₁ in `_deep_fade_powers`


@dataclass(frozen=True, kw_only=True)
class Drops(Observation):
    """An observation whose frames are numbered drops of a study, which seed the draws of fading.

    Attributes:
        seed: The scenario's seed.
        numbers: [frames]: the number of each frame in the study.
        known: None, unless the study's drops all have the same statistics. A formula may then
            average over `TIMES_THE_DRAWS_IF_FIXED` times its usual draws, and keep the result here
            for the other drops.
    """

    seed: int
    numbers: Integers
    known: dict[object, object] | None = None

    def __getitem__(self, frames: Integers | slice) -> "Drops":
        selected = super().__getitem__(frames)
        assert isinstance(selected, Drops)
        return replace(selected, numbers=self.numbers[frames])


def statistics_of(aps: Sequence[Observation]) -> list[Array]:
    """Return the pilots, gains and angles, [frames, ...], which determine means over the fading."""
    arrays = [aps[0].pilots.assignment, *(each.gain for each in aps)]
    return arrays + [each.scattering.angle_rad for each in aps if each.scattering]


def stratified_white(
    seed: int, name: str, numbers: Sequence[int], shape: tuple[int, int, int]
) -> Complex:
    """Draw [drops, pilots, antennas, count] from CN(0, 1): a Latin hypercube in the powers.

    Args:
        seed: The scenario's seed.
        name: The name of the random numbers.
        numbers: The number of each drop.
        shape: The numbers of pilots, of antennas and of draws.
    """
    order, offset, turn = uniform_by_frame(seed, name, numbers, (3, *shape)).swapaxes(0, 1)
    amplitude = np.sqrt(-np.log((order.argsort(-1) + 1 - offset) / shape[-1]))
    phase = (2 * np.pi * turn).astype(np.float32)  # its sine and cosine are much faster
    white = np.empty(amplitude.shape, complex)
    white.real, white.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
    return white


@dataclass(frozen=True)
class EstimateSampler:
    """Draws one AP's whitened channel estimates from the pilots. Indexing selects frames.

    Attributes:
        shaping: `PilotMMSE.shaping`.
        pilots: Which user sends which pilot.
        antennas: The number of antennas at the AP.
        seed: The scenario's seed.
        numbers: [frames]: the number of each drop.
    """

    shaping: Complex
    pilots: Pilots
    antennas: int
    seed: int
    numbers: Integers

    @classmethod
    def of(cls, observation: Observation) -> "EstimateSampler":
        """Return the sampler for an AP. Frames that are not `Drops` all count as drop 0."""
        frames, antennas, _ = observation.samples.shape
        seed, numbers = 0, np.zeros(frames, int)
        if isinstance(observation, Drops):
            seed, numbers = observation.seed, observation.numbers
        return cls(PilotMMSE(observation).shaping, observation.pilots, antennas, seed, numbers)

    def __getitem__(self, frames: Integers | slice) -> "EstimateSampler":
        shaping, pilots, numbers = self.shaping[frames], self.pilots[frames], self.numbers[frames]
        return EstimateSampler(shaping, pilots, self.antennas, self.seed, numbers)

    def draw(self, name: str, count: int) -> Complex:
        """Draw [frames, count, antennas, users].

        Args:
            name: The name of the random numbers. Give each AP its own, as APs fade independently.
            count: The number of draws for each drop.
        """
        return self._estimates(self._white_by_pilot(name, count))

    def draw_with_deep_fades(self, name: str, count: int) -> tuple[Complex, Real]:
        """Draw as `draw` does, and return the estimates and weights after `deepen_fades`."""
        white = self._white_by_pilot(name, count)
        weights = self.deepen_fades(white, name)
        return self._estimates(white), weights

    def has_deep_fades(self) -> Flags:
        """Return the frames in which `deepen_fades` changes the draws."""
        users, snr = self._strongest_on_distinct_pilots()
        return np.asarray((snr > _DEEP_FADES_FROM_SNR) & (users.shape[1] == self.antennas))

    def deepen_fades(self, white: Complex, name: str) -> Real:
        """Give white draws many more deep fades, in place, and return weights that undo this.

        If an AP of N antennas hears N pilots at a high SNR ρ, the mean square error of its
        combiners comes mostly from the draws in which the N-th estimate lies almost in the span of
        the others. With one antenna, that is a plain fade. Every decade of the remaining power,
        down to 1 / ρ, adds as much to the mean, and ordinary draws reach only the first two. So
        that power is drawn anew.

        Args:
            white: [frames, pilots, antennas, count], from `stratified_white`.
            name: The name of those random numbers.

        Returns:
            The weights [frames, count], which add up to 1 in each frame.
        """
        count = white.shape[-1]
        weights = np.ones((len(white), count))
        frames = np.flatnonzero(self.has_deep_fades())
        if len(frames):
            users, snr = self._strongest_on_distinct_pilots()
            strata = (np.arange(count) + self[frames]._uniform(f"{name} fades", count)) / count
            powers, weights[frames] = _deep_fade_powers(strata, snr[frames])
            of_users = frames[:, None], users[frames]
            of_pilots = frames[:, None], self.pilots.assignment[of_users]
            white[of_pilots] = _with_last_power(white[of_pilots], self.shaping[of_users], powers)
        return np.asarray(weights / weights.sum(1, keepdims=True))

    def _uniform(self, name: str, *shape: int) -> Real:
        return uniform_by_frame(self.seed, name, self.numbers.tolist(), shape)

    def _white_by_pilot(self, name: str, count: int) -> Complex:
        shape = len(self.pilots.book), self.antennas, count
        return stratified_white(self.seed, name, self.numbers.tolist(), shape)

    def _estimates(self, white_by_pilot: Complex) -> Complex:
        """Return [frames, count, antennas, users]. The users of one pilot share its white draws."""
        frames = np.arange(len(white_by_pilot))[:, None]
        return multiply(self.shaping, white_by_pilot[frames, self.pilots.assignment]).swapaxes(1, 3)

    def _strongest_on_distinct_pilots(self) -> tuple[Integers, Real]:
        """Choose the strongest user of each of the strongest pilots, up to one for each antenna.

        Returns:
            Those users, [frames, chosen pilots], the strongest first; and the SNR of the last one's
            estimate at one antenna, [frames], which is 0 if nobody sends that pilot.
        """
        snr = power(self.shaping).sum(-1).mean(-1)
        is_on_pilot = self.pilots.assignment[:, None] == np.arange(len(self.pilots.book))[:, None]
        by_pilot = is_on_pilot * snr[:, None]  # [frames, pilots, users]
        strongest = by_pilot.max(-1)
        pilots = np.argsort(-strongest, kind="stable")[:, : self.antennas]
        users = np.take_along_axis(by_pilot.argmax(-1), pilots, axis=1)
        return users, np.take_along_axis(strongest, pilots, axis=1)[:, -1]


def _deep_fade_powers(strata: Real, snr: Real) -> tuple[Real, Real]:
    """Map [frames, count] numbers on [0, 1) to exponentially distributed powers, with weights.

    Let t run evenly from t₀ = −ln ρ to t₁, and s(t) = ln(1 + eᵗ). The power is the quantile at

        q = (s(t) − s(t₀)) / (s(t₁) − s(t₀)),

    and its weight is ds/dt = 1 / (1 + e⁻ᵗ). So q is evenly spaced above t = 0, as in an ordinary
    draw, and logarithmically spaced below it.
    """
    first = -np.log(snr)[:, None]
    t = first + strata * (_ORDINARY_SPAN - first)
    low, high = np.logaddexp(0, first), np.logaddexp(0, _ORDINARY_SPAN)
    quantiles = (np.logaddexp(0, t) - low) / (high - low)
    return -np.log1p(-quantiles.clip(0, 1 - 1e-16)), 1 / (1 + np.exp(-t))


def _with_last_power(white: Complex, shaping: Complex, powers: Real) -> Complex:
    """Set the power of the white component that takes the last user out of the others' span.

    Let u be orthogonal to the other users' estimates. The last estimate A w has the part uᴴ A w
    along it, which depends only on the component of w along Aᴴ u. That component is CN(0, 1), and
    independent of all else, so its power can be replaced.

    Args:
        white: [frames, N users, N antennas, count].
        shaping: Those users' matrices A.
        powers: [frames, count].
    """
    basis, _ = np.linalg.qr(multiply(shaping, white).swapaxes(1, 3))
    direction = multiply(adjoint(shaping[:, -1]), basis[..., -1].swapaxes(1, 2))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    component = (direction.conj() * white[:, -1]).sum(1)
    wanted = np.sqrt(powers) * np.exp(1j * np.angle(component))
    changed = white.copy()
    changed[:, -1] += direction * (wanted - component)[:, None]
    return changed
