"""JPEG files, and the gain map that may follow the picture as a second JPEG."""

import io
import logging
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from hdrvideo.colour.signals import SRGB
from hdrvideo.frame import Frame
from hdrvideo.media.frames import check_size
from hdrvideo.media.stills import gain_map, icc, ifd, xmp
from hdrvideo.media.stills.decoders import DAMAGE, mapped, opencv_encode, pillow_opened, pillow_read
from hdrvideo.media.stills.gain_map import GainMap
from hdrvideo.media.stills.still import Header, Options, Still
from hdrvideo.media.stills.tags import Tags

log = logging.getLogger(__name__)

# What the segments of each kind begin with.
_EXIF, _XMP = b"Exif\0\0", b"http://ns.adobe.com/xap/1.0/\0"
_ICC, _MPF, _ISO = b"ICC_PROFILE\0\x01\x01", b"MPF\0", b"urn:iso:std:iso:ts:21496:-1\0"
_START = b"\xff\xd8\xff"
_SEGMENT_BYTES = 65533
_XMP_BYTES = 64_000  # leaves room in its segment to list a gain map
_MAX_APPENDED = 16  # pictures to look at for a gain map; phones append a few mattes and depth maps too
_QUALITY, _GAIN_MAP_QUALITY = 95, 90
_INTEROPERABILITY = 40965
_CONTAINER = (
    f'<rdf:Description rdf:about="" xmlns:hdrgm="{gain_map.ADOBE}" hdrgm:Version="1.0" '
    'xmlns:Container="http://ns.google.com/photos/1.0/container/" '
    'xmlns:Item="http://ns.google.com/photos/1.0/container/item/"><Container:Directory><rdf:Seq>'
    '<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="Primary" Item:Mime="image/jpeg"/>'
    "</rdf:li>"
    '<rdf:li rdf:parseType="Resource"><Container:Item Item:Semantic="GainMap" Item:Mime="image/jpeg" '
    'Item:Length="{}"/></rdf:li></rdf:Seq></Container:Directory></rdf:Description>'
)


def header(path: Path) -> Header:
    with pillow_opened(JpegImageFile, path) as picture:
        exif, packets = picture.info.get("exif", b""), _segments(picture, _XMP)
        tags = Tags.parse(exif, packets[0] if packets else b"")
        width, height = tags.orientation.size(*picture.size)
        is_announced = _segments(picture, _ISO) or b"hdr-gain-map" in b"".join(packets)
        assert picture.fp
        found = (
            _find_gain_map(path, picture.fp.tell(), tags)
            if is_announced or _segments(picture, _MPF)
            else None
        )
        if is_announced and not found:
            gain_map.warn_unusable(path)
        return Header(
            path=path,
            width=width,
            height=height,
            orientation=tags.orientation,
            colour=icc.ADOBE_RGB if _is_adobe_rgb(exif, tags) else SRGB,
            profile=picture.info.get("icc_profile"),
            tags=tags,
            gain_map=found,
        )


def read(header: Header) -> Still:
    return pillow_read(JpegImageFile, header)


def read_gain_map(header: Header) -> np.ndarray:
    assert header.gain_map
    with mapped(header.path) as data:
        file = io.BytesIO(data[header.gain_map.place :])
    with pillow_opened(JpegImageFile, header.path, file) as picture:
        return np.asarray(picture.convert("RGB"))


def preview(header: Header, side: int, file: io.BytesIO | None = None) -> np.ndarray:
    with pillow_opened(JpegImageFile, header.path, file) as picture:
        picture.draft("RGB", (side, side))
        return np.asarray(picture.convert("RGB"))


