"""A camera's response as a tone curve: smooth, rising, and cheap enough for every pixel of a video."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute import channels, join, minimum, sqrt
from hdrvideo.compute.maths import Number, polynomial, rough_fourth_root

_DEGREE = 6  # follows real responses to a few code values, and leaves out the ripples of their calibration
_LOW_DEGREE, _ALIKE = 3, 1 / 255  # it is quicker, and is used if it differs by less than this, as for sRGB
_TOE = 2.0**-9  # of the clip level: added before the root, so that the curve is straight near black
_SIGNALS = np.linspace(0, 1, 256)
_STOPS = np.linspace(-16, 2, 289).tolist()  # from the clip level: all that 8 bits tell apart
_TINT_FROM = 0.04  # of full scale: black itself stays neutral
_LINEAR_LIGHT = 0.4  # at half of full scale. A response with more is not made for a screen: sRGB has 0.21.
# The built-in curve is a sigmoid in log light, as in a camera's standard picture style.
_BUILT_IN_CONTRAST, _BUILT_IN_SHOULDER = 1.25, 0.47

# For red, green and blue: the clip level and the toe, then the polynomial's coefficients.
Coefficients = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, eq=False)
class CameraCurve:
    """`greys` are the code values, from 0 to 1, of neutral light at each of `_STOPS`."""

    coefficients: Coefficients
    greys: tuple[float, ...]

    def code(self, stops: float) -> float:
        """Of a grey that is so many stops above the clip level."""
        return interpolated(stops, _STOPS, self.greys)

    def stops(self, code: float) -> float:
        return interpolated(code, self.greys, _STOPS)


def interpolated(x: float, xs: Sequence[float], ys: Sequence[float]) -> float:
    """`np.interp` for one number, which is slow once a frame has emptied the caches."""
    right = bisect(xs, x)
    if right in (0, len(xs)):
        return ys[0] if right == 0 else ys[-1]
    return ys[right - 1] + (ys[right] - ys[right - 1]) * (x - xs[right - 1]) / (xs[right] - xs[right - 1])


@lru_cache(maxsize=8)
def camera_curve(profile: Profile | None) -> CameraCurve:
    """The built-in curve stands in for a missing or a linear response."""
    if profile is None or np.median(profile.response[1]) > _LINEAR_LIGHT * profile.response[1, -1]:
        light = _SIGNALS**3
        power = light**_BUILT_IN_CONTRAST
        signals = srgb_from_linear(power * (1 + _BUILT_IN_SHOULDER) / (power + _BUILT_IN_SHOULDER))
        coefficients: Coefficients = (_fitted(light, signals),) * 3
    else:
        samples = np.linspace(0, 1, profile.response.shape[1])
        # What one channel's black level has over another's is part of the camera's colour in the shadows.
        tints = (profile.black - profile.black.min())[:, None] * np.minimum(_SIGNALS / _TINT_FROM, 1)
        coefficients = tuple(
            _fitted(np.interp(_SIGNALS, samples, row), _SIGNALS + tint * (1 - _SIGNALS))
            for row, tint in zip(profile.response, tints, strict=True)
        )
    greys = codes_from_light(np.exp2(_STOPS)[:, None].repeat(3, axis=1), coefficients, quick=False)
    return CameraCurve(coefficients, tuple(luma(greys)[:, 0].tolist()))


def codes_from_light(rgb: Number, coefficients: Coefficients, quick: bool, gain: Number = 1.0) -> Number:
    """`rgb` is not negative, and clips at 1 after the gain. `quick` is within half an 8-bit code value."""
    codes = []
    for light, (top, toe, *powers) in zip(channels(rgb), coefficients, strict=True):
        light = minimum(light * gain + toe, top + toe)
        codes.append(polynomial(rough_fourth_root(light) if quick else sqrt(sqrt(light)), powers))
    return join(*codes)


def luma(codes: Number) -> Number:
    """By BT.601, as in JPEG. Its weights suit code values better than those of luminance do."""
    red, green, blue = channels(codes)
    return 0.299 * red + 0.587 * green + 0.114 * blue


def _fitted(light: np.ndarray, codes: np.ndarray) -> tuple[float, ...]:
    top = float(light[-1])
    roots = (light + _TOE * top) ** 0.25
    low, full = (_rising_polynomial(roots, codes, degree) for degree in (_LOW_DEGREE, _DEGREE))
    is_alike = np.abs(polynomial(roots, low) - polynomial(roots, full)).max() < _ALIKE
    return top, _TOE * top, *(low if is_alike else full)


def _rising_polynomial(roots: np.ndarray, codes: np.ndarray, degree: int) -> list[float]:
    """From 0 to 1. By least squares in Bernstein's basis, where it rises if its control points do."""
    x = np.polynomial.Polynomial([-roots[0], 1]) / (roots[-1] - roots[0])
    basis = [comb(degree, i) * x**i * (1 - x) ** (degree - i) for i in range(degree + 1)]
    steps = [sum(basis[i + 1 :], basis[i]) for i in range(1, degree + 1)]  # each rises from 0 to 1
    while (rises := np.linalg.lstsq(np.transpose([f(roots) for f in steps]), codes, rcond=None)[0]).min() < 0:
        del steps[rises.argmin()]
    curve = sum((step * rise for step, rise in zip(steps, rises / rises.sum(), strict=True)), 0 * x)
    return np.pad(curve.coef, (0, degree + 1 - len(curve.coef))).tolist()
