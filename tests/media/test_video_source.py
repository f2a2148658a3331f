import io
import pickle
import struct
from fractions import Fraction

import av
import numpy as np
import pytest

from hdrvideo.colour.primaries import REC709, REC2020
from hdrvideo.errors import HdrVideoError
from hdrvideo.media.source import open_source
from hdrvideo.media.video.boxes import Box
from hdrvideo.media.video.hdr10 import LightLevels
from tests.media.clips import (
    COLOURS,
    RATE,
    chart,
    decoded,
    greys,
    make_clip,
    number_of,
    patches,
    steady,
    uneven,
    with_boxes,
)

QUIET_X265 = {"x265-params": "log-level=none:bframes=0"}  # with them, one frame gets no decoding time


def first_pixels(path):
    return next(open_source(path).frames()).pixels


def tagging(**tags):
    return lambda stream: [setattr(stream.codec_context, name, value) for name, value in tags.items()]


@pytest.mark.parametrize("full_range", [False, True])
@pytest.mark.parametrize(("matrix", "code"), [("ITU601", 6), ("ITU709", 1), ("BT2020", 9)])
def test_every_matrix_and_range_gives_the_same_colours(tmp_path, matrix, code, full_range):
    clip = make_clip(
        tmp_path / "a.mkv",
        [chart()],
        codec="ffv1",
        matrix=matrix,
        full_range=full_range,
        prepare=tagging(colorspace=code),
    )
    assert np.abs(patches(first_pixels(clip)) - COLOURS).max() <= 2


@pytest.mark.parametrize(
    ("size", "matrix"), [((720, 576), "ITU601"), ((1280, 540), "ITU709"), ((96, 720), "ITU709")]
)
def test_an_untagged_matrix_is_guessed_from_the_size(tmp_path, size, matrix):
    clip = make_clip(tmp_path / "a.avi", [chart(*size)], codec="ffv1", matrix=matrix)
    assert np.abs(patches(first_pixels(clip)) - COLOURS).max() <= 2
    assert (open_source(clip).transfer, open_source(clip).primaries) == ("bt709", REC709)


@pytest.mark.parametrize(
    "layout",
    [
        "yuv420p",
        "yuv422p",
        "yuv440p",
        "yuv411p",
        "yuva420p",
        "bgr0",
        "yuv420p10le",
        "yuv444p12le",
        "gbrp10le",
    ],
)
def test_pixel_layouts_at_an_odd_size(tmp_path, layout):
    pixels = first_pixels(make_clip(tmp_path / "a.mkv", [chart(97, 65)], codec="ffv1", layout=layout))
    assert pixels.shape == (65, 97, 3) and pixels.flags.c_contiguous and pixels.flags.writeable
    assert pixels.dtype == (np.uint16 if layout.endswith("le") else np.uint8)
    assert np.abs(patches(pixels) - COLOURS).max() <= 2


def planar_clip(path, planes, layout, options=None, **tags):
    """One lossless frame of exactly these Y'CbCr codes."""
    height, width = planes[0].shape
    with av.open(str(path), "w") as container:
        codec = "ffv1" if path.suffix == ".mkv" else "libx264"
        stream = container.add_stream(codec, RATE, {"qp": "0", **(options or {})}, width=width, height=height)
        tagging(pix_fmt=layout, color_range=1, **tags)(stream)
        frame = av.VideoFrame(width, height, layout)
        for plane, codes in zip(frame.planes, planes, strict=True):
            np.frombuffer(plane, np.uint8).reshape(plane.height, -1)[:, : plane.width] = np.rint(codes)
        container.mux(stream.encode(frame) + stream.encode(None))
    return path


@pytest.mark.parametrize("name", ["a.mkv", "a.mp4", "a.ts"])
@pytest.mark.parametrize(("siting", "x", "y"), [("left", 0, 0.5), ("topleft", 0, 0), ("center", 0.5, 0.5)])
def test_chroma_lies_where_it_is_tagged(tmp_path, name, siting, x, y):
    def ramps(rows, columns):
        return np.meshgrid(68 + 8 * columns, 68 + 8 * rows)

    luma, every, sampled = np.full((16, 16), 126), np.arange(16), np.arange(0, 16, 2)
    whole = planar_clip(tmp_path / "whole.mkv", [luma, *ramps(every, every)], "yuv444p")
    planes, options = [luma, *ramps(sampled + y, sampled + x)], {"chroma_sample_location": siting}
    error = first_pixels(planar_clip(tmp_path / name, planes, "yuv420p", options)) - 1.0 * first_pixels(whole)
    assert np.abs(error[1:-1, 1:-1]).max() <= 1


