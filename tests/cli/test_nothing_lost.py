"""However a command ends, it ends promptly, says why, and has harmed nothing."""

import errno
import io
import json
import os
import signal
import struct
import sys
import threading
import zlib
from contextlib import contextmanager
from pathlib import Path

import av
import numpy as np
import pytest

from hdrvideo.compute.array import MAX_BYTES
from hdrvideo.media.frames import MAX_PIXELS
from hdrvideo.media.stills.radiance import encode_radiance
from tests.jobs.footage import EXACT, KNOWN, assert_same_video, bracketed, hdrvideo, launch, wait_until
from tests.media.clips import names_in, times_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and resource limits")

QUICK = [*KNOWN, *EXACT, "--adaptation", "0.1", "--segment", "0.5"]
CRAWLING = """
import time
from hdrvideo.media.sink import Sink

def write(sink, frame, write=Sink.write):
    if frame.time > 1.1:
        open("late", "w").close()
        time.sleep(0.5)
    write(sink, frame)

Sink.write = write
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return bracketed(tmp_path_factory.mktemp("clip") / "in.mp4", 60)


@pytest.fixture(scope="module")
def whole(clip):
    assert hdrvideo("convert", clip, *QUICK, "--segment", "99", "-o", clip.with_name("whole.mkv")) == 0
    return clip.with_name("whole.mkv")


@pytest.fixture
def precious():
    Path("out.mkv").write_text("precious")
    return Path("out.mkv")


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name
)
def test_a_signal_spares_the_old_output_and_the_job_resumes(clip, whole, precious, number, capsys):
    words = ["convert", clip, *QUICK, "-o", precious, "--overwrite"]
    as_in_a_terminal = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with launch(*words, before=as_in_a_terminal + CRAWLING) as process:
        wait_until(lambda: Path("late").exists() or process.poll() is not None)
        process.send_signal(number)
        messages = process.communicate()[1]
    if number != signal.SIGKILL:
        assert process.returncode == 128 + number
        assert messages.endswith("repeat the command with --resume.\nError: stopped before the end\n")
        assert "Traceback" not in messages
    assert precious.read_text() == "precious"
    assert names_in(Path()) == ["late", "out.mkv", "out.mkv.unfinished"]
    assert hdrvideo(*words, "--resume") == 0
    assert "2 of 5 segments done" in capsys.readouterr().err
    assert_same_video(precious, whole)
    assert names_in(Path()) == ["late", "out.mkv"]


@contextmanager
def files_up_to(size):
    """Longer writes fail inside FFmpeg, as they do on a full disk."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_writes_that_fail_while_encoding_or_joining(clip, whole, precious, capsys):
    assert hdrvideo("lut", "--profile", "srgb", "--ev", "0,3", "--size", "16", "-o", "small.npz") == 0
    words = ["convert", clip, "--tables", "small.npz", *QUICK[4:], "-o", precious, "--overwrite"]
    with files_up_to(whole.stat().st_size // 3):
        assert hdrvideo(*words, "--segment", "99") == 1
        assert names_in(Path()) == ["out.mkv", "small.npz"]
        assert hdrvideo(*words) == 1
    messages = capsys.readouterr().err
    assert messages.count("Error: cannot write out.mkv: File too large\n") == 2
    assert messages.count("--resume") == 1
    assert precious.read_text() == "precious"
    assert hdrvideo(*words, "--resume") == 0
    assert times_of(precious) == times_of(whole)


def failing(monkeypatch, target, error):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(target, fail)


@pytest.mark.parametrize(
    ("output", "target"),
    [
        ("a/%d.png", "pathlib.Path.write_bytes"),
        ("a.mp4", "pathlib.Path.write_text"),
        ("a.mp4", "pathlib.Path.rename"),
    ],
)
def test_a_full_disk(clip, monkeypatch, capsys, output, target):
    failing(monkeypatch, target, OSError(errno.ENOSPC, "No space left on device"))
    assert hdrvideo("convert", clip, *KNOWN, "--end", "0.2", "-o", output) == 1
    assert "No space left on device" in capsys.readouterr().err
    assert names_in(Path()) == []


def test_an_encoder_that_refuses_or_fails(clip, precious, monkeypatch, capsys):
    Path("tiny.pfm").write_bytes(encode_radiance(".pfm", np.ones((2, 2, 3))))
    assert hdrvideo("tonemap", "tiny.pfm", "--codec", "hevc", "-o", precious, "--overwrite") == 1
    assert "cannot write out.mkv: hevc does not take 2x2" in capsys.readouterr().err
    failing(monkeypatch, "hdrvideo.media.video.sink.VideoSink._mux", av.error.ExternalError(1, "it broke"))
    assert hdrvideo("convert", clip, *KNOWN, "-o", precious, "--overwrite") == 1
    assert "cannot write out.mkv: it broke" in capsys.readouterr().err
    assert (names_in(Path()), precious.read_text()) == (["out.mkv", "tiny.pfm"], "precious")


@pytest.mark.parametrize(
    "target",
    [
        "media.stills.source.read_still",
        "stages.processor.Processor.finished",
        "media.video.sink.frame_from_rgb",
    ],
    ids=["reading", "processing", "writing"],
)
def test_an_error_in_any_thread(precious, monkeypatch, capsys, target):
    for number in range(12):
        Path(f"{number}.pfm").write_bytes(encode_radiance(".pfm", np.ones((16, 16, 3))))
    before = names_in(Path())
    failing(monkeypatch, f"hdrvideo.{target}", MemoryError())
    assert hdrvideo("tonemap", "%d.pfm", "-o", precious, "--overwrite") == 1
    assert "out of memory" in capsys.readouterr().err
    assert (names_in(Path()), precious.read_text()) == (before, "precious")
    assert not {"hdrvideo-ahead", "hdrvideo-behind"} & {thread.name for thread in threading.enumerate()}


def test_damage_part_way_is_named_once_and_the_rest_is_used(clip, capsys):
    with av.open(str(clip)) as container:
        packet = next(p for p in container.demux(video=0) if p.pts * p.time_base * 25 == 30)
    data = bytearray(clip.read_bytes())
    data[packet.pos : packet.pos + packet.size] = b"\xff" * packet.size
    Path("hurt.mp4").write_bytes(data)
    assert hdrvideo("convert", "hurt.mp4", *QUICK, "-o", "out.mkv") == 0
    assert capsys.readouterr().err.count("hurt.mp4 is damaged near") == 1
    assert len(times_of("out.mkv")) >= 52
    assert times_of("out.mkv")[-1] == times_of(clip)[-1]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    "name",
    ["a b é", "100%d %06d", "-a", "pipe:1", "[bold]x[red]:smile:", "{x}*?", "caf\udce9", "é" * 123],
    ids=ascii,
)
def test_a_name_is_only_a_name(clip, monkeypatch, name):
    os.link(clip, f"{name}.mp4")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "400")
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert hdrvideo("convert", *KNOWN, "--end", "0.2", f"--output={name}.mkv", "--", f"{name}.mp4") == 0
    assert sys.stderr.getvalue().count(f"{name}.mkv") >= 2  # in the bar, and in the last line
    assert names_in(Path()) == [f"{name}.mkv", f"{name}.mp4"]
    assert len(times_of(f"{name}.mkv")) == 5


