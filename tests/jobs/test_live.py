"""A simulated camera, all the way to pictures and recordings."""

import logging
import signal
import sys
import threading
from contextlib import closing
from fractions import Fraction
from itertools import count, pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdrvideo import ToneMap
from hdrvideo.bench.live import time_live
from hdrvideo.capture.camera import CaptureSettings, Mode
from hdrvideo.capture.simulated.camera import CLIP_NIT_SECONDS, Quirks, Sensor, SimulatedCamera
from hdrvideo.ccrf.tables import DEFAULT_SIZE, Tables
from hdrvideo.colour.signals import RADIANCE
from hdrvideo.compute import Kernel
from hdrvideo.compute.cpu import engine
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs.live import governor, session
from hdrvideo.jobs.live.merge import LiveMerger
from hdrvideo.jobs.live.outputs import Recorder, virtual_camera
from hdrvideo.jobs.live.session import LiveSettings, open_live
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.sink import Sink
from hdrvideo.media.stills.pictures import read_picture
from hdrvideo.media.stills.radiance import read_radiance
from hdrvideo.stages.composite import Compositing
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import PassThrough
from tests.capture.cameras import SRGB, Deaf, room
from tests.jobs.footage import wait_until
from tests.media.clips import decoded, greys, names_in, times_of

QUICK = CaptureSettings(times=(0.0004, 0.0032), profile=SRGB)


def camera(kind=SimulatedCamera):
    """Quick, but in real time: the camera's thread must leave some for the others."""
    return kind(lambda _: room(), Quirks(skipped_share=0, whole_stops=False), fps=200)


def run(source, capture=QUICK, **settings):
    settings = LiveSettings(capture=capture, adaptive=False, **settings)
    with Kernel("cpu") as kernel, open_live(kernel, [source], settings) as live:
        while not live.finished:
            live.step()
    return live


def error_stops(radiance, unit_s):
    """Against the room's true light, where two exposures from `unit_s` can record it."""
    true = room() * unit_s / CLIP_NIT_SECONDS
    return np.median(np.log2((radiance / true)[(true > 0.01) & (true < 0.4)]))


class Rig:
    """Shots of chosen brackets, straight into a LiveMerger."""

    def __init__(self):
        self.processor = Processor(Kernel("cpu"), PassThrough(), ToneMap())
        self.merger, self.sensor = LiveMerger(self.processor, Compositing(), lambda *_: None), Sensor()
        self.clock = count()

    def cycle(self, *times_s, fresh=False):
        bracket = Bracket(SRGB, tuple(np.log2(np.divide(times_s, times_s[0])).round(2).tolist()), times_s)
        for slot, time_s in enumerate(times_s):
            complete = not fresh or slot == len(times_s) - 1
            shot = Frame(self.sensor.shoot(room(), time_s), next(self.clock) / 30, slot=slot, bracket=bracket)
            rendered = self.merger.push(shot, bracket)
            assert complete or rendered is None
        return rendered and self.processor.finished(rendered, RADIANCE).pixels

    def settle(self, *times_s):
        self.cycle(*times_s, fresh=True)
        wait_until(lambda: self.cycle(*times_s) is not None)
        return self.cycle(*times_s)


@pytest.fixture
def rig():
    with closing((rig := Rig()).merger):
        yield rig


def test_radiance_keeps_its_scale_when_the_bracket_moves_or_widens(rig):
    assert abs(error_stops(rig.settle(0.0004, 0.0032), 0.0004)) < 0.03
    assert abs(error_stops(rig.cycle(0.0008, 0.0064, fresh=True), 0.0004)) < 0.03  # at once: the same tables
    assert abs(error_stops(rig.settle(0.0008, 0.0032), 0.0004)) < 0.03


def test_no_shot_waits_for_tables_and_small_ones_serve_meanwhile(rig, monkeypatch):
    rig.settle(0.0004, 0.0032)
    build, allowed, threads = Tables.build, threading.Event(), set()

    def held_up(profile, ev, size):
        threads.add(threading.current_thread())
        assert size < DEFAULT_SIZE or allowed.wait(60)
        return build(profile, ev, size=size)

    monkeypatch.setattr(Tables, "build", held_up)
    try:
        assert abs(error_stops(rig.settle(0.0004, 0.0016), 0.0004)) < 0.03
    finally:
        allowed.set()
    wait_until(
        lambda: rig.cycle(0.0004, 0.0016) is not None and rig.merger.compositor.tables.size == DEFAULT_SIZE
    )
    assert threading.current_thread() not in threads


def test_the_motion_mode_changes_without_a_gap(rig):
    rig.settle(0.0004, 0.0032)
    rig.merger.settings = Compositing(motion="off")
    while rig.merger.compositor.settings.motion != "off":
        assert rig.cycle(0.0004, 0.0032) is not None


