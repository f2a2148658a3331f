"""A profile's noise and levels as a few numbers, which cost far less at each pixel than its curves."""

import numpy as np

from hdrvideo.calibration.profile import NEAR_CLIP, Profile
from hdrvideo.ccrf.noise import CODING_ERROR

_FITTED_SIGNALS = np.linspace(2 / 255, NEAR_CLIP[1], 240)  # cameras and codecs crush what is darker
_LEAST_READ_NOISE = 1e-3  # of the noise near the clip level; it keeps black's variance above zero
_CRUSHING_RATIO = 1.5  # of the light at twice a dark code to that at the code: usually 2 or more


class Sensor:
    """Radiance is that of one exposure, which clips at 1.

    Attributes:
        codes, radiance, sigma: RGB x samples: the response and its noise, where they can be relied on.
        read, shot: A reading's variance is the first, plus the second times the radiance.
        code_noise: The typical standard deviation of a code value.
        black: For each channel, the code value below which a reading is only an upper bound.
        darkest: The radiance at `black`.
        is_crushing: Whether the camera hides most of that in its lowest code.
    """

    def __init__(self, profile: Profile) -> None:
        codes = profile.black + _FITTED_SIGNALS[:, None] * (profile.clip - profile.black)
        self.codes, self.radiance = codes.T, profile.light(codes).T
        curves = zip(self.radiance, profile.response, profile.noise, strict=True)
        self.sigma = np.array([np.interp(*rows) for rows in curves])
        self.read, self.shot = _noise(self.radiance, self.sigma)
        slopes = np.gradient(self.codes, axis=1) / np.gradient(self.radiance, axis=1)
        self.code_noise = float(np.median(self.sigma * slopes))
        self.black = codes[0] + CODING_ERROR
        self.darkest = profile.light(self.black)
        doubled = profile.light(2 * self.black - profile.black)
        self.is_crushing = bool(doubled.sum() < _CRUSHING_RATIO * self.darkest.sum())


def _noise(radiance: np.ndarray, sigma: np.ndarray) -> tuple[float, float]:
    is_usual = NEAR_CLIP[0] > _FITTED_SIGNALS
    levels, variance = radiance[:, is_usual].ravel(), sigma[:, is_usual].ravel() ** 2
    terms = levels[:, None] ** np.arange(2) / variance[:, None]
    read, shot = np.linalg.lstsq(terms, np.ones_like(variance), rcond=None)[0].tolist()
    read = max(read, _LEAST_READ_NOISE**2 * float(variance.max()))
    return read, max(shot, read)
