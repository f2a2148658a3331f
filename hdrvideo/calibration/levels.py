"""The codes at which a camera's channels start and stop responding to light."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hdrvideo.calibration.samples import CODE, Samples

_MIN_PATCHES = 20  # fewer may be hot pixels or ringing
_SAME_CLIP = 8 * CODE  # channels whose clip levels are closer differ by coding noise alone
_PEAK_WIDTH = 4 * CODE  # below the highest code: where the histogram's peak of clipped pixels lies
_MIN_CLIPPED_SHARE = 0.002  # of the patches: a smaller peak is only the brightest thing in the scene
# A pixel is over-exposed if the shorter exposure is this factor and this much above where that peak begins.
_OVEREXPOSED, _OVEREXPOSED_NOISE = 1.15, 2 * CODE
_MAX_SCATTER = 20 * CODE  # compression darkens a clipped pixel by less; anything darker has moved
_SCATTERED_SHARE = 0.03  # of the over-exposed pixels may read below the clip level

_MAX_BLACK = 0.25  # of the clip level: four times that of limited-range video
_DARK_SHARE = 0.05  # of the patches: the stack in which these are darkest shows black best
_BRIGHTER = 2 * CODE  # a smaller rise in the mean code may be noise
_BLACK_WIDTH = 6 * CODE  # above the darkest code: how far noise spreads black
_NEAR_BLACK = 10 * CODE  # a black level further below every reading is a toe, extrapolated
_FOOT, _MIN_FOOT = 30 * CODE, 3 * CODE  # the straight part of a comparagram, and the least that gives a slope

# A floor adds to this power of the code. Stray light would add to the power 2.2, and noise fades sooner.
_FLOOR_POWER = 3
_FLOOR_RANK, _BRIGHT_RANK = (
    0.1,
    0.9,
)  # of the patches: one at the floor, and one that shows the exposure ratio
_MAX_SHORT_SHARE = 0.5  # of the longer exposure: nearer to 1, the floor would be noise divided by noise


@dataclass(frozen=True)
class CodeLevels:
    """Black and clip codes for each channel, as in `Profile`.

    Attributes:
        scatter: How far coding scatters clipped pixels below the highest code.
        noise_floor: `black` is not an offset to all codes, but the mean of noise that was cut off at zero.
            That lifts only the darkest codes, and most in the channels that white balance amplifies.
    """

    black: np.ndarray
    clip: np.ndarray
    scatter: float = 0.0
    noise_floor: bool = False

    def signal(self, codes: np.ndarray, channel: np.ndarray | int) -> np.ndarray:
        """Codes from 0 at black to 1 where the *last* channel clips, so that channels can share a curve."""
        power = _FLOOR_POWER if self.noise_floor else 1
        black, top = self.black[channel] ** power, self.clip.max() ** power
        return (np.maximum(codes**power - black, 0) / (top - black)) ** (1 / power)

    def span(self, channel: np.ndarray | int) -> np.ndarray:
        return self.clip.max() - self.black[channel]

    def floor_error(self, codes: np.ndarray, channel: int) -> np.ndarray:
        """How far `signal` may be off: a noise floor's shape is known to about half of what it adds."""
        return self.noise_floor * (codes / self.clip.max() - self.signal(codes, channel)) / 2


def measure_levels(brackets: Sequence[Samples], black: np.ndarray | None = None) -> CodeLevels:
    """Measure both levels, or only the clip level when a dark frame has given `black`."""
    clip, ceiling = np.array([_clip(brackets, channel) for channel in range(3)]).T
    scatter = float(np.mean(ceiling - clip))
    if np.ptp(clip) < _SAME_CLIP * clip.max():  # a difference would only tint the highlights
        clip[:] = clip.min()
    if black is None:
        black = clip * _black(*_darkest_pair(brackets, clip))
    return CodeLevels(black, clip, scatter)


