"""The joint MMSE estimate of all users' channels over the resource grid."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from cellfree.arrays import Array, Complex, Flags, Integers, Real
from cellfree.dsp.on_grid.basis import basis_of
from cellfree.dsp.on_grid.detection import information_memory
from cellfree.phy.frames import Observation
from cellfree.phy.uplink import Uplink
from cellfree.simd.tiles import blocks_for, zero_tiles

_MOST_WEIGHTS = 192  # beyond one for each user
# These stand for the results that a call of the expansion kernel is not to write.
_NO_CHANNEL = np.zeros((0, 0, 0, 0), np.complex64)
_NO_NOISE, _NO_INFORMATION = np.zeros((0, 0), np.float32), np.zeros((0, 0, 0, 0), np.float32)


class Weights(NamedTuple):
    """The result of a fit, which is far smaller than the channel that it stands for.

    Attributes:
        ends: [windows, frames, users + 1]: user k has the weights from `ends[k]` up to
            `ends[k + 1]`, which belong to the leading functions.
        solutions: [windows, frames, 2 antennas + 1, vectors, lanes]: each antenna's Re c and Im c,
            and last the variances of their errors.
        noises: [windows, frames]: 1 + ε.
    """

    ends: Integers
    solutions: Real
    noises: Real


class GridMMSE:
    r"""One AP's MMSE estimate of all users' channels on every resource element.

    A user's channel over the grid is $\sum_j c_{kj} \phi_j$, where the $\phi_j$ are the
    eigenfunctions of its covariance in time and frequency, with the shares $\lambda_j$ of its
    power. With the symbols' means $m$ and variances $v$, which on a pilot are the pilot and 0, each
    antenna has the linear model

    $$
    y[r] = \sum_k \sum_j m_k[r] \, \phi_j[r] \, c_{kj} + n[r], \qquad
    \mathrm{E} |c_{kj}|^2 = \beta_k \lambda_j, \qquad
    \mathrm{E} |n[r]|^2 = 1 + \epsilon + \sum_k \beta_k v_k[r].
    $$

    All weights are fitted at once. A weight is left out if the known symbols would show it at an
    SNR below -10 dB, and $\epsilon$ is the power of those. So a strong user gets many functions and
    a distant one few. A wide carrier is fitted in overlapping windows of 48 subcarriers. The
    antennas are taken as independent.

    Args:
        observation: The AP's samples and gains.
        setting: The sizes and models, such as `node.setting`.
        mean: $m$, as `[frames, users, data slots]`. With None, only the pilots are used.
        variance: $v$, in the same shape.

    Attributes:
        flops: `[frames]`: the real operations that the last fit took.

    Examples:
        Knowing the data makes the estimate of an aging channel better:

        >>> import cellfree
        >>> from cellfree.dsp import GridMMSE
        >>> class Estimating(cellfree.Receiver):
        ...     genie = "symbols"
        ...     knows_data: bool
        ...
        ...     async def run(self, node):
        ...         sent = node.setting.constellation.points[node.true_symbols]
        ...         data = (sent, 0 * sent.real) if self.knows_data else ()
        ...         fit = GridMMSE(node.observation, node.setting, *data)
        ...         return cellfree.Estimate(channel=node.setting.fading.from_slots(fit.channel))
        >>> both = [Estimating(knows_data=False), Estimating(knows_data=True)]
        >>> aging = {"channel": {"doppler": 0.01}}
        >>> pilots, data = cellfree.run(aging, receivers=both, frames=8, engine="local").rows
        >>> data.nmse_db < pilots.nmse_db - 3
        True
    """

    MOST_SYMBOLS = 2048
    """The longest frame over which a channel may vary in time. The basis costs the cube of it."""

    def __init__(
        self,
        observation: Observation,
        setting: Uplink,
        mean: Complex | None = None,
        variance: Real | None = None,
    ) -> None:
        self._basis, self._setting = basis_of(setting), setting
        frames, users = observation.gain.shape
        antennas, windows = setting.antennas, len(self._basis.windows)
        if observation.samples.shape != (frames, antennas, setting.slots) or users != setting.users:
            raise ValueError("the observation does not have the sizes of the setting")
        self._samples = np.ascontiguousarray(observation.samples, np.complex64)
        self._pilots = np.ascontiguousarray(observation.pilots.sequences, np.complex64)
        self._gain = np.ascontiguousarray(observation.gain, np.float32)
        self._most = min(users * len(self._basis.shares), _MOST_WEIGHTS + users)
        self._weights = Weights(
            ends=np.zeros((windows, frames, users + 1), np.intp),
            solutions=zero_tiles(windows, frames, 2 * antennas + 1, blocks_for(self._most)),
            noises=np.zeros((windows, frames), np.float32),
        )
        self.refit(np.ones(frames, bool), mean, variance)

    def refit(self, frames: Flags, mean: Complex | None, variance: Real | None) -> None:
        """Fit some frames anew. The others keep their estimates, and get `flops` of 0.

        Args:
            frames: `[frames]`: the frames to fit.
            mean: $m$, as for the class, but of those frames alone.
            variance: $v$, likewise.
        """
        from cellfree.dsp.on_grid.estimation_kernel import estimation_kernel  # it imports numba

        basis, setting, rows = self._basis, self._setting, self._rows(frames)
        has_data = mean is not None
        if has_data != (variance is not None):
            raise ValueError("give both the mean and the variance, or neither")
        shape = len(rows), setting.users, setting.data_slots if has_data else 0
        soft = _dense(mean, shape, np.complex64), _dense(variance, shape, np.float32)
        given = rows, self._samples, self._pilots, *soft, self._gain, basis.shares, basis.tiles
        chunks = blocks_for(basis.elements) if has_data else basis.pilot_chunks
        sizes = self._most, setting.antennas, setting.users, chunks
        memory = _fitting_memory(threading.get_ident(), *sizes)
        for window, *weights in zip(basis.windows, *self._weights, strict=True):
            runs = window.pilots, window.data if has_data else window.data[:0]
            estimation_kernel()(*given, *runs, *weights, *memory)

        windows, counts = len(basis.windows), self._weights.ends[:, :, -1]
        known = basis.elements if has_data else setting.pilot_slots / windows
        flops = _flops(counts, setting.antennas, known, setting.slots / windows, has_data)
        self.flops: Real = flops.sum(0) * frames
        for name in ("channel", "noise"):
            vars(self).pop(name, None)

    def information(self, frames: Flags | None = None, add_to: Real | None = None) -> Real:
        """Return the `element_information` of this estimate, without building `channel` for it.

        Args:
            frames: `[frames]`: the frames that the result holds. By default it holds all.
            add_to: Other APs' information in those frames. This AP's is then added to it in place.
        """
        rows = np.arange(len(self._gain)) if frames is None else self._rows(frames)
        users = self._setting.users
        shape = len(rows), users, users + 2, self._setting.data_slots
        information = np.empty(shape, np.float32) if add_to is None else add_to
        if information.shape != shape:
            raise ValueError(f"add_to has shape {information.shape}, but needs {shape}")
        runs = [window.kept_data for window in self._basis.windows]
        self._evaluate(rows, runs, _NO_CHANNEL, _NO_NOISE, information, add_to is not None)
        return information

    @functools.cached_property
    def channel(self) -> Complex:
        """`[frames, antennas, users, slots]`, in single precision.

        For `Estimate.channel`, pass it through `setting.fading.from_slots`.
        """
        frames, antennas, slots = self._samples.shape
        channel = np.empty((frames, antennas, self._setting.users, slots), np.complex64)
        noise = np.empty((frames, slots), np.float32)
        runs = [window.kept for window in self._basis.windows]
        self._evaluate(np.arange(frames), runs, channel, noise, _NO_INFORMATION, adds=False)
        self.noise = noise[:, self._setting.pilot_slots :]
        return channel

    @functools.cached_property
    def noise(self) -> Real:
        """`[frames, data slots]`: the power of the noise and of the estimate's errors."""
        _ = self.channel  # this sets the noise too
        return self.noise

    @staticmethod
    def prepare() -> None:
        """Compile the kernels, or load them from the cache. Call this from `Receiver.prepare`."""
        from cellfree.dsp.on_grid.estimation_kernel import estimation_kernel
        from cellfree.dsp.on_grid.expansion_kernel import expansion_kernel

        estimation_kernel()
        expansion_kernel()

    def _rows(self, frames: Flags) -> Integers:
        if np.shape(frames) != (len(self._gain),):
            raise ValueError(
                f"frames has shape {np.shape(frames)}, but needs a flag for each frame"
            )
        return np.flatnonzero(frames)

    def _evaluate(
        self,
        rows: Integers,
        runs: list[Integers],
        channel: Complex,
        noise: Real,
        information: Real,
        adds: bool,
    ) -> None:
        from cellfree.dsp.on_grid.expansion_kernel import expansion_kernel  # it imports numba

        basis, setting = self._basis, self._setting
        sizes = setting.antennas, setting.users, len(basis.shares)
        memory = _expansion_memory(threading.get_ident(), *sizes)
        results = self._samples, channel, noise, information, adds
        for wanted, ends, solutions, noises in zip(runs, *self._weights, strict=True):
            if len(wanted) and len(rows):
                weights = ends, solutions.reshape(*solutions.shape[:2], -1), noises
                expansion_kernel()(rows, basis.tiles, wanted, *weights, *results, *memory)


