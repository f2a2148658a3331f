"""How bright a colour counts as, and the three bands of brightness that the expand map is built from.

A light has a power in each band, and a pixel gains only in the bands where there is light near it. So
white text on a pale wall gains what the wall's band allows, and not what a lamp would.
"""

from hdrvideo.colour.primaries import REC709, luminance
from hdrvideo.compute.maths import Number, channels, clip, join, maximum, minimum

BAND_WIDTH = 0.18
BAND_STARTS = (0.42, 0.6, 0.78)  # in linear light: the first is code 173 of sRGB, just above lit skin
BAND_SHARES = (0.2, 0.35, 0.45)  # of the map


def brightness(rgb: Number) -> Number:
    """Luminance, up to 1, except that a red cast lowers it and a blue one raises it.

    A lit face and a blue sky have much the same luminance, and only the sky should gain.
    """
    red, green, blue = channels(rgb)
    grey = minimum(luminance(rgb, REC709), green) - 0.3 * maximum(red - green, 0)
    return clip(grey + 0.5 * maximum(blue - grey, 0), 0, 1)


def bands(level: Number) -> Number:
    """How far a brightness has come through each band, from 0 to 1: three channels."""
    return clip(join(*(level - start for start in BAND_STARTS)) / BAND_WIDTH, 0, 1)
