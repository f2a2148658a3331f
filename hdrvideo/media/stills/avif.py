"""AVIF files. Pillow decodes those of 8 bits, which is all that it holds; FFmpeg does the rest."""

import io
import os
import struct
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hdrvideo.colour.primaries import xyz_from_rgb
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media import cicp
from hdrvideo.media.frames import MAX_PIXELS
from hdrvideo.media.stills import heif
from hdrvideo.media.stills.decoders import pillow_read, too_large
from hdrvideo.media.stills.heif_picture import XMP_TYPE, Picture, size_of
from hdrvideo.media.stills.light import light_levels, rescaled, straight
from hdrvideo.media.stills.still import Header, Options, Still
from hdrvideo.media.stills.tags import Tags

if TYPE_CHECKING:
    from av import VideoFrame

_ALPHA = bytes(4) + b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha\0"
_HIGH_BIT_DEPTH = 0x40  # in the third byte of av1C
_IDENTITY, _BT709, _BT601, _BT2020, _FROM_PRIMARIES = 0, 1, 6, 9, 12  # H.273 matrices
_LIMITED_RANGE, _FULL_RANGE = 1, 2  # FFmpeg's names
_QUALITY, _ALPHA_QUALITY = 12, 1  # SVT-AV1's constant rate factor: lower is better


def header(path: Path) -> Header:
    picture = Picture(path)
    found = picture.header()
    stated = picture.get(picture.item, b"colr", b"nclx")[2:4]
    if _is_deep(picture) and not found.profile and int.from_bytes(stated) in (0, cicp.UNSPECIFIED):
        frame = _decoded(picture.tile(picture.item))  # only the bitstream says whether it is HDR
        return replace(found, colour=cicp.picture_colour(frame.color_primaries, frame.color_trc))
    return found


def read(header: Header) -> Still:
    picture = Picture(header.path)
    if _is_deep(picture):
        samples = _pixels(picture, picture.item)
        for item in picture.attached(picture.number, b"auxl"):
            if item.get(b"auxC") == _ALPHA:
                samples = np.dstack([samples, _pixels(picture, item, is_alpha=True)[..., 0]])
        still = Still.of(header, straight(samples) if b"prem" in picture.item.references else samples)
    else:
        from PIL.AvifImagePlugin import AvifImageFile

        still = pillow_read(AvifImageFile, header)
    left, top, width, height = picture.crop()
    crop = slice(top, top + height), slice(left, left + width)
    alpha = None if still.alpha is None else still.alpha[crop]
    return replace(still, pixels=np.ascontiguousarray(still.pixels[crop]), alpha=alpha)


def read_gain_map(header: Header) -> np.ndarray:
    assert header.gain_map
    picture = Picture(header.path)
    return _pixels(picture, picture.items[header.gain_map.place])


def encode(frame: Frame, tags: Tags, options: Options) -> bytes:
    primaries, transfer = cicp.codes_of(frame.colour)
    codes = primaries, transfer, _BT709 if frame.colour.transfer == "srgb" else _BT2020
    items = [_encoded(frame, codes, options.bits, _QUALITY)]
    if frame.colour.transfer == "pq":
        items[0].properties.append((b"clli", struct.pack(">2H", *map(round, light_levels(frame.pixels)))))
    if frame.alpha is not None:  # as grey, since SVT-AV1 has no monochrome
        alpha = _encoded(Frame(np.dstack([frame.alpha] * 3)), codes, options.bits, _ALPHA_QUALITY)
        properties = [entry for entry in alpha.properties if entry[0] != b"colr"] + [(b"auxC", _ALPHA)]
        items.append(replace(alpha, properties=properties, references={b"auxl": [1]}))
    if exif := tags.exif_block():
        items.append(heif.Item(b"Exif", [bytes(4), exif], references={b"cdsc": [1]}))
    if tags.xmp:
        items.append(heif.Item(b"mime", [tags.xmp], references={b"cdsc": [1]}, content_type=XMP_TYPE))
    return heif.write([b"avif", b"mif1", b"miaf"], items)


def _is_deep(picture: Picture) -> bool:
    return bool(picture.tile(picture.item).get(b"av1C")[2] & _HIGH_BIT_DEPTH)