def _dense(values: Array | None, shape: tuple[int, ...], dtype: type) -> Array:
    """Return the values in C order with this shape, if possible without a copy."""
    if values is None:
        return np.empty(shape, dtype)
    whole = values if np.shape(values) == shape else np.broadcast_to(values, shape)
    return np.ascontiguousarray(whole, dtype)


@functools.lru_cache(maxsize=4)
def _fitting_memory(
    _thread: int, weights: int, antennas: int, users: int, chunks: int
) -> tuple[Real, ...]:
    """Return the kernel's last arguments. To allocate them takes as long as to fit a frame."""
    return (
        zero_tiles(2, users + antennas + 1, chunks),
        zero_tiles(weights + antennas + 1, chunks, 2),
        zero_tiles(weights + 1, blocks_for(weights + antennas + 1) + blocks_for(weights), 2),
        np.zeros((4, weights), np.float32),
    )


@functools.lru_cache(maxsize=4)
def _expansion_memory(_thread: int, antennas: int, users: int, functions: int) -> tuple[Real, ...]:
    return *information_memory(antennas, users), np.zeros(functions, np.float32)


def _flops(weights: Integers, antennas: int, known: float, elements: float, has_data: bool) -> Real:
    """Count the fit of so many weights to `known` elements, and the estimate on `elements`.

    Without data the system's matrix follows from the gains, and is left out.
    """
    flops = 8.0 * antennas * weights * (known + weights + elements)
    if has_data:  # the regressors, their Gram matrix, its factor and inverse, and the errors' power
        flops += weights * (known * (6 + 4 * weights) + 8 / 3 * weights**2 + 2 * elements)
    return np.asarray(flops)
