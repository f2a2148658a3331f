"""Whole encodings: between a file's RGB signal and linear light with SDR white at 1.0."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hdrvideo.colour import transfer
from hdrvideo.colour.primaries import REC709, REC2020, Primaries, brightest, convert, luminance
from hdrvideo.compute.maths import Number, clip, maximum, where
from hdrvideo.errors import SettingError

HDR_TRANSFERS = ("pq", "hlg")

# BT.2100's reference HLG display, on which 75% is SDR white.
HLG_PEAK_NITS = 1000.0
_HLG_GAMMA = 1.2  # of its OOTF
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


def light_from_signal(signal: Number, colour: ColourSpace) -> Number:
    """The EOTF, which for HLG includes the OOTF. The light is in the signal's own primaries."""
    if colour.transfer == "pq":
        return transfer.nits_from_pq(signal) / transfer.SDR_WHITE_NITS
    if colour.transfer == "hlg":
        scene = transfer.scene_from_hlg(signal)
        ootf = luminance(scene, colour.primaries) ** (_HLG_GAMMA - 1)
        return scene * ootf * (HLG_PEAK_NITS / transfer.SDR_WHITE_NITS)
    return transfer.SDR_DECODERS[colour.transfer](signal)


def rolled_off(rgb: Number, peak: Number, knee: Number) -> Number:
    """Unchanged up to `knee`, a fraction of the peak. All three channels are scaled alike, so hue is kept."""
    top = maximum(brightest(rgb), _TINY)
    start, room = knee * peak, (1 - knee) * peak
    excess = maximum(top - start, _TINY)
    return rgb * where(top > start, (start + room * excess / (room + excess)) / top, 1)


def hdr_signal(
    light: Number, encoding: str, peak_nits: Number, knee: Number, primaries: Primaries = REC709
) -> Number:
    """BT.2020 "pq" or "hlg", by the inverse EOTF, after the light is `rolled_off`."""
    nits = rolled_off(
        maximum(convert(light, primaries, REC2020), 0) * transfer.SDR_WHITE_NITS, peak_nits, knee
    )
    if encoding == "pq":
        return transfer.pq_from_nits(nits)
    shown = nits / HLG_PEAK_NITS
    scene = shown * maximum(luminance(shown, REC2020), _TINY) ** (1 / _HLG_GAMMA - 1)
    return transfer.hlg_from_scene(clip(scene, 0, 1))


def checked_codes(setting: str, frame: ArrayLike) -> np.ndarray:
    """Refuse what cannot be a camera's frame."""
    codes = np.asarray(frame)
    if codes.dtype not in (np.uint8, np.uint16) or codes.shape[2:] != (3,) or not codes.size:
        raise SettingError(
            setting, f"must be height x width x 3 of uint8 or uint16, not {codes.shape} of {codes.dtype}"
        )
    return codes
