"""Small grey pictures for optical flow, in which two exposures look alike and noise is even."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy import uint64

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import noise
from hdrvideo.compute.cpu.prefetch import prefetch
from hdrvideo.compute.jit import kernel
from hdrvideo.compute.threads import in_parallel
from hdrvideo.frame import Frame
from hdrvideo.stages.motion.planes import mirrored

_SMALLEST_SIDE = 16  # pixels: room for a patch to move in
_CEILING = 0.9  # of the clip level, since compression scatters a clipped area below it
_SHARED_CEILING = 0.75  # between two exposures: errors in the response above this would look like motion
_CRUSHED_CODES = 1 / 255  # above black, where compression leaves blocks and false colour
_UNRELIABLE_CODES = 3 / 255  # above black: too coarse to match by
_MOST_AVERAGING = 3  # compression's errors span pixels, so averaging reduces them no further than this
_LEVEL_GAIN = 1.5  # how much less noisy each level of a pyramid is taken to be
_CURVE_SAMPLES = 2048
_PIXELS_WORTH_A_THREAD = 450_000


class Pyramid(NamedTuple):
    """Its levels lie end to end in `pixels`, the finest first. `shapes` has a row for each."""

    pixels: np.ndarray
    shapes: np.ndarray

    @property
    def finest(self) -> np.ndarray:
        height, width = self.shapes[0].tolist()
        return self.pixels[: height * width].reshape(height, width)


class Guides:
    """Keeps each frame's guides for as long as the frame lives. They are `factor` times smaller."""

    def __init__(self, profile: Profile, factor: int) -> None:
        self._profile, self._factor = profile, factor
        least = max(profile.light(profile.black + _UNRELIABLE_CODES).max(), 2 * profile.noise[:, 0].max())
        self._range_stops = -math.log2(least)
        self._tables: dict[tuple[float, ...], tuple[np.ndarray, np.ndarray]] = {}  # ceilings and curves
        self._tops: dict[float, float] = {}
        # Each stays a plain picture until its pyramid is wanted.
        self._guides: WeakKeyDictionary[Frame, dict[float, Pyramid | np.ndarray]] = WeakKeyDictionary()
        self._asked: dict[int, dict[float, None]] = {}  # by slot: the stops of its guides, in that order

    def of(self, frame: Frame, stops: float = 0) -> Pyramid:
        """A pyramid of the radiance that both this frame and one `stops` longer can record.

        The difference between the guides of such a pair has a standard deviation of 1, before a slight blur.
        """
        if stops not in (guides := self._guides.setdefault(frame, {})):
            asked = self._asked.setdefault(frame.slot, {})
            asked[stops] = None
            missing = [each for each in asked if each not in guides]  # made together, to read the frame once
            guides |= zip(missing, self._reduced(frame.pixels, missing), strict=True)
        if not isinstance(guide := guides[stops], Pyramid):
            guide = guides[stops] = _pyramid(guide)
        return guide

    def shared_stops(self, stops: float) -> float:
        """The range of radiance that two exposures this far apart both record."""
        return self._range_stops - abs(stops)

    def top(self, stops: float) -> float:
        """The value of what is clipped, once `of` has made such a guide."""
        return self._tops[stops]

    def _reduced(self, pixels: np.ndarray, stops: Sequence[float]) -> np.ndarray:
        factor, full_scale = self._factor, np.iinfo(pixels.dtype).max
        if min(missing := [side - _SMALLEST_SIDE * factor for side in pixels.shape[:2]]) < 0:
            pixels = np.pad(pixels, [(0, max(-side, 0)) for side in (*missing, 0)], mode="edge")
        height, width = pixels.shape[:2]
        shift = max((full_scale * factor**2).bit_length() - 12, 0)  # keeps the curve in the first-level cache
        if (key := (*stops, full_scale, width)) not in self._tables:
            codes = (np.arange((full_scale * factor**2 >> shift) + 1) << shift) / (full_scale * factor**2)
            limits = [self._profile.codes(_ceiling(each) / 2 ** max(each, 0)) * full_scale for each in stops]
            curves = np.array([self._curve(each, codes) for each in stops])
            self._tables[key] = np.tile(np.rint(limits).astype(pixels.dtype), width), curves
            self._tops |= zip(stops, curves[..., -1].sum(axis=1).tolist(), strict=True)
        (ceilings, curves), rows = self._tables[key], pixels.reshape(height, -1).view()
        rows.flags.writeable = False  # one numba signature, whoever owns the memory
        sum_type = np.uint16 if full_scale * factor**2 < 2**16 else np.uint32
        sharp = np.empty((len(stops), height // factor, width // factor), np.float32)

        def reduce(start: int, stop: int) -> None:
            _reduce(rows, factor, ceilings, shift, curves, np.empty(3 * width, sum_type), sharp, start, stop)

        in_parallel(reduce, height // factor, _PIXELS_WORTH_A_THREAD // (factor * width))
        return sharp

    def _curve(self, stops: float, codes: np.ndarray) -> np.ndarray:
        """For each channel, the variance-stabilising transform: the integral of one over the noise."""
        profile, ratio = self._profile, 2 ** abs(stops)
        radiance = _ceiling(stops) * np.linspace(0, 1, _CURVE_SAMPLES) ** 2  # at the longer exposure
        floor = profile.light(profile.black + _CRUSHED_CODES) * ratio
        seen = np.maximum(
            profile.light(codes[:, None]) * 2 ** max(stops, 0), np.minimum(floor, radiance[-1] / 2)
        )
        curves = []
        for channel in range(3):
            long, short = (noise(profile, channel, radiance / gain, [0]) * gain for gain in (1, ratio))
            stable = np.cumsum(np.gradient(radiance) / np.hypot(long, short))
            curves.append(np.interp(seen[:, channel], radiance, stable))
        return (np.array(curves) * min(self._factor, _MOST_AVERAGING) / 3**0.5).astype(np.float32)


def _pyramid(sharp: np.ndarray) -> Pyramid:
    shapes = [sharp.shape]
    while min(shapes[-1]) >= 2 * _SMALLEST_SIDE:
        shapes.append(((shapes[-1][0] + 1) // 2, (shapes[-1][1] + 1) // 2))
    _fill_pyramid(sharp, levels := np.empty(sum(map(math.prod, shapes)), np.float32))
    return Pyramid(levels, np.array(shapes, np.int64))


def _ceiling(stops: float) -> float:
    return _SHARED_CEILING if stops else _CEILING


@kernel
def _reduce(
    rows: np.ndarray,
    factor: int,
    ceilings: np.ndarray,
    shift: int,
    curves: np.ndarray,
    sums: np.ndarray,
    guides: np.ndarray,
    start: int,
    stop: int,
) -> None:
    blocks = np.empty(len(sums) - 3 * (factor - 1), sums.dtype)
    codes, share = rows.reshape(-1), factor * len(sums) // len(guides)
    for j in range(start, stop):
        for n in range(len(guides)):
            coming = codes[(j + 1) * factor * len(sums) + n * share :][:share]
            _add_rows(rows[j * factor : (j + 1) * factor], ceilings[n], sums)
            _add_columns(sums, factor, blocks)
            _look_up(blocks, factor, shift, curves[n], guides[n, j], coming)


@kernel
def _add_rows(rows: np.ndarray, ceiling: np.ndarray, sums: np.ndarray) -> None:
    """Codes are clipped before they are averaged, or the outline of what clips would differ by exposure."""
    first, last, is_odd = rows[0], rows[-1], len(rows) % 2 == 1
    # Two at a time, since stores are the limit. Of an odd number, the first goes alone.
    for x in range(len(sums)):
        sums[x] = min(first[x], ceiling[x]) + (0 if is_odd else min(last[x], ceiling[x]))
    for k in range(1, len(rows) - 1, 2):
        upper, lower = rows[k], rows[k + 1]
        for x in range(len(sums)):
            sums[x] += min(upper[x], ceiling[x]) + min(lower[x], ceiling[x])


@kernel
def _add_columns(sums: np.ndarray, factor: int, blocks: np.ndarray) -> None:
    """As `_add_rows`. A block starts at every pixel, because only that is vector code."""
    last, is_odd = sums[3 * (factor - 1) :], factor % 2 == 1
    for x in range(len(blocks)):
        blocks[x] = sums[x] + (0 if is_odd else last[x])
    for k in range(1, factor - 1, 2):
        left, right = sums[3 * k :], sums[3 * k + 3 :]
        for x in range(len(blocks)):
            blocks[x] += left[x] + right[x]


@kernel
def _look_up(
    blocks: np.ndarray, factor: int, shift: int, curve: np.ndarray, out: np.ndarray, coming: np.ndarray
) -> None:
    """This leaves the memory bus idle, so it prefetches `coming`."""
    red, green, blue, step = curve[0], curve[1], curve[2], len(coming) // len(out)
    at, bits = uint64(0), uint64(shift)  # numba checks a signed index for wrapping
    for i in range(len(out)):
        r, g, b = uint64(blocks[at]), uint64(blocks[at + uint64(1)]), uint64(blocks[at + uint64(2)])
        out[i] = red[r >> bits] + green[g >> bits] + blue[b >> bits]
        at += uint64(3 * factor)
        prefetch(coming, i * step)


@kernel
def _fill_pyramid(sharp: np.ndarray, pyramid: np.ndarray) -> None:
    """Its levels lie end to end. The filters are binomial, and edges mirror."""
    (height, width), line = sharp.shape, np.empty(sharp.shape[1] + 4, np.float32)
    level, start, inner = pyramid[: sharp.size].reshape(height, width), sharp.size, line[2:]
    for j in range(height):
        above, here, below, out = sharp[abs(j - 1)], sharp[j], sharp[mirrored(j + 1, height)], level[j]
        for x in range(width):
            inner[x] = above[x] + here[x] + here[x] + below[x]
        line[1], inner[width] = inner[1], inner[width - 2]
        for x in range(width):
            out[x] = (line[x + 1] + line[x + 2] + line[x + 2] + line[x + 3]) * np.float32(1 / 16)
    while start < len(pyramid):
        finer, (height, width) = level, level.shape
        rows, columns = (height + 1) // 2, (width + 1) // 2
        level, start = pyramid[start : start + rows * columns].reshape(rows, columns), start + rows * columns
        for j in range(rows):
            a, b, c, out = finer[abs(2 * j - 2)], finer[abs(2 * j - 1)], finer[2 * j], level[j]
            d, e = finer[mirrored(2 * j + 1, height)], finer[mirrored(2 * j + 2, height)]
            for x in range(width):
                inner[x] = _binomial(a[x], b[x], c[x], d[x], e[x])
            line[0], line[1], inner[width], inner[width + 1] = (
                inner[2],
                inner[1],
                inner[width - 2],
                inner[width - 3],
            )
            for i in range(columns):
                x = 2 * i
                out[i] = _binomial(line[x], line[x + 1], line[x + 2], line[x + 3], line[x + 4]) * np.float32(
                    _LEVEL_GAIN / 256
                )


@kernel
def _binomial(a: np.float32, b: np.float32, c: np.float32, d: np.float32, e: np.float32) -> np.float32:
    return a + e + np.float32(4) * (b + d) + np.float32(6) * c
