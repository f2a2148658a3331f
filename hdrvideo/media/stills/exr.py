"""OpenEXR files. The picture is one layer, as the display window frames it."""

import io
import logging
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from hdrvideo.colour.primaries import XYZ, Primaries, conversion
from hdrvideo.colour.signals import LINEAR
from hdrvideo.compute.threads import thread_count
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.frames import MAX_PIXELS, check_size
from hdrvideo.media.stills import exr_header
from hdrvideo.media.stills.decoders import mapped
from hdrvideo.media.stills.light import stated_linear
from hdrvideo.media.stills.still import Header, Options, Still
from hdrvideo.media.stills.tags import Tags

log = logging.getLogger(__name__)

_MAX_SAMPLES = 4 * MAX_PIXELS  # over all parts and channels, because the library reads them all
_MAX_PIXEL_ASPECT = 16  # anamorphic lenses squeeze by 2 at most
_LARGEST_HALF = float(np.finfo(np.float16).max)
_COMPRESSIONS = {
    "zip": OpenEXR.ZIP_COMPRESSION,
    "piz": OpenEXR.PIZ_COMPRESSION,
    "none": OpenEXR.NO_COMPRESSION,
}
_TILED, _DEEP, _MULTIPART = 2, 8, 16  # in the sixth byte
_ATTRIBUTE = re.compile(rb"[^\0]{1,255}\0[^\0]{1,255}\0(.{4})", re.DOTALL)  # name, type and length


def header(path: Path) -> Header:
    with _opened(path, header_only=True) as file:
        parts = [part.header for part in file.parts]
        samples = 0
        for part in parts:
            *_, width, height = _window(path, part["dataWindow"])
            if part.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
                raise HdrVideoError(f"cannot read {path}: it holds deep data; flatten it first")
            samples += width * height * len(part["channels"])
        if samples > _MAX_SAMPLES:
            raise HdrVideoError(f"cannot read {path}: it has too many layers for its size; save only RGB")
        if not (layers := exr_header.layers(parts)):
            names = ", ".join(channel.name for channel in parts[0]["channels"])
            raise HdrVideoError(f"cannot read {path}: it has no R, G and B or Y channels, only {names!r}")
        *_, width, height = _window(path, parts[0]["displayWindow"])
        if not 1 / _MAX_PIXEL_ASPECT <= (aspect := parts[0]["pixelAspectRatio"]) <= _MAX_PIXEL_ASPECT:
            raise HdrVideoError(f"{path} is damaged: its header gives a pixel aspect of {aspect:g}")
        points = parts[0].get("chromaticities")
        primaries = Primaries(*zip(points[::2], points[1::2], strict=True)) if points else None
        best = next(iter(layers))
        kind = layers[best].kind
        return Header(
            path=path,
            width=width,
            height=height,
            colour=LINEAR
            if kind == "Y"
            else stated_linear(path, XYZ if kind == "XYZ" and not best else primaries),
            tags=exr_header.tags_of(parts[0]),
            is_float=True,
            pixel_aspect=Fraction(aspect).limit_denominator(1000),
            layers=tuple(layers),
            layer=best,
            peak_nits=exr_header.peak_nits_of(parts[0]),
            bracket=exr_header.bracket_of(parts[0]),
        )


def read(header: Header) -> Still:
    with _opened(header.path, header_only=False) as file:
        layer = exr_header.layers([part.header for part in file.parts])[header.layer]
        part = file.parts[layer.part]
        left, top, width, height = _window(header.path, part.header["dataWindow"])
        x, y, *_ = _window(header.path, file.parts[0].header["displayWindow"])
        pixels = _stack([part.channels[name].pixels for name in layer.channels], width, height)
        alpha = _stack([part.channels[layer.alpha].pixels], width, height)[..., 0] if layer.alpha else None
    if layer.kind == "YC":
        pixels = _rgb_from_luminance_chroma(pixels, header.colour.primaries)
    place = left - x, top - y, header.width, header.height
    return Still(
        **vars(header),
        pixels=_framed(pixels, *place),
        alpha=alpha if alpha is None else _framed(alpha, *place),
    )


