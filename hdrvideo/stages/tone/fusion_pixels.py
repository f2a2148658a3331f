"""The fusion operator's work on one pixel. Code values run from 0 to 1."""

from typing import NamedTuple

from hdrvideo.colour.primaries import brightest
from hdrvideo.compute import (
    Pixel,
    Queue,
    Value,
    channels,
    clip,
    floor,
    join,
    log2,
    maximum,
    minimum,
    position,
    sqrt,
)
from hdrvideo.compute.maths import rough_log2, rough_reciprocal
from hdrvideo.stages.tone.camera_curve import Coefficients, codes_from_light, luma

# Code values.
_KNEE = 0.05  # the width of the roll-off to white
_OVERSHOOT = 0.01  # the roll-off tends to this far above white, so that it gets there
_NEAR_CLIP = 0.9  # in the shortest exposure: from here a pixel is pushed through the roll-off
_BRIGHTER = 0.2  # a pixel shown this much brighter than it was shot loses colour, as in a camera
_DARK = 1e-3  # keeps ratios finite at black
_SHARPEST = 1e-5  # the least width of the roll-off: above what rounding can take from it
# Ratios.
_PUSH = 1.5  # for each unit above `_NEAR_CLIP`: what the shortest exposure clips comes out white
_FADING = 1.7  # the share of its colour that a pixel loses for each unit beyond `_BRIGHTER`
_DARK_SATURATION = 1.5  # the most that darkening a pixel raises its saturation by
_VIVID_KNEE = 0.5  # the roll-off widens by this much of what the brightest channel has over the luma
_TOE = (0.5, 0.1)  # of its well-exposed code value: where a pixel begins to roll off to black, and the limit


class Exposing(NamedTuple):
    """How a pixel is shot again.

    Attributes:
        gain: That of the longest exposure.
        well_exposed: The light, after that gain, above which a pixel takes a shorter exposure.
        ratio: Of the longest exposure to the shortest.
        slope: Code values for a stop, at that light.
        quick: Whether 8 bits of accuracy are enough.
    """

    coefficients: Coefficients
    gain: float
    well_exposed: float
    ratio: float
    slope: float
    quick: bool


def _reciprocal(x: Value, quick: bool) -> Value:
    return rough_reciprocal(x) if quick else 1 / x


def _best_exposed(rgb: Value, exposing: Exposing) -> tuple[Value, Value, Value]:
    """A pixel's code values at its own best exposure, their luma, and the guide."""
    coefficients, gain, well_exposed, ratio, slope, quick = exposing
    rgb = maximum(rgb, 0)
    excess = clip(luma(rgb) * (gain / well_exposed), 1, ratio)
    codes = codes_from_light(rgb, coefficients, quick, gain * _reciprocal(excess, quick))
    grey = luma(codes)
    return codes, grey, grey + slope * (rough_log2 if quick else log2)(excess)


@Queue
def sampled_guide(radiance: Pixel, steps: tuple[Value, Value], count: Value, exposing: Exposing) -> Value:
    """The guide, and what the brightest channel has over the luma, at `count` x `count` points of each cell.

    Each point has a row and a column to itself, or the cell's mean would jump as an edge moved across it.
    """
    x, y = position()
    across, down = ((place + 0.5) / count for place in (x, y))
    x, y = (x + down - floor(down)) * steps[0], (y + 1 - across + floor(across)) * steps[1]
    codes, grey, guide = _best_exposed(radiance.at(x, y), exposing)
    return join(guide, brightest(codes) - grey)


@Queue
def applied(
    rgb: Value,
    line: Value,
    exposing: Exposing,
    span: Value,
    roll_off: Value,
    saturation: Value,
    gain: Value | None,
) -> Value:
    """The finished code values.

    Args:
        line: The slope and offset that turn the guide into the luma to show.
        span: How far the guide passes white, in code values.
        roll_off: From 1 down to 0 for a single exposure, which has the camera's own shoulder.
        gain: On code values, for a change of exposure.
    """
    (codes, grey, guide), (slope, offset), quick = _best_exposed(rgb, exposing), channels(line), exposing[-1]
    push = _PUSH * roll_off
    shortest = maximum(guide - span, guide * (1 + push) - (span + push * (span + _NEAR_CLIP)))
    shown = maximum(minimum(slope * guide + offset, guide), shortest)
    under = maximum(_TOE[0] * grey - shown, 0)
    shown += under * under * _reciprocal(under + ((_TOE[0] - _TOE[1]) * grey + _DARK), quick)

    ratio = (shown + _DARK) * _reciprocal(grey + _DARK, quick)
    fading = (1 + _FADING * _BRIGHTER) + _FADING * (grey - shown)
    chroma = maximum(minimum(minimum(_DARK_SATURATION * ratio, ratio * 0.5 + 0.5), fading), 0)
    if gain is not None:  # through Reinhard's curve, with light as the code value squared, so as not to clip
        easing = 1 / sqrt(1 + maximum(gain * gain - 1, 0) * shown * shown)
        shown, chroma = shown * gain * easing, chroma * gain * easing**3
    chroma *= saturation
    codes = codes * chroma + (shown - grey * chroma)

    # A hyperbola, which leaves the straight line one `knee` under the limit.
    knee = (_KNEE * roll_off + _SHARPEST) + (_VIVID_KNEE * roll_off) * (brightest(codes) - shown)
    limit = 1 + _OVERSHOOT * roll_off
    return minimum(codes, limit - knee * knee * _reciprocal(maximum(codes + (2 * knee - limit), knee), quick))
