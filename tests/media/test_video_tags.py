import json
import struct
import subprocess
from fractions import Fraction

import av
import cv2
import pytest
from av.stream import Disposition
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo.media.encoding import Encoding
from hdrvideo.media.source import open_source
from hdrvideo.media.timecode import time_of, timecode_after
from hdrvideo.media.video.boxes import Box
from hdrvideo.media.video.join import join_videos
from tests.media.clips import (
    chart,
    decoded,
    greys,
    make_clip,
    pass_through,
    program,
    steady,
    times_of,
    with_boxes,
)

ENDINGS = [".mp4", ".mov", ".mkv"]
PRIVATE = {
    "creation_time": "2021-03-04T05:06:07.000000Z",
    "location": "+12.3456-065.4321/",
    "make": "Maker",
    "com.apple.quicktime.location.ISO6709": "+12.3456-065.4321+010.000/",
    "com.android.model": "Model 3",
}
PUBLIC = {"title": "Fête", "copyright": "The maker", "comment": "Take 2", "description": "A walk"}
COVER = cv2.imencode(".png", chart())[1].tobytes()


def tagged(path):
    def prepare(stream):
        container = stream.container
        container.metadata.update(PRIVATE | PUBLIC)
        stream.metadata.update(timecode="01:02:03:04", language="fra")
        container.add_attachment("cover.png", "image/png", COVER)
        container.set_chapters(
            [
                {"id": n, "start": a, "end": b, "time_base": Fraction(1, 10), "metadata": {"title": title}}
                for n, (a, b, title) in enumerate([(0, 4, "One"), (4, 12, "Two"), (12, 20, "Three")], 1)
            ]
        )

    return make_clip(path, greys(50), prepare=prepare)


@pytest.fixture
def clip(tmp_path):
    return tagged(tmp_path / "in.mkv")


def file_tags(path):
    with av.open(str(path)) as container:
        return {key.lower(): text for key, text in container.metadata.items()}


def summary(path):
    """Chapters, timecode, covers, and the kinds of track other than data."""
    with av.open(str(path)) as container:
        chapters = [
            (float(c["start"] * c["time_base"]), float(c["end"] * c["time_base"]), c["metadata"]["title"])
            for c in container.chapters()
        ]
        timecode = {key.lower(): text for key, text in container.streams.video[0].metadata.items()}[
            "timecode"
        ]
        covers = [
            bytes(p) for p in container.demux() if p.size and p.stream.disposition & Disposition.attached_pic
        ]
        return chapters, timecode, covers, [s.type for s in container.streams if s.type != "data"]


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def test_tags_survive_every_container_in_turn(tmp_path, caplog, clip):
    expected, path = summary(clip), clip
    for number, ending in enumerate([".mp4", ".mov", ".mov", ".mp4", ".mkv", ".mkv"]):
        path = pass_through(path, tmp_path / f"{number}{ending}")
        assert (
            file_tags(path).items() >= {key.lower(): text for key, text in (PRIVATE | PUBLIC).items()}.items()
        )
        assert summary(path) == expected
        assert times_of(path) == steady(50)
        assert open_source(path).tags.file == PRIVATE | PUBLIC
    assert not warnings(caplog)


@pytest.mark.parametrize("ending", ENDINGS)
def test_an_older_ffmpeg_finds_them_too(tmp_path, clip, ending):
    path = pass_through(clip, tmp_path / f"a{ending}")
    words = [
        program("ffprobe"),
        "-v",
        "error",
        "-of",
        "json",
        "-show_format",
        "-show_streams",
        "-show_chapters",
        path,
    ]
    done = subprocess.run(words, capture_output=True, check=True)
    found = json.loads(done.stdout)
    assert not done.stderr
    assert set(found["format"]["tags"].values()) >= {*PRIVATE.values(), *PUBLIC.values()}
    assert [chapter["tags"]["title"] for chapter in found["chapters"]] == ["One", "Two", "Three"]
    assert sum(stream["disposition"]["attached_pic"] for stream in found["streams"]) == 1
    assert found["streams"][0]["tags"].get("handler_name", "VideoHandler") == "VideoHandler"


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_range_of_segments_cuts_the_chapters_and_moves_the_timecode(tmp_path, clip, ending):
    start, middle, end = Fraction(3, 5), 1, Fraction(8, 5)
    parts = [
        pass_through(clip, tmp_path / f"{number}{ending}", None, *cut, segment=True)
        for number, cut in enumerate([(start, middle), (middle, end)])
    ]
    join_videos(parts, path := tmp_path / f"a{ending}", source=open_source(clip), start=start, end=end)
    assert summary(path)[:3] == ([(0, 0.6, "Two"), (0.6, 1, "Three")], "01:02:03:19", [COVER])
    assert open_source(path).tags.file == PRIVATE | PUBLIC


@pytest.mark.parametrize("ending", ENDINGS)
def test_stripping_leaves_no_date_place_or_device(tmp_path, clip, ending):
    path = pass_through(clip, tmp_path / f"a{ending}", Encoding(strip_metadata=True))
    assert open_source(path).tags.file == PUBLIC and summary(path) == summary(clip)
    assert "creation_time" not in file_tags(path)
    assert not [text for text in ("12.3456", "Maker", "Model 3") if text.encode() in path.read_bytes()]