def test_matrix_12_takes_its_weights_from_the_primaries(tmp_path):
    rgb = chart() / 255
    red, blue = 0.2290, 0.0793  # of Display P3's luminance: SMPTE EG 432-1
    luma = rgb @ [red, 1 - red - blue, blue]
    cb, cr = (rgb[..., 2] - luma) / (2 - 2 * blue), (rgb[..., 0] - luma) / (2 - 2 * red)
    planes = [16 + 219 * luma, 128 + 224 * cb, 128 + 224 * cr]
    clip = planar_clip(tmp_path / "a.mkv", planes, "yuv444p", colorspace=12, color_primaries=12)
    assert np.abs(patches(first_pixels(clip)) - COLOURS).max() <= 1


def dolby_vision(path, profile, compatibility):
    record = bytes([1, 0, profile << 1, 0b1101, compatibility << 4]) + bytes(19)
    plain = make_clip(path.with_name("plain.mp4"), [chart()], codec="libx265", options=QUIET_X265)
    with (
        av.open(str(with_boxes(plain, Box(b"dvcC", record)))) as original,
        av.open(str(path), "w", container_options={"strict": "unofficial"}) as copy,
    ):
        packet = next(original.demux())
        packet.stream = copy.add_stream_from_template(original.streams[0], opaque=True)
        copy.mux(packet)
    return path


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_dolby_vision_is_refused_by_name_unless_it_has_an_ordinary_base_layer(tmp_path, name):
    for profile in (5, 10):
        with pytest.raises(HdrVideoError, match=f"{name}.*Dolby Vision.*HDR10"):
            open_source(dolby_vision(tmp_path / name, profile, 0))
    for profile, compatibility in ((8, 1), (8, 4), (7, 6), (10, 1)):
        pixels = first_pixels(dolby_vision(tmp_path / name, profile, compatibility))
        assert np.abs(patches(pixels) - COLOURS).max() <= 4


@pytest.mark.parametrize(
    ("display", "max_cll", "max_fall", "peak"),
    [
        (4000, 1200, 200, 1200),
        (0, 1200, 0, 1200),
        (1000, 0, 0, 1000),
        (1000, 9000, 200, 1000),
        (1000, 150, 400, 1000),
        (0.1, 1, 1, None),
        (0, 65535, 0, None),
    ],
)
def test_the_peak_is_max_cll_if_that_is_plausible(display, max_cll, max_fall, peak):
    assert LightLevels(display, max_cll, max_fall).peak_nits == peak


@pytest.mark.parametrize(("transfer", "peak"), [(16, 700), (18, None), (1, None)])
def test_only_pq_has_a_stated_peak(tmp_path, transfer, peak):
    clip = make_clip(tmp_path / "a.mp4", [chart()], prepare=tagging(color_trc=transfer))
    assert open_source(with_boxes(clip, Box(b"clli", struct.pack(">2H", 700, 90)))).peak_nits == peak


def test_hdr_tags_are_reported(tmp_path):
    tags = tagging(color_primaries=9, color_trc=18, colorspace=9)
    source = open_source(
        make_clip(tmp_path / "a.mkv", [chart()], codec="ffv1", layout="yuv420p10le", prepare=tags)
    )
    assert (source.transfer, source.primaries) == ("hlg", REC2020)


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
def test_rotated_and_mirrored_clips_come_upright(tmp_path, turns, mirrored):
    def prepare(stream):
        stream.set_display_rotation(90 * turns, hflip=mirrored)
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    stored = np.rot90(chart()[:, ::-1] if mirrored else chart(), -turns).copy()
    source = open_source(make_clip(tmp_path / "a.mp4", [stored], options={"qp": "0"}, prepare=prepare))
    pixels = next(source.frames()).pixels
    assert (source.height, source.width, 3) == pixels.shape == chart().shape
    assert np.abs(patches(pixels) - COLOURS).max() <= 2
    assert source.pixel_aspect == Fraction(4, 3) ** (-1 if turns % 2 else 1)


