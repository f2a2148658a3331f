"""PNG files, with the chunks of the third edition that make one HDR."""

import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from hdrvideo.colour.signals import LINEAR, SRGB
from hdrvideo.frame import Frame
from hdrvideo.media import cicp
from hdrvideo.media.stills.decoders import mapped, opencv_decode, opencv_encode, pillow_opened, pillow_read
from hdrvideo.media.stills.light import full_scale, light_levels
from hdrvideo.media.stills.still import Header, Options, Still
from hdrvideo.media.stills.tags import Tags

_HEADER_END = 33  # the signature and IHDR
_UNITS_PER_NIT = 10_000


def header(path: Path) -> Header:
    chunks = _chunks(path)
    with pillow_opened(PngImageFile, path) as picture:
        size, info = picture.size, picture.info
    exif = chunks.get(b"eXIf", b"")
    with suppress(KeyError, ValueError, IndexError):  # ImageMagick's way: three lines, then hexadecimal
        exif = exif or bytes.fromhex(info["Raw profile type exif"].split("\n", 3)[3])
    tags = Tags.parse(exif, info.get("xmp", b""))
    colour, profile = (
        LINEAR if info.get("gamma") == 1 and "srgb" not in info else SRGB,
        info.get("icc_profile"),
    )
    if b"cICP" in chunks:  # it overrides all others
        colour, profile = cicp.picture_colour(*chunks[b"cICP"][:2]), None
    width, height = tags.orientation.size(*size)
    return Header(
        path=path,
        width=width,
        height=height,
        orientation=tags.orientation,
        colour=colour,
        profile=profile,
        tags=tags,
        peak_nits=int.from_bytes(chunks.get(b"cLLI", b"")[:4]) / _UNITS_PER_NIT or None,
    )


def read(header: Header) -> Still:
    chunks = _chunks(header.path)
    is_deep = chunks[b"IHDR"][8] == 16
    still = (
        Still.of(header, opencv_decode(header.path.read_bytes()))
        if is_deep
        else pillow_read(PngImageFile, header)
    )
    if chunks.get(b"cICP", b"")[3:] == b"\0":  # narrow range
        top, step = full_scale(still.pixels.dtype), 256 if is_deep else 1
        table = np.rint(top * np.clip((np.arange(top + 1) / step - 16) / 219, 0, 1))
        return replace(still, pixels=table.astype(still.pixels.dtype)[still.pixels])
    return still


def encode(frame: Frame, tags: Tags, options: Options) -> bytes:
    chunks = (
        {b"sRGB": b"\0"} if frame.colour == SRGB else {b"cICP": bytes([*cicp.codes_of(frame.colour), 0, 1])}
    )
    if frame.colour.transfer == "pq":
        chunks[b"cLLI"] = struct.pack(
            ">2I", *(round(nits * _UNITS_PER_NIT) for nits in light_levels(frame.pixels))
        )
    chunks[b"eXIf"] = tags.exif_block()
    chunks[b"iTXt"] = tags.xmp and b"XML:com.adobe.xmp\0\0\0\0\0" + tags.xmp
    added = b"".join(chunk(kind, body) for kind, body in chunks.items() if body)
    data = opencv_encode(".png", frame)
    return data[:_HEADER_END] + added + data[_HEADER_END:]


def chunk(kind: bytes, body: bytes) -> bytes:
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def _chunks(path: Path) -> dict[bytes, bytes]:
    """Those that Pillow passes over, or finds only by decoding the picture."""
    found = {}
    with mapped(path) as data:
        at = 8
        while at + 8 <= len(data) and data[at + 4 : at + 8].isalpha():
            length, kind = struct.unpack_from(">I4s", data, at)
            if kind in (b"IHDR", b"cICP", b"cLLI", b"eXIf"):
                found[kind] = data[at + 8 : at + 8 + length]
            at += 12 + length
    return found
