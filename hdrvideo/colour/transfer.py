"""Transfer functions. Signals run from 0 to 1; linear light has 1.0 at white unless it is in nits."""

from collections.abc import Callable

from hdrvideo.compute.maths import (
    Number,
    exp,
    log,
    maximum,
    near_minimax,
    polynomial,
    rough_fourth_root,
    sqrt,
    where,
)

SDR_WHITE_NITS = 203.0  # ITU-R BT.2408
PQ_PEAK_NITS = 10000.0

_SRGB_TOE = 0.0031308
# SMPTE ST 2084
_M1, _M2 = 2610 / 16384, 2523 / 32
_C1, _C2, _C3 = 3424 / 4096, 2413 / 128, 2392 / 128
# ITU-R BT.2100
_HLG_A, _HLG_B, _HLG_C = 0.17883277, 0.28466892, 0.55991073
# ITU-R BT.709, with the digits that make its two pieces meet
_REC709_ALPHA, _REC709_BETA = 1.09929682680944, 0.018053968510807


def srgb_from_linear(light: Number, *, quick: bool = False) -> Number:
    """`quick` is for light from 0 to 1 on its way to 8 bits. It is within a third of a code."""

    def curve(light: Number) -> Number:
        return 1.055 * maximum(light, 0) ** (1 / 2.4) - 0.055

    if quick:  # in the fourth root the curve is nearly a parabola
        coefficients = near_minimax(lambda root: curve(root**4), 4, _SRGB_TOE**0.25, 1)
        upper = polynomial(rough_fourth_root(light), coefficients)
    else:
        upper = curve(light)
    return where(light <= _SRGB_TOE, 12.92 * light, upper)


def linear_from_srgb(signal: Number) -> Number:
    return where(signal <= 0.04045, signal / 12.92, ((signal + 0.055) / 1.055) ** 2.4)


def linear_from_rec709(signal: Number) -> Number:
    """The inverse of the camera's curve, which is not what a BT.709 screen does."""
    curve = ((signal + (_REC709_ALPHA - 1)) / _REC709_ALPHA) ** (1 / 0.45)
    return where(signal < 4.5 * _REC709_BETA, signal / 4.5, curve)


def pq_from_nits(nits: Number) -> Number:
    power = (maximum(nits, 0) / PQ_PEAK_NITS) ** _M1
    return ((_C1 + _C2 * power) / (1 + _C3 * power)) ** _M2


def nits_from_pq(signal: Number) -> Number:
    root = maximum(signal, 0) ** (1 / _M2)
    return PQ_PEAK_NITS * (maximum(root - _C1, 0) / (_C2 - _C3 * root)) ** (1 / _M1)


def hlg_from_scene(light: Number) -> Number:
    """Scene light runs from 0 to 1. This is the OETF; `signals` has the OOTF."""
    curve = _HLG_A * log(12 * light - _HLG_B) + _HLG_C
    return where(light <= 1 / 12, sqrt(3 * maximum(light, 0)), curve)


def scene_from_hlg(signal: Number) -> Number:
    return where(signal <= 0.5, signal**2 / 3, (exp((signal - _HLG_C) / _HLG_A) + _HLG_B) / 12)


# The EOTF for each SDR transfer tag. That of BT.709 video is BT.1886, which depends on the screen's black
# level. At a contrast of 1000:1, with black subtracted, it is within three code values of the sRGB curve.
# So one curve serves video and pictures, in and out, and a round trip changes nothing.
SDR_DECODERS: dict[str, Callable[[Number], Number]] = {
    "srgb": linear_from_srgb,
    "bt709": linear_from_srgb,
    "gamma22": lambda signal: signal**2.2,
    "gamma28": lambda signal: signal**2.8,
    "linear": lambda signal: signal,
}
