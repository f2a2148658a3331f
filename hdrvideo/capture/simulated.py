"""A simulated image sensor."""

import numpy as np

from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute.jit import kernel

EXPOSURES_S = (0.0004, 0.0032, 0.0256)  # 0, 3 and 6 EV: the scene's clouds, its view and its room
CLIP_NIT_SECONDS = 0.95

_FULL_WELL, _READ_NOISE = 4000.0, 3.0  # electrons
_STEPS = 64  # of the table of codes, for each unit of root electrons
_NOISE_OFFSETS = 1 << 18


class Sensor:
    """Turns light into 8-bit sRGB, with shot and read noise.

    The root of (electrons + read variance) has a deviation of 1/2 at every level (Anscombe's transform),
    so one stock of Gaussian numbers, read from a new place each time, serves every frame.
    """

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self._noise = np.empty(0, np.float32)
        roots = (np.arange(int((_FULL_WELL**0.5 + 1) * _STEPS)) + 0.5) / _STEPS
        light = (roots**2 - _READ_NOISE**2 - 0.25) / _FULL_WELL  # the noise adds its variance to the square
        self._codes = np.rint(255 * srgb_from_linear(np.clip(light, 0, 1))).astype(np.uint8)

    def shoot(self, radiance: np.ndarray, exposure_s: float) -> np.ndarray:
        """A new uint8 frame of `radiance`, in nits. It clips at `CLIP_NIT_SECONDS / exposure_s`."""
        nits = np.ascontiguousarray(radiance, np.float32).reshape(-1)
        if len(self._noise) < len(nits) + _NOISE_OFFSETS:
            self._noise = self._rng.standard_normal(len(nits) + _NOISE_OFFSETS, np.float32) / 2
        noise = self._noise[self._rng.integers(_NOISE_OFFSETS) :]
        frame = np.empty(radiance.shape, np.uint8)
        electrons_per_nit = np.float32(_FULL_WELL * exposure_s / CLIP_NIT_SECONDS)
        _expose(nits, electrons_per_nit, noise, self._codes, frame.reshape(-1))
        return frame


@kernel
def _expose(
    nits: np.ndarray, electrons_per_nit: np.float32, noise: np.ndarray, codes: np.ndarray, out: np.ndarray
) -> None:
    last = np.float32(len(codes) - 1)
    for i in range(len(nits)):
        root = np.sqrt(nits[i] * electrons_per_nit + np.float32(_READ_NOISE**2)) + noise[i]
        step = root * np.float32(_STEPS)
        out[i] = codes[min(np.uint32(min(step, last) if step > 0 else np.float32(0)), np.uint32(last))]
