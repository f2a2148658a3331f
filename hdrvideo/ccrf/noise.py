"""How far a reading may be from the true radiance: noise, coding and calibration errors, and clipping."""

from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.profile import NEAR_CLIP as NEAR_CLIP
from hdrvideo.calibration.profile import Profile
from hdrvideo.compute.maths import Number, smoothstep, sqrt

CURVE_ERROR = 0.1  # a share of the radiance: no response or exposure ratio is exact
CODING_ERROR = 2 / 255  # in signal: beside an edge, compression errs far beyond the usual noise
_GHOST_SIGMAS = 2.5  # standard deviations: noise alone goes beyond this in about 1% of pixels


def noise(
    profile: Profile, channel: int, radiance: np.ndarray, members: Sequence[float], slack: float = 0
) -> np.ndarray:
    """The standard deviation of radiance, in the best merge of exposures `members` stops above the first.

    `slack` adds that much deviation to every signal.
    """
    response, ceiling = profile.response[channel], profile.response[channel, -1]
    grid = np.linspace(0, 1, len(response))
    spread = np.hypot(
        profile.noise[channel], np.ptp(np.interp([grid - slack, grid + slack], grid, response), axis=0) / 2
    )
    information = np.zeros_like(radiance)
    for index, stops in enumerate(members):
        seen = radiance * 2**stops
        sigma = np.interp(seen, response, spread) * np.sqrt(np.maximum(seen / ceiling, 1))
        information += np.where((seen < ceiling) | (index == 0), (2**stops / sigma) ** 2, 0)
    return information**-0.5


def ghost_weight(first: Number, second: Number, variance: Number) -> Number:
    """0 while noise explains the difference between two measures of radiance, rising to 1 at twice that."""
    allowed = sqrt(_GHOST_SIGMAS**2 * variance + (CURVE_ERROR / 2 * (first + second)) ** 2)
    return smoothstep(1, 2, abs(first - second) / allowed)


def probably_clipped(signal: Number) -> Number:
    return smoothstep(*NEAR_CLIP, signal)
