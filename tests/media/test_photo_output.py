"""Pictures as people share them: tags, colour space, alpha, HDR, and nothing lost."""

import os
import struct

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base

from hdrvideo import Profile
from hdrvideo.colour.primaries import REC709, REC2020, conversion
from hdrvideo.colour.signals import LINEAR, ColourSpace
from hdrvideo.colour.transfer import nits_from_pq
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.stills import gain_map, sink
from hdrvideo.media.stills.radiance import read_radiance
from hdrvideo.media.stills.reader import read_header, read_still
from hdrvideo.media.stills.tags import Tags
from tests.media.clips import names_in
from tests.media.photos import PANORAMA, camera_exif, coded, jpeg_of, smooth, xmp_of

PICTURE, LIGHT = coded(smooth()), (4 * smooth()).astype(np.float32)
PACKET = xmp_of(
    f'{PANORAMA} xmlns:t="http://ns.adobe.com/tiff/1.0/" t:Orientation="6" t:Model="M1" '
    f'xmlns:g="{gain_map.ADOBE}" g:Version="1.0"'
)


def written(path, frame, encoding=None, **options):
    with open_sink(path, encoding or Encoding(), rate=1, **options) as output:
        output.write(frame)
    return path


@pytest.fixture
def shot(tmp_path):
    (tmp_path / "shot.jpg").write_bytes(
        jpeg_of(np.rot90(PICTURE), exif=camera_exif(6, MakerNote=b"secret"), xmp=PACKET)
    )
    return open_source(tmp_path / "shot.jpg")


@pytest.mark.parametrize("through_exr", [False, True])
@pytest.mark.parametrize("ending", [".jpg", ".png", ".tif", ".avif"])
def test_tags_are_kept_and_the_colour_space_is_tagged(tmp_path, shot, ending, through_exr):
    source = open_source(written(tmp_path / "a.exr", Frame(LIGHT), source=shot)) if through_exr else shot
    path = written(tmp_path / f"a{ending}", Frame(PICTURE), source=source)
    with Image.open(path) as picture:
        exif, packet = picture.getexif(), picture.info["xmp"]
        own = exif.get_ifd(IFD.Exif)
        assert (exif[Base.Make], exif[Base.Orientation], own[Base.LensModel]) == ("Maker", 1, "24mm")
        assert own[Base.DateTimeOriginal] == "2020:01:02 03:04:05" and exif.get_ifd(IFD.GPSInfo)[2] == (
            10,
            30,
            0,
        )
        assert not own.keys() & {Base.MakerNote, Base.ExifImageWidth} and not exif.get_ifd(IFD.IFD1)
        assert b"equirectangular" in packet and b"Orientation" not in packet and b"gain-map" not in packet
        assert picture.info.keys() & {"icc_profile", "srgb"} or b"nclx\0\1\0\x0d" in path.read_bytes()
        assert np.abs(np.asarray(picture, int) - PICTURE).mean() < 1.5
    assert "© Ünï".encode() in path.read_bytes() and read_header(path).tags.is_ours


@pytest.mark.parametrize("ending", [".jpg", ".png", ".tif", ".avif", ".exr"])
def test_stripping_leaves_only_credits_and_projection(tmp_path, shot, ending):
    frame = Frame(LIGHT if ending == ".exr" else PICTURE)
    path = written(tmp_path / f"a{ending}", frame, Encoding(strip_metadata=True), source=shot)
    tags = read_header(path).tags
    assert (tags.camera, tags.captured_s, tags.gps) == ("", None, {}) and Base.Copyright in tags.main
    assert b"equirectangular" in tags.xmp and b"M1" not in tags.xmp and b"2020:" not in path.read_bytes()


def test_tags_too_long_for_jpeg_are_named(tmp_path, caplog):
    packet = xmp_of(f'{PANORAMA} xmlns:n="urn:notes" n:Text="{"a" * 70_000}"')
    path = written(tmp_path / "a.jpg", Frame(PICTURE), tags=Tags.parse(camera_exif(), packet))
    tags = read_header(path).tags
    assert "too long" in caplog.text and b"equirectangular" in tags.xmp and tags.camera == "Maker M1"


