"""Ghost rejection: what a table gives when its two inputs contradict each other."""

from typing import Literal

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import CODING_ERROR, CURVE_ERROR, ghost_weight, noise, probably_clipped
from hdrvideo.ccrf.plan import Pair
from hdrvideo.compute.maths import mix

__all__ = ["CODING_ERROR", "CURVE_ERROR", "Trust", "fall_back"]

Trust = Literal["short", "long"]


def fall_back(
    table: np.ndarray,
    profile: Profile,
    channel: int,
    pair: Pair,
    trust: Trust | None,
    signals: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Where a pair is contradictory, replace the table's signal by what the trusted input shows alone.

    `signals` are those of the table's rows (short) and columns (long). Whichever is trusted, and with None
    too, a long input near its clip level is replaced by a short one that shows more radiance.
    """
    response = profile.response[channel]
    grid = np.linspace(0, 1, len(response))
    short, long = (np.interp(side, grid, response) for side in signals)
    ratio, short_alone = 2**pair.stops, signals[0][:, None]
    short_variance = noise(profile, channel, short, pair.short, CODING_ERROR)[:, None] ** 2
    long_variance = (noise(profile, channel, long, pair.long, CODING_ERROR) / ratio) ** 2
    short, long = short[:, None], long / ratio
    long_alone = np.interp(long, response, grid)

    ghost = ghost_weight(*(side.astype(np.float32) for side in (short, long, short_variance + long_variance)))
    if trust == "short":
        return mix(table, short_alone, ghost)
    overexposed = probably_clipped(signals[1]) * (short > long)
    fallback = mix(long_alone if trust == "long" else table, short_alone, overexposed)
    return mix(table, fallback, ghost)
