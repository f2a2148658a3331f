"""Standard input and output, at the level of sources and sinks."""

import os
import subprocess
import threading
from contextlib import closing, redirect_stdout
from fractions import Fraction
from itertools import islice

import av
import cv2
import numpy as np
import pytest

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.video import stream
from hdrvideo.media.video.stream import open_stream
from tests.media.clips import (
    RATE,
    as_wanted,
    chart,
    decoded,
    greys,
    make_clip,
    names_in,
    number_of,
    pass_through,
    piped_in,
    piped_out,
    program,
    sound_of,
    steady,
    times_of,
    uneven,
    write,
)
from tests.media.test_tracks import TIMES, flash_and_beep, flash_time
from tests.media.test_video_sink import levels_of, pq_frames, tags_of
from tests.media.test_video_tags import PRIVATE, PUBLIC, layout_of, panorama, summary, tagged


@pytest.mark.parametrize(
    ("name", "codec", "times", "options"),
    [
        ("a.mkv", "libx264", uneven(30), {}),
        ("a.ts", "libx264", steady(30, first=100), {}),
        ("a.nut", "rawvideo", uneven(30), {}),
        ("a.flv", "libx264", steady(30), {}),
        ("a.mp4", "libx264", uneven(30), {"movflags": "frag_keyframe+empty_moov"}),
        ("a.mp4", "libx264", uneven(30), {"movflags": "faststart"}),
        ("a.avi", "mpeg4", steady(30), {}),
        ("a.h264", "libx264", steady(30), {}),
    ],
)
@pytest.mark.parametrize("live", [False, True])
def test_a_stream_gives_the_frames_of_the_file(tmp_path, caplog, name, codec, times, options, live):
    cfr = {"x264-params": "force-cfr=1"}
    clip = make_clip(tmp_path / name, greys(30), times, codec=codec, options=cfr, muxer_options=options)
    with piped_in(clip.read_bytes()), closing(open_stream(live=live)) as source:
        found = [(frame.time, number_of(frame.pixels)) for frame in source.frames()]
    assert found == [(frame.time, number_of(frame.pixels)) for frame in open_source(clip).frames()]
    assert len(found) == 30 and source.duration is None and not caplog.records


@pytest.mark.parametrize(("layout", "dtype"), [("gray", np.uint8), ("gray16le", np.uint16)])
def test_mono_frames_keep_every_code(tmp_path, layout, dtype):
    codes = np.random.default_rng(0).integers(0, np.iinfo(dtype).max + 1, (48, 64), dtype)
    with av.open(str(tmp_path / "a.nut"), "w") as container:
        track = container.add_stream("rawvideo", RATE, width=64, height=48)
        track.codec_context.pix_fmt = layout
        container.mux(track.encode(av.VideoFrame.from_ndarray(codes, layout)) + track.encode(None))
    with piped_in((tmp_path / "a.nut").read_bytes()), closing(open_stream(live=True)) as source:
        (frame,) = source.frames()
    assert frame.pixels.dtype == dtype and np.array_equal(frame.pixels, np.dstack([codes] * 3))


def test_pictures_one_after_another_take_the_rate_given():
    data = b"".join(cv2.imencode(".png", picture)[1].tobytes() for picture in greys(5))
    with piped_in(data), closing(open_stream(Fraction(10))) as source:
        assert [(10 * frame.time, number_of(frame.pixels)) for frame in source.frames()] == [
            (n, n) for n in range(5)
        ]


def test_only_the_opening_is_kept_for_a_second_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "_OPENING_BYTES", 1)
    with piped_in(make_clip(tmp_path / "a.mkv", greys(40)).read_bytes()), closing(open_stream()) as source:
        for _ in range(2):
            assert [number_of(f.pixels) for f in islice(source.frames(), source.opening_frames)] == list(
                range(12)
            )
        assert [number_of(frame.pixels) for frame in source.frames()] == list(range(40))
        with pytest.raises(HdrVideoError, match="standard input twice"):
            next(source.frames())


def test_sound_that_nothing_takes_does_not_pile_up(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "_SOUND_BYTES", 20_000)
    clip = make_clip(tmp_path / "a.mkv", greys(50), sounds=["flac", "aac"])
    with piped_in(clip.read_bytes()), closing(open_stream()) as source, source.other_tracks() as tracks:
        assert len(list(source.frames())) == 50
        times = [packet.pts * packet.time_base for packet in iter(tracks.read, None)]
    assert 1 < min(times) < max(times) < 2.1


def test_a_live_stream_is_not_read_ahead_and_can_be_closed_while_it_stalls(tmp_path):
    with piped_out(tmp_path / "a.mkv") as path:
        write("-", list(np.random.default_rng(0).integers(0, 255, (6, 64, 64, 3), np.uint8)), live=True)
    with piped_in(path.read_bytes(), stalls=True):
        source = open_stream(live=True)
        frames = source.frames()
        assert [next(frames).time for _ in range(6)] == steady(6)
        (closer := threading.Thread(target=source.close)).start()
        assert list(frames) == []
    closer.join()