def encode(frame: Frame, tags: Tags, options: Options) -> bytes:
    """float32 by default: half floats lose precision below 6e-5, and merged radiance goes far lower."""
    samples = frame.pixels if frame.alpha is None else np.dstack([frame.pixels, frame.alpha])
    if options.bits == 16:
        if samples.max() > _LARGEST_HALF:
            log.warning(
                "Half floats end at 65504, so brighter light is clipped; leave out --bits 16 to keep it."
            )
        samples = np.minimum(samples, _LARGEST_HALF).astype(np.float16)
    attributes = exr_header.attributes_of(tags, frame) | {
        "type": OpenEXR.scanlineimage,
        "compression": _COMPRESSIONS[options.codec or "zip"],
        "pixelAspectRatio": float(options.pixel_aspect),
        "chromaticities": tuple(float(value) for point in frame.colour.primaries for value in point),
    }
    _start_threads()
    memory = io.BytesIO()
    OpenEXR.File(attributes, {"RGB" if frame.alpha is None else "RGBA": samples}).write(memory)
    return memory.getvalue()


def _window(path: Path, corners: Any) -> tuple[int, int, int, int]:
    """Left, top, width and height."""
    (left, top), (right, bottom) = (map(int, corner) for corner in corners)
    check_size(path, right - left + 1, bottom - top + 1)
    return left, top, right - left + 1, bottom - top + 1


def _framed(data: np.ndarray, left: int, top: int, width: int, height: int) -> np.ndarray:
    """`data` at its place in a picture of that size, which is black and transparent elsewhere."""
    if (left, top, height, width) == (0, 0, *data.shape[:2]):
        return data
    picture = np.zeros((height, width, *data.shape[2:]), np.float32)
    seen = data[max(-top, 0) : max(height - top, 0), max(-left, 0) : max(width - left, 0)]
    picture[max(top, 0) :, max(left, 0) :][: seen.shape[0], : seen.shape[1]] = seen
    return picture


def _start_threads() -> None:
    if not OpenEXR.global_thread_count():
        OpenEXR.set_global_thread_count(thread_count())


@contextmanager
def _opened(path: Path, *, header_only: bool) -> Iterator[OpenEXR.File]:
    _start_threads()
    if not _is_whole(path):
        raise HdrVideoError(f"{path} is damaged or cut short: it ends before its last pixels")
    with path.open("rb") as stream:
        yield OpenEXR.File(stream, separate_channels=True, header_only=header_only)


def _is_whole(path: Path) -> bool:
    """Whether the last chunk of pixels ends inside the file. The library prints pages when it does not."""
    with mapped(path) as data:
        try:
            flags, at = data[5], 8
            while data[at]:  # attributes; a zero ends each part's, and another ends the parts
                attribute = _ATTRIBUTE.match(data, at)
                if attribute is None:
                    return False
                at = attribute.end() + int.from_bytes(attribute[1], "little")
                at += bool(flags & _MULTIPART and not data[at])
            at, first, last = at + 1, len(data), 0
            while at < first:  # the chunks' offsets, which end where the first chunk begins
                (offset,) = struct.unpack_from("<Q", data, at)
                at, first, last = at + 8, min(first, offset), max(last, offset)
            if flags & (_MULTIPART | _DEEP):  # their chunks begin in other ways
                return at <= first <= last < len(data)
            length_at = last + (16 if flags & _TILED else 4)
            (length,) = struct.unpack_from("<I", data, length_at)
            return at <= first <= last and length_at + 4 + length <= len(data)
        except (IndexError, OverflowError, struct.error):
            return False


def _stack(planes: list[np.ndarray], width: int, height: int) -> np.ndarray:
    pixels = np.empty((height, width, len(planes)), np.float32)
    for channel, plane in enumerate(planes):
        pixels[..., channel] = plane if plane.shape == (height, width) else _enlarged(plane, width, height)
    return pixels


def _enlarged(plane: np.ndarray, width: int, height: int) -> np.ndarray:
    """Bilinear. A subsampled channel's samples lie on the top left pixel of their block."""
    plane = np.nan_to_num(plane.astype(np.float32), posinf=0, neginf=0)
    for length in (height, width):
        place = np.arange(length) * len(plane) / length
        before, share = place.astype(int), (place % 1).astype(np.float32)[:, None]
        plane = (plane[before] * (1 - share) + plane[np.minimum(before + 1, len(plane) - 1)] * share).T
    return plane


def _rgb_from_luminance_chroma(pixels: np.ndarray, primaries: Primaries) -> np.ndarray:
    """From channels (R - Y) / Y, Y and (B - Y) / Y."""
    red, green, blue = conversion(primaries, XYZ)[1]
    luminance = pixels[..., 1].copy()
    pixels[..., ::2] = (pixels[..., ::2] + 1) * luminance[..., None]
    pixels[..., 1] = (luminance - red * pixels[..., 0] - blue * pixels[..., 2]) / green
    return pixels
