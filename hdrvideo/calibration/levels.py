"""The codes at which a camera's channels start and stop responding to light."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdrvideo.calibration.samples import CODE, Samples

_MIN_PATCHES = 20


@dataclass(frozen=True)
class Levels:
    """Black and clip codes for each channel, as in `Profile`."""

    black: np.ndarray
    clip: np.ndarray

    def signal(self, codes: np.ndarray, channel: np.ndarray | int) -> np.ndarray:
        """Codes from 0 at black to 1 where the *last* channel clips, so that channels can share a curve."""
        return (codes - self.black[channel]) / self.span(channel)

    def span(self, channel: np.ndarray | int) -> np.ndarray:
        return self.clip.max() - self.black[channel]


def measure_levels(brackets: Sequence[Samples], black: np.ndarray | None = None) -> Levels:
    """Measure both levels, or only the clip level when a dark frame has given `black`."""
    clip = np.array([_clip(brackets, channel) for channel in range(3)])
    if np.ptp(clip) < 8 * CODE * clip.max():  # coding noise: a difference would only tint the highlights
        clip[:] = clip.min()
    if black is None:
        darkest = min(brackets, key=lambda samples: np.quantile(samples.median[0], 0.05))
        black = np.array([_black(darkest.median[:, channel] / clip[channel]) for channel in range(3)]) * clip
    return Levels(black, clip)


def _clip(brackets: Sequence[Samples], channel: int) -> float:
    """The code that nearly every over-exposed pixel reaches. Lossy coding puts it below the ceiling."""
    longest = np.concatenate([samples.median[-1, channel] for samples in brackets])
    ceiling = np.sort(longest)[-min(_MIN_PATCHES, len(longest))]
    readings = []
    for samples in brackets:
        median, centre = samples.median[:, channel], samples.centre[:, channel]
        for short, long, reading in zip(median, median[1:], centre[1:], strict=False):
            piled = np.mean(long >= ceiling * (1 - 4 * CODE))
            if piled > 0.002:
                knee = np.quantile(short, 1 - piled)
                over = (short > 1.15 * knee + 2 * CODE * ceiling) & (reading > ceiling * (1 - 20 * CODE))
                readings.append(reading[over])
    if sum(map(len, readings)) < _MIN_PATCHES or ceiling == 0:
        return 1.0
    code = np.quantile(np.concatenate(readings), 0.03, method="lower")
    return round(float(code) * 65535) / 65535


def _black(frames: np.ndarray) -> float:
    """The code that more exposure leaves where it is: the foot of the comparagram, on its diagonal."""
    brighter = frames[
        np.argmax(frames.mean(axis=1) >= min(frames[0].mean() + 2 * CODE, frames.mean(axis=1).max()))
    ]
    ranks = np.linspace(0.005, 0.995, 199)
    short, long = np.quantile(frames[0], ranks), np.quantile(brighter, ranks)
    unmoved = (long - short < 0.5 * CODE) & (short < 0.25)
    if unmoved.any():
        return float(np.median(short[unmoved]))
    foot = long <= long[0] + 30 * CODE
    if np.ptp(short[foot]) < 3 * CODE:
        return 0.0
    slope, offset = np.polyfit(long[foot], short[foot], 1)
    crossing = offset / max(1 - slope, 0.1)
    # A toe also points at a raised black, so only a short extrapolation is believed.
    return float(min(crossing, short[0])) if max(3 * CODE, short[0] - 12 * CODE) < crossing < 0.25 else 0.0
