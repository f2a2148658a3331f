"""The ghost mask: where two neighbouring exposures show different things.

No camera follows its profile exactly. White balance drifts between shots, flare grows with exposure, and
channels mix once one clips. Such photometric errors are smooth and moderate, while a thing that has moved
has an outline or differs greatly. Only the second kind is marked, so a still scene keeps all its exposures.
"""

import math

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.noise import CODING_ERROR, CURVE_ERROR, NEAR_CLIP, noise
from hdrvideo.compute.threads import by_strips, each_in_parallel
from hdrvideo.stages.resample import reduction

_WORKING_PIXELS = 1_000_000  # ghosts are looked for at about this size
_SCALE_STEPS = 4096  # entries in the table from light to tolerances
_DENOISE_PIXELS = 1.2  # sigma of the blur that keeps noise and JPEG ringing out of the differences
_WEAKEST_CHANNEL = 0.25  # of the strongest: cameras mix channels, so vivid colours follow no one curve
_MAX_DRIFT_STOPS = 1.0  # between two shots' gains in one channel; more is not the camera's doing
_MID_TONES = 1 / 32  # of the clip level: light above which flare and the black level hardly count
_MIN_DRIFT_PIXELS = 200  # well exposed in both shots, for a steady median

# Differences in tolerances. One tolerance is the noise plus CURVE_ERROR, or 0.15 stops in the mid-tones.
_GROSS = 7.0  # twice the light: a ghost even if blurred
_OUTLINED = 2.5  # a ghost, if the difference also changes by this much within _OUTLINE_PIXELS
_FAINT = 1.0  # part of a ghost, if within _REACH_PIXELS of one
_OUTLINE_PIXELS = 7  # the width to which the blur spreads a sharp edge
_MIN_AREA_PIXELS = 12  # smaller spots are noise or sparkle
_REACH_PIXELS = 25
# Where a ghost happens to match what it hides, the mask has gaps and holes. Left open, they are blotches.
_GAP_PIXELS = 8  # radius
_MAX_HOLE_SHARE = 0.005  # of the picture
_MARGIN_PIXELS = 4  # around a ghost, for its soft edge


def working_copy(shot: np.ndarray) -> np.ndarray:
    """The shot at the size of its masks. Pixels are picked, not averaged, so the noise model still holds."""
    factor = reduction(shot.shape, _WORKING_PIXELS)
    size = math.ceil(shot.shape[1] / factor), math.ceil(shot.shape[0] / factor)
    return cv2.resize(shot, size, interpolation=cv2.INTER_NEAREST_EXACT)


def find_ghosts(
    short: np.ndarray,
    long: np.ndarray,
    profile: Profile,
    stops: float,
    missing: np.ndarray,
    suspect: np.ndarray | None = None,
) -> np.ndarray:
    """True where two working copies, `stops` apart, show different things, and nothing is `missing`.

    Where `suspect` is true, something is known to have moved, and a faint difference is enough.
    """
    difference, outline = _differences(short, long, profile, stops)
    difference[_near(missing, _MARGIN_PIXELS)] = 0
    seeds = (difference > _GROSS) | ((difference > _OUTLINED) & (outline > _OUTLINED))
    if suspect is not None:
        seeds |= suspect & (difference > _FAINT)
    if not (seeds := _without_spots(seeds, _MIN_AREA_PIXELS)).any():
        return seeds
    ghosts = joined_to(seeds, (difference > _FAINT) & _near(seeds, _REACH_PIXELS))
    ghosts = joined_to(ghosts, ghosts | (difference > _OUTLINED))
    ghosts = ~_near(~_near(ghosts, _GAP_PIXELS + _MARGIN_PIXELS), _GAP_PIXELS)
    return ~_without_spots(~ghosts, _MAX_HOLE_SHARE * ghosts.size)


def brightest_channel(rgb: np.ndarray) -> np.ndarray:
    red, green, blue = cv2.split(rgb)
    return cv2.max(cv2.max(red, green), blue)


