import struct
from contextlib import suppress

import cv2
import numpy as np
import OpenEXR
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hdrvideo.errors import HdrVideoError
from hdrvideo.media.stills.radiance import encode_radiance, read_radiance, write_radiance

LIGHT = (10 ** np.random.default_rng(0).uniform(-9, 5, (6, 10, 3))).astype(np.float32)
XYZ_FROM_RGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("radiance")


def read_bytes(folder, data):
    (folder / "a.hdr").write_bytes(data)
    return read_radiance(folder / "a.hdr")


def read_exr(folder, channels, header=None):
    OpenEXR.File(header or {}, channels).write(str(folder / "a.exr"))
    return read_radiance(folder / "a.exr")


@pytest.mark.parametrize("ending", [".exr", ".pfm"])
def test_float_formats_are_exact(tmp_path, ending):
    write_radiance(path := tmp_path / f"é %d.1{ending}", LIGHT[:, ::2])
    assert np.array_equal(read_radiance(path), LIGHT[:, ::2])


@given(arrays(np.float32, (2, 9, 3), elements=st.floats(0, 2.0**126, width=32)))
def test_rgbe_rounds_to_the_nearest_step(folder, light):
    back = read_bytes(folder, encode_radiance(".hdr", light))
    assert (np.abs(back - light) <= light.max(axis=2, keepdims=True) / 255 + 1e-38).all()


@pytest.mark.parametrize("ending", [".hdr", ".pfm"])
def test_opencv_agrees_both_ways(tmp_path, ending):
    path, light = tmp_path / f"a{ending}", np.repeat(LIGHT, 5, axis=1)
    for save in (lambda: write_radiance(path, light), lambda: cv2.imwrite(str(path), light[..., ::-1])):
        save()
        assert np.array_equal(read_radiance(path), cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., ::-1])


def test_a_bad_pixel_affects_only_itself(folder):
    light = LIGHT.copy()
    light[0, 0] = np.nan, -1, np.inf
    light[1, 1, 0] = -np.inf
    expected = LIGHT.copy()
    expected[0, 0], expected[1, 1, 0] = (0, 0, light[np.isfinite(light)].max()), 0
    assert np.array_equal(read_exr(folder, {"RGB": light}), expected)
    assert np.array_equal(
        read_bytes(folder, b"PF\n10 6\n1.0\n" + light[::-1].astype(">f4").tobytes()), expected
    )


