"""The merge for a camera in which one clipped channel disturbs the other two.

Each table gets a fallback, which takes the short input wherever that is a usable reading. A pixel's three
channels change over to it together, by one weight that follows the long input's brightest channel.
"""

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import CODING_ERROR, noise, probably_clipped
from hdrvideo.ccrf.plan import Pair
from hdrvideo.ccrf.robust import Trust, contradiction
from hdrvideo.compute.maths import mix, smoothstep

# Signals: the last two thirds of a stop before clipping. A shorter changeover shows as an edge, and a longer
# one gives up the long exposure where it is still right, and the cleaner of the two.
FADE = (0.8, 1.0)
# Noise averages out over an area and a wrong colour does not, so the short input is preferred until its
# noise is this many times the crosstalk. It is not used at all at twice that.
_NOISE_PER_CROSSTALK = 3
_MAX_NOISE_STOPS = 0.35  # twice this is the noise of a reading that cannot be told from black
_GREEN = 1  # stands for whichever channel is brightest


def fallback_table(
    table: np.ndarray, profile: Profile, channel: int, pair: Pair, signals: np.ndarray
) -> np.ndarray:
    """`table` for pixels whose long input clips in some channel. `signals` are those of its rows."""
    response = profile.response[channel]
    grid = np.linspace(0, 1, len(response))
    sigma = noise(profile, channel, response, pair.short, CODING_ERROR)
    # The noise is taken at the reading and at the estimate: crushed blacks have it at the reading alone.
    spread = np.maximum(np.interp(signals, grid, sigma)[:, None], np.interp(table, grid, sigma))
    stops = spread / np.maximum(np.interp(table, grid, response), response[1]) / np.log(2)
    limit = min(_NOISE_PER_CROSSTALK * profile._crosstalk, _MAX_NOISE_STOPS)
    return mix(signals[:, None], table, smoothstep(limit, 2 * limit, stops))


def fallback_weights(profile: Profile, pair: Pair, trust: Trust | None, signals: np.ndarray) -> np.ndarray:
    """The fallback's weight, for `signals` of the short (rows) and long inputs' brightest channels.

    A trusted long input keeps its place where the short one shows something else.
    """
    weights = np.tile(smoothstep(*FADE, signals), (len(signals), 1))
    if trust == "long":
        ghost, short_is_brighter = contradiction(profile, _GREEN, pair, (signals, signals))
        weights *= 1 - ghost * (1 - probably_clipped(signals) * short_is_brighter)
    return weights