@pytest.mark.parametrize(
    ("name", "codec", "times"),
    [
        ("a.mp4", "libx264", uneven(50)),
        ("a.mkv", "libx264", [time + 7 for time in uneven(50)]),
        ("a.ts", "libx264", steady(50, first=100)),
        ("a.mpg", "mpeg2video", steady(50)),
        ("a.avi", "libx264", steady(50)),
        ("a.avi", "mjpeg", steady(50)),
        ("a.h264", "libx264", steady(50)),
    ],
)
def test_times_start_at_zero_and_ranges_are_exact(tmp_path, caplog, name, codec, times):
    clip = make_clip(
        tmp_path / name,
        greys(50),
        times,
        codec=codec,
        full_range=codec == "mjpeg",
        options={"sc_threshold": "0", "x264-params": "force-cfr=1"},
    )
    source = pickle.loads(pickle.dumps(open_source(clip)))
    expected = [(time - times[0], number) for number, time in enumerate(times)]
    assert [(frame.time, number_of(frame.pixels)) for frame in source.frames()] == expected
    for first in (1, 8, 15, 31, 47):
        frames = source.frames(float(expected[first][0]), expected[first + 2][0])
        assert [(frame.time, number_of(frame.pixels)) for frame in frames] == expected[first : first + 2]
    assert list(source.frames(1000)) == []
    assert source.count_before(expected[31][0]) == 31
    assert not caplog.records


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts"])
@pytest.mark.parametrize("interval", ["5", "250"])
def test_bursts_are_the_frames_from_each_start(tmp_path, name, interval):
    options = {"g": interval, "sc_threshold": "0"}
    source = open_source(make_clip(tmp_path / name, greys(60), options=options))
    starts = [number / source.rate for number in (0, 4, 20, 22, 57, 10)]
    found = [[frame.time for frame in burst] for burst in source.bursts(starts, 4)]
    assert found == [[frame.time for frame in source.frames(start)][:4] for start in starts]


def test_readers_do_not_disturb_each_other(tmp_path):
    source = open_source(make_clip(tmp_path / "a.mp4", greys(20)))
    pairs = zip(source.frames(), source.frames(10 / RATE), strict=False)
    assert [(number_of(a.pixels), number_of(b.pixels)) for a, b in pairs] == [(n, n + 10) for n in range(10)]


def test_an_edit_list_hides_frames(tmp_path):
    source = open_source(make_clip(tmp_path / "a.mp4", greys(20), steady(20, first=-5 / RATE)))
    assert [(frame.time, number_of(frame.pixels)) for frame in source.frames()] == list(
        zip(steady(15), range(5, 20), strict=True)
    )
    assert source.count == 15


def test_recordings_joined_end_to_end_keep_moving_forward(tmp_path):
    first = make_clip(tmp_path / "a.ts", greys(10), steady(10, first=50)).read_bytes()
    second = make_clip(tmp_path / "b.ts", [chart()] * 10, steady(10, first=5)).read_bytes()
    (tmp_path / "both.ts").write_bytes(first + second)
    frames = list(open_source(tmp_path / "both.ts").frames())
    assert [frame.time for frame in frames] == steady(20)
    assert len({frame.pixels.shape for frame in frames}) == 1


def test_interlaced_frames_lose_their_combs(tmp_path):
    fields = np.zeros((24, 64, 128, 3), np.uint8)
    for number, field in enumerate(fields):
        field[:, 4 * number : 4 * number + 16] = 255
    woven = fields[::2].copy()
    woven[:, 1::2] = fields[1::2, 1::2]
    options = {"qp": "1", "x264-params": "tff=1", "flags": "+ildct"}
    source = open_source(make_clip(tmp_path / "a.mp4", list(woven), options=options))
    frames = list(source.frames())
    assert [frame.time for frame in frames] == steady(12)
    combs = np.abs(np.diff([frame.pixels.astype(int) for frame in frames], axis=1)).mean()
    assert combs < np.abs(np.diff(woven.astype(int), axis=1)).mean() / 10
    assert np.array_equal(next(source.frames(8 / RATE)).pixels, frames[8].pixels)


