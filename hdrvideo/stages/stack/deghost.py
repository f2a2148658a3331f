"""Takes out of a stack's shots whatever the reference shot does not show.

Shots are mended outwards from the reference, each against its mended neighbour, so no two are compared
across a wide gap. Where they disagree, a shot gets its neighbour's light. The tables' own rejection
judges each pixel and channel alone, as video must for speed. Here whole regions are judged, which removes
the faint parts of a ghost with the rest, and leaves a still scene exactly as it was.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import noise
from hdrvideo.ccrf.robust import CODING_ERROR, CURVE_ERROR
from hdrvideo.colour.primaries import brightest
from hdrvideo.compute import (
    Array,
    Kernel,
    Pixel,
    Queue,
    Value,
    join,
    maximum,
    minimum,
    mix,
    smoothstep,
    where,
)
from hdrvideo.stages.merge import blended, reexposure, through_curve
from hdrvideo.stages.resample import reduction

_WORKING_PIXELS = 1_000_000
_WEAKEST_CHANNEL = 0.25  # of the strongest: cameras mix channels, so vivid colours follow no one curve
_SCALE_STEPS = 4096
_NEAR_CLIP = (0.85, 0.95)  # tones: compression scatters a clipped area this far
_NEAR_BLACK = (0.01, 0.03)
_SURE, _SUSPECT = 2.5, 1.0  # differences, in tolerances: a ghost is all that is suspect around what is sure
_MIN_SURE_PIXELS = 12
_TILE = 192
_REACH_PIXELS, _MARGIN_PIXELS = 25, 4


def outwards(count: int, reference: int) -> Iterator[tuple[int, int]]:
    """Each shot but the reference, with its neighbour on the reference's side, which comes before it."""
    yield from ((index, index + 1) for index in reversed(range(reference)))
    yield from ((index, index - 1) for index in range(reference + 1, count))


def working_shape(shot: np.ndarray) -> tuple[int, int]:
    factor = reduction(shot.shape, _WORKING_PIXELS)
    return math.ceil(shot.shape[0] / factor), math.ceil(shot.shape[1] / factor)


def find_ghosts(shot: np.ndarray, neighbour: np.ndarray, profile: Profile, stops: float) -> np.ndarray:
    """True, at `working_shape`, where the shot shows something else. It is `stops` above its neighbour."""
    short, long = (neighbour, shot) if stops > 0 else (shot, neighbour)
    mismatch = _mismatch(short, long, profile, abs(stops))
    sure = (mismatch > _SURE).view(np.uint8)
    _, labels, facts, _ = cv2.connectedComponentsWithStats(sure)
    sure &= (facts[:, cv2.CC_STAT_AREA] >= _MIN_SURE_PIXELS)[np.asarray(labels, np.int32)]
    if not sure.any():
        return sure.view(bool)
    suspect = (mismatch > _SUSPECT) & _near(sure.view(bool), _REACH_PIXELS)
    # Grown and then partly shrunk, which fills the holes where a ghost happens to match what it hides.
    return ~_near(~_near(suspect, 3 * _MARGIN_PIXELS), 2 * _MARGIN_PIXELS)


def mend(
    kernel: Kernel,
    shots: Sequence[np.ndarray],
    ev: Sequence[float],
    profile: Profile,
    index: int,
    neighbour: int,
    unusable: np.ndarray,
) -> None:
    """Give the shot at `index` its neighbour's light where `unusable`, which may be smaller, is true."""
    if not unusable.any():
        return
    height, width = shots[index].shape[:2]
    feathered = cv2.blur(cv2.dilate(unusable * np.uint8(255), np.ones((3, 3), np.uint8)), (3, 3))
    share = cv2.resize(feathered, (width, height))
    spare = max(index - 1, 0) if index < neighbour else index
    curves = {other: reexposure(profile, ev[index] - ev[other]) for other in (neighbour, spare)}
    levels = tuple(profile.black), tuple(profile.clip - profile.black)
    for top, left in product(range(0, height, _TILE), range(0, width, _TILE)):
        tile = np.s_[top : top + _TILE, left : left + _TILE]
        if share[tile].any():
            own, near, far = (Array(shots[which][tile]) for which in (index, neighbour, spare))
            fitting = _fitting(own, near, curves[neighbour], through_curve(far, curves[spare]), *levels)
            shots[index][tile] = kernel.run(
                blended(own, fitting, Array(share[tile])), dtype=own.dtype
            ).numpy()


