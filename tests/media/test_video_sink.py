import os
import struct
import subprocess
import sys
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from hdrvideo.colour.transfer import pq_from_nits
from hdrvideo.compute.threads import thread_count
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.video.join import join_videos
from tests.media.clips import (
    COLOURS,
    RATE,
    chart,
    decoded,
    greys,
    make_clip,
    names_in,
    number_of,
    pass_through,
    patches,
    steady,
    times_of,
    uneven,
    write,
)

HDR_FORMATS = [
    ("hevc", ".mp4"),
    ("hevc", ".mov"),
    ("hevc", ".mkv"),
    ("av1", ".mp4"),
    ("av1", ".mkv"),
    ("prores", ".mov"),
    ("prores", ".mkv"),
    ("ffv1", ".mkv"),
]


def tags_of(item):
    return item.color_primaries, item.color_trc, item.colorspace, item.color_range


def levels_of(frame):
    """The mastering display's red x and peak, MaxCLL and MaxFALL."""
    display = struct.unpack_from("20i", bytes(frame.side_data["MASTERING_DISPLAY_METADATA"]))
    content = struct.unpack("2I", bytes(frame.side_data["CONTENT_LIGHT_LEVEL"]))
    return round(display[0] / display[1], 3), display[18] / display[19], *content


def pq_frames():
    """The brightest pixel, 800 nits, and the brightest average, 300, come late and in different frames."""
    nits = np.full((6, 64, 64, 3), 50.0)
    nits[3, :8, :8, 2], nits[4, :, :, 0] = 800, 300
    return list(np.rint(65535 * pq_from_nits(nits)).astype(np.uint16))


@pytest.mark.parametrize("size", [(96, 64), (97, 65)])
@pytest.mark.parametrize(
    ("codec", "ending"),
    [
        ("h264", ".mp4"),
        ("h264", ".mkv"),
        ("hevc", ".mov"),
        ("av1", ".mp4"),
        ("prores", ".mov"),
        ("ffv1", ".mkv"),
    ],
)
def test_sdr_keeps_its_size_and_colours_and_is_tagged(tmp_path, capfd, codec, ending, size):
    picture = chart(*size).astype(np.uint16) * 257 if codec == "prores" else chart(*size)
    path = write(tmp_path / "new" / f"a{ending}", [picture] * 2, Encoding(codec=codec))
    frames = decoded(path)
    assert [(frame.width, frame.height) for frame in frames] == [size] * 2
    assert tags_of(frames[0]) == (1, 1, 1, 1)
    assert np.abs(patches(frames[0].to_ndarray(format="rgb24")) - COLOURS).max() <= 4
    assert open_source(path).rate == RATE
    assert names_in(path.parent) == [path.name]
    assert capfd.readouterr() == ("", "")


def test_ffv1_returns_every_8_bit_code(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (33, 47, 3), np.uint8)
    path = write(tmp_path / "a.mkv", [noise], Encoding(codec="ffv1"))
    assert np.array_equal(np.rint(next(open_source(path).frames()).pixels / 257), noise)


@pytest.mark.parametrize(("codec", "ending"), HDR_FORMATS)
def test_hdr10_carries_its_tags_and_true_light_levels(tmp_path, capfd, codec, ending):
    path = write(tmp_path / f"a{ending}", pq_frames(), Encoding("pq", codec, peak_nits=1200))
    frames = decoded(path)
    assert len(frames) == 6 and frames[0].format.name.endswith("p10le")
    assert tags_of(frames[0]) == (9, 16, 9, 1)
    assert levels_of(frames[0]) == (0.708, 1200, 800, 300)
    source = open_source(path)
    assert source.transfer == "pq"
    assert np.abs(next(source.frames()).pixels / pq_frames()[0] - 1).max() < 0.005
    if ending == ".mkv":  # the MaxCLL element
        assert b"\x55\xbc\x82" + (800).to_bytes(2) in path.read_bytes()
    else:
        assert b"clli" + struct.pack(">2H", 800, 300) in path.read_bytes() and b"mdcv" in path.read_bytes()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("codec", "bare"), [("hevc", "hevc"), ("av1", "obu")])
def test_light_levels_are_in_the_stream_too(tmp_path, codec, bare):
    path = write(tmp_path / "a.mp4", pq_frames(), Encoding("pq", codec))
    with av.open(str(path)) as boxed, av.open(str(tmp_path / f"a.{bare}"), "w") as unboxed:
        stream = unboxed.add_stream_from_template(boxed.streams.video[0], opaque=True)
        for packet in boxed.demux():
            if packet.size:
                packet.stream = stream
                unboxed.mux(packet)
    frame = decoded(tmp_path / f"a.{bare}")[0]
    assert (tags_of(frame), levels_of(frame)) == ((9, 16, 9, 1), (0.708, 1000, 800, 300))