def as_noise_floor(brackets: Sequence[Samples], levels: CodeLevels) -> CodeLevels:
    """The other explanation of a raised black, with each channel's floor measured accordingly.

    To the power `_FLOOR_POWER`, a code is the floor plus a part that grows with the exposure.
    """
    pair = np.array(_darkest_pair(brackets, np.ones(3)))
    short, long = np.quantile(pair, _FLOOR_RANK, axis=-1) ** _FLOOR_POWER
    bright_short, bright_long = np.quantile(pair.mean(axis=1), _BRIGHT_RANK, axis=-1) ** _FLOOR_POWER
    share = min(bright_short / max(bright_long, 1e-12), _MAX_SHORT_SHARE)
    floor = (np.maximum(short - share * long, 0) / (1 - share)) ** (1 / _FLOOR_POWER)
    return replace(levels, black=np.minimum(floor, _MAX_BLACK * levels.clip), noise_floor=True)


def _clip(brackets: Sequence[Samples], channel: int) -> tuple[float, float]:
    """The code that nearly every over-exposed pixel reaches, and the highest. Lossy coding parts them."""
    longest = np.concatenate([samples.median[-1, channel] for samples in brackets])
    ceiling = np.sort(longest)[-min(_MIN_PATCHES, len(longest))]
    readings = []
    for samples in brackets:
        for frame in range(len(samples.median) - 1):
            short, long = samples.median[frame : frame + 2, channel]
            clipped_share = np.mean(long >= ceiling * (1 - _PEAK_WIDTH))
            if clipped_share > _MIN_CLIPPED_SHARE:
                beyond_knee = (
                    _OVEREXPOSED * np.quantile(short, 1 - clipped_share) + _OVEREXPOSED_NOISE * ceiling
                )
                over = samples.centre[frame + 1, channel, short > beyond_knee]
                readings.append(over[over > ceiling * (1 - _MAX_SCATTER)])
    if sum(map(len, readings)) < _MIN_PATCHES or ceiling == 0:
        return 1.0, 1.0
    code = np.quantile(np.concatenate(readings), _SCATTERED_SHARE, method="lower")
    return round(float(code) * 65535) / 65535, max(float(ceiling), float(code))


def _darkest_pair(brackets: Sequence[Samples], clip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The darkest frame, and the first that is clearly brighter or else the brightest, relative to `clip`."""
    darkest = min(brackets, key=lambda samples: np.quantile(samples.median[0], _DARK_SHARE))
    frames = darkest.median / clip[:, None]
    means = frames.mean(axis=(1, 2))
    return frames[0], frames[np.argmax(means >= min(means[0] + _BRIGHTER, means.max()))]


def _black(shorter: np.ndarray, longer: np.ndarray) -> np.ndarray:
    """The code that more exposure leaves where it is: the foot of the comparagram, on its diagonal."""
    ranks = np.linspace(0.005, 0.995, 199)
    black, distance = np.zeros(3), np.zeros(3)
    for channel in range(3):
        short, long = np.quantile(shorter[channel], ranks), np.quantile(longer[channel], ranks)
        unchanged = (long - short < CODE / 2) & (short < min(short[0] + _BLACK_WIDTH, _MAX_BLACK))
        black[channel] = np.median(short[unchanged]) if unchanged.any() else _crossing(short, long)
        distance[channel] = short[0] - black[channel]
    # A toe also points at a raised black, so some channel must come close to it.
    return black if (distance[black > 0] < _NEAR_BLACK).any() else np.zeros(3)


def _crossing(short: np.ndarray, long: np.ndarray) -> float:
    """Where a line through the darkest matched codes meets the diagonal, if clearly above 0."""
    foot = long <= long[0] + _FOOT
    if min(np.ptp(short[foot]), np.ptp(long[foot])) < _MIN_FOOT:
        return 0.0
    slope, offset = np.polyfit(long[foot], short[foot], 1)
    crossing = min(offset / max(1 - slope, 0.1), short[0])
    return float(crossing) if _MIN_FOOT < crossing < _MAX_BLACK else 0.0
