"""Small grey pictures for optical flow, in which two exposures look alike and noise is even."""

import math
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import noise
from hdrvideo.compute.jit import kernel
from hdrvideo.compute.threads import in_parallel
from hdrvideo.frame import Frame

_SMALLEST_SIDE = 16  # pixels: room for a patch to move in
_CEILING = 0.9  # of the clip level, since compression scatters a clipped area below it
_CRUSHED_CODES = 1 / 255  # above black, where compression leaves blocks and false colour
_UNRELIABLE_CODES = 3 / 255  # above black: too coarse to match by
_MOST_AVERAGING = 3  # compression's errors span pixels, so averaging reduces them no further than this
_LEVEL_GAIN = 1.5  # how much less noisy each level of a pyramid is taken to be
_CURVE_SAMPLES = 2048
_PIXELS_WORTH_A_THREAD = 400_000


class Guides:
    """Keeps each frame's guides for as long as the frame lives. They are `factor` times smaller."""

    def __init__(self, profile: Profile, factor: int) -> None:
        self._profile, self._factor = profile, factor
        least = max(profile.light(profile.black + _UNRELIABLE_CODES).max(), 2 * profile.noise[:, 0].max())
        self._range_stops = -math.log2(least)
        self._curves: dict[tuple[float, int, int], tuple[np.ndarray, np.ndarray]] = {}
        self._guides: WeakKeyDictionary[Frame, dict[float, list[np.ndarray]]] = WeakKeyDictionary()

    def of(self, frame: Frame, stops: float = 0) -> list[np.ndarray]:
        """A pyramid of the radiance that both this frame and one `stops` longer can record.

        The difference between the guides of such a pair has a standard deviation of 1, before a slight blur.
        """
        guides = self._guides.setdefault(frame, {})
        if stops not in guides:
            levels = [cv2.GaussianBlur(self._reduced(frame.pixels, stops), (3, 3), 0)]
            while min(levels[-1].shape) >= 2 * _SMALLEST_SIDE:
                levels.append(cv2.pyrDown(levels[-1]) * np.float32(_LEVEL_GAIN))
            guides[stops] = levels
        return guides[stops]

    def shared_stops(self, stops: float) -> float:
        """The range of radiance that two exposures this far apart both record."""
        return self._range_stops - abs(stops)

    def top(self, stops: float) -> float:
        """The value of what is clipped, once `of` has made such a guide."""
        return next(float(curve[:, -1].sum()) for key, (_, curve) in self._curves.items() if key[0] == stops)

    def _reduced(self, pixels: np.ndarray, stops: float) -> np.ndarray:
        factor, full_scale = self._factor, np.iinfo(pixels.dtype).max
        if min(missing := [side - _SMALLEST_SIDE * factor for side in pixels.shape[:2]]) < 0:
            pixels = np.pad(pixels, [(0, max(-side, 0)) for side in (*missing, 0)], mode="edge")
        height, width = pixels.shape[:2]
        shift = max((full_scale * factor**2).bit_length() - 12, 0)  # keeps the curve in the first-level cache
        if (key := (stops, full_scale, width)) not in self._curves:
            codes = (np.arange((full_scale * factor**2 >> shift) + 1) << shift) / (full_scale * factor**2)
            ceiling = self._profile.codes(_CEILING / 2 ** max(stops, 0)) * full_scale
            row = np.tile(np.rint(ceiling).astype(pixels.dtype), width)
            self._curves[key] = row, self._curve(stops, codes)
        ceiling, curve = self._curves[key]
        rows = pixels.reshape(height, -1).view()
        rows.flags.writeable = False  # one numba signature, whoever owns the memory
        sum_type = np.uint16 if full_scale * factor**2 < 2**16 else np.uint32
        guide = np.empty((height // factor, width // factor), np.float32)

        def reduce(start: int, stop: int) -> None:
            sums = np.empty((2, 3 * width), sum_type)
            _reduce(rows[start * factor :], factor, ceiling, shift, curve, sums, guide[start:stop])

        in_parallel(reduce, len(guide), _PIXELS_WORTH_A_THREAD // (factor * width))
        return guide

    def _curve(self, stops: float, codes: np.ndarray) -> np.ndarray:
        """For each channel, the variance-stabilising transform: the integral of one over the noise."""
        profile, ratio = self._profile, 2 ** abs(stops)
        radiance = _CEILING * np.linspace(0, 1, _CURVE_SAMPLES) ** 2  # at the longer exposure
        floor = profile.light(profile.black + _CRUSHED_CODES) * ratio
        seen = np.maximum(profile.light(codes[:, None]) * 2 ** max(stops, 0), np.minimum(floor, _CEILING / 2))
        curves = []
        for channel in range(3):
            long, short = (noise(profile, channel, radiance / gain, [0]) * gain for gain in (1, ratio))
            stable = np.cumsum(np.gradient(radiance) / np.hypot(long, short))
            curves.append(np.interp(seen[:, channel], radiance, stable))
        return (np.array(curves) * min(self._factor, _MOST_AVERAGING) / 3**0.5).astype(np.float32)


@kernel
def _reduce(
    rows: np.ndarray,
    factor: int,
    ceiling: np.ndarray,
    shift: int,
    curve: np.ndarray,
    sums: np.ndarray,
    guide: np.ndarray,
) -> None:
    """Codes are clipped before they are averaged, or the outline of what clips would differ by exposure."""
    length, columns, blocks = 3 * factor * guide.shape[1], sums[0], sums[1]
    red, green, blue = curve[0], curve[1], curve[2]
    for j in range(guide.shape[0]):
        for x in range(length):
            columns[x] = blocks[x] = 0
        for k in range(factor):
            row = rows[j * factor + k]
            for x in range(length):
                columns[x] += min(row[x], ceiling[x])
        for k in range(factor):
            shifted = columns[3 * k :]
            for x in range(length - 3 * k):
                blocks[x] += shifted[x]
        out, greens, blues, bits = guide[j], blocks[1:], blocks[2:], np.uint64(shift)
        for i in range(len(out)):
            at = np.uint64(3 * factor * i)  # numba checks a signed index for wrapping
            out[i] = red[blocks[at] >> bits] + green[greens[at] >> bits] + blue[blues[at] >> bits]
