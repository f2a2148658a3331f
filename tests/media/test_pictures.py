import io
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps
from PIL.ExifTags import IFD, Base

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.stills.pictures import encode_picture, read_picture, write_picture
from hdrvideo.media.stills.png import chunk as png_chunk
from hdrvideo.media.stills.reader import read_header
from tests.media.clips import COLOURS, chart, patches

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
NOISE = np.random.default_rng(0).integers(0, 65536, (9, 14, 3), np.uint16)


def exif_of(tags):
    exif = Image.Exif()
    exif.update(tags)
    return exif


def profiled_png(path, pixels, profile):
    path.write_bytes(deep_png(pixels, b"iCCP", b"p\0\0" + zlib.compress(profile)))
    return path


def read_exposure(path):
    return read_header(path).tags.exposure[:3]


def deep_png(pixels, kind, body):
    data = encode_picture(".png", pixels)
    return data[:33] + png_chunk(kind, body) + data[33:].replace(png_chunk(b"sRGB", b"\0"), b"")


def odd_profile(curve):
    """sRGB's, with red and green exchanged and another curve."""
    profile = bytearray(SRGB.replace(b"rXYZ", b"____").replace(b"gXYZ", b"rXYZ").replace(b"____", b"gXYZ"))
    for name in (b"rTRC", b"gTRC", b"bTRC"):
        struct.pack_into(">2I", profile, profile.index(name) + 4, len(SRGB), len(curve))
    struct.pack_into(">I", profile, 0, len(SRGB) + len(curve))
    return bytes(profile) + curve


CURVES = [
    b"curv" + struct.pack(">2I2H", 0, 1, 461, 0),
    b"curv" + struct.pack(">2I4H", 0, 4, 0, 9000, 30000, 65535),
    b"para" + struct.pack(">I2H5i", 0, 3, 0, *(round(65536 * v) for v in (2.222, 0.91, 0.09, 0.222, 0.081))),
]


@pytest.mark.parametrize("ending", [".png", ".tif"])
@pytest.mark.parametrize("pixels", [NOISE, NOISE.astype(np.uint8)], ids=["16", "8"])
def test_lossless_formats_keep_every_bit(tmp_path, ending, pixels):
    write_picture(path := tmp_path / f"é a{ending}", pixels)
    back = read_picture(path)
    assert back.dtype == pixels.dtype and np.array_equal(back, pixels) and back.flags.writeable


def test_jpeg_keeps_its_colours(tmp_path):
    write_picture(tmp_path / "a.jpg", chart())
    assert np.abs(patches(np.asarray(Image.open(tmp_path / "a.jpg"))) - COLOURS).max() <= 2


@pytest.mark.parametrize(
    ("mode", "ending"),
    [("L", ".jpg"), ("LA", ".png"), ("P", ".png"), ("RGBA", ".png"), ("RGBA", ".tif"), ("CMYK", ".tif")],
)
def test_other_modes_become_rgb(tmp_path, mode, ending):
    picture = Image.fromarray(chart()).convert(mode)
    picture.save(tmp_path / f"a{ending}", quality=100) if ending == ".jpg" else picture.save(
        tmp_path / f"a{ending}"
    )
    assert np.abs(read_picture(tmp_path / f"a{ending}") - np.asarray(picture.convert("RGB"), int)).max() <= 1


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_honoured(tmp_path, orientation):
    exif, stored = exif_of({Base.Orientation: orientation}), Image.fromarray(chart())
    for name in ("a.png", "a.jpg", "a.tif"):
        stored.save(tmp_path / name, exif=exif)
    grey = np.asarray(stored)[..., 0].astype(np.uint16) * 257
    Image.fromarray(grey).save(tmp_path / "deep.tif", exif=exif)
    (tmp_path / "deep.png").write_bytes(deep_png(np.dstack([grey] * 3), b"eXIf", exif.tobytes()[6:]))
    upright = np.asarray(ImageOps.exif_transpose(Image.open(tmp_path / "a.png")))[..., 0]
    for path in tmp_path.iterdir():
        pixels = read_picture(path)
        assert (header := read_header(path)).width == upright.shape[1] and header.height == len(upright), (
            path.name
        )
        assert pixels.shape[:2] == upright.shape, path.name
        assert np.abs(pixels[..., 0] / (257 if "deep" in path.name else 1) - upright).mean() < 4, path.name


