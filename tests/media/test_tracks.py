from fractions import Fraction

import av
import numpy as np
import pytest

from hdrvideo.media.source import open_source
from hdrvideo.media.video.join import join_videos
from tests.media.clips import decoded, greys, make_clip, pass_through, sound_of, uneven

TIMES = uneven(40)
FLASH = 25


def flash_and_beep(path, sounds, first=2, **options):
    pictures = [np.full((48, 64, 3), 255 * (number == FLASH), np.uint8) for number in range(40)]
    times = [first + time for time in TIMES]
    return make_clip(path, pictures, times, sounds=sounds, beep_at=times[FLASH], **options)


def flash_time(path):
    return max(decoded(path), key=lambda frame: frame.to_ndarray(format="gray").mean()).time


def codecs_of(path):
    with av.open(str(path)) as container:
        return [
            (stream.codec_context.codec.canonical_name, stream.language) for stream in container.streams.audio
        ]


def sound_packets(path):
    with av.open(str(path)) as container:
        return [bytes(packet) for packet in container.demux(audio=0)]


@pytest.mark.parametrize("ending", [".mp4", ".mov", ".mkv"])
@pytest.mark.parametrize("cut", [(None, None), (Fraction(1, 2), TIMES[33])])
@pytest.mark.parametrize(
    ("name", "sounds", "first"),
    [
        ("in.mkv", ["aac", "pcm_s16le", "libopus"], 2),
        ("in.mp4", ["aac"], 0),
        ("in.mp4", ["aac"], Fraction(-1, 4)),
        ("in.ts", ["aac", "mp2"], 100),
    ],
)
def test_a_flash_and_a_beep_stay_together(tmp_path, caplog, name, sounds, first, cut, ending):
    clip = flash_and_beep(tmp_path / name, sounds, first)
    path = pass_through(clip, tmp_path / f"out{ending}", None, *cut)
    frames = decoded(path)
    assert frames[0].time < 0.03
    for track in range(len(sounds)):
        start, beep, end = sound_of(path, track)
        assert beep - flash_time(path) == pytest.approx(
            sound_of(clip, track)[1] - flash_time(clip), abs=0.003
        )
        assert abs(start) < 0.05 and abs(end - frames[-1].time) < 0.17
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_sound_is_copied_where_it_fits_and_keeps_its_language(tmp_path):
    clip = flash_and_beep(tmp_path / "in.mkv", ["aac", "pcm_s16le"])
    mp4, mkv = pass_through(clip, tmp_path / "a.mp4"), pass_through(clip, tmp_path / "a.mkv")
    assert codecs_of(mp4) == [("aac", "eng"), ("aac", "fra")]
    assert codecs_of(mkv) == [("aac", "eng"), ("pcm_s16le", "fra")]
    assert sound_packets(mp4) == sound_packets(mkv) == sound_packets(clip)


@pytest.mark.parametrize("ending", [".mp4", ".mkv"])
def test_sound_before_the_first_frame_is_kept(tmp_path, ending):
    path = pass_through(flash_and_beep(tmp_path / "in.mkv", ["flac"], sound_from=1), tmp_path / f"a{ending}")
    assert decoded(path)[0].time == pytest.approx(1, abs=0.002)
    assert sound_of(path)[:2] == pytest.approx((0, flash_time(path)), abs=0.003)


def test_damaged_sound_does_not_cost_the_picture(tmp_path, caplog):
    clip = flash_and_beep(tmp_path / "in.ts", ["aac"])
    packet = max(sound_packets(clip)[20:], key=len)
    clip.write_bytes(clip.read_bytes().replace(packet[:7], b"\xff\xf1\xfc" + packet[3:7], 1))
    assert len(decoded(pass_through(clip, tmp_path / "a.mp4"))) == 40
    assert "damaged near" in caplog.text


def test_joined_segments_get_the_sound_in_one_piece(tmp_path):
    clip = flash_and_beep(tmp_path / "in.mkv", ["aac"])
    parts = [
        pass_through(clip, tmp_path / f"{cut[0]}.mp4", None, *cut, segment=True)
        for cut in ((0, 1), (1, None))
    ]
    join_videos(parts, path := tmp_path / "all.mp4", source=open_source(clip))
    assert codecs_of(parts[0]) == []
    assert sound_packets(path) == sound_packets(clip)
    assert sound_of(path)[1] == pytest.approx(flash_time(path), abs=0.003)


def subtitled(folder):
    (folder / "a.srt").write_text(
        "1\n00:00:00,200 --> 00:00:00,600\nHéllo\n\n2\n00:00:01,000 --> 00:00:01,500\nAgain\n", "utf-8"
    )
    video = make_clip(folder / "plain.mkv", greys(50))
    with (
        av.open(str(video)) as pictures,
        av.open(str(folder / "a.srt")) as words,
        av.open(str(folder / "in.mkv"), "w") as both,
    ):
        streams = [both.add_stream_from_template(part.streams[0], opaque=True) for part in (pictures, words)]
        for part, stream in zip((pictures, words), streams, strict=True):
            for packet in part.demux():
                if packet.size:
                    packet.stream = stream
                    both.mux(packet)
    return folder / "in.mkv"


def subtitles_of(path):
    with av.open(str(path)) as container:
        return [
            (
                float(packet.pts * packet.time_base),
                float(packet.duration * packet.time_base),
                line.dialogue.decode(),
            )
            for packet in container.demux(subtitles=0)
            if packet.size
            for line in packet.decode()
        ]


def test_subtitles_are_converted_for_each_container(tmp_path):
    path = subtitled(tmp_path)
    for name in ("a.mkv", "b.mp4", "c.mov", "d.mkv"):
        path = pass_through(path, tmp_path / name)
        assert subtitles_of(path) == [(0.2, 0.4, "Héllo"), (1, 0.5, "Again")]


@pytest.mark.parametrize("ending", [".mp4", ".mkv"])
def test_subtitles_are_cut_with_the_picture(tmp_path, ending):
    path = pass_through(subtitled(tmp_path), tmp_path / f"a{ending}", None, 0.4, 1.2)
    assert subtitles_of(path) == [(0, 0.2, "Héllo"), (0.6, 0.2, "Again")]