def _differences(
    short: np.ndarray, long: np.ndarray, profile: Profile, stops: float
) -> tuple[np.ndarray, np.ndarray]:
    """In tolerances: how much the shots differ, and how much their difference varies around each pixel."""
    ceiling = float(
        min(profile.light(profile.black + NEAR_CLIP[0] * (profile.clip - profile.black)).min(), 1)
    )
    first, second = each_in_parallel(lambda shot: _light(*shot, profile), [(short, 2**stops), (long, 1)])
    first = cv2.transform(first, np.diag(_drift(first, second, ceiling)))
    peaks = each_in_parallel(brightest_channel, [first, second])
    clipped = cv2.max(*peaks) > ceiling
    scale = _tolerance_scale(profile, 2**stops)

    def on_scale(light: np.ndarray, peak: np.ndarray) -> np.ndarray:
        def strip(rows: slice) -> None:
            # Once a channel clips the others are wrong too, so only the brightest is compared there.
            floor = np.where(clipped[rows], peak[rows], peak[rows] * _WEAKEST_CHANNEL)
            roots = cv2.sqrt(np.minimum(cv2.max(light[rows], cv2.merge([floor] * 3)), ceiling))
            light[rows] = scale.take((roots * _SCALE_STEPS).astype(np.intp))

        by_strips(strip, light.shape)
        return cv2.GaussianBlur(light, (0, 0), _DENOISE_PIXELS)

    def excess(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        around = np.ones((3, 3), np.uint8)  # an edge that is a pixel out is not a ghost
        return brightest_channel(cv2.min(own - cv2.dilate(other, around), cv2.erode(own, around) - other))

    pair = [*map(on_scale, (first, second), peaks)]
    difference = cv2.max(*each_in_parallel(lambda order: excess(*order), [pair, pair[::-1]]))
    window = np.ones((_OUTLINE_PIXELS, _OUTLINE_PIXELS), np.uint8)
    return difference, cv2.morphologyEx(np.maximum(difference, 0), cv2.MORPH_GRADIENT, window)


def _light(shot: np.ndarray, gain: float, profile: Profile) -> np.ndarray:
    codes = np.arange(np.iinfo(shot.dtype).max + 1, dtype=shot.dtype)[:, None]
    table = (profile.light(codes) * gain).astype(np.float32)
    return cv2.merge([table[:, c].take(plane) for c, plane in enumerate(cv2.split(shot))])


def _drift(short: np.ndarray, long: np.ndarray, ceiling: float) -> np.ndarray:
    """The gain in each channel that makes most of the shorter shot's light equal to the longer's."""
    short, long = (light[::4, ::4].reshape(-1, 3) for light in (short, long))
    usable = (np.maximum(short, long).max(axis=1) < ceiling) & (long.min(axis=1) > _MID_TONES * ceiling)
    usable &= short.min(axis=1) > 0
    if usable.sum() < _MIN_DRIFT_PIXELS:
        return np.ones(3)
    return np.median(long[usable] / short[usable], axis=0).clip(2**-_MAX_DRIFT_STOPS, 2**_MAX_DRIFT_STOPS)


def _tolerance_scale(profile: Profile, ratio: float) -> np.ndarray:
    """For even steps in the root of light, a scale whose unit is the tolerance between the two shots."""
    light = np.linspace(0, 1, _SCALE_STEPS + 1) ** 2
    variances = [(gain * noise(profile, 1, light / gain, (0,), CODING_ERROR)) ** 2 for gain in (ratio, 1.0)]
    tolerance = np.sqrt(sum(variances) + (CURVE_ERROR * light) ** 2)
    return np.cumsum(np.diff(light, prepend=0) / tolerance).astype(np.float32)


def joined_to(seeds: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The connected parts of the mask that hold a seed."""
    count, labels = cv2.connectedComponents(mask.view(np.uint8))
    parts, seeded = np.asarray(labels, np.int32), np.zeros(count, bool)
    seeded[parts[seeds & mask]] = True
    return seeded[parts]


def _without_spots(mask: np.ndarray, min_pixels: float) -> np.ndarray:
    _, labels, facts, _ = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    return mask & (facts[:, cv2.CC_STAT_AREA] >= min_pixels)[np.asarray(labels, np.int32)]


def _near(mask: np.ndarray, pixels: float) -> np.ndarray:
    return cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, 3) <= pixels