@pytest.mark.parametrize(("transfer", "code"), [("pq", 16), ("hlg", 18)])
def test_hdr_defaults_to_hevc_that_apple_plays(tmp_path, transfer, code):
    path = write(tmp_path / "a.mp4", pq_frames()[:1], Encoding(transfer))
    with av.open(str(path)) as container:
        context = container.streams.video[0].codec_context
        assert (context.codec_tag, context.pix_fmt) == ("hvc1", "yuv420p10le")
    assert b"colrnclx" + bytes([0, 9, 0, code, 0, 9]) in path.read_bytes()
    assert times_of(path) == [0]


@pytest.mark.parametrize("ending", [".mp4", ".mov", ".mkv"])
@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_uneven_times_and_pixel_aspect_are_kept(tmp_path, codec, ending):
    def anamorphic(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    clip = make_clip(tmp_path / "in.mkv", greys(30), [time + 3 for time in uneven(30)], prepare=anamorphic)
    path = pass_through(clip, tmp_path / f"a{ending}", Encoding(codec=codec))
    assert times_of(path) == uneven(30)
    assert open_source(path).pixel_aspect == Fraction(4, 3)


@pytest.mark.parametrize(
    ("codec", "ending"), [("h264", ".mp4"), ("h264", ".mkv"), ("hevc", ".mp4"), ("ffv1", ".mkv")]
)
def test_joined_segments_have_the_frames_and_times_of_one_run(tmp_path, codec, ending):
    times = uneven(40)
    clip, cuts = (
        make_clip(tmp_path / "in.mp4", greys(40), times),
        [None, times[13], times[14], times[16], None],
    )
    parts = [
        pass_through(
            clip,
            tmp_path / f"{number}{ending}",
            Encoding(codec=codec),
            *cuts[number : number + 2],
            segment=True,
        )
        for number in range(4)
    ]
    join_videos(parts[::-1], tmp_path / f"all{ending}", source=open_source(clip))
    joined = open_source(tmp_path / f"all{ending}")
    assert [(frame.time, number_of(frame.pixels)) for frame in joined.frames()] == list(
        zip(times, range(40), strict=True)
    )


@pytest.mark.parametrize("codec", ["hevc", "av1", "prores"])
def test_joined_segments_share_the_highest_light_levels(tmp_path, codec):
    parts = [tmp_path / f"{number}.mkv" for number in range(3)]
    for number, part in enumerate(parts):
        with open_sink(part, Encoding("pq", codec), rate=RATE, segment=True) as sink:
            for index in (2 * number, 2 * number + 1):
                sink.write(Frame(pq_frames()[index], index / RATE))
    join_videos(parts, tmp_path / "all.mkv")
    assert times_of(tmp_path / "all.mkv") == steady(6)
    assert {levels_of(frame) for frame in decoded(tmp_path / "all.mkv")} == {(0.708, 1000, 800, 300)}


def test_segments_that_do_not_belong_together_are_refused(tmp_path):
    small, large = (
        write(tmp_path / "a.mp4", greys(3), segment=True),
        write(tmp_path / "b.mp4", [chart()], segment=True),
    )
    plain = write(tmp_path / "c.mp4", greys(3))
    for parts, cause in (
        ([small, large], "not encoded like"),
        ([small, plain], "not a whole segment"),
        ([small, small], "overlaps"),
    ):
        with pytest.raises(HdrVideoError, match=cause):
            join_videos(parts, tmp_path / "all.mp4")
    assert sorted(tmp_path.iterdir()) == [small, large, plain]


@pytest.mark.parametrize(
    "name", ["a b é.mp4", "100%d.mkv", "-a.mp4", "pipe:1.mkv", "[red]x[b].mov", "x" * 250 + ".mp4"]
)
def test_any_name_is_a_local_path(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    write(name, greys(2))
    assert names_in(tmp_path) == [name]
    assert len(list(open_source(name).frames())) == 2


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "a.mp4").write_text("precious")
    with pytest.raises(KeyboardInterrupt), open_sink(path, Encoding(), rate=RATE, overwrite=True) as sink:
        sink.write(Frame(chart(), Fraction(0)))
        raise KeyboardInterrupt
    with pytest.raises(HdrVideoError, match="no frames"):
        write(path, [], overwrite=True)
    with pytest.raises(HdrVideoError, match="hevc does not take 2x2"):
        write(path, [chart(2, 2)], Encoding(codec="hevc"), overwrite=True, live=True)
    assert names_in(tmp_path) == ["a.mp4"] and path.read_text() == "precious"


@pytest.mark.parametrize("name", ["a.mkv", "%03d.png"])
def test_a_disk_that_fills_is_a_clear_error(tmp_path, name):
    resource = pytest.importorskip("resource")
    noise = list(np.random.default_rng(0).integers(0, 256, (20, 128, 128, 3), np.uint8))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(HdrVideoError, match=f"cannot write .*{name}: File too large"):
            write(tmp_path / name, noise)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert names_in(tmp_path) == []


@pytest.mark.parametrize("ending", [".mp4", ".mkv", ".mov"])
def test_a_live_recording_is_completed_after_an_error(tmp_path, ending):
    path = tmp_path / f"a{ending}"
    with pytest.raises(KeyboardInterrupt), open_sink(path, Encoding("pq"), rate=RATE, live=True) as sink:
        for picture, time in zip(pq_frames(), uneven(6), strict=True):
            sink.write(Frame(picture, time + 1000))
        raise KeyboardInterrupt
    assert times_of(path) == uneven(6)
    assert levels_of(decoded(path)[0])[2:] == (800, 300)
    assert names_in(tmp_path) == [path.name]


KILLED_WHILE_RECORDING = """
import os, signal, sys
import numpy as np
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
sinks = [open_sink(name, Encoding(), rate=25, live=True) for name in sys.argv[1:]]
for number in range(60):
    for sink in sinks:
        sink.write(Frame(np.full((48, 64, 3), 4 * number, np.uint8), Fraction(number, 25)))
os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
"""


def test_a_live_recording_survives_being_killed(tmp_path):
    paths = [tmp_path / name for name in ("a.mp4", "a.mkv", "a.mov", "%03d.png")]
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_RECORDING, *paths], check=False).returncode
    for path in paths:
        numbers = [number_of(frame.pixels) for frame in open_source(path).frames()]
        assert len(numbers) > 60 - RATE and numbers == list(range(len(numbers)))