def encode(frame: Frame, tags: Tags, options: Options) -> bytes:
    exif, packet = tags.exif_block(), tags.xmp
    if len(_EXIF + exif) > _SEGMENT_BYTES:
        log.warning("The picture's EXIF is too long for JPEG, so only the credits in it are kept.")
        exif = tags.for_result(strip=True, is_srgb=True).exif_block()
    if len(packet) > _XMP_BYTES:
        log.warning("The picture's XMP is too long for JPEG, so only credits and projection are kept.")
        packet = tags.for_result(strip=True, is_srgb=True).xmp
        packet = packet if len(packet) <= _XMP_BYTES else b""
    jfif, picture = _compressed(frame.pixels, _QUALITY)
    appended = b""
    if frame.hdr is not None:
        metadata, codes = gain_map.between(frame.pixels, frame.hdr)
        start, rest = _compressed(codes, _GAIN_MAP_QUALITY)
        appended = (
            start + _segment(1, _XMP, metadata.xmp_packet()) + _segment(2, _ISO, metadata.iso_record()) + rest
        )
        packet = xmp.with_description(packet, _CONTAINER.format(len(appended)))
    start = (
        jfif + _segment(1, _EXIF, exif) + _segment(1, _XMP, packet) + _segment(2, _ICC, icc.srgb_profile())
    )
    if appended:
        start += _segment(2, _ISO, bytes(4))  # the two version numbers alone
        start += _picture_index(len(start), len(picture), len(appended))
    return start + picture + appended


def _segments(picture: JpegImageFile, kind: bytes) -> list[bytes]:
    return [body.removeprefix(kind) for _, body in picture.applist if body.startswith(kind)]


def _is_adobe_rgb(exif: bytes, tags: Tags) -> bool:
    """Cameras embed no profile for it, and name DCF's rule R03 instead."""
    place = ifd.number(tags.exif, _INTEROPERABILITY, 0)
    return ifd.text(ifd.read(exif.removeprefix(_EXIF), place), 1) == "R03"


def _find_gain_map(path: Path, start: int, tags: Tags) -> GainMap | None:
    """By the marker that starts a picture, which cannot occur in compressed data.

    The index of pictures would be quicker, but programs that edit tags often leave its offsets wrong.
    """
    with mapped(path) as data:
        for _ in range(_MAX_APPENDED):
            if (start := data.find(_START, start + 1)) < 0:
                break
            try:
                picture = JpegImageFile(io.BytesIO(data[start:]))
            except DAMAGE:  # the video of a motion photo can hold any bytes
                continue
            if found := gain_map.from_any(path, _segments(picture, _ISO), _segments(picture, _XMP), tags):
                check_size(path, *picture.size)
                profile = picture.info.get("icc_profile")
                space = icc.space_of(profile) if profile and not found.in_base_space else None
                return replace(found, place=start, primaries=space.colour.primaries if space else None)
    return None


def _compressed(pixels: np.ndarray, quality: int) -> tuple[bytes, bytes]:
    """With full chroma, in two parts, between which segments may go."""
    import cv2

    chroma = cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444
    data = opencv_encode(".jpg", Frame(pixels), [cv2.IMWRITE_JPEG_QUALITY, quality, *chroma])
    end = 4 + int.from_bytes(data[4:6])
    return data[:end], data[end:]


def _segment(number: int, kind: bytes, body: bytes) -> bytes:
    return struct.pack(">BBH", 0xFF, 0xE0 + number, 2 + len(kind + body)) + kind + body if body else b""


def _picture_index(before: int, after: int, appended: int) -> bytes:
    """CIPA DC-007's segment, from the lengths of the first picture before and after it, and of the second."""
    entries = struct.pack(">HHI4s HHII HHII", 0xB000, 7, 4, b"0100", 0xB001, 4, 1, 2, 0xB002, 7, 32, 50)
    directory = b"MM\0*" + struct.pack(">IH", 8, 3) + entries + bytes(4)
    rest = len(directory) + 32 + after  # offsets count from the directory's header
    pictures = struct.pack(">4I4I", 0x030000, before + 4 + len(_MPF) + rest, 0, 0, 0, appended, rest, 0)
    return _segment(2, _MPF, directory + pictures)
