"""The slow, obvious twin of the EP kernels: one frame at one AP, a message at a time."""

import numpy as np
from scipy.special import softmax


class SlowEP:
    def __init__(self, observation, frame, damping):
        self.points, self.damping = observation.constellation.points, damping
        self.y, self.gain = observation.data[frame], observation.gain[frame]
        self.pilots = observation.pilots.sequences[frame]
        self.pilot_samples = observation.samples[frame, :, : self.pilots.shape[1]]
        shape = (len(self.gain), self.y.shape[1])
        self.precision = np.zeros((*shape, len(self.y)))
        self.shift = np.zeros((*shape, len(self.y)), complex)
        self.log_likelihood = np.zeros((*shape, len(self.points)))

    def belief(self):
        """Each antenna's exact Gaussian posterior, given the pilots and the data's messages."""
        means, variances = [], []
        for n, samples in enumerate(self.pilot_samples):
            prior = np.diag(1 / self.gain + self.precision[:, :, n].sum(1))
            covariance = np.linalg.inv(prior + self.pilots.conj() @ self.pilots.T)
            means.append(covariance @ (self.shift[:, :, n].sum(1) + self.pilots.conj() @ samples))
            variances.append(np.diag(covariance).real)
        return np.transpose(means), np.transpose(variances)

    def update(self, heard):
        mean, variance = self.belief()
        pmf = softmax(self.log_likelihood + heard, axis=-1)
        for k, t in np.ndindex(pmf.shape[:2]):
            residual, noise = self.y[:, t].copy(), np.eye(len(self.y), dtype=complex)
            for j in set(range(len(mean))) - {k}:
                x_mean, x_power = pmf[j, t] @ self.points, pmf[j, t] @ abs(self.points) ** 2
                residual -= x_mean * mean[j]
                noise += x_power * np.diag(variance[j])
                noise += (x_power - abs(x_mean) ** 2) * np.outer(mean[j], mean[j].conj())
            given = [given_symbol(x, residual, noise, mean[k], variance[k]) for x in self.points]
            fresh, means, variances = map(np.array, zip(*given, strict=True))
            weights = softmax(fresh + np.log(pmf[k, t] + 1e-300))
            tilted_mean = weights @ means
            tilted_variance = weights @ (variances + abs(means - tilted_mean) ** 2)
            precision = 1 / tilted_variance - 1 / variance[k]
            shift = tilted_mean / tilted_variance - mean[k] / variance[k]
            step = self.damping * (precision > 0)
            self.precision[k, t] += step * (precision - self.precision[k, t])
            self.shift[k, t] += step * (shift - self.shift[k, t])
            self.log_likelihood[k, t] += self.damping * (fresh - self.log_likelihood[k, t])


def given_symbol(x, residual, noise, mean, variance):
    """The likelihood of x, and the channel's posterior in information form, as the paper has it."""
    total, error = noise + abs(x) ** 2 * np.diag(variance), residual - x * mean
    likelihood = -(error.conj() @ np.linalg.solve(total, error)).real - np.linalg.slogdet(total)[1]
    covariance = np.linalg.inv(np.diag(1 / variance) + abs(x) ** 2 * np.linalg.inv(noise))
    information = mean / variance + x.conj() * np.linalg.solve(noise, residual)
    return likelihood, covariance @ information, np.diag(covariance).real