def test_exactly_the_frames_asked_for_are_recorded_and_all_are_merges(tmp_path):
    source, interval_s = camera(), sys.getswitchinterval()
    live = run(source, frames=7, output=tmp_path / "%06d.exr")
    assert names_in(tmp_path) == [f"{number:06}.exr" for number in range(7)]
    assert all(abs(error_stops(read_radiance(file), 0.0004)) < 0.05 for file in tmp_path.iterdir())
    assert live.frames_in >= live.frames_out >= 7
    assert not source.locked
    assert sys.getswitchinterval() == interval_s


@pytest.mark.parametrize("denoise", [False, True])
@pytest.mark.parametrize("motion", ["reject", "flow"])
def test_nothing_is_compiled_in_the_thread_that_shows_pictures(tmp_path, monkeypatch, motion, denoise):
    source = camera()  # it compiles its sensor
    threads, compile_ = [], engine._compile
    monkeypatch.setattr(engine, "_kernels", {})
    monkeypatch.setattr(
        engine, "_compile", lambda p: threads.append(threading.current_thread()) or compile_(p)
    )
    capture = CaptureSettings(times=(0.0001, 0.0008, 0.0032), profile=SRGB)
    settings = Compositing(motion=motion, denoise=denoise)
    run(source, capture, compositing=settings, frames=9, output=tmp_path / "%06d.exr")
    assert threads
    assert threading.current_thread() not in threads


def test_a_motion_mode_that_has_run_before_returns_with_the_next_frame(rig):
    rig.settle(0.0004, 0.0032)
    rig.merger.settings = Compositing(motion="off")
    wait_until(
        lambda: rig.cycle(0.0004, 0.0032) is not None and rig.merger.compositor.settings.motion == "off"
    )
    rig.merger.settings = Compositing()
    rig.cycle(0.0004, 0.0032)
    assert rig.merger.compositor.settings == Compositing()
    assert not rig.merger.is_preparing


def test_a_slow_machine_steps_down_and_back_up(monkeypatch, caplog):
    clock = SimpleNamespace(now_s=0.0, frame_s=0.3)
    monkeypatch.setattr(session, "time", SimpleNamespace(monotonic=lambda: clock.now_s))

    def run_until(motion, quality):
        def is_there():
            live.step()
            clock.now_s += clock.frame_s
            used = live.merger.compositor and live.merger.compositor.settings
            return used and (used.motion, used.quality, used.denoise) == (motion, quality, True)

        wait_until(is_there)

    with open_live(Kernel("cpu"), [camera()], LiveSettings(capture=QUICK)) as live:
        for level in (("flow", "preview"), ("flow", "draft"), ("reject", "draft")):
            run_until(*level)
        clock.frame_s = 0.003
        monkeypatch.setattr(governor, "_WINDOW_S", 0.03)
        clock.now_s += 10
        run_until("flow", "draft")
    assert caplog.text.count("cannot keep up") == 2


def test_raw_records_the_cameras_own_frames_and_merges_nothing(tmp_path):
    live = run(camera(), frames=8, raw=True, output=tmp_path / "%02d.png")
    means = sorted(read_picture(file).mean() for file in tmp_path.iterdir())
    assert len(means) == 8
    assert [means[0], means[-1]] == pytest.approx(
        [Sensor().shoot(room(), t).mean() for t in QUICK.times], abs=1
    )
    assert (live.raw.bracket.ev, live.merger.compositor) == ((0, 3), None)


def test_raw_refuses_a_camera_that_gives_no_bracket(tmp_path):
    with pytest.raises(HdrVideoError, match="only its plain picture"):
        run(camera(Deaf), raw=True, output=tmp_path / "raw.mkv")
    assert names_in(tmp_path) == []


def test_a_single_picture_gets_the_last_frame(tmp_path):
    run(camera(), frames=3, output=tmp_path / "last.png")
    assert names_in(tmp_path) == ["last.png"]


def test_a_pulled_cable_leaves_a_whole_recording(tmp_path):
    class Pulled(SimulatedCamera):
        def read(self):
            if (tmp_path / "out.mp4").exists():
                raise HdrVideoError("the cable is out")
            return super().read()

    with pytest.raises(HdrVideoError, match="cable"):
        run(camera(Pulled), output=tmp_path / "out.mp4")
    assert decoded(tmp_path / "out.mp4")
    assert names_in(tmp_path) == ["out.mp4"]


