"""The users' side of the downlink: they receive the sum of all APs' signals, and detect.

No worker has all signals unless it runs all nodes. So this happens once their outcomes have been
merged, on the same frames drawn again. Only the APs' signals have to travel for it.
"""

from dataclasses import replace

import numpy as np

from cellfree.arrays import Complex, power
from cellfree.dsp.demapping import demap
from cellfree.dsp.fading_draws import Drops
from cellfree.engine.data_powers import drops_of
from cellfree.engine.precoding import checked_statement, statements_hold
from cellfree.engine.worker import Job, Outcome, Source, Worker
from cellfree.errors import RunError
from cellfree.fronthaul.network import CPU
from cellfree.metrics.definitions import ap_power, measured_sinr
from cellfree.metrics.scoring import score
from cellfree.phy.air import Air
from cellfree.phy.downlink import EffectiveChannel, before_precoding, propagate
from cellfree.phy.frames import Batch
from cellfree.receiver.estimate import Estimate, validate_estimate
from cellfree.receiver.inheritance import is_written_for_programs
from cellfree.receiver.precoder import Precoder
from cellfree.receiver.setting import Setting
from cellfree.streams import Streams, derived_seed


def receive_downlink(
    job: Job, frames: range, outcomes: list[Outcome], source: Source | None = None
) -> list[Outcome]:
    """Turn the signals in the outcomes of all nodes into the users' scores, in place.

    An outcome without signals, such as a receiver's, stays as it is.

    Args:
        job: The job.
        frames: The numbers of the batch's frames.
        outcomes: One for each of the job's receivers and precoders.
        source: As for `Engine.run`.
    """
    pending = [
        (precoder, outcome)
        for precoder, outcome in zip(job.receivers, outcomes, strict=True)
        if isinstance(precoder, Precoder) and outcome.signals is not None
    ]
    if not pending:
        return outcomes
    air = job.air or source
    assert isinstance(air, Air)
    aps = range(job.setting.network.aps)
    batch = air.batch(frames, aps, aps)
    for precoder, outcome in pending:
        if outcome.stated and outcome.stated.has_converged is not None:
            outcome.unconverged_powers = int((~outcome.stated.has_converged).sum())
        known = stated_channel(precoder, outcome, job, batch)
        _detect(outcome, known or measured_channel(precoder, job, air, frames), job, batch)
    return outcomes


def drops_for_precoder(batch: Batch, job: Job) -> list[Drops]:
    """Return each AP's statistics for a precoder's formulas, with nothing of the frames' fading."""
    assert job.setting.downlink is not None
    observations = before_precoding(batch, job.setting.downlink)
    blind = {ap: replace(each, samples=0 * each.samples) for ap, each in observations.items()}
    return drops_of(replace(batch, observations=blind), job.seed)


def stated_channel(
    precoder: Precoder, outcome: Outcome, job: Job, batch: Batch
) -> EffectiveChannel | None:
    """Return what the CPU has stated, or else the result of the precoder's formula."""
    if not statements_hold(job.setting):
        return None
    if outcome.stated or not is_written_for_programs(precoder, "effective_channel"):
        return outcome.stated
    try:
        stated = precoder.effective_channel(drops_for_precoder(batch, job), job.setting)
        return checked_statement(stated, len(batch.frames), job.setting.users)
    except Exception as error:  # a user's method may raise anything
        raise RunError(f"{type(precoder).__name__}.effective_channel: {error}") from error


def measured_channel(precoder: Precoder, job: Job, air: Air, frames: range) -> EffectiveChannel:
    """Measure the effective channel on repeats of the frames, whose bits and time do not count.

    A repeat has the frame's positions, gains and pilots. Its fading, data, noise, phase errors and
    fronthaul losses are new, so the result holds nothing of the frame's own. Over all repeats and
    slots, with r for what a user receives without its noise,

        g = Σ r s* / Σ |s|²,        E|z|² = 1 + (Σ |r|² − |g|² Σ |s|²) / (repeats · slots).
    """
    setting, aps = job.setting, range(job.setting.network.aps)
    assert setting.downlink is not None
    sums = np.zeros((3, len(frames), setting.users), complex)
    for repeat in range(precoder.repeats):
        seed = derived_seed(job.seed, f"repeat {repeat}")
        batch = replace(air, fading_seed=seed).batch(frames, aps, aps)
        again = replace(job, receivers=(precoder,), seed=seed, keeps_frames=False)
        (outcome,) = Worker(again, again.nodes).run(batch)
        received = propagate(outcome.signals or {}, batch, setting.downlink, Streams(seed, frames))
        sums += measured_sinr.correlate(received, _sent_points(batch, setting))
    product, received_energy, sent_energy = sums[0], sums[1].real, sums[2].real
    rest = (received_energy - power(product) / sent_energy).clip(0)
    slots = precoder.repeats * setting.data_slots
    return EffectiveChannel(product / sent_energy, 1 + rest / slots)


def _detect(outcome: Outcome, known: EffectiveChannel, job: Job, batch: Batch) -> None:
    """Let the users receive and detect, and put their measurements in the place of the signals."""
    setting, signals = job.setting, outcome.signals
    assert setting.downlink is not None
    assert signals is not None
    streams = Streams(job.seed, batch.frames)
    received = propagate(signals, batch, setting.downlink, streams)
    received += streams.complex_normal("downlink noise", *received.shape[1:])

    mean, variance = known.mean[..., None], known.variance[..., None]
    soft = demap(received * (mean.conj() / variance), power(mean) / variance, setting.constellation)
    equalized = received * np.divide(1, mean, out=np.zeros_like(mean), where=mean != 0)
    parts = np.stack([equalized.real, equalized.imag], -1)
    decided = Estimate(llr=soft.llr, symbols=setting.constellation.nearest(parts))
    estimate = validate_estimate(decided, CPU, len(batch.frames), setting)

    measured = score(CPU, estimate, batch, setting, job.nmse, job.keeps_frames).measurements
    measured[measured_sinr.METRIC.name] = measured_sinr.correlate(
        equalized, _sent_points(batch, setting)
    )
    measured[ap_power.METRIC.name] = ap_power.measure(signals, len(received), setting.network.aps)
    # The users are no nodes. One AP's score carries their measurements, beside its own.
    carrier = outcome.scores[min(outcome.scores)]
    carrier.measurements = measured | carrier.measurements
    outcome.signals = outcome.stated = None


def _sent_points(batch: Batch, setting: Setting) -> Complex:
    assert batch.symbols is not None
    return setting.constellation.points[batch.symbols]
