"""Gain maps of each maker in, and ours out, beside Google's libultrahdr."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from hdrvideo.colour.primaries import REC709, REC2020, conversion
from hdrvideo.colour.transfer import linear_from_rec709, linear_from_srgb, srgb_from_linear
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.stills import gain_map, heif
from hdrvideo.media.stills.pictures import encode_picture
from hdrvideo.media.stills.radiance import read_radiance
from hdrvideo.media.stills.tags import Tags
from tests.media.photos import (
    PANORAMA,
    camera_exif,
    coded,
    extent,
    hevc_item,
    jpeg_of,
    profile_of,
    smooth,
    tiled,
    write_heif,
    xmp_of,
)

BASE = coded(smooth())
SDR = linear_from_srgb(BASE / 255)
MAP = np.full((16, 24), 153, np.uint8)  # 0.6
ISO, INDEX = b"urn:iso:std:iso:ts:21496:-1\0", (2, b"MPF\0")
HDRGM = f'xmlns:g="{gain_map.ADOBE}" g:Version="1.0"'
APPLE = 'xmlns:A="http://ns.apple.com/HDRGainMap/1.0/" A:HDRGainMapVersion="65536"'
APPLE_GAIN = linear_from_rec709(np.array(0.6))


def photo(folder, *maps, segments=(INDEX,), **options):
    (folder / "a.jpg").write_bytes(jpeg_of(BASE, *segments, **options) + b"".join(maps))
    return folder / "a.jpg"


def iso_record(flags, *values):
    return struct.pack(">HHB", 0, 0, flags) + b"".join(struct.pack(">iI", round(64 * v), 64) for v in values)


def maker_note(tag33, tag48):
    entries = struct.pack(">H HHII HHII I", 2, 33, 10, 1, 44, 48, 10, 1, 52, 0)
    return (
        b"Apple iOS\0\0\1MM"
        + entries
        + struct.pack(">4i", round(1000 * tag33), 1000, round(1000 * tag48), 1000)
    )


def assert_light(path, expected):
    assert np.abs(np.log2(read_radiance(path) / expected)).mean() < 0.02


def test_android_with_a_depth_map_before_and_a_video_after(tmp_path):
    packet = xmp_of(f'{HDRGM} g:GainMapMax="2.5" g:HDRCapacityMax="2"')
    video = b"\0\0\0\x18ftypmp42\xff\xd8\xff\x00junk"
    path = photo(tmp_path, jpeg_of(~MAP), jpeg_of(MAP, xmp=packet), video, segments=(), xmp=xmp_of(HDRGM))
    assert_light(path, (SDR + 1 / 64) * 2**1.5 - 1 / 64)
    source = open_source(path)
    assert source.is_hdr and source.peak_nits == 4 * 203


def test_adobe_with_lists_and_a_gamma_in_a_turned_picture(tmp_path):
    items = "".join(f"<rdf:li>{value}</rdf:li>" for value in (1, 2, 3))
    elements = f"<g:GainMapMax><rdf:Seq>{items}</rdf:Seq></g:GainMapMax><g:Gamma>0.5</g:Gamma>"
    packet = xmp_of(f'{HDRGM} g:GainMapMin="-1" g:OffsetSDR="0" g:OffsetHDR="0"', elements)
    path = photo(tmp_path, jpeg_of(np.dstack([MAP] * 3), xmp=packet), exif=camera_exif(6))
    assert_light(path, np.rot90(SDR * 2 ** (-1 + 0.36 * np.array([2, 3, 4])), -1))


@pytest.mark.parametrize(
    "record",
    [
        iso_record(0x40, 0, 2, -1, 4, 1, 0, 0),
        iso_record(0xC0, 0, 2, *[-1, 4, 1, 0, 0] * 3),
        struct.pack(">HHBI7i", 0, 0, 0x48, 2, 0, 4, -2, 8, 2, 0, 0),
    ],
    ids=["one channel", "three", "common denominator"],
)
def test_iso_comes_before_xmp(tmp_path, record):
    assert_light(
        photo(tmp_path, jpeg_of(MAP, (2, ISO + record), xmp=xmp_of(f'{HDRGM} g:GainMapMax="1"'))), 4 * SDR
    )


def test_iso_gains_in_the_other_colour_space(tmp_path):
    record = iso_record(
        0x80, 0, 2, *(value for stops in (1, 1.125, 1.25) for value in (stops, stops, 1, 0, 0))
    )
    path = photo(tmp_path, jpeg_of(np.dstack([MAP] * 3), (2, ISO + record), icc_profile=profile_of(REC2020)))
    (frame,) = open_source(path).frames()
    assert frame.colour.primaries == REC2020
    assert np.allclose(
        frame.pixels, SDR @ conversion(REC709, REC2020).T * 2 ** np.array([1, 1.125, 1.25]), atol=0.06
    )


@pytest.mark.parametrize(
    ("attributes", "note", "headroom"),
    [
        ('A:HDRGainMapHeadroom="5"', (1.5, 0), 5),
        ("", (1.5, 0), 8),
        ("", (1.5, 1), 4),
        ("", (0.5, 0.005), 2**1.7),
        ("", (0.5, 1), 2**1.5),
    ],
)
def test_apple_in_jpeg_and_heic(tmp_path, attributes, note, headroom):
    packet, exif = xmp_of(f"{APPLE} {attributes}"), camera_exif(MakerNote=maker_note(*note))
    expected = SDR * (1 + (headroom - 1) * APPLE_GAIN)
    assert_light(photo(tmp_path, jpeg_of(MAP, xmp=packet), exif=exif), expected)
    auxiliary = hevc_item(np.full((32, 48), 153, np.uint8), "gray")
    auxiliary.properties.append((b"auxC", bytes(4) + gain_map.APPLE_TYPE + b"\0"))
    auxiliary.references = {b"auxl": [1]}
    described = heif.Item(b"mime", [packet], references={b"cdsc": [2]}, content_type=b"application/rdf+xml")
    assert_light(write_heif(tmp_path / "a.heic", [hevc_item(BASE), auxiliary, described], exif), expected)


def test_iso_in_avif(tmp_path):
    base, codes = (heif.read(encode_picture(".avif", p))[0][1] for p in (BASE, np.full_like(BASE, 153)))
    record = b"\0" + iso_record(0x40, 0, 2, -1, 4, 1, 0, 0)
    result = heif.Item(b"tmap", [record], [extent(96, 64)], {b"dimg": [1, 2]})
    found = read_radiance(write_heif(tmp_path / "a.avif", [base, codes, result]))
    assert np.median(found / SDR) == pytest.approx(4, rel=0.03)


def test_iso_in_a_turned_heic_with_a_tiled_map(tmp_path):
    codes = np.repeat(np.uint8([0, 153]), 48)[None, :, None] * np.ones((64, 1, 3), np.uint8)
    grid, *tiles = tiled(codes, hevc_item)
    grid.references[b"dimg"] = [3, 4]
    base = hevc_item(BASE)
    base.properties.append((b"irot", b"\1"))
    record = b"\0" + iso_record(0x40, 0, 2, -1, 4, 1, 0, 0)
    result = heif.Item(b"tmap", [record], [extent(96, 64)], {b"dimg": [1, 2]})
    path = write_heif(tmp_path / "a.heic", [base, grid, *tiles, result])
    assert_light(path, np.rot90(SDR * np.where(codes, 4, 0.5)))


def test_the_sdr_picture_serves_as_a_shot(tmp_path):
    path = photo(tmp_path, jpeg_of(MAP, xmp=xmp_of(f'{HDRGM} g:GainMapMax="2"')))
    source = open_source(path, codes=True)
    assert not source.is_hdr and np.array_equal(next(source.frames()).pixels, Image.open(path))


@pytest.mark.parametrize(
    "attributes", [f'{HDRGM} g:GainMapMax="nan"', f'{HDRGM} g:GainMapMax="1" g:Gamma="0"', APPLE]
)
def test_an_unusable_map_is_named(tmp_path, caplog, attributes):
    assert not open_source(photo(tmp_path, jpeg_of(MAP, xmp=xmp_of(attributes)))).is_hdr
    assert caplog.text.count("a.jpg is missing or cannot be used") == 1


def test_a_map_that_has_been_cut_off_is_named(tmp_path, caplog):
    assert not open_source(photo(tmp_path, xmp=xmp_of(HDRGM))).is_hdr and "is missing" in caplog.text


def test_libultrahdr_writes_what_we_read(tmp_path):
    light = np.dstack([4 * smooth() ** 2, np.ones((64, 96))]).astype(np.float16)
    (tmp_path / "a.jpg").write_bytes(data := imagecodecs.ultrahdr_encode(light, level=100, gamut=0))
    ours = read_radiance(tmp_path / "a.jpg")
    theirs = imagecodecs.ultrahdr_decode(data)[..., :3].astype(float)
    assert np.median(np.abs(np.log2((ours + 0.01) / (theirs + 0.01)))) < 0.03


@pytest.mark.parametrize("hidden", [b"nothing", ISO], ids=["ISO", "XMP alone"])
def test_libultrahdr_reads_what_we_write(tmp_path, hidden):
    hdr = (5 * smooth() ** 3).astype(np.float32)
    sdr = coded(srgb_from_linear(hdr / (1 + hdr)))
    tags = Tags.parse(camera_exif(), xmp_of(PANORAMA))
    with open_sink(path := tmp_path / "a.jpg", Encoding(gain_map=True), rate=1, tags=tags) as sink:
        sink.write(Frame(sdr, hdr=hdr))
    path.write_bytes(data := path.read_bytes().replace(hidden, bytes(len(hidden))))
    for found in (imagecodecs.ultrahdr_decode(data)[..., :3], read_radiance(path)):
        assert np.abs(np.log2((found + 0.02) / (hdr + 0.02))).mean() < 0.03
    with Image.open(path) as shown:
        assert np.array_equal(shown, Image.open(io.BytesIO(encode_picture(".jpg", sdr))))
        first, second = shown._getmp()[0xB002]
        assert first["Size"] + second["Size"] == len(data) and b"equirectangular" in shown.info["xmp"]
        assert shown.info["mpoffset"] + second["DataOffset"] == first["Size"]
        assert f'Item:Length="{second["Size"]}"'.encode() in shown.info["xmp"]