def test_exr_grey_layers_tiles_and_offset_windows(folder):
    grey = LIGHT[..., 0].copy()
    assert np.array_equal(read_exr(folder, {"Y": grey}), np.dstack([grey] * 3))
    assert np.array_equal(
        read_exr(folder, {f"view.{name}": LIGHT[..., i].copy() for i, name in enumerate("RGB")}), LIGHT
    )
    window = (np.array([-3, 20], np.int32), np.array([6, 25], np.int32))
    header = {"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()}
    header |= {"dataWindow": window, "displayWindow": window}
    assert np.array_equal(read_exr(folder, {"RGB": LIGHT}, header), LIGHT)
    with pytest.raises(HdrVideoError, match="no R, G and B"):
        read_exr(folder, {"U": grey, "V": grey})


def test_exr_with_several_parts_gives_the_first(tmp_path):
    parts = [OpenEXR.Part({}, {"RGB": LIGHT * gain}, name) for gain, name in ((1, "left"), (2, "right"))]
    OpenEXR.File(parts).write(str(tmp_path / "a.exr"))
    assert np.array_equal(read_radiance(tmp_path / "a.exr"), LIGHT)


def test_exr_in_other_colour_spaces(folder):
    rgb = np.full((4, 6, 3), (0.6, 0.3, 0.1), np.float32)
    xyz = (rgb @ XYZ_FROM_RGB.T).astype(np.float32)
    header = {"chromaticities": (1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1 / 3, 1 / 3)}
    assert np.allclose(read_exr(folder, {"RGB": xyz}, header), rgb, atol=1e-3)
    y = xyz[..., 1].copy()
    assert np.allclose(
        read_exr(folder, {"Y": y, "RY": rgb[..., 0] / y - 1, "BY": rgb[..., 2] / y - 1}), rgb, atol=1e-3
    )


@pytest.mark.parametrize(
    ("resolution", "upright"),
    [
        ("-Y 2 +X 3", [[1, 2, 3], [4, 5, 6]]),
        ("+Y 2 +X 3", [[4, 5, 6], [1, 2, 3]]),
        ("-Y 2 -X 3", [[3, 2, 1], [6, 5, 4]]),
        ("+X 2 -Y 3", [[1, 4], [2, 5], [3, 6]]),
        ("+X 2 +Y 3", [[3, 6], [2, 5], [1, 4]]),
        ("-X 2 -Y 3", [[4, 1], [5, 2], [6, 3]]),
    ],
)
def test_hdr_axes_line_ends_and_exposure(folder, resolution, upright):
    header = (
        f"#?RGBE\r\nEXPOSURE=4\r\nEXPOSURE=0.5\r\nPRIMARIES=0 0 0 0 0 0 0 0\r\n\r\n{resolution}\r\n".encode()
    )
    pixels = b"".join(bytes([value, 0, 0, 137]) for value in range(1, 7))
    assert read_bytes(folder, header + pixels)[..., 0].tolist() == upright


def test_hdr_old_run_lengths(folder):
    pixels = bytes([9, 8, 7, 136, 1, 1, 1, 43, 1, 1, 1, 1, 5, 5, 5, 136])
    assert read_bytes(folder, b"#?RADIANCE\n\n-Y 1 +X 301\n" + pixels).tolist() == [
        [[9, 8, 7]] * 300 + [[5, 5, 5]]
    ]


def huge_exr():
    data = encode_radiance(".exr", LIGHT)
    return data.replace(struct.pack("<4i", 0, 0, 9, 5), struct.pack("<4i", 0, 0, 99_999, 5))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"#?RADIANCE\n\n-Y 60000 +X 60000\n", "limit"),
        (b"#?RADIANCE\n\n-Y 0 +X 5\n", "size of 5x0"),
        (b"#?RADIANCE\nEXPOSURE=0\n\n-Y 1 +X 1\nabcd", "EXPOSURE"),
        (b"#?RADIANCE\nFORMAT=ascii\n\n-Y 1 +X 1\nabcd", "FORMAT"),
        (b"#?RADIANCE\nPRIMARIES=1 1 1 1 1 1 1 1\n\n-Y 1 +X 1\nabcd", "primaries"),
        (b"PF\n999999999999 2\n-1\n", "limit"),
        (b"PF\n9000 9000\n-1\n", "cut short"),
        (b"PF\n-3 2\n-1\n", "header"),
        (huge_exr(), "limit"),
        (b"words", "not a picture"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_absurd_headers_are_refused(folder, data, cause):
    with pytest.raises(HdrVideoError, match=rf"a\.hdr.*{cause}"):
        read_bytes(folder, data)


@pytest.mark.parametrize("ending", [".exr", ".hdr", ".pfm"])
def test_every_truncation_is_refused_quietly(folder, capfd, ending):
    data = encode_radiance(ending, LIGHT[:2, :3])
    for length in range(len(data)):
        with pytest.raises(HdrVideoError):
            read_bytes(folder, data[:length])
    assert capfd.readouterr() == ("", "")


SEEDS = [
    cv2.imencode(".hdr", np.repeat(LIGHT[:2, :3], 4, axis=1))[1].tobytes(),
    b"#?RADIANCE\nEXPOSURE=2\nPRIMARIES=.7 .3 .2 .7 .1 .05 .3 .3\n\n-Y 2 +X 3\n"
    + bytes([9, 8, 7, 136, 1, 1, 1, 2] * 2),
    encode_radiance(".pfm", LIGHT[:2, :2]),
    encode_radiance(".exr", LIGHT[:2, :2]),
]


@pytest.mark.parametrize("seed", SEEDS, ids=["runs", "old runs", "pfm", "exr"])
@given(
    st.lists(st.tuples(st.integers(0, 999), st.integers(0, 2), st.binary(max_size=2)), min_size=1, max_size=3)
)
def test_mangled_files_give_sound_pixels_or_a_refusal(folder, seed, edits):
    data = bytearray(seed)
    for place, length, new in edits:
        data[place % len(data) : place % len(data) + length] = new
    with suppress(HdrVideoError):
        light = read_bytes(folder, data)
        assert (
            light.dtype == np.float32
            and light.shape[2] == 3
            and np.isfinite(light).all()
            and light.min() >= 0
        )


def test_real_files(shared_data):
    found = {
        path.name: read_radiance(path) for path in shared_data.glob("radiance/*/*") if path.suffix != ".txt"
    }
    assert all(np.isfinite(light).all() and light.min() >= 0 for light in found.values())
    assert [name for name, light in found.items() if not light.any()] == ["t09.exr"]  # its windows are apart
    assert np.abs(found["XYZ.exr"] - found["Rec709.exr"]).mean() < 1e-3 * found["Rec709.exr"].mean()
    assert np.array_equal(found["t01.exr"], found["t07.exr"][40:340, 40:440])