@Queue
def _fitting(
    own: Value,
    neighbour: Pixel,
    curve: Pixel,
    spare: Value,
    black: tuple[float, ...],
    span: tuple[float, ...],
) -> Value:
    """A black neighbour says only "at most this much", and a clipped one "at least".

    Within such a bound a shot keeps what it has. Where it is too dark, the `spare` shot may have the truth.
    """
    tone = (neighbour - join(*black)) / join(*span)
    expected = through_curve(neighbour, curve)
    most = through_curve(join(*black) + _NEAR_BLACK[1] * join(*span), curve)
    bright = maximum(where(brightest(expected - own) > CODING_ERROR, spare, own), expected)
    fitting = mix(minimum(own, most), expected, smoothstep(*_NEAR_BLACK, tone))
    return mix(fitting, bright, smoothstep(*_NEAR_CLIP, tone))


def _mismatch(short: np.ndarray, long: np.ndarray, profile: Profile, stops: float) -> np.ndarray:
    """The worst channel's difference, in tolerances, over the range of light that both shots record."""
    scale = _even_scale(profile, 2**stops)
    first, second = (
        cv2.GaussianBlur(_on_scale(_common_light(shot, gain, profile), scale), (0, 0), 1.2)
        for shot, gain in ((short, 2**stops), (long, 1))
    )
    around = np.ones((3, 3), np.uint8)  # an edge that is a pixel out is not a ghost
    above = cv2.min(first - cv2.dilate(second, around), cv2.erode(first, around) - second)
    below = cv2.min(second - cv2.dilate(first, around), cv2.erode(second, around) - first)
    return _largest(cv2.max(above, below))


def _common_light(shot: np.ndarray, gain: float, profile: Profile) -> np.ndarray:
    """The reduced shot's light at the longer exposure, capped a little under where that clips."""
    small = cv2.resize(shot, working_shape(shot)[::-1], interpolation=cv2.INTER_NEAREST)
    codes = np.arange(np.iinfo(shot.dtype).max + 1, dtype=shot.dtype)[:, None].repeat(3, axis=1)
    ceiling = profile.light(profile.black + _NEAR_CLIP[1] * (profile.clip - profile.black))
    table = np.minimum(profile.light(codes) * gain, np.minimum(ceiling, 1)).astype(np.float32)
    light = cv2.merge([table[:, c].take(plane) for c, plane in enumerate(cv2.split(small))])
    return cv2.max(light, cv2.merge([_largest(light) * _WEAKEST_CHANNEL] * 3))


def _even_scale(profile: Profile, ratio: float) -> np.ndarray:
    """For even steps in the root of light, a scale whose unit is the tolerance between the two shots."""
    light = np.linspace(0, 1, _SCALE_STEPS + 1) ** 2
    variances = [(gain * noise(profile, 1, light / gain, (0,), CODING_ERROR)) ** 2 for gain in (ratio, 1.0)]
    tolerance = np.sqrt(sum(variances) + (CURVE_ERROR * light) ** 2)
    return np.cumsum(np.diff(light, prepend=0) / tolerance).astype(np.float32)


def _on_scale(light: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return scale.take((np.sqrt(light) * _SCALE_STEPS).astype(np.intp))


def _largest(rgb: np.ndarray) -> np.ndarray:
    red, green, blue = cv2.split(rgb)
    return cv2.max(cv2.max(red, green), blue)


def _near(mask: np.ndarray, pixels: float) -> np.ndarray:
    return cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, 3) <= pixels