def _pixels(picture: Picture, item: heif.Item, *, is_alpha: bool = False) -> np.ndarray:
    """An item, or the grid of its tiles, as uint16 RGB."""
    width, height = size_of(item)
    tiles = [picture.items[number] for number in item.references[b"dimg"]] if item.kind == b"grid" else [item]
    rows, columns = (count + 1 for count in item.data[2:4]) if item.kind == b"grid" else (1, 1)
    tile_width, tile_height = size_of(tiles[0])
    if (len(tiles), columns, rows) != (rows * columns, -(-width // tile_width), -(-height // tile_height)):
        raise ValueError("the tiles do not cover the picture")
    pixels = np.empty((height, width, 3), np.uint16)
    for index, tile in enumerate(tiles):
        row, column = divmod(index, columns)
        part = pixels[row * tile_height :, column * tile_width :][:tile_height, :tile_width]
        codes = b"" if is_alpha else picture.get(item, b"colr", b"nclx")
        part[...] = _rgb(picture.path, _decoded(tile), codes, is_alpha)[: part.shape[0], : part.shape[1]]
    return pixels


def _decoded(item: heif.Item) -> "VideoFrame":
    import av

    decoder = av.CodecContext.create("libdav1d", "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.options = {"max_pixels": str(MAX_PIXELS)}
    try:
        return [*decoder.decode(av.Packet(item.data)), *decoder.decode(None)][-1]
    except av.FFmpegError as error:
        raise ValueError(error) from error


def _rgb(path: Path, frame: "VideoFrame", codes: bytes, is_alpha: bool) -> np.ndarray:
    """`codes` are the container's colour description, which overrides the bitstream's."""
    import cv2

    stated = frame.color_primaries, 0, frame.colorspace, 0x80 * (frame.color_range != _LIMITED_RANGE)
    primaries, _, matrix, flags = struct.unpack_from(">3HB", codes) if codes else stated
    bits, planes = frame.format.components[0].bits, _planes(frame)
    if is_alpha or len(planes) == 1:
        matrix, planes = _IDENTITY, planes[:1] * 3
    full = []
    for plane in planes:
        x, y = _subsampling(frame, plane)
        enlarged = cv2.resize(plane.astype(np.uint16) << 16 - bits, None, fx=x, fy=y)
        full.append(enlarged[: frame.height, : frame.width])
    affine = _ycbcr_from_rgb(path, matrix, primaries, bits, bool(flags & 0x80))
    affine[:3] *= 2 ** (16 - bits)
    affine[:3, :3] /= 65535
    return cv2.transform(cv2.merge(full), np.linalg.inv(affine)[:3])


def _planes(frame: "VideoFrame") -> list[np.ndarray]:
    """Views of the frame's memory."""
    dtype = np.uint16 if frame.format.components[0].bits > 8 else np.uint8
    return [np.frombuffer(memoryview(p), dtype).reshape(p.height, -1)[:, : p.width] for p in frame.planes]


def _subsampling(frame: "VideoFrame", plane: np.ndarray) -> tuple[int, int]:
    """Across and down. At an odd size, the last sample overhangs the picture."""
    return 1 + (plane.shape[1] < frame.width), 1 + (len(plane) < frame.height)


def _ycbcr_from_rgb(path: Path, matrix: int, primaries: int, bits: int, is_full_range: bool) -> np.ndarray:
    """The 4x4 affine map from R'G'B' of 0 to 1 to code values, by H.273."""
    by_primaries = {_BT709: 1, _BT2020: 9, _FROM_PRIMARIES: primaries}
    if matrix in by_primaries:
        luma = xyz_from_rgb(cicp.PRIMARIES.get(by_primaries[matrix], cicp.PRIMARIES[1]))[1]
    elif matrix in (_IDENTITY, cicp.UNSPECIFIED, 5, _BT601):
        luma = np.array([0.299, 0.587, 0.114])
    else:
        raise HdrVideoError(
            f"cannot read {path}: its colours are coded by H.273 matrix {matrix}; save it as PNG"
        )
    red, green, blue = np.eye(3)
    step = 2 ** (bits - 8)
    black, span, chroma_span = (
        (0, 2**bits - 1, 2**bits - 1) if is_full_range else (16 * step, 219 * step, 224 * step)
    )
    affine = np.eye(4)
    if matrix == _IDENTITY:
        affine[:3] = np.column_stack([span * np.array([green, blue, red]), [black] * 3])
    else:
        affine[0] = *(span * luma), black
        affine[1] = *(chroma_span * (blue - luma) / (2 - 2 * luma[2])), 128 * step
        affine[2] = *(chroma_span * (red - luma) / (2 - 2 * luma[0])), 128 * step
    return affine


def _encoded(frame: Frame, codes: tuple[int, int, int], bits: int, quality: int) -> heif.Item:
    """Full-range 4:2:0. FFmpeg's muxer works out the item's properties."""
    import av
    import cv2

    height, width, _ = frame.pixels.shape
    picture = av.VideoFrame(width, height, "yuv420p10le" if bits > 8 else "yuv420p")
    affine = _ycbcr_from_rgb(Path(), codes[2], codes[0], bits, True)[:3]
    affine[:, :3] /= 65535
    fine = cv2.transform(rescaled(frame.pixels, np.dtype(np.uint16)), affine * 2 ** (16 - bits))
    for plane, values in zip(_planes(picture), cv2.split(fine), strict=True):
        x, y = _subsampling(picture, plane)
        values = np.pad(values, ((0, height % y), (0, width % x)), "edge")
        values = cv2.resize(values, plane.shape[::-1], interpolation=cv2.INTER_AREA)
        plane[...] = np.minimum((values // 2 ** (15 - bits) + 1) // 2, 2**bits - 1)
    os.environ.setdefault("SVT_LOG", "0")  # SVT-AV1 has no other way to be told to keep quiet
    memory = io.BytesIO()
    try:
        with av.open(memory, "w", format="avif") as container:
            settings = {"crf": str(quality), "preset": "8", "svtav1-params": "avif=1"}
            stream = container.add_stream("libsvtav1", 1, settings)
            assert isinstance(stream, av.VideoStream)
            encoder = stream.codec_context
            encoder.width, encoder.height, encoder.pix_fmt = width, height, picture.format.name
            for target in (encoder, picture):
                target.color_primaries, target.color_trc, target.colorspace = codes
                target.color_range = _FULL_RANGE
            container.mux([*stream.encode(picture), *stream.encode(None)])
    except av.FFmpegError as error:
        raise too_large(".avif", frame) from error
    items, primary = heif.read(memory.getvalue())
    return items[primary]
