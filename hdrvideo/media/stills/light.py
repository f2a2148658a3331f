"""Whole pictures between code values and linear light, and between primaries."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC709, Primaries, conversion
from hdrvideo.colour.signals import LINEAR, ColourSpace, light_from_signal
from hdrvideo.colour.transfer import SDR_DECODERS, nits_from_pq, srgb_from_linear
from hdrvideo.compute.threads import by_strips
from hdrvideo.errors import HdrVideoError
from hdrvideo.media.stills.icc import STANDARD_PRIMARIES
from hdrvideo.media.stills.still import Still

_LARGEST = np.finfo(np.float32).max
_LEAST_ALPHA = 1e-6  # dividing by less could overflow
_STRIP_ROWS = 64  # keeps the floating-point copies small
_SAME_CHROMATICITY = 1e-3  # in x and y; files round them


def sanitised(pixels: np.ndarray) -> np.ndarray:
    """As float32. NaN and negative values become 0, and infinity the largest finite value."""
    pixels = np.ascontiguousarray(pixels, np.float32)
    if pixels.min() >= 0 and pixels.max() <= _LARGEST:  # false if there is a NaN
        return pixels
    brightest = pixels.max(where=np.isfinite(pixels), initial=0)
    return np.where(pixels > 0, np.minimum(pixels, brightest), np.float32(0))


def stated_linear(path: Path, primaries: Primaries | None) -> ColourSpace:
    """The colour space of a radiance file whose header gives `primaries`."""
    if primaries is None or not np.any(primaries):  # ImageMagick writes zeros
        return LINEAR
    for known in STANDARD_PRIMARIES:
        if np.allclose(primaries, known, atol=_SAME_CHROMATICITY):
            return ColourSpace("linear", known)
    with suppress(np.linalg.LinAlgError, ZeroDivisionError), np.errstate(all="ignore"):
        if np.isfinite(conversion(primaries, REC709).astype(np.float32)).all():
            return ColourSpace("linear", primaries)
    raise HdrVideoError(f"{path} is damaged: its header gives impossible primaries")


def with_primaries(light: np.ndarray, source: Primaries, target: Primaries) -> np.ndarray:
    """Colours outside the target's gamut are clipped."""
    if source == target:
        return light
    matrix, rgb = conversion(source, target).T.astype(np.float32), np.empty(light.shape, np.float32)

    def convert(rows: slice) -> None:
        with np.errstate(all="ignore"):
            np.maximum(light[rows] @ matrix, 0, out=rgb[rows])

    by_strips(convert, light.shape)
    return sanitised(rgb)


def linear_light(still: Still) -> np.ndarray:
    """float32 in the still's primaries. In all but raw and radiance files, 1.0 is SDR white."""
    if still.is_float:
        return still.pixels
    light = np.empty(still.pixels.shape, np.float32)
    for rows, strip in _linear_strips(still):
        light[rows] = strip
    return light


def srgb_coded(still: Still, primaries: Primaries, dtype: np.dtype) -> np.ndarray:
    """Codes with the sRGB curve and these primaries. Light above 1.0 is clipped."""
    codes = np.empty(still.pixels.shape, dtype)
    for rows, strip in _linear_strips(still):
        light = np.minimum(with_primaries(strip, still.colour.primaries, primaries), 1)
        codes[rows] = np.rint(np.iinfo(dtype).max * srgb_from_linear(light))
    return codes


def rescaled(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """From one type's full scale to another's. That of floats is 1.0."""
    if values.dtype == dtype:
        return values
    scaled = values * np.float32(full_scale(dtype) / full_scale(values.dtype))
    return scaled if dtype.kind == "f" else np.rint(scaled).astype(dtype)


def full_scale(dtype: np.dtype) -> int:
    return 1 if dtype.kind == "f" else np.iinfo(dtype).max


def coverage(alpha: np.ndarray) -> np.ndarray:
    """What float light is multiplied by to include its alpha. Light with none, such as a glow, is kept."""
    return np.where(alpha > _LEAST_ALPHA, alpha, np.float32(1))


def straight(samples: np.ndarray) -> np.ndarray:
    """Codes whose last channel, alpha, has been multiplied into the others, with that undone."""
    top = full_scale(samples.dtype)
    colours = samples[..., :-1] * (np.float32(top) / np.maximum(samples[..., -1:], 1))
    return np.dstack([np.rint(np.minimum(colours, top)).astype(samples.dtype), samples[..., -1]])


def light_levels(pq: np.ndarray) -> tuple[float, float]:
    """MaxCLL and MaxFALL of uint16 PQ codes, in nits."""
    nits = nits_from_pq(np.linspace(0, 1, 65536)).astype(np.float32)
    brightest = nits[np.maximum(np.maximum(pq[..., 0], pq[..., 1]), pq[..., 2])]
    return float(brightest.max()), float(brightest.mean(dtype=float))


def _linear_strips(still: Still) -> Iterator[tuple[slice, np.ndarray]]:
    transfer, top = still.colour.transfer, full_scale(still.pixels.dtype)
    table = None if still.curves is None else still.curves[:: 65535 // top]
    if table is None and transfer in SDR_DECODERS:
        table = SDR_DECODERS[transfer](np.linspace(0, 1, top + 1)).astype(np.float32)
    for start in range(0, len(still.pixels), _STRIP_ROWS):
        rows = slice(start, start + _STRIP_ROWS)
        codes = still.pixels[rows]
        if still.is_float:
            yield rows, codes
        elif still.sensor:
            yield rows, still.sensor.develop(codes * np.float32(1 / top))
        elif table is None:
            yield rows, light_from_signal(codes / top, still.colour).astype(np.float32)
        else:
            yield rows, table[codes] if table.ndim == 1 else table[codes, np.arange(3)]
