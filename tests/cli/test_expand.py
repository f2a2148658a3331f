"""What the `expand` command chooses and says."""

import numpy as np
import pytest
from PIL import Image

import hdrvideo
from hdrvideo.media.stills.pictures import write_picture
from tests.stages.test_expand_clipping import SKY, shot


def test_the_command_boosts_only_when_told_to(run, tmp_path):
    write_picture(tmp_path / "sky.png", shot(SKY))
    assert run("expand sky.png -o plain.exr")[0] == run("expand sky.png --boost 1 -o strong.exr")[0] == 0
    assert hdrvideo.read_radiance("plain.exr").max() < 1.3 < 2 < hdrvideo.read_radiance("strong.exr").max()


@pytest.mark.parametrize(
    ("stops", "warnings"),
    [([0, 3] * 4, 1), ([0] * 20 + [0, 2, 4] * 14, 1), ([0, 0.3] * 12, 0), ([0] * 12 + [3] * 12, 0)],
    ids=["short", "after a leader", "flickering lamp", "cut"],
)
def test_the_command_warns_once_of_alternating_exposure(run, tmp_path, stops, warnings):
    for index, ev in enumerate(stops):
        write_picture(tmp_path / f"{tmp_path.name}/{index}.png", shot(SKY[::8, ::8] * 2.0 ** (ev - 4), index))
    status, _, said = run(f"expand {tmp_path.name} -o out/%d.exr")
    assert status == 0 and said.count("hdrvideo convert") == warnings


def test_sdr_output_keeps_the_mid_tones_and_alpha(run):
    pixels = np.dstack([shot(SKY), np.full(SKY.shape, 200, np.uint8)])
    Image.fromarray(pixels).save("sky.png")
    assert run("expand sky.png -o out.png")[0] == 0
    assert np.abs(np.array(Image.open("out.png"), int) - pixels)[150:].max() <= 1


def test_a_photo_with_a_gain_map_is_expanded_with_a_warning(run, tmp_path):
    write_picture(tmp_path / "sky.png", shot(SKY))
    assert run("expand sky.png --boost 1 --gain-map -o hdr.jpg")[0] == 0
    status, _, said = run("expand hdr.jpg -o out.exr")
    assert status == 0 and "Warning: hdr.jpg is HDR already" in said