@pytest.mark.parametrize(("transfer", "code"), [("pq", 16), ("hlg", 18)])
@pytest.mark.parametrize("size", [(64, 96), (33, 71)])
def test_hdr_png_and_avif(tmp_path, transfer, code, size):
    frame = Frame(coded(smooth(*size), np.uint16))
    png, avif = (written(tmp_path / name, frame, Encoding(transfer)) for name in ("a.png", "a.avif"))
    assert (
        np.array_equal(imagecodecs.imread(png), frame.pixels)
        and b"cICP" + bytes([9, code, 0, 1]) in png.read_bytes()
    )
    assert np.abs(imagecodecs.imread(avif) / 1023 - smooth(*size)).mean() < 0.005
    assert b"nclx" + struct.pack(">3HB", 9, code, 9, 128) in avif.read_bytes()
    for source in map(open_source, (png, avif)):
        assert source.colour == (transfer, REC2020)
        assert source.peak_nits == (pytest.approx(nits_from_pq(0.9), rel=0.01) if transfer == "pq" else None)


@pytest.mark.parametrize(
    ("ending", "bits"), [(".png", 8), (".png", 16), (".tif", 8), (".tif", 16), (".avif", 8), (".avif", 10)]
)
def test_alpha_is_written(tmp_path, ending, bits):
    alpha = smooth()[..., 0].astype(np.float32)
    frame = Frame(coded(smooth(), np.uint8 if bits == 8 else np.uint16), alpha=alpha)
    path = written(tmp_path / f"a{ending}", frame, Encoding(bits=bits))
    assert np.abs(imagecodecs.imread(path) / (2**bits - 1) - np.dstack([smooth(), alpha])).mean() < 0.005
    still = read_still(path)
    assert np.abs(still.alpha / np.iinfo(still.alpha.dtype).max - alpha).max() < 0.01
    assert ending != ".tif" or tifffile.TiffFile(path).pages.first.extrasamples == (2,)


def test_a_render_keeps_its_alpha_and_its_glow(tmp_path):
    samples = np.array([[[4, 2, 1, 1], [2, 1, 0.5, 0.5], [0.3, 0.2, 0, 0]]], np.float32)
    OpenEXR.File({}, {"RGBA": samples}).write(str(tmp_path / "a.exr"))
    (frame,) = open_source(tmp_path / "a.exr", alpha=True).frames()
    assert frame.pixels[0, 1].tolist() == [4, 2, 1]
    assert np.array_equal(
        OpenEXR.File(str(written(tmp_path / "b.exr", frame))).channels()["RGBA"].pixels, samples
    )
    assert np.array_equal(next(open_source(tmp_path / "a.exr").frames()).pixels, samples[..., :3])


def test_an_empty_frame_stays_transparent_and_an_unused_alpha_is_ignored(tmp_path):
    for light in (0, 1):
        OpenEXR.File({}, {"RGBA": np.full((2, 2, 4), (light, light, light, 0), np.float32)}).write(
            str(tmp_path / "a.exr")
        )
        assert (read_still(tmp_path / "a.exr").alpha is None) == bool(light)


def test_a_sequence_has_one_set_of_standard_primaries(tmp_path):
    camera = ColourSpace("linear", REC709._replace(red=(0.66, 0.32)))
    written(tmp_path / "%d.exr", Frame(LIGHT, colour=camera))
    assert read_header(tmp_path / "0.exr").colour.primaries == REC2020
    expected = np.maximum(LIGHT @ conversion(camera.primaries, REC709).T, 0)
    assert np.allclose(read_radiance(tmp_path / "0.exr"), expected, atol=1e-4)


def test_exr_is_compressed_and_records_its_scale(tmp_path):
    tags = Tags.parse(camera_exif())
    tags = Tags(tags.main, tags.exif, tags.gps, white_nits=tags.exposure.clip_nits)
    file = OpenEXR.File(str(written(tmp_path / "a.exr", Frame(LIGHT), tags=tags)))
    header = file.header()
    assert header["compression"] == OpenEXR.ZIP_COMPRESSION and np.array_equal(
        file.channels()["RGB"].pixels, LIGHT
    )
    assert header["whiteLuminance"] == pytest.approx(9600) and header["latitude"] == -10.5
    assert b"whiteLuminance\0float\0" in (tmp_path / "a.exr").read_bytes()


