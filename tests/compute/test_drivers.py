"""The gl back end as a real driver would see it: what crosses to and from the GPU, and the self-test."""

from collections import Counter
from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest

from hdrvideo import Profile, Tables, ToneMap
from hdrvideo.compute import Kernel
from hdrvideo.compute import kernel as kernels
from hdrvideo.compute.gl import context, glsl
from hdrvideo.compute.tape import Format
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs.live.session import LiveSettings, open_live
from hdrvideo.jobs.recipes.tonemap import Tonemap
from hdrvideo.media.source import open_source
from hdrvideo.media.stills.radiance import write_radiance
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.processor import Processor
from hdrvideo.viewer.player import Player
from tests.jobs.footage import hdrvideo
from tests.jobs.test_live import QUICK, camera
from tests.media.clips import times_of
from tests.scenes import shoot, texture

LIGHT = texture(72, 128, stops=9)


class Transfers(Counter):
    """A download "waits" unless it was started before the frame that is now being drawn."""

    frame = 0


@pytest.fixture
def transfers(gl_kernel, monkeypatch):
    from hdrvideo.compute.gl.textures import Texture

    counts, started = Transfers(), {}

    def watch(name, note):
        method = getattr(Texture, name)
        monkeypatch.setattr(Texture, name, lambda texture, *rest: (note(texture), method(texture, *rest))[1])

    def on_start(texture):
        started[texture] = started[texture] if texture.is_prefetched else counts.frame

    def on_download(texture):
        counts["ready" if texture.is_prefetched and started[texture] < counts.frame else "waits"] += 1

    watch("upload", lambda texture: counts.update(["frames" if texture.form == counts.form else "fields"]))
    watch("start_download", on_start)
    watch("download", on_download)
    return counts


def counted(transfers, step, frames=10):
    transfers.clear()
    for _ in range(frames):
        transfers.frame += 1
        step()
    return {kind: count / frames for kind, count in transfers.items()}


@pytest.mark.parametrize("is_recording", [False, True])
def test_live_uploads_each_frame_once_and_never_waits(gl_kernel, transfers, tmp_path, is_recording):
    transfers.form, output = Format("uint8", 3), tmp_path / "out.mkv" if is_recording else None
    with open_live(gl_kernel, [camera()], LiveSettings(capture=QUICK, adaptive=False, output=output)) as live:
        while live.frames_out < 30 or live.merger.is_preparing:
            live.step()
        frames, clock = [live.feed.get(60) for _ in range(20)], iter(range(1000))
        live.feed.stop()

        def next_frame(timeout_s):  # at a steady rate, however slow this machine is
            frame = frames.pop(0)
            frame.time = start + Fraction(next(clock), 30)
            return frame

        start, live.feed.get = frames[0].time, next_frame
        counted(transfers, live.step, 8)
        found = counted(transfers, live.step)
    assert found.pop("fields") <= 4
    assert found == {"frames": 1, "ready": 2 + is_recording}


def test_play_never_waits_until_it_is_paused(gl_kernel, transfers, tmp_path):
    for number in range(20):
        write_radiance(tmp_path / f"{number:02}.pfm", LIGHT)
    transfers.form = Format("float32", 3)
    recipe = Tonemap(source=open_source(tmp_path), tone=ToneMap(operator="fusion"))
    with closing(Player(gl_kernel, recipe, lambda: transfers.frame / 30 + 1e-3)) as player:
        counted(transfers, player.advance, 3)
        assert counted(transfers, player.advance) == {"frames": 1, "fields": 1, "ready": 2}
        player.actions()["step"](1)
        assert counted(transfers, player.advance, 1)["waits"] == 2


def test_a_recording_on_gl_has_the_frames_that_were_asked_for(gl_kernel, tmp_path):
    settings = LiveSettings(capture=QUICK, adaptive=False, output=tmp_path / "out.mkv", frames=7)
    with open_live(gl_kernel, [camera()], settings) as live:
        while not live.finished:
            live.step()
    assert len(times_of(tmp_path / "out.mkv")) == 7


def test_late_measurements_change_little_and_do_not_cross_a_cut(gl_kernel):
    bracket, shown = Bracket(Profile.srgb(), (0.0, 3.0)), []
    scenes = [np.roll(LIGHT, n, axis=1) for n in range(10)] + [texture(72, 128, seed=5) / 8] * 2
    for is_live in (False, True):
        stage = Compositor(gl_kernel, Tables.build(bracket.profile, bracket.ev), Compositing())
        processor = Processor(gl_kernel, stage, ToneMap(operator="fusion"))
        processor.output.is_live = is_live
        frames = (
            Frame(shoot(light, 3 * (n % 2)), Fraction(n, 30), bracket=bracket, slot=n % 2)
            for n, light in enumerate(scenes)
        )
        shown.append([processor.finished(processor.push(frame)).pixels.astype(int) for frame in frames])
    apart = np.abs(np.subtract(*shown)).mean(axis=(1, 2, 3))
    assert apart[0] == apart[10] == 0 and 0 < apart[4:10].max() < 4


@pytest.fixture
def hardware(gl_kernel, monkeypatch, tmp_path):
    monkeypatch.setenv("HDRVIDEO_CACHE", str(tmp_path))
    monkeypatch.setattr(kernels, "_may_have_gpu", lambda: True)
    monkeypatch.setattr(context.Context, "is_software", False)


def test_auto_takes_a_driver_that_passes_the_self_test(hardware, capsys):
    with Kernel("auto") as kernel:
        assert kernel.backend == "gl"
    assert hdrvideo("doctor") == 0 and "self-test passed" in capsys.readouterr().out


@pytest.mark.parametrize("square_root", ["sqrt({0}) * 1.002", "no_such_function({0})"])
def test_auto_falls_back_from_a_faulty_driver_until_doctor_clears_it(hardware, caplog, capsys, square_root):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(glsl._EXPRESSIONS, "sqrt", square_root)
        with Kernel("auto") as kernel:
            assert kernel.backend == "cpu" and "gives wrong results" in caplog.text
        assert hdrvideo("doctor") == 0 and "self-test failed" in capsys.readouterr().out
    with Kernel("auto") as kernel:
        assert kernel.backend == "cpu"
    assert hdrvideo("doctor") == 0
    with Kernel("auto") as kernel:
        assert kernel.backend == "gl"


def test_gl_runs_the_readable_shaders(gl_kernel, monkeypatch):
    read = glsl._read
    files = []
    monkeypatch.setattr(glsl, "_read", lambda name: files.append(name) or read(name))
    bracket = Bracket(Profile.srgb(), (0.0, 3.0))
    with Kernel("gl") as kernel:
        stage = Compositor(kernel, Tables.build(bracket.profile, bracket.ev), Compositing())
        processor = Processor(kernel, stage, ToneMap())
        processor.finished(processor.push(Frame(shoot(LIGHT), bracket=bracket)))
    assert {"ccrf.glsl", "log_average.glsl", "reinhard.glsl", "display.glsl"} <= set(files)
