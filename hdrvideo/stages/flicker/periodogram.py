"""A least-squares periodogram, as Lomb and Scargle's, with weights and with other terms fitted too."""

import math

import numpy as np

from hdrvideo.compute.jit import kernel

_RIDGE = 1e-6  # on the other terms, which may be zero or alike


@kernel
def periodogram(
    terms: np.ndarray, weights: np.ndarray, frequencies: np.ndarray, prior: float
) -> tuple[np.ndarray, float]:
    """The weighted sum of squares that each sinusoid explains, and the sum that there is to explain.

    Args:
        terms: Each row but the last is fitted along with the sinusoid. The last is the data. It is changed.
        frequencies: In cycles over the whole row.
        prior: One over the variance of an amplitude.
    """
    whole = _orthogonalise(terms, weights)
    sums, explained = _transforms(terms, weights, frequencies), np.empty(len(frequencies))
    total, data = 0.0, len(terms) - 1
    for weight in weights:
        total += weight
    for n in range(len(explained)):
        cc, ss, cs = total - sums[-1, 1, n] + prior, sums[-1, 1, n] + prior, sums[-1, 0, n]
        for k in range(data):
            cos, sin = sums[k, 0, n], sums[k, 1, n]
            cc, ss, cs = cc - cos * cos, ss - sin * sin, cs - cos * sin
        cos, sin = sums[data, 0, n], sums[data, 1, n]
        explained[n] = (ss * cos * cos - 2 * cs * cos * sin + cc * sin * sin) / (cc * ss - cs * cs)
    return explained, whole


@kernel
def _orthogonalise(terms: np.ndarray, weights: np.ndarray) -> float:
    """By Gram and Schmidt's process. The last row keeps its size, whose square is returned."""
    product = 0.0
    for k in range(len(terms)):
        for other in range(k + 1):
            product = 0.0
            for i in range(len(weights)):
                product += terms[k, i] * terms[other, i] * weights[i]
            for i in range(len(weights)):
                if other < k:
                    terms[k, i] -= product * terms[other, i]
                elif k < len(terms) - 1:
                    terms[k, i] /= math.sqrt(product + _RIDGE)
    return product


@kernel
def _transforms(terms: np.ndarray, weights: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """For each term, and then for the sine itself: its weighted products with each cosine and sine.

    The waves are turned from sample to sample, which is quicker than reading a table that is not cached.
    """
    count = len(frequencies)
    sums, waves, turns = np.zeros((len(terms) + 1, 2, count)), np.empty((2, count)), np.empty((2, count))
    for n in range(count):
        angle = 2 * math.pi * frequencies[n] / len(weights)
        waves[0, n], waves[1, n], turns[0, n], turns[1, n] = 1, 0, math.cos(angle), math.sin(angle)
    cos, sin, turn_cos, turn_sin = waves[0], waves[1], turns[0], turns[1]
    for i in range(len(weights)):
        for k in range(len(sums)):
            by_cos, by_sin, is_term = sums[k, 0], sums[k, 1], k < len(terms)
            value = weights[i] * (terms[k, i] if is_term else 1)
            for n in range(count):
                factor = value if is_term else value * sin[n]
                by_cos[n], by_sin[n] = by_cos[n] + factor * cos[n], by_sin[n] + factor * sin[n]
        for n in range(count):
            turned = cos[n] * turn_cos[n] - sin[n] * turn_sin[n]
            cos[n], sin[n] = turned, sin[n] * turn_cos[n] + cos[n] * turn_sin[n]
    return sums