def test_the_largest_picture_fits_an_array():
    assert MAX_PIXELS * 3 * np.dtype(np.float32).itemsize <= MAX_BYTES


def test_limits_are_refused_from_the_header_under_a_memory_cap():
    side = 13_400  # just past the limit
    header = b"IHDR" + struct.pack(">2I5B", side, side, 8, 2, 0, 0, 0)
    exr = encode_radiance(".exr", np.ones((1, 1, 3)))
    window = exr.index(b"dataWindow") + len(b"dataWindow\0box2i\0") + 12
    files = {
        "a.hdr": b"#?RADIANCE\n\n-Y %d +X %d\n" % (side, side),
        "b.pfm": b"PF\n%d %d\n-1\n" % (side, side),
        "c.exr": exr[:window] + struct.pack("<2i", 200_000_000, 0) + exr[window + 8 :],
        "d.png": b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">2I", zlib.crc32(header), 0) + b"IDAT",
        "e.y4m": b"YUV4MPEG2 W%d H%d F25:1 C420\nFRAME\n" % (side, side),
    }
    for name, data in files.items():
        Path(name).write_bytes(data)
    header = {"format": "hdrvideo-tables", "version": 1, "ev": [0, 3], "graph": "tree", "size": 100_000}
    np.savez("huge.npz", header=np.frombuffer(json.dumps(header).encode(), np.uint8))
    with Path("huge.json").open("wb") as file:
        file.truncate(8 << 30)
    capped = """
import resource
import hdrvideo.jobs.long.runner, hdrvideo.jobs.recipes.convert
import hdrvideo.jobs.captions, hdrvideo.media.video.source
from tests.jobs.footage import hdrvideo
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (500 << 20),) * 2)
assert hdrvideo("convert", "e.y4m", "--profile", "huge.json", "-o", "out.mp4") == 1
assert hdrvideo("convert", "e.y4m", "--ev", ",".join(map(str, range(17))), "-o", "out.mp4") == 1
assert hdrvideo("convert", "ok.pfm", "--tables", "huge.npz", "-o", "out.mp4") == 1
"""
    Path("ok.pfm").write_bytes(encode_radiance(".pfm", np.ones((1, 1, 3))))
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    with launch("tonemap", *files, "-o", "out/{name}.png", before=capped, env=environment) as process:
        messages = process.communicate()[1]
    for cause in ("over the limit of 16 MB", "--ev ", "from 16 to 4096", "0 written, 5 failed"):
        assert cause in messages
    assert all("178 megapixels" in line for line in messages.splitlines()[-6:-1]), messages
    assert not Path("out").exists()
