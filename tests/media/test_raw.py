import struct

import cv2
import numpy as np
import pytest
import rawpy

from hdrvideo.colour.primaries import REC709, conversion
from hdrvideo.media import names
from hdrvideo.media.source import open_source
from hdrvideo.media.stills import raw
from hdrvideo.media.stills.radiance import read_radiance
from hdrvideo.media.stills.reader import read_header, read_preview, read_still
from hdrvideo.media.stills.tags import Tags
from tests.media.photos import CAMERA_FROM_RGB, NEUTRAL, camera_exif, coded, jpeg_of, smooth, write_dng

INNER = np.s_[4:-4, 4:-4]
LIGHT = smooth() / 2


def with_lamp(colour):
    light = LIGHT.copy()
    light[20:44, 30:60] = colour
    return light


@pytest.mark.parametrize("is_mosaic", [True, False])
@pytest.mark.parametrize("name", ["a.dng", "a.tif"])
def test_the_sensors_data_is_read_and_not_the_thumbnail(tmp_path, name, is_mosaic):
    path = write_dng(tmp_path / name, LIGHT, 1 / 50, is_mosaic=is_mosaic)
    still = read_still(path)
    assert still.is_raw and still.tags.exposure[:3] == (1 / 50, 8, 100)
    assert np.allclose(still.pixels[INNER] / 65535, (LIGHT @ CAMERA_FROM_RGB.T * NEUTRAL)[INNER], atol=5e-4)
    assert np.allclose(read_radiance(path)[INNER], LIGHT[INNER], atol=2e-3)
    assert read_preview(path).shape == (16, 24, 3)


X_TRANS = [[int(c) for c in row] for row in ("110112", "112110", "201021", "112110", "110112", "021201")]


@pytest.mark.parametrize(
    ("sensor", "is_libraws"),
    [
        *(({"filters": filters}, False) for filters in raw._BAYER_PATTERNS),
        ({"black": [[512, 600], [540, 700]]}, False),
        ({"black": 512 + 30 * np.arange(16).reshape(4, 4)}, True),
        ({"filters": X_TRANS}, True),
    ],
)
def test_any_pattern_of_filters_and_black_levels_gives_the_light(tmp_path, monkeypatch, sensor, is_libraws):
    monkeypatch.setattr(raw, "_uncorrected", {})
    calls, demosaiced, light = [], raw.demosaiced, smooth(531, 541) / 2  # LibRaw needs 512 for X-Trans
    monkeypatch.setattr(raw, "demosaiced", lambda *given: calls.append(given) or demosaiced(*given))
    found = read_radiance(write_dng(tmp_path / "a.dng", light, **sensor))
    assert np.allclose(found[8:-8, 8:-8], light[8:-8, 8:-8], atol=4e-3)
    assert bool(calls) != is_libraws


def test_edges_come_out_no_worse_than_from_libraw(tmp_path, monkeypatch):
    rng, light = np.random.default_rng(0), np.full((800, 800, 3), 0.2, np.float32)
    for _ in range(60):
        colour = rng.uniform(0.02, 0.7) * rng.uniform(0.7, 1, 3)
        cv2.fillConvexPoly(light, rng.integers(0, 800, (3, 2), np.int32), colour.tolist())
    light = cv2.GaussianBlur(cv2.resize(light, (200, 200), interpolation=cv2.INTER_AREA), (0, 0), 0.5)
    path = write_dng(tmp_path / "a.dng", light)
    ours = read_radiance(path)
    monkeypatch.setattr(raw, "_bayer_mosaic", lambda file: None)
    errors = [np.mean((np.sqrt(found) - np.sqrt(light))[INNER] ** 2) for found in (ours, read_radiance(path))]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_it_is_turned_as_libraw_would(tmp_path, orientation):
    path = write_dng(tmp_path / "a.dng", LIGHT, orientation=orientation)
    with rawpy.imread(str(path)) as file:
        theirs = file.postprocess(
            use_camera_wb=True, gamma=(1, 1), no_auto_bright=True, output_bps=16, adjust_maximum_thr=0
        )
    header = read_header(path)
    assert (header.height, header.width) == theirs.shape[:2]
    assert np.allclose(read_radiance(path)[INNER], theirs[INNER] / 65535, atol=4e-3)


