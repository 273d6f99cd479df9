"""What the adversary may do: how long its gradients may be, and how much they may vary."""

import dataclasses

import numpy as np
import scipy

_BISECTIONS = 24
_LOG_SMOOTHING_RANGE = (-20.0, 50.0)
_MARGIN = 1 - 1e-12  # so that rounding never takes a sequence past a limit


@dataclasses.dataclass(frozen=True)
class Limits:
    """The set of sequences that are allowed.

    Attributes:
        lipschitz: The largest norm of a gradient.
        variation: The largest sum of `|g_t - g_{t-1}|^2`, from `g_0 = 0`; or None.
    """

    lipschitz: float
    variation: float | None

    def enforce(self, population: np.ndarray) -> np.ndarray:
        """Return an allowed sequence near each of those given."""
        lengths = np.linalg.norm(population, axis=-1, keepdims=True)
        longest = _MARGIN * self.lipschitz
        population = population * (longest / np.maximum(lengths, longest))
        if self.variation is None:
            return population

        is_over = variation_of(population) > _MARGIN * self.variation
        if is_over.any():
            population[is_over] = _smoothed(population[is_over], _MARGIN * self.variation)
        return population


def variation_of(population: np.ndarray) -> np.ndarray:
    changes = np.diff(population, axis=1, prepend=0)
    return np.sum(changes**2, axis=(1, 2))


def _smoothed(population: np.ndarray, budget: float) -> np.ndarray:
    """Project each sequence onto those whose variation is within the budget.

    The projection is `(I + s D^T D)^-1 g`, for the matrix D of differences and some s > 0. Each of
    its gradients is a weighted mean of the old ones and 0, so none gets longer than the longest.
    """
    if budget == 0:
        return np.zeros_like(population)
    rounds = population.shape[1]

    # Reflected evenly at its end, and oddly about g_0 = 0, a sequence is a sum of sines, and those
    # are the eigenvectors of D^T D.
    mirrored = np.concatenate([population, population[:, ::-1]], axis=1)
    amplitudes = scipy.fft.dst(mirrored, type=1, axis=1, norm="ortho")
    frequencies = np.pi * np.arange(1, 2 * rounds + 1) / (2 * rounds + 1)
    eigenvalues = 4 * np.sin(frequencies / 2) ** 2
    variation_by_frequency = eigenvalues * np.sum(amplitudes**2, axis=2) / 2

    def factors(log_smoothing: np.ndarray) -> np.ndarray:
        return 1 / (1 + np.exp(log_smoothing)[:, None] * eigenvalues)

    low, high = (np.full(len(population), end) for end in _LOG_SMOOTHING_RANGE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_over = np.sum(variation_by_frequency * factors(middle) ** 2, axis=1) > budget
        low = np.where(is_over, middle, low)
        high = np.where(is_over, high, middle)

    damped = amplitudes * factors(high)[:, :, None]
    smoothed = scipy.fft.idst(damped, type=1, axis=1, norm="ortho")[:, :rounds]
    excess = np.maximum(variation_of(smoothed) / budget, 1)  # only rounding is left
    return smoothed / np.sqrt(excess)[:, None, None]
