"""ICC profiles: as primaries and curves where those describe one, and otherwise through Little CMS."""

import io
import math
import re
import struct
from contextlib import suppress
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hdrvideo.colour.primaries import D65, REC709, REC2020, Primaries, xyz_from_rgb
from hdrvideo.colour.signals import HDR_TRANSFERS, SRGB, ColourSpace
from hdrvideo.colour.transfer import SDR_DECODERS
from hdrvideo.media import cicp

if TYPE_CHECKING:
    from PIL.Image import Image

ADOBE_RGB = ColourSpace("gamma22", Primaries((0.64, 0.33), (0.21, 0.71), (0.15, 0.06), D65))
STANDARD_PRIMARIES = (*cicp.PRIMARIES.values(), ADOBE_RGB.primaries)
_PARAMETER_COUNTS = (1, 3, 4, 5, 7)  # by function type; ICC.1, parametricCurveType
_SAME_CHROMATICITY = 2e-3  # in x and y; profiles of one space differ in their rounding
_SAME_CURVE = 0.5 / 255  # half an 8-bit code, on a scale of gamma 2.2
_GAMMAS = (0.25, 5)  # a curve's exponent outside these is damage


class ProfileColour(NamedTuple):
    """The fields of the same names in a `Header`."""

    colour: ColourSpace
    gamma: float | None = None
    curves: np.ndarray | None = None


@lru_cache(maxsize=8)
def space_of(profile: bytes) -> ProfileColour | None:
    """None unless the profile is sRGB, PQ or HLG, or is made of curves and a matrix."""
    with suppress(LookupError, ValueError, ArithmeticError, struct.error), np.errstate(all="ignore"):
        tags = _tags(profile)
        if hdr := _hdr_colour(tags):
            return ProfileColour(hdr)
        if _is_srgb(profile):
            return ProfileColour(SRGB)
        is_grey = {b"GRAY": True, b"RGB ": False}[profile[16:20]]
        curves = np.stack([_curve(tags[b"kTRC" if is_grey else b"%cTRC" % name]) for name in b"rgb"], axis=1)
        primaries = REC709 if is_grey else _primaries(tags)
        third, two_thirds = curves[[65535 // 3, 2 * 65535 // 3], 1].tolist()
        if _GAMMAS[0] < (gamma := round(math.log2(two_thirds / third), 2)) < _GAMMAS[1]:
            name = _transfer_name(curves)
            return ProfileColour(ColourSpace(name or "srgb", primaries), gamma, None if name else curves)
    return None


def to_srgb(picture: "Image", profile: bytes) -> "Image | None":
    """An 8-bit grey, RGB or CMYK picture; None if the profile cannot be used."""
    from PIL import ImageCms

    try:
        return _transform(profile, picture.mode).apply(picture)
    except (ImageCms.PyCMSError, OSError, ValueError):
        return None


@cache
def srgb_profile() -> bytes:
    """With a fixed date, so that the same picture makes the same file."""
    from PIL import ImageCms

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]


@lru_cache(maxsize=8)
def _transform(profile: bytes, mode: str) -> Any:
    from PIL import ImageCms

    intent = ImageCms.Intent.RELATIVE_COLORIMETRIC
    return ImageCms.buildTransform(io.BytesIO(profile), ImageCms.createProfile("sRGB"), mode, "RGB", intent)


def _is_srgb(profile: bytes) -> bool:
    """By what it does, because sRGB profiles come under many names."""
    from PIL import Image

    levels = np.array([0, 8, 24, 64, 128, 192, 255], np.uint8)
    colours = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(1, -1, 3)
    converted = to_srgb(Image.fromarray(colours), profile)
    return converted is not None and bool(np.abs(np.asarray(converted, int) - colours).mean() < 0.5)


def _hdr_colour(tags: dict[bytes, memoryview]) -> ColourSpace | None:
    """The curves of an HDR profile are a fallback for SDR. Before ICC 4.4, only its name gave the truth."""
    if b"cicp" in tags:
        colour = cicp.picture_colour(*tags[b"cicp"][8:10])
        return colour if colour.transfer in HDR_TRANSFERS else None
    name = bytes(tags.get(b"desc", b"")).replace(b"\0", b"")
    found = re.search(rb"(?<![A-Za-z])(PQ|HLG)(?![a-z0-9])", name)
    if found and re.search(rb"2100|2084|2020|709|P3|HDR", name):
        return ColourSpace(found[1].decode().lower(), _primaries(tags) if b"rXYZ" in tags else REC2020)
    return None


def _primaries(tags: dict[bytes, memoryview]) -> Primaries:
    """Profiles are adapted to D50. Comparing with the sRGB profile adapts them to D65."""
    xyz = xyz_from_rgb(REC709) @ np.linalg.solve(_colorants(_tags(srgb_profile())), _colorants(tags))
    red, green, blue = ((float(x), float(y)) for x, y, _ in (xyz / xyz.sum(axis=0)).T)
    found = Primaries(red, green, blue, D65)
    if not np.isfinite(np.linalg.inv(xyz_from_rgb(found))).all():
        raise ValueError("impossible primaries")
    return next(
        (space for space in STANDARD_PRIMARIES if np.allclose(space, found, 0, _SAME_CHROMATICITY)), found
    )


def _transfer_name(curves: np.ndarray) -> str | None:
    signal, light = np.linspace(0, 1, 256)[:, None], curves[::257]
    for name in ("srgb", "gamma22", "linear"):
        if np.abs(SDR_DECODERS[name](signal) ** (1 / 2.2) - light ** (1 / 2.2)).max() < _SAME_CURVE:
            return name
    return None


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
