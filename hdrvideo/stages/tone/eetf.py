"""Display mapping by the EETF of ITU-R BT.2390: light is kept up to a knee, and rolls off from there."""

from functools import lru_cache

import numpy as np

from hdrvideo.colour.primaries import brightest, dimmest
from hdrvideo.colour.transfer import PQ_PEAK_NITS, SDR_WHITE_NITS, nits_from_pq, pq_from_nits
from hdrvideo.compute import Array, Pixel, Queue, Value, floor, maximum, minimum, mix, sqrt
from hdrvideo.compute.queue import Picture

_TABLE_SIZE = 1024  # even in the root of light, so the curve is within a hundredth of an 8-bit code value
# The curve on the brightest channel alone leaves highlights flat and vivid, and on each channel it washes
# them out. This is the share of the second.
_DESATURATION = 0.3
# In PQ. The standard's spline ends flat, which leaves two 8-bit code values for all from 600 to 1000 nits.
_END_SLOPE = 0.2
_TINY = 1e-12


def eetf(nits: np.ndarray, source_peak_nits: float, target_peak_nits: float = SDR_WHITE_NITS) -> np.ndarray:
    """A Hermite spline in PQ that reaches the target's peak at the source's. Black stays at 0."""
    top = pq_from_nits(source_peak_nits)
    signal, most = np.minimum(pq_from_nits(nits) / top, 1), pq_from_nits(target_peak_nits) / top
    knee = min(1.5 * most - 0.5, 1)
    t = np.maximum(signal - knee, 0) / max(1 - knee, _TINY)
    slopes = (t**3 - 2 * t**2 + t) + (t**3 - t**2) * _END_SLOPE
    spline = mix(knee, most, 3 * t**2 - 2 * t**3) + slopes * (1 - knee)
    return np.where(signal > knee, nits_from_pq(spline * top), np.minimum(nits, source_peak_nits))


def display_mapped(light: Picture, peak: float) -> Picture:
    """Both are relative to SDR white, which is also the most that the result reaches."""
    peak = min(max(peak, 1), PQ_PEAK_NITS / SDR_WHITE_NITS)
    return _mapped(light, Array(_roots(peak)), (_TABLE_SIZE - 1) / peak**0.5)


@lru_cache(maxsize=2)
def _roots(peak: float) -> np.ndarray:
    """The curve, from the root of light to the root of light."""
    nits = SDR_WHITE_NITS * peak * np.linspace(0, 1, _TABLE_SIZE) ** 2
    return np.sqrt(eetf(nits, SDR_WHITE_NITS * peak) / SDR_WHITE_NITS).astype(np.float32)[None]


@Queue
def _mapped(light: Value, curve: Pixel, cells: Value) -> Value:
    """The middle channel keeps its place between the other two, and so the colour its hue.

    That is done on roots, because in linear light it would turn orange pink.
    """

    def through_curve(root: Value) -> Value:
        place = minimum(root * cells, _TABLE_SIZE - 1)
        return mix(curve.at(place, 0), curve.at(place + 1, 0), place - floor(place))

    roots = sqrt(minimum(light, 1 / _TINY))
    high, low = brightest(roots), dimmest(roots)
    new_high = through_curve(high)
    new_low = mix(low * new_high / maximum(high, _TINY), through_curve(low), _DESATURATION)
    mapped = new_low + (roots - low) * ((new_high - new_low) / maximum(high - low, _TINY))
    return mapped * mapped
