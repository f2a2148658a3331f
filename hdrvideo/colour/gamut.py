"""Wide-gamut colours brought into Rec.709, with their luminance and dominant wavelength kept."""

from hdrvideo.colour.primaries import REC709, Primaries, conversion, convert, dimmest, luminance
from hdrvideo.compute.maths import Number, maximum, minimum, sqrt

# Saturation is 1 - (dimmest channel / luminance): 0 for grey, and 1 at the edge of Rec.709.
_KNEE = 0.9  # colours up to here are left alone, which is nearly all that a camera sees
_NEGLIGIBLE_EXCESS = 0.1  # of a primary beyond Rec.709: standard-definition video's are under this
_TINY = 1e-20


def into_rec709(rgb: Number, primaries: Primaries) -> Number:
    """Linear light at any scale. Saturation beyond a knee is compressed smoothly towards the edge."""
    rgb = convert(rgb, primaries, REC709)
    if conversion(primaries, REC709).min() > -_NEGLIGIBLE_EXCESS:
        return maximum(rgb, 0)
    grey = maximum(luminance(rgb, REC709), _TINY)
    saturation = maximum(1 - dimmest(rgb) / grey, _KNEE)
    excess = minimum((saturation - _KNEE) / (1 - _KNEE), 1e6)
    compressed = _KNEE + (1 - _KNEE) * excess / sqrt(1 + excess * excess)
    return maximum(rgb + (grey - rgb) * (1 - compressed / saturation), 0)