@pytest.mark.parametrize("curve", CURVES, ids=["gamma", "table", "parametric"])
def test_profiles_convert_alike_at_8_and_16_bits(tmp_path, curve):
    profile = odd_profile(curve)
    Image.fromarray(chart()).save(tmp_path / "a.png", icc_profile=profile)
    profiled_png(tmp_path / "b.png", chart().astype(np.uint16) * 257, profile)
    expected = np.asarray(
        ImageCms.profileToProfile(Image.fromarray(chart()), io.BytesIO(profile), io.BytesIO(SRGB)), int
    )
    assert expected[0, 0, 1] > expected[0, 0, 0]
    assert np.abs(read_picture(tmp_path / "a.png") - expected).max() <= 1
    assert np.abs(read_picture(tmp_path / "b.png") / 257 - expected).max() <= 1.5


def test_srgb_and_broken_profiles_change_nothing(tmp_path, caplog):
    for profile in (SRGB, b"nonsense"):
        assert not caplog.text
        Image.fromarray(NOISE.astype(np.uint8)).save(tmp_path / "a.png", icc_profile=profile)
        assert np.array_equal(read_picture(tmp_path / "a.png"), NOISE.astype(np.uint8))
        assert np.array_equal(read_picture(profiled_png(tmp_path / "b.png", NOISE, profile)), NOISE)
    assert "a.png cannot be used" in caplog.text


@given(st.sampled_from(CURVES), st.lists(st.tuples(st.integers(128, 999), st.integers(0, 255)), max_size=6))
def test_mangled_profiles_never_raise(tmp_path_factory, curve, edits):
    profile = bytearray(odd_profile(curve))
    for place, value in edits:
        profile[place % len(profile)] = value
    path = profiled_png(tmp_path_factory.getbasetemp() / "profiled.png", NOISE, bytes(profile))
    assert read_picture(path).shape == NOISE.shape


@pytest.mark.parametrize(
    ("ending", "pixels"),
    [(".jpg", chart()), (".png", chart()), (".tif", chart()), (".png", NOISE), (".tif", NOISE)],
)
def test_truncated_pictures_are_refused(tmp_path, ending, pixels):
    data = encode_picture(ending, pixels)
    for length in (0, 1, 2, 10, 40, len(data) // 2, len(data) * 3 // 4):
        (tmp_path / f"a{ending}").write_bytes(data[:length])
        with pytest.raises(HdrVideoError, match=f"a{ending}"):
            read_picture(tmp_path / f"a{ending}")


def test_a_huge_picture_is_refused_from_its_header(tmp_path):
    data = encode_picture(".png", chart())
    (tmp_path / "a.png").write_bytes(
        data[:8] + png_chunk(b"IHDR", struct.pack(">2I", 50_000, 50_000) + data[24:29]) + data[33:]
    )
    with pytest.raises(HdrVideoError, match="50000x50000, past the limit"):
        read_picture(tmp_path / "a.png")


@pytest.mark.parametrize("ending", [".jpg", ".png", ".tif"])
@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        (
            {Base.ExposureTime: 1 / 125, Base.FNumber: 5.6, Base.ISOSpeedRatings: (400, 0)},
            (1 / 125, 5.6, 400),
        ),
        ({Base.ExposureTime: 2, Base.FNumber: 0, Base.ApertureValue: 0}, (2, None, None)),
        ({Base.ShutterSpeedValue: 6, Base.ApertureValue: 4}, (1 / 64, 4, None)),
        ({Base.ISOSpeedRatings: 65535, Base.RecommendedExposureIndex: 102400}, (None, None, 102400)),
    ],
)
def test_exposure_tags(tmp_path, ending, tags, expected):
    Image.fromarray(chart()).save(tmp_path / f"a{ending}", exif=exif_of({IFD.Exif: tags}).tobytes())
    assert read_exposure(tmp_path / f"a{ending}") == pytest.approx(expected)


def test_missing_or_broken_exif_gives_nothing(tmp_path):
    for exif in (b"", b"Exif\0\0II*\0\xff\xff\xff\x7f", b"Exif\0\0nonsense"):
        Image.fromarray(chart()).save(tmp_path / "a.jpg", exif=exif)
        assert read_exposure(tmp_path / "a.jpg") == (None, None, None)
        assert read_picture(tmp_path / "a.jpg").shape == chart().shape
