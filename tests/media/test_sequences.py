import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.names import check_output
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.pictures import write_picture
from hdrvideo.media.stills.sink import join_sequences
from tests.media.clips import RATE, chart, greys, names_in, number_of, steady, write


def numbers_in(path, *cut):
    return [number_of(frame.pixels) for frame in open_source(path).frames(*cut)]


def test_a_folder_is_read_in_natural_order_past_other_files(tmp_path):
    for picture, name in zip(
        greys(6), ["f1.png", "F2.PNG", "f10.png", "f11.png", "preview.jpg", "._f0.png"], strict=True
    ):
        write_picture(tmp_path / name, picture)
    (tmp_path / "notes.txt").write_text("words")
    source = open_source(tmp_path, rate=RATE)
    assert (source.width, source.height, source.count, source.transfer, source.is_still) == (
        64,
        48,
        4,
        "srgb",
        False,
    )
    assert [frame.time for frame in source.frames()] == steady(4)
    assert numbers_in(tmp_path) == [0, 1, 2, 3]
    assert numbers_in(tmp_path, 1 / 30, 0.1) == [1, 2]


def test_a_pattern_matches_only_its_own_frames(tmp_path):
    for picture, name in zip(
        greys(5), ["a+007.png", "a+009.png", "a+1000.png", "a+08.png", "b007.png"], strict=True
    ):
        write_picture(tmp_path / name, picture)
    assert numbers_in(tmp_path / "a+%03d.png") == [0, 1, 2]
    with pytest.raises(HdrVideoError, match="no file matches"):
        open_source(tmp_path / "c%03d.png")


def test_a_file_with_a_per_cent_sign_is_a_file(tmp_path):
    write(tmp_path / "100%done.png", greys(1)).rename(tmp_path / "%03d.png")
    write_picture(tmp_path / "000.png", chart())
    source = open_source(tmp_path / "%03d.png")
    assert source.is_still and source.width == 64


def test_a_damaged_frame_is_left_out_and_a_misfit_is_named(tmp_path, caplog):
    pattern = write(tmp_path / "%d.png", greys(4))
    (tmp_path / "2.png").write_bytes((tmp_path / "2.png").read_bytes()[:60])
    assert numbers_in(pattern) == [0, 1, 3]
    assert "2.png" in caplog.text and "0.07 s" in caplog.text
    write_picture(tmp_path / "2.png", chart())
    with pytest.raises(HdrVideoError, match=r"2\.png is 96x64"):
        numbers_in(pattern)


@pytest.mark.parametrize(
    ("ending", "dtype", "bits"),
    [(".exr", np.float32, None), (".png", np.uint8, None), (".tif", np.uint16, 16)],
)
def test_sequences_round_trip(tmp_path, ending, dtype, bits):
    pictures = np.random.default_rng(0).uniform(0, 255, (3, 5, 7, 3)).astype(dtype)
    pattern = write(tmp_path / "new" / f"%06d{ending}", pictures, Encoding(bits=bits))
    assert names_in(pattern.parent) == [f"00000{number}{ending}" for number in range(3)]
    assert np.array_equal([frame.pixels for frame in open_source(pattern).frames()], pictures)


@pytest.mark.parametrize("live", [False, True])
def test_a_longer_sequence_is_replaced_whole(tmp_path, live):
    pattern = write(tmp_path / "%02d.png", greys(5))
    write_picture(tmp_path / "other.png", chart())
    with pytest.raises(HdrVideoError, match="--overwrite"):
        write(pattern, greys(2), live=live)
    write(pattern, greys(9)[7:], overwrite=True, live=live)
    assert names_in(tmp_path) == ["00.png", "01.png", "other.png"]
    assert numbers_in(pattern) == [7, 8]


def test_a_failed_sequence_changes_nothing(tmp_path):
    pattern = write(tmp_path / "%02d.png", greys(2))
    with pytest.raises(KeyboardInterrupt), open_sink(pattern, Encoding(), rate=RATE, overwrite=True) as sink:
        sink.write(Frame(chart(), Fraction(0)))
        raise KeyboardInterrupt
    assert len(names_in(tmp_path)) == 2 and numbers_in(pattern) == [0, 1]


def test_many_frames_do_not_fit_one_picture(tmp_path):
    with pytest.raises(HdrVideoError, match=r"one picture.*%06d\.png"):
        write(tmp_path / "a.png", greys(2))
    assert names_in(tmp_path) == []


def test_segments_of_a_sequence_are_renumbered(tmp_path):
    parts = [
        write(tmp_path / "a" / "%d.png", greys(12)[:11]),
        write(tmp_path / "b" / "%d.png", greys(13)[11:]),
    ]
    join_sequences(list(zip(parts, (11, 2), strict=True)), tmp_path / "all" / "%03d.png")
    assert numbers_in(tmp_path / "all") == list(range(13))


def test_an_input_is_never_an_output(tmp_path):
    pattern = write(tmp_path / "in" / "%02d.png", greys(2))
    frame = tmp_path / "in" / "01.png"
    (tmp_path / "soft.png").symlink_to(frame)
    (tmp_path / "hard7.png").hardlink_to(frame)
    (tmp_path / "alias").symlink_to(tmp_path / "in")
    for name in ("in/01.png", "in/../in/01.png", "soft.png", "hard%d.png", "alias/%02d.png", "in/0%d.png"):
        for given in (frame, pattern, pattern.parent):
            with pytest.raises(HdrVideoError, match="also an input"):
                check_output(tmp_path / name, inputs=[given], overwrite=True)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.xyz", r"\.xyz.*\.mp4"),
        ("a", "no ending"),
        ("folder.mp4", "not an ordinary file"),
        ("file/a.mp4", "not a writable folder"),
        ("x" * 300 + ".png", "too long"),
    ],
)
def test_outputs_that_cannot_be_written_are_refused_early(tmp_path, name, cause):
    (tmp_path / "folder.mp4").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(HdrVideoError, match=cause):
        check_output(tmp_path / name, overwrite=True)


def test_checking_an_output_loads_no_codecs(tmp_path):
    script = (
        "import pathlib, sys; from hdrvideo.media.names import check_output; import hdrvideo.media.sink\n"
        "check_output(pathlib.Path('a.json'), overwrite=False, endings=['.json'])\n"
        "sys.exit(bool({'av', 'cv2', 'OpenEXR'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False).returncode == 0