@pytest.mark.parametrize("clip", [16383, 13500], ids=["as stated", "lower"])
def test_a_clipped_lamp_is_marked_and_neutral(tmp_path, clip):
    path = write_dng(tmp_path / "a.dng", with_lamp(9), clip=clip)
    still, lamp = read_still(path), read_radiance(path)[26:38, 36:54]
    assert (still.pixels[26:38, 36:54] == 65535).all()
    assert np.allclose(lamp, 2, rtol=0.01)


def test_a_lamp_that_clips_only_green_is_not_magenta(tmp_path):
    assert np.allclose(
        read_radiance(write_dng(tmp_path / "a.dng", with_lamp(1.4)))[26:38, 36:54], 1.4, rtol=0.02
    )


def test_a_bright_colour_that_does_not_clip_is_kept(tmp_path):
    light = with_lamp((2.2, 0.2, 0.1)) * np.random.default_rng(0).normal(1, 0.004, LIGHT.shape)
    found = read_radiance(write_dng(tmp_path / "a.dng", light))
    assert np.allclose(found[26:38, 36:54].mean(axis=(0, 1)), (2.2, 0.2, 0.1), atol=0.01)


def test_a_bright_even_surface_is_not_taken_for_the_clip_level(tmp_path):
    light = 0.85 * np.random.default_rng(0).normal(1, 0.004, (200, 300, 1)) * np.ones(3)
    still = read_still(write_dng(tmp_path / "a.dng", light))
    assert still.pixels.max() < 60_000


@pytest.mark.parametrize("codes", [False, True])
def test_a_sequence_has_one_white_balance(tmp_path, codes):
    write_dng(tmp_path / "0.dng", LIGHT)
    write_dng(tmp_path / "1.dng", LIGHT, neutral=(0.7, 1, 0.4))
    source = open_source(tmp_path, codes=codes)
    assert source.is_hdr != codes and source.transfer == "linear"
    for frame in source.frames():
        light = frame.pixels / (65535 if codes else 1) @ conversion(frame.colour.primaries, REC709).T
        assert np.allclose(light[INNER], LIGHT[INNER], atol=5e-3)


def test_raw_is_preferred_to_the_jpeg_beside_it(tmp_path):
    paths = [tmp_path / name for name in ("1.JPG", "1.NEF", "2.JPG", "2.NEF")]
    assert names.of_commonest_kind(paths) == paths[1::2]


def test_tags_are_found_in_containers_that_are_not_tiff(tmp_path):
    tags = Tags.parse(camera_exif())
    boxes = zip((b"CMT1", b"CMT2", b"CMT4"), (tags.main, tags.exif, tags.gps), strict=True)
    blocks = [name + Tags(directory).exif_block() for name, directory in boxes]
    canon = b"\0\0\0\x10ftypcrx \0\0\0\1" + b"".join(struct.pack(">I", len(b) + 4) + b for b in blocks)
    fuji = b"FUJIFILMCCD-RAW ".ljust(148, b"\0") + jpeg_of(coded(smooth()), exif=camera_exif())
    for data in (canon, fuji, b"IIRO" + tags.exif_block()[4:]):
        (tmp_path / "a").write_bytes(data)
        found = raw._tags(tmp_path / "a")
        assert (found.exposure, found.camera, found.gps) == (tags.exposure, "Maker M1", tags.gps)


def test_libraw_gives_the_exposure_of_a_file_with_no_exif(tmp_path, monkeypatch):
    monkeypatch.setattr(raw, "_tags", lambda path: Tags())
    exposure = read_header(write_dng(tmp_path / "a.dng", LIGHT, 1 / 4000)).tags.exposure
    assert exposure[:2] == pytest.approx((1 / 4000, 8))