def panorama(path, layout=None, stereo=1):
    layout = layout or Box(b"equi", bytes(20))
    pose = Box(b"prhd", struct.pack(">4i", 0, 90 << 16, -10 << 16, 0))
    sphere = Box(b"sv3d", b"", Box(b"svhd", bytes(5)), Box(b"proj", b"", pose, layout))
    return with_boxes(make_clip(path, greys(3)), Box(b"st3d", bytes(4) + bytes([stereo])), sphere)


def layout_of(path):
    side_data = decoded(path)[0].side_data
    return bytes(side_data["SPHERICAL"]), bytes(side_data["STEREO3D"])[:8]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    ("layout", "stereo", "transfer"),
    [
        (None, 1, "pq"),
        (Box(b"equi", struct.pack(">5I", 0, 1 << 20, 1 << 21, 1 << 30, 1 << 29)), 2, "sdr"),
        (Box(b"cbmp", struct.pack(">3I", 0, 0, 2)), 1, "sdr"),
    ],
)
def test_panoramas_stay_round_and_in_stereo(tmp_path, caplog, ending, layout, stereo, transfer):
    clip = panorama(tmp_path / "in.mp4", layout, stereo)
    path = pass_through(clip, tmp_path / f"a{ending}", Encoding(transfer))
    assert layout_of(path) == layout_of(clip)
    assert open_source(path).pixel_aspect == 1 and not warnings(caplog)


def test_a_warning_names_what_the_container_cannot_hold(tmp_path, caplog):
    def prepare(stream):
        stream.metadata["stereo_mode"] = "bottom_top"
        stream.container.add_attachment("cover.tif", "image/tiff", cv2.imencode(".tif", chart())[1].tobytes())

    clip = make_clip(tmp_path / "in.mkv", greys(3), prepare=prepare)
    assert open_source(pass_through(clip, tmp_path / "a.mkv")).tags == open_source(clip).tags
    assert not warnings(caplog)
    pass_through(clip, tmp_path / "a.mp4")
    assert "stereo layout bottom_top and the tiff cover" in warnings(caplog)[0]


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_same_tracks_play_by_default(tmp_path, ending):
    plain = make_clip(tmp_path / "plain.mkv", greys(25), sounds=["aac", "aac"])
    (words := tmp_path / "a.srt").write_text("1\n00:00:00,200 --> 00:00:00,600\nHello\n")
    flags = ["-disposition:v", "default", "-disposition:a:0", "0", "-disposition:a:1", "default"]
    inputs = ["-i", plain, "-i", words, "-map", "0", "-map", "1", "-c", "copy"]
    subprocess.run([program("ffmpeg"), "-v", "error", *inputs, *flags, tmp_path / "in.mkv"], check=True)
    with av.open(str(pass_through(tmp_path / "in.mkv", tmp_path / f"a{ending}"))) as container:
        assert [bool(s.disposition & Disposition.default) for s in container.streams] == [
            True,
            False,
            True,
            False,
        ]


def test_a_tag_that_is_not_utf8_is_kept_as_far_as_it_can_be(tmp_path):
    clip = make_clip(
        tmp_path / "in.mkv", greys(2), prepare=lambda s: s.container.metadata.update(title="cafe!")
    )
    clip.write_bytes(clip.read_bytes().replace(b"cafe!", b"caf\xe9!"))
    assert file_tags(pass_through(clip, tmp_path / "a.mp4"))["title"] in ("caf?!", "caf\ufffd!")


@pytest.mark.parametrize(
    ("before", "frames", "rate", "after"),
    [
        ("00:00:59:24", 1, 25, "00:01:00:00"),
        ("23:59:59:23", 2, 24, "00:00:00:01"),
        ("00:00:00:00", -1, 25, "23:59:59:24"),
        ("00:00:59:29", 1, 29.97, "00:01:00:00"),
        ("00:00:59;29", 1, 29.97, "00:01:00;02"),
        ("00:09:59;29", 1, 29.97, "00:10:00;00"),
        ("00:00:00;00", 107_892, 29.97, "01:00:00;00"),
        ("00:00:59;59", 1, 59.94, "00:01:00;04"),
    ],
)
def test_timecode_counts_as_smpte_does(before, frames, rate, after):
    assert timecode_after(before, frames, Fraction(rate)) == after


@pytest.mark.parametrize(
    ("typed", "first", "frames"),
    [
        ("00:00:02:05", None, 65),
        ("01:00:02:05", "01:00:00:00", 65),
        ("00:00:02:05", "01:00:00:00", 65),
        ("00:01:00;02", None, 1800),
        ("01:01:00:02", "01:00:00;00", 1800),
    ],
)
def test_a_timecode_names_its_frame_even_on_a_clock_of_milliseconds(typed, first, frames):
    rate = Fraction(30_000, 1001)
    assert round((frames - 1) / rate, 3) < time_of(typed, first, rate) <= round(frames / rate, 3)


@given(st.integers(-(10**7), 10**7), st.integers(-(10**7), 10**7), st.sampled_from([24, 29.97, 59.94, 120]))
def test_two_moves_of_a_timecode_equal_one(first, second, rate):
    start, rate = timecode_after("10:00:00;00", 1, Fraction(rate)), Fraction(rate)
    moved = timecode_after(timecode_after(start, first, rate), second, rate)
    assert moved == timecode_after(start, first + second, rate)