def test_the_moving_track_is_chosen_over_a_larger_still(tmp_path):
    with av.open(str(tmp_path / "a.mp4"), "w") as container:
        still = container.add_stream("libx264", RATE, width=96, height=64)
        moving = container.add_stream("libx264", RATE, width=64, height=48)
        for stream, pictures in ((still, [chart()]), (moving, greys(5))):
            for picture in pictures:
                container.mux(stream.encode(av.VideoFrame.from_ndarray(picture)))
            container.mux(stream.encode(None))
    assert [number_of(frame.pixels) for frame in open_source(tmp_path / "a.mp4").frames()] == [0, 1, 2, 3, 4]


def noisy_clip(path, **options):
    noise = np.random.default_rng(0).integers(0, 255, (60, 48, 64, 3), np.uint8)
    return make_clip(path, list(noise), **options)


@pytest.mark.parametrize(("name", "options"), [("a.mp4", {"movflags": "faststart"}), ("a.mkv", {})])
def test_a_truncated_clip_yields_what_is_there(tmp_path, caplog, name, options):
    clip = noisy_clip(tmp_path / name, muxer_options=options, options={"bf": "0"})
    with av.open(str(clip)) as container:
        cut = list(container.demux())[30].pos + 40
    clip.write_bytes(clip.read_bytes()[:cut])
    assert len(list(open_source(clip).frames())) in (30, 31)
    assert name in caplog.text and "1.20 s" in caplog.text


def test_truncation_loses_no_reordered_frame(tmp_path):
    clip = make_clip(tmp_path / "a.mp4", greys(40), muxer_options={"movflags": "faststart"})
    with av.open(str(clip)) as container:
        cut = list(container.demux())[30].pos + 6
    clip.write_bytes(clip.read_bytes()[:cut])
    assert len(list(open_source(clip).frames())) == 30


def test_decoding_carries_on_past_damage(tmp_path, caplog):
    clip = noisy_clip(tmp_path / "a.mp4", options={"bf": "0"})
    with av.open(str(clip)) as container:
        packet = list(container.demux())[28]
    data = bytearray(clip.read_bytes())
    data[packet.pos : packet.pos + packet.size] = b"\xff" * packet.size
    clip.write_bytes(data)
    times = [frame.time for frame in open_source(clip).frames()]
    assert times[:28] == steady(28) and times[-28:] == steady(60)[-28:]
    assert "damaged near 1." in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("missing.mp4", None, "no such file"),
        ("empty.mp4", b"", "empty"),
        ("words.mp4", b"not a video", "not a video"),
        ("notes.txt", b"plain words\n" * 500, "text"),
        ("huge.y4m", b"YUV4MPEG2 W16000 H16000 F25:1 C420\nFRAME\n", "178 megapixels"),
        ("wide.y4m", b"YUV4MPEG2 W70000 H16 F25:1 C420\nFRAME\n", "65535"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(HdrVideoError, match=f"{name}.*{cause}"):
        open_source(tmp_path / name)


def test_sound_alone_is_refused(tmp_path):
    with av.open(memory := io.BytesIO(), "w", format="wav") as container:
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 4800), np.int16), "s16", "mono")
        frame.sample_rate = 48000
        container.mux(container.add_stream("pcm_s16le", 48000).encode(frame))
    (tmp_path / "a.wav").write_bytes(memory.getvalue())
    with pytest.raises(HdrVideoError, match="no video track"):
        open_source(tmp_path / "a.wav")


def test_names_and_scripts_cannot_stand_for_other_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_clip(tmp_path / "a.ts", greys(3))
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile a.ts\n")
    (tmp_path / "list.m3u8").write_text(
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nconcat:a.ts|a.ts\n#EXT-X-ENDLIST\n"
    )
    for name in ("concat:a.ts|a.ts", "file:a.ts", "list.mp4", "list.m3u8"):
        with pytest.raises(HdrVideoError, match="cannot read"):
            open_source(name)


def test_real_clips_yield_the_frames_their_headers_promise(shared_data, caplog):
    paths = [path for path in shared_data.glob("video/sdr*/*") if path.suffix != ".txt"]
    assert paths
    for path in paths:
        source = open_source(path)
        shapes = [frame.pixels.shape for frame in source.frames()]
        assert shapes == [(source.height, source.width, 3)] * (source.count or len(decoded(path)))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
