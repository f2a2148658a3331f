"""Whole encodings: between a file's RGB signal and linear Rec.709 light with SDR white at 1.0."""

from typing import NamedTuple

import numpy as np

from hdrvideo.colour import transfer
from hdrvideo.colour.primaries import REC709, REC2020, Primaries, brightest, convert, luminance
from hdrvideo.compute.maths import Number, clip, maximum, where

HDR_TRANSFERS = ("pq", "hlg")

# BT.2100's reference HLG display, on which 75% is SDR white.
HLG_PEAK_NITS = 1000.0
_HLG_GAMMA = 1.2
_TINY = 1e-12


class ColourSpace(NamedTuple):
    """What RGB values stand for. `transfer` is "pq", "hlg" or one of `transfer.SDR_DECODERS`."""

    transfer: str
    primaries: Primaries


class PixelFormat(NamedTuple):
    """The full-range pixels that a screen or a file takes. With `gain_map`, it takes `Frame.hdr` too."""

    colour: ColourSpace
    dtype: type[np.generic]
    gain_map: bool = False

    @property
    def is_sdr(self) -> bool:
        return self.colour == SRGB


SRGB = ColourSpace("srgb", REC709)
LINEAR = ColourSpace("linear", REC709)

SDR8, SDR16 = PixelFormat(SRGB, np.uint8), PixelFormat(SRGB, np.uint16)
PQ = PixelFormat(ColourSpace("pq", REC2020), np.uint16)
HLG = PixelFormat(ColourSpace("hlg", REC2020), np.uint16)
RADIANCE = PixelFormat(LINEAR, np.float32)
HDR_FORMATS = {"pq": PQ, "hlg": HLG}


def light_from_signal(signal: Number, encoding: str, primaries: Primaries) -> Number:
    """`encoding` is "pq", "hlg" or one of `transfer.SDR_DECODERS`. Colours outside Rec.709 are clipped."""
    if encoding == "pq":
        light = transfer.nits_from_pq(signal) / transfer.SDR_WHITE_NITS
    elif encoding == "hlg":
        scene = transfer.scene_from_hlg(signal)
        system = luminance(scene, REC2020) ** (_HLG_GAMMA - 1)
        light = scene * system * (HLG_PEAK_NITS / transfer.SDR_WHITE_NITS)
    else:
        light = transfer.SDR_DECODERS[encoding](signal)
    return maximum(convert(light, primaries, REC709), 0)


def hdr_signal(light: Number, encoding: str, peak_nits: Number, knee: Number) -> Number:
    """BT.2020 "pq" or "hlg". Light is unchanged up to `knee`, a fraction of the peak, then rolls off.

    The roll-off scales all three channels alike, so that hue is kept.
    """
    nits = maximum(convert(light, REC709, REC2020), 0) * transfer.SDR_WHITE_NITS
    top = maximum(brightest(nits), _TINY)
    start, room = knee * peak_nits, (1 - knee) * peak_nits
    excess = maximum(top - start, _TINY)
    nits = nits * where(top > start, (start + room * excess / (room + excess)) / top, 1)
    if encoding == "pq":
        return transfer.pq_from_nits(nits)
    shown = nits / HLG_PEAK_NITS
    scene = shown * maximum(luminance(shown, REC2020), _TINY) ** (1 / _HLG_GAMMA - 1)
    return transfer.hlg_from_scene(clip(scene, 0, 1))