def test_what_cannot_be_streamed_is_refused_with_the_cure(tmp_path, monkeypatch):
    noise = list(np.random.default_rng(0).integers(0, 255, (12, 128, 128, 3), np.uint8))
    index_last = make_clip(tmp_path / "a.mp4", noise, options={"qp": "0"}).read_bytes()
    monkeypatch.chdir(tmp_path)
    for data, cause in (
        (b"", "not a video"),
        (b"not a video", "not a video"),
        (index_last, "-f matroska"),
        (b"ffconcat version 1.0\nfile a.mp4\n", "not a video|playlist"),
        (b"PF\n2 2\n-1.0\n" + bytes(48), "floating-point"),
    ):
        with piped_in(data), pytest.raises(HdrVideoError, match=f"standard input.*({cause})"):
            open_stream()


@pytest.mark.parametrize("output", ["-", "out.mp4", "out.mov", "out.mkv"])
@pytest.mark.parametrize("cut", [(None, None), (Fraction(1, 2), TIMES[33])])
@pytest.mark.parametrize(("name", "sounds"), [("in.mkv", ["aac", "pcm_s16le"]), ("in.ts", ["aac", "ac3"])])
def test_sound_passes_through_pipes_in_step(tmp_path, monkeypatch, caplog, name, sounds, cut, output):
    monkeypatch.chdir(tmp_path)
    clip = flash_and_beep(tmp_path / name, sounds)
    with piped_in(clip.read_bytes()), piped_out(tmp_path / "-"):
        path = tmp_path / pass_through("-", output, None, *cut)
    times, wanted = times_of(path), [time for time in TIMES if (cut[0] or 0) <= time < (cut[1] or 99)]
    assert [time - times[0] for time in times] == [time - wanted[0] for time in wanted]
    for track in range(len(sounds)):
        lag = sound_of(clip, track)[1] - flash_time(clip)
        start, beep, end = sound_of(path, track)
        assert beep - flash_time(path) == pytest.approx(lag, abs=0.003)
        assert abs(start) < 0.05 and abs(end - times[-1]) < 0.17
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_tags_pass_through_pipes(tmp_path):
    clip = tagged(tmp_path / "in.mkv")
    with piped_out(tmp_path / "a.mkv") as middle:
        pass_through(clip, "-")
    with piped_in(middle.read_bytes()):
        path = pass_through("-", tmp_path / "b.mp4")
    assert summary(path) == summary(clip) and open_source(path).tags.file == PRIVATE | PUBLIC
    sphere = panorama(tmp_path / "sphere.mp4")
    with piped_out(middle):
        pass_through(sphere, "-")
    assert layout_of(middle) == layout_of(sphere)


@pytest.mark.parametrize("codec", ["hevc", "av1", "prores", "ffv1"])
def test_piped_hdr10_is_tagged_and_an_older_ffmpeg_reads_it(tmp_path, codec):
    with piped_out(tmp_path / "a.mkv") as path:
        write("-", pq_frames(), Encoding("pq", codec, peak_nits=1200))
    frames = decoded(path)
    assert times_of(path) == steady(6) and tags_of(frames[0]) == (9, 16, 9, 1)
    assert open_source(path).peak_nits == 1200
    words = [program("ffmpeg"), "-v", "warning", "-i", "-", "-f", "framecrc", "-"]
    done = subprocess.run(words, input=path.read_bytes(), capture_output=True, check=True)
    assert done.stdout.count(b"\n0,") == 6 and not done.stderr


def test_a_live_pipe_holds_back_one_frame(tmp_path):
    with piped_out(tmp_path / "a.mkv") as path, open_sink("-", Encoding(), rate=RATE, live=True) as sink:
        for picture, time in zip(greys(5), steady(5), strict=True):
            sink.write(Frame(picture, time))
        assert times_of(path) == steady(4)
    assert times_of(path) == steady(5)


@pytest.mark.parametrize("live", [False, True])
def test_a_reader_that_has_gone_raises_broken_pipe(live):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as file, redirect_stdout(file), pytest.raises(BrokenPipeError):
        write("-", [chart()] * 3, live=live)


def test_what_came_through_a_pipe_is_kept_after_an_error(tmp_path):
    clip = flash_and_beep(tmp_path / "in.mkv", ["aac"])
    with piped_in(clip.read_bytes()), closing(open_source("-")) as source:
        sink = open_sink(tmp_path / "a.mp4", Encoding("pq"), rate=source.rate, source=source)
        with pytest.raises(KeyboardInterrupt), sink:
            for frame in islice(source.frames(), 30):
                sink.write(as_wanted(sink, frame))
            raise KeyboardInterrupt
    assert times_of(sink.path) == TIMES[:30] and levels_of(decoded(sink.path)[0])[2] == 10_000
    assert sound_of(sink.path)[1] == pytest.approx(flash_time(sink.path), abs=0.003)
    assert sound_of(sink.path)[2] < TIMES[30] + 0.1
    assert names_in(tmp_path) == ["a.mp4", "in.mkv"]
