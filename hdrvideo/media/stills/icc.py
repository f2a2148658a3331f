"""Embedded colour profiles: pictures are converted to sRGB, and left exactly alone if they are sRGB."""

import io
import logging
import math
import struct
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageCms

from hdrvideo.colour.transfer import srgb_from_linear

log = logging.getLogger(__name__)

_INTENT = ImageCms.Intent.RELATIVE_COLORIMETRIC
_STRIP_ROWS = 64  # keeps the floating-point copy small
_PARAMETER_COUNTS = (1, 3, 4, 5, 7)  # by function type; ICC.1, parametricCurveType


class Space(NamedTuple):
    """An RGB space: the matrix from its light to linear sRGB, and its curve's exponent in the mid-tones."""

    srgb_from_own: tuple[tuple[float, ...], ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    exponent: float | None = None


SRGB = Space()


def space_of(profile: bytes | None) -> Space:
    """`SRGB` unless the profile is another space that is made of curves and a matrix."""
    if not profile or _is_srgb(profile):
        return SRGB
    try:
        curves, matrix = _curves_and_matrix(profile)
    except (LookupError, ValueError, struct.error):
        return SRGB
    third, two_thirds = curves[1][[65535 // 3, 2 * 65535 // 3]].tolist()
    if not 0 < 1.2 * third < two_thirds < 30 * third:
        return SRGB
    return Space(tuple(map(tuple, matrix.tolist())), round(math.log2(two_thirds / third), 2))


def srgb_from_picture(path: Path, picture: Image.Image, profile: bytes | None) -> Image.Image:
    """An 8-bit picture of any mode as RGB, through Little CMS."""
    picture.info.pop("transparency", None)
    mode = {"1": "L", "L": "L", "LA": "L", "CMYK": "CMYK"}.get(picture.mode, "RGB")
    picture = picture if picture.mode == mode else picture.convert(mode)
    picture.load()
    if profile and not _is_srgb(profile):
        try:
            return _transform(profile, mode).apply(picture)
        except (ImageCms.PyCMSError, OSError):
            _warn_unusable(path)
    return picture if mode == "RGB" else picture.convert("RGB")


def srgb_from_deep(path: Path, pixels: np.ndarray, profile: bytes | None) -> np.ndarray:
    """Convert uint16 RGB in place. Pillow cannot, so this reads the profile's curves and matrix itself."""
    if not profile or _is_srgb(profile):
        return pixels
    try:
        curves, matrix = _curves_and_matrix(profile)
    except (LookupError, ValueError, struct.error):
        _warn_unusable(path)
        return pixels
    for top in range(0, len(pixels), _STRIP_ROWS):
        strip = pixels[top : top + _STRIP_ROWS]
        linear = np.stack([curves[channel][strip[..., channel]] for channel in range(3)], axis=-1) @ matrix.T
        strip[...] = np.rint(65535 * srgb_from_linear(np.clip(linear, 0, 1)))
    return pixels


def _warn_unusable(path: Path) -> None:
    log.warning("The colour profile in %s cannot be used; taking the picture as sRGB.", path)


@lru_cache(maxsize=8)
def _transform(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform:
    return ImageCms.buildTransform(io.BytesIO(profile), ImageCms.createProfile("sRGB"), mode, "RGB", _INTENT)


@lru_cache(maxsize=8)
def _is_srgb(profile: bytes) -> bool:
    """By what it does, because sRGB profiles come under many names."""
    levels = np.array([0, 8, 24, 64, 128, 192, 255], np.uint8)
    colours = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(1, -1, 3)
    try:
        converted = np.asarray(_transform(profile, "RGB").apply(Image.fromarray(colours)), int)
    except (ImageCms.PyCMSError, OSError):
        return False
    return bool(np.abs(converted - colours).mean() < 0.5)


def _curves_and_matrix(profile: bytes) -> tuple[list[np.ndarray], np.ndarray]:
    """Linear light for each 16-bit code of each channel, and the matrix from there to linear sRGB."""
    tags = _tags(profile)
    if b"kTRC" in tags:
        return [_curve(tags[b"kTRC"])] * 3, np.eye(3, dtype=np.float32)
    srgb = _tags(ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes())
    matrix = np.linalg.solve(_colorants(srgb), _colorants(tags)).astype(np.float32)
    return [_curve(tags[name]) for name in (b"rTRC", b"gTRC", b"bTRC")], matrix


def _tags(profile: bytes) -> dict[bytes, memoryview]:
    (count,) = struct.unpack_from(">I", profile, 128)
    table = struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])
    return {name: memoryview(profile)[offset : offset + size] for name, offset, size in table}


def _colorants(tags: dict[bytes, memoryview]) -> np.ndarray:
    return (
        np.array([struct.unpack_from(">3i", tags[name], 8) for name in (b"rXYZ", b"gXYZ", b"bXYZ")]).T / 65536
    )


def _curve(tag: memoryview) -> np.ndarray:
    x = np.linspace(0, 1, 65536)
    with np.errstate(all="ignore"):
        if tag[:4] == b"curv":
            points = np.frombuffer(tag, ">u2", struct.unpack_from(">I", tag, 8)[0], offset=12)
            if len(points) > 1:
                y = np.interp(x, np.linspace(0, 1, len(points)), points / 65535)
            else:
                y = x ** (points[0] / 256 if len(points) else 1)
        elif tag[:4] == b"para":
            (kind,) = struct.unpack_from(">H", tag, 8)
            given = np.frombuffer(tag, ">i4", _PARAMETER_COUNTS[kind], offset=12) / 65536
            g, a, b, c, d, e, f = given.tolist() + [1, 1, 0, 0, 0, 0, 0][len(given) :]
            power = np.maximum(a * x + b, 0) ** g
            y = power + c if kind < 3 else np.where(x >= d, power + e, c * x + f)
        else:
            raise ValueError("not a curve")
    return np.clip(np.nan_to_num(y), 0, 1).astype(np.float32)
