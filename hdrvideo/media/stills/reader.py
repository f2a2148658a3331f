"""Any still picture, identified by its content."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hdrvideo.colour.primaries import REC709
from hdrvideo.colour.signals import SRGB, ColourSpace
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.media import names
from hdrvideo.media.stills import formats, icc
from hdrvideo.media.stills.decoders import DAMAGE
from hdrvideo.media.stills.formats import Format
from hdrvideo.media.stills.light import full_scale, linear_light, sanitised, srgb_coded, with_primaries
from hdrvideo.media.stills.still import Header, Still

log = logging.getLogger(__name__)

_SIGNATURE_BYTES = 64
_JPEG_XL = re.compile(rb"\xff\x0a|\0\0\0\x0cJXL ")
_VIDEO = re.compile(rb"....(ftyp|moov)|\x1a\x45\xdf\xa3|RIFF....AVI", re.DOTALL)
_GAMMAS = {"linear": 1.0, "gamma22": 2.2, "gamma28": 2.8}
_PICTURE_STREAMS = (".mjpeg", ".mjpg", ".apng")  # videos that begin as a picture does


def is_still(path: Path) -> bool:
    """Whether a file is for this module to read, or to refuse, and not for FFmpeg."""
    if names.ending(path) in _PICTURE_STREAMS:
        return False
    with names.reading(path):
        start = _start(path)
    if formats.by_signature(start) or _JPEG_XL.match(start):
        return True
    return names.ending(path) in names.STILL_ENDINGS and not _VIDEO.match(start)


def read_header(path: Path, layer: str | None = None) -> Header:
    """The size is within the limits. `layer` picks one of an OpenEXR file's, in place of the beauty pass."""
    with _decoding(path) as format:
        header = format.module.header(path)
    if header.profile and (space := icc.space_of(header.profile)):
        if header.is_float:  # floats are linear, whichever variant of the profile is embedded
            space = icc.ProfileColour(ColourSpace("linear", space.colour.primaries))
        header = replace(header, profile=None, **space._asdict())
    else:
        header = replace(header, gamma=_GAMMAS.get(header.colour.transfer))
    if header.is_hdr:
        header = replace(header, gain_map=None)
    return header if layer is None else replace(header, layer=_named_layer(header, layer))


def read_still(path: Path, *, srgb: bool = False, layer: str | None = None) -> Still:
    """With `srgb`, the pixels are converted to sRGB. That mixes and clips their channels."""
    header = read_header(path, layer)
    with _decoding(path) as format:
        still = format.module.read(header)
        size = still.orientation.size(*still.pixels.shape[1::-1])
        if size != (header.width, header.height) and not header.is_raw:  # LibRaw turns a diagonal sensor's
            raise ValueError(f"its pixels decode to {size}")
        alpha = still.alpha
        if still.is_float:
            still = replace(still, pixels=sanitised(still.pixels))
            alpha = alpha if alpha is None else np.minimum(sanitised(alpha), 1)
    if still.profile:
        log.warning("The colour profile in %s cannot be used; taking the picture as sRGB.", path)
    if alpha is not None:
        is_unused = still.is_float and not alpha.any() and still.pixels.any()  # as some renderers leave it
        alpha = None if is_unused or alpha.min() == full_scale(alpha.dtype) else alpha
    still = replace(still, alpha=alpha)
    return in_srgb(still) if srgb else still


def in_srgb(still: Still) -> Still:
    if still.colour == SRGB and still.curves is None:
        return still
    pixels = srgb_coded(still, REC709, np.dtype(np.uint16) if still.is_float else still.pixels.dtype)
    return replace(still, pixels=pixels, colour=SRGB, gamma=None, curves=None, sensor=None, is_float=False)


def hdr_light(still: Still) -> np.ndarray:
    """Linear light, not yet upright, with any gain map applied. Its primaries are `hdr_colour`'s."""
    light = linear_light(still)
    if still.gain_map:
        light = with_primaries(light, still.colour.primaries, hdr_colour(still).primaries)
        with _decoding(still.path) as format:
            still.gain_map.apply(light, format.module.read_gain_map(still))
    return light


def hdr_colour(header: Header) -> ColourSpace:
    return ColourSpace("linear", (header.gain_map and header.gain_map.primaries) or header.colour.primaries)


def read_preview(path: Path, side: int = 160) -> np.ndarray:
    """Upright uint8 RGB of at most `side` pixels a side, by the quickest way. Its colours are approximate."""
    import cv2

    header = read_header(path)
    with _decoding(path) as format:
        pixels = format.module.preview(header, side) if hasattr(format.module, "preview") else None
    if pixels is None:
        still = read_still(path)
        step = max(max(still.pixels.shape) // (4 * side), 1)
        small = replace(still, pixels=still.pixels[::step, ::step])
        pixels = srgb_coded(small, still.colour.primaries, np.dtype(np.uint8))
    scale = min(side / max(pixels.shape[:2]), 1)
    width, height = (max(round(length * scale), 1) for length in pixels.shape[1::-1])
    return header.orientation.upright(cv2.resize(pixels, (width, height), interpolation=cv2.INTER_AREA))


@contextmanager
def _decoding(path: Path) -> Iterator[Format]:
    """Identify the file, and word what goes wrong in the block for the user."""
    with names.reading(path):
        format = _identify(path)
        try:
            with np.errstate(all="ignore"):
                yield format
        except DAMAGE as error:
            if isinstance(error, PermissionError | FileNotFoundError):
                raise
            log.debug("%s: %r", path, error)
            raise HdrVideoError(
                f"cannot read {path}: it is damaged, cut short, or an unusual kind of {format.name} file; "
                "copy or save it again"
            ) from error


def _identify(path: Path) -> Format:
    """The name counts only for a raw file, whose makers use TIFF in many ways and some no signature."""
    start = _start(path)
    format = formats.by_signature(start)
    if format in (None, formats.TIFF) and names.ending(path) in formats.RAW.endings:
        return formats.RAW
    if format is formats.TIFF and format.module.is_raw(path):
        return formats.RAW
    if format:
        return format
    if _JPEG_XL.match(start):
        raise HdrVideoError(f"cannot read {path}: it is JPEG XL; save it as AVIF, PNG, TIFF or OpenEXR")
    known = ", ".join(format.name for format in formats.FORMATS)
    raise HdrVideoError(f"cannot read {path}: it is not a picture in any of these formats: {known}")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def _named_layer(header: Header, wanted: str) -> str:
    """By its whole name or else its last part, in any letter case."""
    whole = [name for name in header.layers if (name or "rgb").lower() == wanted.lower()]
    if found := whole or [name for name in header.layers if name.lower().endswith(f".{wanted.lower()}")]:
        return found[0]
    if not any(header.layers):
        raise SettingError("layer", f"does not apply to {header.path}, which has no layers; leave it out")
    raise SettingError("layer", f"must be one of {layer_names(header)} for {header.path}, not {wanted!r}")


def layer_names(header: Header) -> str:
    return ", ".join(name or "RGB" for name in header.layers)
