"""OpenEXR files. The picture is the first part's data window: every stored pixel, and no others."""

import io
import mmap
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import OpenEXR

from hdrvideo.colour.primaries import REC709, XYZ, Primaries, conversion
from hdrvideo.compute.threads import thread_count
from hdrvideo.errors import HdrVideoError
from hdrvideo.media.frames import MAX_PIXELS, check_size

_MAX_SAMPLES = 4 * MAX_PIXELS  # over all parts and channels, because the library reads them all
_TILED, _DEEP, _MULTIPART = 2, 8, 16  # in the sixth byte
_ATTRIBUTE = re.compile(rb"[^\0]{1,255}\0[^\0]{1,255}\0(.{4})", re.DOTALL)  # name, type and length


def size(path: Path) -> tuple[int, int]:
    with _opened(path, header_only=True) as file:
        sizes, samples = [], 0
        for part in file.parts:
            (left, top), (right, bottom) = (map(int, corner) for corner in part.header["dataWindow"])
            width, height = right - left + 1, bottom - top + 1
            check_size(path, width, height)
            if part.header.get("type") in (OpenEXR.deepscanline, OpenEXR.deeptile):
                raise HdrVideoError(f"cannot read {path}: it holds deep data; flatten it first")
            sizes.append((width, height))
            samples += width * height * len(part.header["channels"])
        if samples > _MAX_SAMPLES:
            raise HdrVideoError(f"cannot read {path}: it has too many layers for its size; save only RGB")
        return sizes[0]


def read(path: Path) -> tuple[np.ndarray, Primaries]:
    width, height = size(path)
    with _opened(path, header_only=False) as file:
        points = file.header().get("chromaticities")
        primaries = Primaries(*zip(points[::2], points[1::2], strict=True)) if points else REC709
        channels = {name: channel.pixels for name, channel in file.channels().items()}
    for layer in sorted(
        {name[: name.rfind(".") + 1] for name in channels}, key=lambda name: (len(name), name)
    ):
        planes = {
            name.removeprefix(layer).upper(): plane
            for name, plane in channels.items()
            if name.startswith(layer)
        }
        for wanted, space in (("RGB", primaries), ("XYZ", XYZ)):
            if planes.keys() >= set(wanted):
                return _stack([planes[name] for name in wanted], width, height), space
        if planes.keys() >= {"Y", "RY", "BY"}:
            stacked = _stack([planes["RY"], planes["Y"], planes["BY"]], width, height)
            return _rgb_from_luminance_chroma(stacked, primaries), primaries
        if "Y" in planes or len(channels) == 1:
            return _stack([planes.get("Y", *list(planes.values())[:1])] * 3, width, height), REC709
    raise HdrVideoError(
        f"cannot read {path}: it has no R, G and B or Y channels, only {', '.join(channels)!r}"
    )


def encode(pixels: np.ndarray) -> bytes:
    """float32, because half floats lose precision below 6e-5 and merged radiance goes far lower.

    Uncompressed, because the low bits of float32 are noise: deflating them is slow and saves little.
    """
    memory = io.BytesIO()
    header = {"compression": OpenEXR.NO_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, {"RGB": pixels}).write(memory)
    return memory.getvalue()


@contextmanager
def _opened(path: Path, *, header_only: bool) -> Iterator[OpenEXR.File]:
    if not OpenEXR.global_thread_count():
        OpenEXR.set_global_thread_count(thread_count())
    with path.open("rb") as stream:
        if not _is_whole(stream):
            raise HdrVideoError(f"{path} is damaged or cut short: it ends before its last pixels")
        stream.seek(0)
        try:
            yield OpenEXR.File(stream, separate_channels=True, header_only=header_only)
        except (RuntimeError, ValueError, IndexError, KeyError, TypeError, np.linalg.LinAlgError) as error:
            raise HdrVideoError(f"{path} is damaged or cut short: OpenEXR cannot read it") from error


def _is_whole(stream: BinaryIO) -> bool:
    """Whether the last chunk of pixels ends inside the file. The library prints pages when it does not."""
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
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
    pixels = np.empty((height, width, 3), np.float32)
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
