"""Ghost rejection: what a table gives when its two inputs contradict each other."""

from typing import Literal

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import CODING_ERROR, ghost_weight, noise, probably_clipped
from hdrvideo.ccrf.plan import Pair
from hdrvideo.compute.maths import mix

Trust = Literal["short", "long"]


def contradiction(
    profile: Profile, channel: int, pair: Pair, signals: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """For a table's cells: the ghost weight, and whether the short input shows more radiance than the long.

    `signals` are those of the table's rows (short) and columns (long).
    """
    response, ratio = profile.response[channel], 2**pair.stops
    short, long = (np.interp(side, np.linspace(0, 1, len(response)), response) for side in signals)
    short_variance = noise(profile, channel, short, pair.short, CODING_ERROR)[:, None] ** 2
    long_variance = (noise(profile, channel, long, pair.long, CODING_ERROR) / ratio) ** 2
    short, long = short[:, None], long / ratio
    ghost = ghost_weight(*(side.astype(np.float32) for side in (short, long, short_variance + long_variance)))
    return ghost, short > long


def reject_ghosts(
    table: np.ndarray,
    profile: Profile,
    channel: int,
    pair: Pair,
    trust: Trust | None,
    signals: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Where a pair is contradictory, replace the table's signal by what the trusted input shows alone.

    Whichever is trusted, and with None too, a long input near its clip level is replaced by a short one
    that shows more radiance.
    """
    ghost, short_is_brighter = contradiction(profile, channel, pair, signals)
    short_alone = signals[0][:, None]
    if trust == "short":
        return mix(table, short_alone, ghost)
    response = profile.response[channel]
    grid = np.linspace(0, 1, len(response))
    long_alone = np.interp(np.interp(signals[1], grid, response) / 2**pair.stops, response, grid)
    overexposed = probably_clipped(signals[1]) * short_is_brighter
    return mix(table, mix(long_alone if trust == "long" else table, short_alone, overexposed), ghost)