@pytest.mark.parametrize(
    ("setting", "name", "settings"),
    [
        ("transfer", "a.mp4", {"transfer": "hdr"}),
        ("transfer", "a.jpg", {"transfer": "pq"}),
        ("codec", "a.mp4", {"codec": "gif"}),
        ("codec", "a.mp4", {"codec": "h264", "transfer": "pq"}),
        ("codec", "a.mp4", {"codec": "prores"}),
        ("codec", "a.exr", {"codec": "hevc"}),
        ("quality", "a.mp4", {"quality": 52}),
        ("quality", "a.mp4", {"quality": float("nan")}),
        ("quality", "a.mkv", {"codec": "ffv1", "quality": 3}),
        ("preset", "a.mp4", {"preset": "brisk"}),
        ("bits", "a.png", {"bits": 12}),
        ("bits", "a.jpg", {"bits": 16}),
        ("bits", "a.mp4", {"bits": 16}),
        ("peak", "a.mp4", {"peak_nits": 20_000}),
    ],
)
def test_bad_settings_are_named(tmp_path, setting, name, settings):
    with pytest.raises(SettingError) as refusal:
        open_sink(tmp_path / name, Encoding(**settings), rate=RATE)
    assert refusal.value.setting == setting


def test_quality_reaches_the_encoder(tmp_path):
    noise = list(np.random.default_rng(0).integers(0, 256, (3, 64, 64, 3), np.uint8))
    fine, coarse = (
        write(tmp_path / f"{crf}.mp4", noise, Encoding(quality=crf)).stat().st_size for crf in (10, 45)
    )
    assert fine > 3 * coarse


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have one priority for all threads")
@pytest.mark.parametrize("live", [False, True])
def test_only_a_files_encoder_gives_way_to_the_caller(tmp_path, live):
    own, before = os.nice(0), set(Path("/proc/self/task").iterdir())
    with open_sink(tmp_path / "a.mkv", Encoding(), rate=RATE, live=live) as sink:
        sink.write(Frame(chart(320, 240)))
        priorities = set()
        for thread in set(Path("/proc/self/task").iterdir()) - before:
            with suppress(ProcessLookupError):
                priorities.add(os.getpriority(os.PRIO_PROCESS, int(thread.name)))
    assert os.nice(0) == own
    assert (max(priorities, default=own) > own) == (not live and thread_count() > 1 and own < 19)
