"""Photographs and renders through whole commands."""

import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
from PIL import Image

from hdrvideo import read_radiance, write_radiance
from hdrvideo.media.stills.reader import read_header
from tests.media.photos import camera_exif, coded, jpeg_of, smooth, write_dng

LIGHT = (8 * smooth() ** 4).astype(np.float32)


def test_a_gain_map_adds_highlights_to_the_usual_picture(run):
    light = LIGHT.copy()
    light[20:30, 40:50] = 200
    write_radiance("a.exr", light)
    assert run("tonemap a.exr -o plain.jpg")[0] == run("tonemap a.exr --gain-map --peak 812 -o a.jpg")[0] == 0
    assert np.array_equal(Image.open("a.jpg"), Image.open("plain.jpg"))
    assert 2.5 < imagecodecs.ultrahdr_decode(Path("a.jpg").read_bytes())[25, 45, :3].mean() < 4.1


def test_a_gain_map_needs_a_jpeg_and_an_hdr_version(run):
    write_radiance("a.exr", LIGHT)
    for flags in ("-o a.png", "--sweep 0,1 -o a.jpg"):
        status, _, said = run(f"tonemap a.exr --gain-map {flags}")
        assert status == 1 and "--gain-map does not apply" in said


def test_an_expanded_photo_is_pq_in_avif_and_keeps_its_tags(run):
    Path("a.jpg").write_bytes(jpeg_of(coded(smooth()), exif=camera_exif(6)))
    assert run("expand a.jpg -o a.avif")[0] == 0
    header = read_header(Path("a.avif"))
    assert (header.colour.transfer, header.width, header.tags.camera) == ("pq", 64, "Maker M1")


def test_alpha_survives_tone_mapping_of_a_chosen_layer(run):
    alpha = np.float32(smooth()[..., 0])
    channels = {f"{layer}.{c}": LIGHT[..., 0] * alpha for layer in ("Combined", "Sun") for c in "RGB"}
    OpenEXR.File({}, channels | {"Sun.A": alpha}).write("a.exr")
    assert run("tonemap a.exr --layer sun -o a.png")[0] == 0
    assert np.abs(np.asarray(Image.open("a.png"))[..., 3] / 255 - alpha).max() < 0.003


def test_a_raw_file_becomes_radiance_with_its_scale(run):
    write_dng("a.dng", smooth() / 2)
    assert run("tonemap a.dng -o a.exr")[0] == 0
    assert np.allclose(read_radiance("a.exr")[4:-4, 4:-4], smooth()[4:-4, 4:-4] / 2, atol=2e-3)
    assert read_header(Path("a.exr")).tags.white_nits == 9600


def test_a_jpeg_loads_no_other_formats_library(tmp_path):
    (tmp_path / "a.jpg").write_bytes(jpeg_of(coded(smooth())))
    script = (
        "import sys; from hdrvideo.media.source import open_source; list(open_source('a.jpg').frames())\n"
        "assert not {'av', 'cv2', 'OpenEXR', 'pi_heif', 'rawpy', 'tifffile'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
