"""A guess for what this frame clips and the others had hidden, such as sky behind a bird."""

from functools import lru_cache

import numpy as np

from hdrvideo.stages.samples import Samples

_ROWS = 18
_BLURS = (0.3, 0.04)  # of the picture's side: each mean is drawn towards the wider one before it
_PRIOR = 0.02  # the share of bright samples at which a mean counts as much as the wider one
_ABOVE_CLIP = 1.3  # of the clip level: the guess where there are no bright samples at all


def highlights(shortest: Samples | None, ceiling: float) -> np.ndarray:
    """RGB x rows x columns: the geometric mean of what the shortest exposure has above `ceiling` nearby."""
    mean = np.full((3, 1, 1), np.log(_ABOVE_CLIP * ceiling), np.float32)
    if shortest is not None:
        radiance = np.fmin(shortest.radiance, 1)
        is_bright = radiance > ceiling
        is_bright[..., 1:-1] &= is_bright[..., :-2] & is_bright[..., 2:]  # at an edge, a sample is a mixture
        terms = np.array([np.log(np.maximum(radiance, ceiling)) * is_bright, is_bright], np.float32)
        rows, columns = radiance.shape[1:]
        for sigma in _BLURS:
            total, weight = _blur(_ROWS, rows, sigma) @ terms @ _blur(columns, columns, sigma).T
            mean = (total + _PRIOR * mean) / (weight + _PRIOR)
    return np.exp(mean)


@lru_cache(maxsize=8)
def _blur(outputs: int, inputs: int, sigma: float) -> np.ndarray:
    distance = np.subtract.outer(*((np.arange(count) + 0.5) / count for count in (outputs, inputs)))
    weights = np.exp(-0.5 * (distance / sigma) ** 2) + 1e-12
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
