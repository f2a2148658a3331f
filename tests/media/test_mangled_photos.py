"""Each still format, damaged at random: it gives a sound picture, or is refused by name."""

import struct
from random import Random

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image

from hdrvideo import Profile
from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.stills import exr_header, heif, ifd, xmp
from hdrvideo.media.stills.png import chunk
from hdrvideo.media.stills.reader import read_preview
from hdrvideo.media.stills.tags import Tags
from tests.media.photos import (
    P3,
    PANORAMA,
    camera_exif,
    coded,
    extent,
    hevc_item,
    profile_of,
    smooth,
    tiled,
    write_dng,
    write_heif,
    xmp_of,
)

ROUNDS = 50
SIGNAL = smooth(24, 32)
LIGHT = (4 * SIGNAL).astype(np.float32)
TAGS = Tags.parse(camera_exif(), xmp_of(PANORAMA))


def ours(frame, **settings):
    def write(path):
        with open_sink(path, Encoding(**settings), rate=1, tags=TAGS) as sink:
            sink.write(frame)

    return write


def pillows(path):
    Image.fromarray(coded(SIGNAL)).save(path, exif=camera_exif(6), xmp=TAGS.xmp, icc_profile=profile_of(P3))


def layered(path):
    planes = {f"{layer}.{name}": LIGHT[:2, :3, 0].copy() for layer in ("AO", "Combined") for name in "RGBA"}
    OpenEXR.File({"displayWindow": (np.int32([-1, -1]), np.int32([5, 4]))}, planes).write(str(path))


WRITERS = {
    "gain map.jpg": ours(Frame(coded(SIGNAL), hdr=LIGHT), gain_map=True),
    "pq.png": ours(Frame(coded(SIGNAL[:4, :4], np.uint16)), transfer="pq"),
    "pq.avif": ours(Frame(coded(SIGNAL, np.uint16), alpha=LIGHT[..., 0] / 4), transfer="pq"),
    "deep.tif": ours(Frame(coded(SIGNAL[:4, :4], np.uint16)), bits=16),
    "merged.exr": ours(Frame(LIGHT[:2, :2], bracket=Bracket(Profile([0, 0.2, 1]), (0, 2)))),
    "layers.exr": layered,
    "p3.webp": pillows,
    "p3.avif": pillows,
    "p3.tif": pillows,
    "float.tif": lambda path: tifffile.imwrite(path, LIGHT[:3, :3], photometric="rgb"),
    "half.tif": lambda path: tifffile.imwrite(
        path, np.float16(LIGHT), photometric="rgb", compression="lzw", predictor=True, tile=(16, 16)
    ),
    "tiled.heic": lambda path: write_heif(path, tiled(coded(smooth(40, 100)), hevc_item), camera_exif()),
    "mosaic.dng": lambda path: write_dng(path, SIGNAL),
}


def mangled(data, random):
    """Cut short, or with a few bytes changed, mostly where headers are."""
    if random.random() < 0.1:
        return data[: random.randrange(len(data))]
    data = bytearray(data)
    for _ in range(random.randint(1, 4)):
        place = random.randrange(random.choice((len(data), min(len(data), 600))))
        data[place] = random.choice(
            (0, 1, 255, data[place] ^ 1 << random.randrange(8), random.randrange(256))
        )
    return bytes(data)


def with_checksums(png):
    """Or else nearly all damage would be refused before it reached a parser."""
    parts, at = [png[:8]], 8
    while at < len(png):
        end = at + 8 + int.from_bytes(png[at : at + 4])
        parts.append(chunk(png[at + 4 : at + 8], png[at + 8 : end]))
        at = end + 4
    return b"".join(parts)


@pytest.mark.parametrize("name", WRITERS)
def test_any_bytes(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    sound, random, refused = path.read_bytes(), Random(name), 0
    for _ in range(ROUNDS):
        data = mangled(sound, random)
        path.write_bytes(with_checksums(data) if name.endswith(".png") else data)
        try:
            source = open_source(path, alpha=True)
            if source.width * source.height > 100_000:  # only slow
                continue
            (frame,) = source.frames()
            assert frame.pixels.shape == (source.height, source.width, 3) and frame.pixels.flags.c_contiguous
            assert np.isfinite(frame.pixels).all() and frame.pixels.min() >= 0
            assert frame.alpha is None or frame.alpha.shape == frame.pixels.shape[:2]
            assert read_preview(path, 8).dtype == np.uint8
            assert_usable(source.tags_at(0))
        except HdrVideoError as error:
            assert name in str(error)
            refused += 1
    assert 0 < refused < ROUNDS


def assert_usable(tags):
    assert all(
        value is None or np.isfinite(value)
        for value in (*tags.exposure, tags.exposure.clip_nits, tags.captured_s)
    )
    result = tags.for_result(strip=False, is_srgb=True)
    again = Tags.parse(result.exif_block(), result.xmp)
    assert again.is_ours and again.camera == tags.camera and again.exif == result.exif
    assert exr_header.tags_of(exr_header.attributes_of(result, Frame(LIGHT))).gps == result.gps
    assert xmp.properties(xmp.with_description(result.xmp, f"<rdf:Description {PANORAMA}/>"))


def test_any_bytes_in_exif_and_xmp():
    random, exif = Random(0), camera_exif(ShutterSpeedValue=7.0, ExposureBiasValue=-1.0)
    for _ in range(10 * ROUNDS):
        assert_usable(Tags.parse(mangled(exif, random), mangled(TAGS.xmp, random)))


def test_xmp_cannot_expand_or_nest_without_end():
    bomb = b'<!DOCTYPE a [<!ENTITY b "cccc">]>' + xmp_of(PANORAMA.replace("equirectangular", "&b;"))
    for packet in (bomb, xmp_of(PANORAMA, "<GPano:A>" * 5000 + "</GPano:A>" * 5000)):
        assert Tags(xmp=packet).for_result(strip=False, is_srgb=True).xmp == b""


def resized_tiff(path):
    data = path.read_bytes()
    for tag, length in ((256, 32), (257, 24)):
        data = data.replace(*(struct.pack("<HHII", tag, ifd.LONG, 1, value) for value in (length, 16_000)))
    return data


def resized_heif(path):
    item = heif.read(path.read_bytes())[0][1]
    return path.read_bytes().replace(item.get(b"ispe"), extent(16_000, 16_000)[1])


def resized_webp(path):
    return path.read_bytes()[:24] + (15_999).to_bytes(3, "little") * 2 + path.read_bytes()[30:]


def resized_gain_map(path):
    before, size, after = path.read_bytes().rpartition(b"\xff\xc0\0\x11\x08" + struct.pack(">2H", 24, 32))
    return before + size[:5] + struct.pack(">2H", 16_000, 16_000) + after


def resized_display_window(path):
    return path.read_bytes().replace(
        struct.pack("<4i", -1, -1, 5, 4), struct.pack("<4i", 1, 1, 16_000, 16_000)
    )


@pytest.mark.parametrize(
    ("name", "resized"),
    [
        ("half.tif", resized_tiff),
        ("mosaic.dng", resized_tiff),
        ("pq.avif", resized_heif),
        ("tiled.heic", resized_heif),
        ("p3.webp", resized_webp),
        ("gain map.jpg", resized_gain_map),
        ("layers.exr", resized_display_window),
    ],
)
def test_a_huge_picture_is_refused_from_its_header(tmp_path, name, resized):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(resized(path))
    with pytest.raises(HdrVideoError, match="16000x16000, past the limit"):
        open_source(path)
