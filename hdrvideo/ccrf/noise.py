"""How noisy a table's inputs are, whether frames or merges of frames."""

from collections.abc import Sequence

import numpy as np

from hdrvideo.calibration.profile import Profile


def noise(
    profile: Profile, channel: int, light: np.ndarray, members: Sequence[float], slack: float = 0
) -> np.ndarray:
    """The standard deviation of light, in the best merge of exposures `members` stops above the first.

    `slack` adds that much deviation to every tone.
    """
    response, ceiling = profile.response[channel], profile.response[channel, -1]
    tones = np.linspace(0, 1, len(response))
    spread = np.hypot(
        profile.noise[channel], np.ptp(np.interp([tones - slack, tones + slack], tones, response), axis=0) / 2
    )
    information = np.zeros_like(light)
    for index, stops in enumerate(members):
        seen = light * 2**stops
        sigma = np.interp(seen, response, spread) * np.sqrt(np.maximum(seen / ceiling, 1))
        information += np.where((seen < ceiling) | (index == 0), (2**stops / sigma) ** 2, 0)
    return information**-0.5
