"""What a table says when its two inputs cannot both be right."""

from typing import Literal

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import noise
from hdrvideo.ccrf.plan import Pair
from hdrvideo.compute.maths import Number, mix, smoothstep, sqrt

Trust = Literal["short", "long"]

_SIGMAS = 2.5
CURVE_ERROR = 0.1  # of the light: no profile or ratio is exact
CODING_ERROR = 2 / 255  # beside an edge, compression and chroma subsampling err far beyond the usual noise
# They also scatter a clipped area over the tones just below 1.
_NEAR_CLIP = (0.88, 0.97)


def doubt(first: Number, second: Number, variance: Number) -> Number:
    """0 while noise explains the difference between two measures of light, rising to 1 at twice that."""
    allowed = sqrt(_SIGMAS**2 * variance + (CURVE_ERROR / 2 * (first + second)) ** 2)
    return smoothstep(1, 2, abs(first - second) / allowed)


def probably_clipped(tone: Number) -> Number:
    return smoothstep(*_NEAR_CLIP, tone)


def fall_back(
    table: np.ndarray,
    profile: Profile,
    channel: int,
    pair: Pair,
    trust: Trust | None,
    tones: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Where a pair is contradictory, replace the table's tone by what the trusted input shows alone.

    `tones` are those of the table's rows (short) and columns (long). Whichever is trusted, and with None
    too, a long input near its clip level gives way to a short one that shows more light.
    """
    response = profile.response[channel]
    evenly = np.linspace(0, 1, len(response))
    short, long = (np.interp(side, evenly, response) for side in tones)
    ratio, short_alone = 2**pair.stops, tones[0][:, None]
    short_variance = noise(profile, channel, short, pair.short, CODING_ERROR)[:, None] ** 2
    long_variance = (noise(profile, channel, long, pair.long, CODING_ERROR) / ratio) ** 2
    short, long = short[:, None], long / ratio
    long_alone = np.interp(long, response, evenly)

    doubted = doubt(*(side.astype(np.float32) for side in (short, long, short_variance + long_variance)))
    if trust == "short":
        return mix(table, short_alone, doubted)
    gives_way = probably_clipped(tones[1]) * (short > long)
    fallback = mix(long_alone if trust == "long" else table, short_alone, gives_way)
    return mix(table, fallback, doubted)
