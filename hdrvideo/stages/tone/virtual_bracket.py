"""The range of exposures that the fusion operator draws on. Exposures are gains on radiance, in stops."""

import math
from collections.abc import Sequence
from itertools import accumulate
from statistics import fmean
from typing import NamedTuple

from hdrvideo.compute import clip, mix, smoothstep
from hdrvideo.frame import Bracket
from hdrvideo.stages.tone.camera_curve import CameraCurve, interpolated
from hdrvideo.stages.tone.meter import Levels

# Code values, from 0 to 1.
_AVERAGE_CODE = 0.5  # where the log average is shown
_LOW_KEY = 0.1  # how far that falls for a scene whose average is at the bottom of its range, as at night
_BLACK_CODE = 0.2  # no exposure is needed that puts the 1st percentile above this
_OPEN_SHADOWS = (0.09, 0.18)  # an exposure holds the shadows if it puts the 5th percentile above this,
_BRIGHT_AVERAGE = (0.7, 0.8)  # and is not washed out if it leaves the average below this
_AVERAGE_TOLERANCE = 0.1  # decides between several exposures that hold the scene
_VISIBLE_NOISE = 3 / 255  # standard deviation
# Stops.
_CLIPPED_HIGHLIGHTS = (-0.1, 0.4)  # the 99th percentile above the clip level: from held to lost
_MAX_LIFT = 0.2  # beyond the longest real exposure. More would turn night into dusk.
_MAX_DROP = 1.5  # below it, if it is noisy: any darker would hide the shadows with the noise
_MIN_LIFT = 1.0  # beyond the metered exposure, for a flat scene whose 1st percentile needs none
_LIFTS_WITHOUT_CAMERA = (0.0, 3.0)  # beyond the metered exposure: for noisy shadows, and for clean ones
_USUAL_CONTRAST = 0.55  # `Levels.contrast` of a scene that the built-in curve shows well
_HEADROOM_WITHOUT_CAMERA = 2.0  # above the metered peak, for lights too small to meter
_LIFT_PER_STRENGTH = 1.5  # above a strength of 1
_MAX_SPAN, _MAX_GAIN = 30, 120  # within float32
# Factors.
_CONTRASTS = (0.65, 1.4)  # the least and most for the built-in curve: for a harsh scene, and for a hazy one
_TRIALS = [step / 8 for step in range(9)]  # of the way from the least lift to the most


class VirtualBracket(NamedTuple):
    """Each pixel is shown no darker than the `shortest` exposure, and no brighter than the `longest`.

    Attributes:
        average_code: What the scene's log average should be shown at.
        contrast: Of detail, as a factor on the curve's own.
        fused: From 1 down to 0, where the picture is to look like a single exposure.
    """

    shortest: float
    longest: float
    average_code: float
    contrast: float
    fused: float


def virtual_bracket(
    curve: CameraCurve, levels: Levels, bracket: Bracket | None, strength: float, white: float | None
) -> VirtualBracket:
    """It varies smoothly with `levels`. `white` is the radiance that burns out, in stops, if it is given."""
    position = (2 * levels.average - levels.low - levels.high) / max(levels.high - levels.low, 1)
    average_code = _AVERAGE_CODE + _LOW_KEY * min(max(position, -1), 0)
    metered = curve.stops(average_code) - levels.average
    if bracket:
        ends = (0, max(bracket.ev)), (-levels.short_lag, max(bracket.ev) - levels.long_lag)
        ev = [interpolated(stops, *ends) for stops in bracket.ev]
        shortest, longest = min(ev), max(ev)
        light, profile = 2 ** min(levels.shadows + longest, 0), bracket.profile
        noise = math.log2(interpolated(light, profile.response[1].data, profile.noise[1].data)) - longest
        least = min(max(metered, longest - _MAX_DROP), longest)
        longest = _noise_limited(curve, levels.shadows, noise, least, longest + _MAX_LIFT)
        contrast, (held, best) = 1.0, _best_exposure(curve, levels, ev, average_code)
    else:
        least, most = (metered + lift for lift in _LIFTS_WITHOUT_CAMERA)
        longest = _noise_limited(curve, levels.shadows, levels.noise, least, most)
        shortest = min(-levels.peak - _HEADROOM_WITHOUT_CAMERA, metered, longest)
        contrast = float(clip(_USUAL_CONTRAST / (levels.contrast or _USUAL_CONTRAST), *_CONTRASTS))
        held, best = 0.0, metered
    enough = max(curve.stops(_BLACK_CODE) - levels.low, metered + _MIN_LIFT)
    longest = max(min(longest, enough), shortest)
    single = mix(min(max(metered, shortest), longest), best, held)
    shortest = mix(shortest, max(min(single, -levels.peak), shortest), held)
    longest = mix(longest + _LIFT_PER_STRENGTH * max(strength - 1, 0), single, held)
    shortest, longest = (mix(single, end, min(strength, 1)) for end in (shortest, longest))
    if white is not None:
        shortest, longest = -white, max(longest, -white)
    longest = min(longest, _MAX_GAIN)
    shortest = float(clip(shortest, longest - _MAX_SPAN, longest))
    return VirtualBracket(shortest, longest, average_code, contrast, (1 - held) * min(strength, 1))


def _noise_limited(curve: CameraCurve, shadows: float, noise: float, least: float, most: float) -> float:
    """The longest exposure from `least` to `most` at which the noise in the shadows does not show."""
    ev, noisy = (
        [mix(least, most, share) for share in _TRIALS],
        shadows + math.log2(1 + 2 ** (noise - shadows)),
    )
    shown = (curve.code(noisy + stops) - curve.code(shadows + stops) for stops in ev)
    return interpolated(_VISIBLE_NOISE, [*accumulate(shown, max)], ev)


def _best_exposure(
    curve: CameraCurve, levels: Levels, ev: Sequence[float], average_code: float
) -> tuple[float, float]:
    """How well one of the exposures `ev` holds the whole scene, from 0 to 1, and which."""
    held, weights = [], []
    for stops in ev:
        average = curve.code(levels.average + stops)
        held.append(
            smoothstep(*_OPEN_SHADOWS, curve.code(levels.shadows + stops))
            * (1 - smoothstep(*_BRIGHT_AVERAGE, average))
            * (1 - smoothstep(*_CLIPPED_HIGHLIGHTS, levels.high + stops))
        )
        weights.append(held[-1] * math.exp(-(((average - average_code) / _AVERAGE_TOLERANCE) ** 2)) + 1e-30)
    return max(held), fmean(ev, weights)