def test_a_camera_that_ignores_its_exposure_is_recorded_plain_but_not_as_hdr(tmp_path, caplog):
    run(camera(Deaf), frames=4, output=tmp_path / "plain.mp4")
    assert len(decoded(tmp_path / "plain.mp4")) == 4
    assert "plain picture" in caplog.text
    with pytest.raises(HdrVideoError, match="only its plain picture"):
        run(camera(Deaf), frames=4, output=tmp_path / "%06d.exr")
    assert names_in(tmp_path) == ["plain.mp4"]


def test_ctrl_c_inside_a_finaliser_is_not_lost():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    usual, settings = signal.signal(signal.SIGINT, signal.default_int_handler), LiveSettings(capture=QUICK)
    with open_live(Kernel("cpu"), [camera()], settings) as live:
        Unlucky()
        with pytest.raises(KeyboardInterrupt):
            live.step()
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler


def test_timing_accounts_for_every_picture():
    capture = CaptureSettings(times=(1 / 2000, 1 / 250), profile=SRGB, width=96, height=54, rate=200)
    timing = time_live(10, LiveSettings(capture=capture), "cpu")
    assert timing.frames_in >= timing.frames_out == len(timing.delays_s) == 10
    assert min(timing.delays_s) > 0


def test_a_stuck_encoder_costs_frames_and_not_time(tmp_path, monkeypatch, caplog):
    freed, write = threading.Event(), Sink.write
    monkeypatch.setattr(Sink, "write", lambda sink, frame: freed.wait(60) and write(sink, frame))
    with (
        caplog.at_level(logging.WARNING),
        closing(Recorder(tmp_path / "out.mkv", Encoding(), 25)) as recorder,
    ):
        taken = [recorder.offer(pixels, number / 25) for number, pixels in enumerate(greys(40))]
        freed.set()
    assert 0 < sum(taken) < 40
    assert len(decoded(tmp_path / "out.mkv")) == sum(taken)
    assert f"{40 - sum(taken)} frames were left out" in caplog.text


def test_a_failing_encoder_is_heard_of(tmp_path, monkeypatch):
    def fail(sink, frame):
        raise HdrVideoError("the disk is full")

    monkeypatch.setattr(Sink, "write", fail)
    with pytest.raises(HdrVideoError, match="disk is full"):
        run(camera(), output=tmp_path / "out.mp4")


def test_a_recording_has_even_times_and_keeps_its_gaps(tmp_path):
    with closing(Recorder(tmp_path / "out.mp4", Encoding(), 25)) as recorder:
        for pixels, arrived_s in zip(greys(5), (7.0, 7.046, 7.075, 7.205, 7.238), strict=True):
            recorder.offer(pixels, arrived_s)
    assert times_of(tmp_path / "out.mp4") == [Fraction(frame, 25) for frame in (0, 1, 2, 5, 6)]


@given(st.lists(st.floats(0.002, 0.5), min_size=1, max_size=60))
def test_recorded_times_rise_and_stay_with_the_clock(tmp_path_factory, gaps_s):
    recorder, times_s = Recorder(tmp_path_factory.getbasetemp() / "unwritten.png", Encoding(), 25), []
    for clock_s in np.cumsum([0, *gaps_s]):
        recorder.offer(greys(1)[0], 100 + clock_s)
        times_s.append(recorder.length_s)
        assert abs(times_s[-1] - clock_s) < 1 / 25 + 0.001
    assert all(earlier < later for earlier, later in pairwise(times_s))


class FakeVirtualCamera:
    device = "/dev/fake"

    def __init__(self, width, height, fps):
        self.shape, self.sent, self.closed = (height, width, 3), [], False

    def send(self, frame):
        assert (frame.shape, frame.dtype, self.closed) == (self.shape, np.uint8, False)
        self.sent.append(frame.copy())

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.closed = True


def test_the_virtual_camera_gets_what_is_recorded(tmp_path, monkeypatch):
    made = []
    module = SimpleNamespace(Camera=lambda *mode: made.append(FakeVirtualCamera(*mode)) or made[-1])
    monkeypatch.setitem(sys.modules, "pyvirtualcam", module)
    run(camera(), frames=3, virtual_camera=True, output=tmp_path / "last.png")
    assert np.array_equal(made[0].sent[-1], read_picture(tmp_path / "last.png"))
    assert made[0].closed


def _no_device(*mode):
    raise RuntimeError("'v4l2loopback' backend:\nNo v4l2 loopback device found")


@pytest.mark.parametrize(
    ("module", "said"), [(None, "pip install"), (SimpleNamespace(Camera=_no_device), "backend: No v4l2")]
)
def test_a_missing_virtual_camera_is_explained(monkeypatch, module, said):
    monkeypatch.setitem(sys.modules, "pyvirtualcam", module)
    with pytest.raises(SettingError, match=said), virtual_camera(Mode(64, 48, 30, "RGB")):
        pass
