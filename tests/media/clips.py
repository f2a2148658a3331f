"""Small clips made and inspected with PyAV alone, so that the code under test never marks its own work."""

import os
import shutil
import threading
from contextlib import contextmanager, redirect_stdout, suppress
from fractions import Fraction
from unittest import mock

import av
import numpy as np

from hdrvideo.colour.signals import SDR8
from hdrvideo.frame import Frame
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import open_sink
from hdrvideo.media.source import open_source
from hdrvideo.media.video import boxes
from tests.conftest import unavailable

RATE = Fraction(25)
SAMPLE_RATE = 48000
COLOURS = np.array(
    [[[200, 30, 40], [20, 180, 60], [40, 50, 220]], [[0, 0, 0], [128, 128, 128], [255, 255, 255]]]
)


def chart(width=96, height=64):
    """Six patches that no rotation or flip maps to themselves."""
    return COLOURS[np.arange(height) * 2 // height][:, np.arange(width) * 3 // width].astype(np.uint8)


def patches(pixels):
    """The centres of a chart's patches, on the scale of 255."""
    height, width, _ = pixels.shape
    centres = pixels[[height // 4, 3 * height // 4]][:, [width // 6, width // 2, 5 * width // 6]]
    return centres * (255 / np.iinfo(pixels.dtype).max)


def greys(count):
    """Frames that `number_of` can tell apart after lossy coding."""
    return [np.full((48, 64, 3), 4 * number, np.uint8) for number in range(count)]


def number_of(pixels):
    return round(pixels.mean() * 255 / np.iinfo(pixels.dtype).max / 4)


def steady(count, first=0):
    return [first + number / RATE for number in range(count)]


def uneven(count):
    steps = np.random.default_rng(1).choice([10, 33, 40, 120], count - 1)
    return [Fraction(int(milliseconds), 1000) for milliseconds in np.cumsum([0, *steps])]


def make_clip(
    path,
    pictures,
    times=None,
    *,
    codec="libx264",
    layout="yuv420p",
    matrix="ITU601",
    full_range=False,
    options=None,
    prepare=None,
    sounds=(),
    beep_at=0,
    sound_from=None,
    muxer_options=None,
):
    """`sounds` has a codec for each sound track, silent but for a beep. `prepare` gets the stream."""
    times = times or steady(len(pictures))
    with av.open(f"file:{path}", "w", container_options=muxer_options or {}) as container:
        tick = 1 / RATE if path.suffix in (".avi", ".mpg") else Fraction(1, 1000)
        stream = container.add_stream(codec, RATE, {"g": "8", **(options or {})}, time_base=tick)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = *pictures[0].shape[:2], layout
        encoder.color_range = 2 if full_range else 1
        if prepare:
            prepare(stream)
        tracks = [container.add_stream(name, SAMPLE_RATE, layout="mono") for name in sounds]
        for track, language in zip(tracks, ("eng", "fra", "deu"), strict=False):
            track.metadata["language"] = language
        packets = []
        for picture, time in zip(pictures, times, strict=True):
            frame = av.VideoFrame.from_ndarray(picture, "rgb24").reformat(
                format=layout, dst_colorspace=matrix, dst_color_range=encoder.color_range
            )
            frame.pts, frame.time_base = round(time / tick), tick
            packets += stream.encode(frame)
        packets += stream.encode(None)
        for packet in packets:
            packet.duration = round(1 / RATE / packet.time_base)
        for track in tracks:
            packets += _beep(
                track, times[0] if sound_from is None else sound_from, times[-1] + 1 / RATE, beep_at
            )
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def _beep(track, start, end, beep_at):
    samples = np.arange(round(start * SAMPLE_RATE), round(end * SAMPLE_RATE))
    seconds = samples / SAMPLE_RATE - float(beep_at)
    wave = np.where((seconds >= 0) & (seconds < 0.05), 0.8 * np.sin(2000 * np.pi * seconds), 0)
    frame = av.AudioFrame.from_ndarray(wave[None].astype(np.float32), "fltp", "mono")
    frame.sample_rate, frame.pts, frame.time_base = SAMPLE_RATE, int(samples[0]), Fraction(1, SAMPLE_RATE)
    return track.encode(frame) + track.encode(None)


def decoded(path):
    with av.open(f"file:{path}") as container:
        return list(container.decode(video=0))


def times_of(path):
    return [frame.pts * frame.time_base for frame in decoded(path)]


def sound_of(path, track=0):
    """When a track starts, when its beep starts, and when it ends, in seconds."""
    with av.open(f"file:{path}") as container:
        frames = list(container.decode(audio=track))
    times = np.concatenate([frame.time + np.arange(frame.samples) / frame.sample_rate for frame in frames])
    wave = np.abs(np.concatenate([frame.to_ndarray()[0] for frame in frames]).astype(float))
    return times[0], times[np.argmax(wave > wave.max() / 2)], times[-1]


def as_wanted(sink, frame):
    pixels = frame.pixels if sink.format == SDR8 else frame.pixels.astype(np.uint16) * 257
    return Frame(pixels, frame.time, frame.duration)


def pass_through(path, output, encoding=None, start=None, end=None, **options):
    source = open_source(path)
    with open_sink(
        output, encoding or Encoding(), rate=source.rate, source=source, start=start, end=end, **options
    ) as sink:
        for frame in source.frames(start, end):
            sink.write(as_wanted(sink, frame))
    if source.is_stream:
        source.close()
    return output


def write(path, pictures, encoding=None, **options):
    with open_sink(path, encoding or Encoding(), rate=RATE, **options) as sink:
        for picture, time in zip(pictures, steady(len(pictures)), strict=True):
            sink.write(Frame(picture, time))
    return path


def with_boxes(path, *added):
    """The MP4 file, whose index must come last, with boxes added to its video's sample entry."""
    movie = boxes.parse(path.read_bytes())
    boxes.describe_video(movie[-1], list(added))
    path.write_bytes(b"".join(map(bytes, movie)))
    return path


def program(name):
    """One of Debian's FFmpeg programs, which are a different build from PyAV's."""
    return shutil.which(name) or unavailable(f"{name} is not installed")


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


@contextmanager
def piped_in(data, *, stalls=False):
    """Standard input is a pipe that carries `data`, and then ends unless it `stalls`."""

    def send():
        with suppress(BrokenPipeError):
            writer.write(data)
        if not stalls:
            writer.close()

    ends = os.pipe()
    with (
        os.fdopen(ends[0], "rb") as reader,
        os.fdopen(ends[1], "wb", buffering=0) as writer,
        mock.patch("sys.stdin", reader),
    ):
        (sender := threading.Thread(target=send, daemon=True)).start()
        yield
        if stalls:
            sender.join()
            writer.close()
        reader.read()  # so that the sender ends, and nothing is left waiting on this descriptor
        sender.join()


@contextmanager
def piped_out(path):
    """Standard output goes to `path`."""
    with path.open("w") as file, redirect_stdout(file):
        yield path