def test_merged_radiance_remembers_its_bracket(tmp_path):
    bracket = Bracket(Profile.gamma(2.0), (0.0, 2.5))
    (frame,) = open_source(written(tmp_path / "a.exr", Frame(LIGHT, bracket=bracket))).frames()
    assert frame.bracket.ev == bracket.ev
    assert np.allclose(frame.bracket.profile.response, bracket.profile.response)


def test_display_referred_radiance_remembers_its_scale(tmp_path):
    source = open_source(written(tmp_path / "a.exr", Frame(LIGHT, peak_nits=800)))
    assert source.peak_nits == 800 and source.tags_at(0).white_nits == 203


def test_half_floats_stay_finite(tmp_path, caplog):
    path = written(tmp_path / "a.exr", Frame(LIGHT * 30_000), Encoding(bits=16, codec="piz"))
    pixels = OpenEXR.File(str(path)).channels()["RGB"].pixels
    assert pixels.dtype == np.float16 and "65504" in caplog.text
    assert np.allclose(pixels, np.minimum(LIGHT * 30_000, 65504), rtol=1e-3)


def test_wide_gamut_is_written_where_it_is_needed_and_can_be_held(tmp_path):
    wide = ColourSpace("linear", REC2020)
    mild = (LIGHT @ conversion(REC709, REC2020).T).astype(np.float32)
    for name, pixels, colour in (
        ("a.exr", LIGHT, wide),
        ("b.exr", mild, LINEAR),
        ("a.pfm", LIGHT, LINEAR),
        ("a.hdr", LIGHT, LINEAR),
    ):
        path = written(tmp_path / name, Frame(pixels, colour=wide))
        assert read_header(path).colour == colour
        assert np.allclose(
            read_radiance(path), np.maximum(pixels @ conversion(REC2020, REC709).T, 0), atol=0.03
        )


def test_a_pixel_aspect_is_kept_or_applied(tmp_path):
    OpenEXR.File({"pixelAspectRatio": 2.0}, {"RGB": LIGHT}).write(str(tmp_path / "a.exr"))
    source = open_source(tmp_path / "a.exr")
    assert open_source(written(tmp_path / "b.exr", Frame(LIGHT), source=source)).pixel_aspect == 2
    assert Image.open(written(tmp_path / "b.png", Frame(PICTURE), source=source)).size == (192, 64)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("a.jpg", {"transfer": "pq"}, r"\.avif.*--gain-map"),
        ("a.png", {"gain_map": True}, r"write \.jpg"),
        ("a.mp4", {"gain_map": True}, r"write \.jpg"),
        ("a.png", {"transfer": "pq", "bits": 8}, "must be 16"),
        ("a.exr", {"bits": 8}, "16 or 32"),
        ("a.exr", {"codec": "hevc"}, "zip, piz, none"),
        ("a.mp4", {"codec": "zip"}, r"use \.exr"),
    ],
)
def test_settings_that_a_format_cannot_hold_are_refused(tmp_path, name, settings, cause):
    with pytest.raises(SettingError, match=cause):
        open_sink(tmp_path / name, Encoding(**settings), rate=1)


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("overwrite", [False, True])
def test_of_two_runs_to_one_picture_neither_is_lost(tmp_path, monkeypatch, overwrite, has_links):
    def refuse(*_):
        raise PermissionError

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    path = written(tmp_path / "a.png", Frame(PICTURE // 2)) if overwrite else tmp_path / "a.png"
    slower = open_sink(path, Encoding(), rate=1, overwrite=overwrite)
    written(path, Frame(PICTURE), overwrite=overwrite)
    with pytest.raises(HdrVideoError, match=r"another run.*a-2\.png"), slower:
        slower.write(Frame(~PICTURE))
    assert names_in(tmp_path) == ["a-2.png", "a.png"]
    assert np.array_equal(Image.open(path), PICTURE) and np.array_equal(
        Image.open(tmp_path / "a-2.png"), ~PICTURE
    )


@pytest.mark.parametrize("name", ["a.png", "%d.png"])
def test_a_picture_is_on_disk_before_its_name_is(tmp_path, monkeypatch, name):
    flushed = []
    monkeypatch.setattr(
        sink, "flush_to_disk", lambda path: flushed.append((path.is_dir(), len([*tmp_path.glob("*.png")])))
    )
    written(tmp_path / name, Frame(PICTURE))
    assert flushed == [(False, 0), (True, 1)]
