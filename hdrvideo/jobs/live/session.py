"""A camera to pictures, a recording and a virtual camera, one shot at a time."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.feed import CameraChoice, Feed, open_feed
from hdrvideo.colour.signals import SDR8, SDR16
from hdrvideo.compute import Array, Kernel
from hdrvideo.errors import HdrVideoError, check_range
from hdrvideo.frame import Bracket, Frame
from hdrvideo.interrupts import deferred_signals
from hdrvideo.jobs.live.merge import LiveMerger
from hdrvideo.jobs.live.outputs import Recorder, virtual_camera
from hdrvideo.jobs.moment import Moment
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.video.sink import warm_up
from hdrvideo.stages.finish import Finisher, darkest_average
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, ToneMap

_STILL_S = 0.5  # how long the last merge stays up, before a single exposure is shown instead
_SWITCH_INTERVAL_S = 0.0005


@dataclass(frozen=True, kw_only=True)
class LiveSettings:
    """`frames` ends the run once that many have been made, or with an `output`, recorded."""

    capture: CaptureSettings = field(default_factory=CaptureSettings)
    motion: str = "reject"
    tone: ToneMap = field(default=ToneMap(operator=MERGE_OPERATOR))
    frames: int | None = None
    output: Path | None = None
    encoding: Encoding = field(default_factory=Encoding)
    overwrite: bool = False
    virtual_camera: bool = False

    def __post_init__(self) -> None:
        if self.frames is not None:
            check_range("frames", self.frames, 1, float("inf"))


class Live:
    """Made by `open_live`. Counting and recording begin with the first merge, or when none will come.

    Attributes:
        frames_out: The pictures made since then.
        counted: Those of them that count towards `LiveSettings.frames`.
        delay_s: From the arrival of the latest picture's frame to the picture.
        bracket: That of the latest picture, or None if it was plain.
    """

    def __init__(self, kernel: Kernel, settings: LiveSettings) -> None:
        self.kernel, self.settings = kernel, settings
        self.finisher = Finisher(kernel, settings.tone, peak_nits=settings.encoding.peak_nits)
        self.merger = LiveMerger(kernel, settings.motion, self._rehearse)
        self.feed: Feed
        self.recorder: Recorder | None = None
        self.bracket: Bracket | None = None
        self.frames_out, self.delay_s, self.given_up = 0, 0.0, False
        self.counted = self._taken = self._before_first = 0
        self._merged_s = -np.inf
        self._send: Callable[[np.ndarray], None] | None = None
        self._heed_signals: Callable[[], None]
        self._closer = ThreadPoolExecutor(1, "hdrvideo-recording")
        self._closing: list[Future[None]] = []

    @property
    def finished(self) -> bool:
        return self.counted == self.settings.frames

    @property
    def frames_in(self) -> int:
        """The frames that the camera has given since counting began."""
        return self._taken + self.feed.dropped - self._before_first if self.frames_out else 0

    def step(self, timeout_s: float = 0.2) -> Moment | None:
        """Deal with the next shot. None if there was none in time, or it leaves the picture as it is."""
        self._heed_signals()
        while self._closing and self._closing[0].done():
            self._closing.pop(0).result()
        if (shot := self.feed.get(timeout_s)) is None:
            return None
        if not self.frames_out:
            self._before_first = self._taken + self.feed.dropped
        self._taken += 1
        moment = self._merged(shot, shot.bracket) if shot.bracket else Moment(Array(shot.pixels))
        if moment:
            self.delay_s, self.given_up = time.monotonic() - shot.time_s, shot.bracketing_failed
            self.bracket = shot.bracket if moment.radiance else None
            self._deliver(moment, shot)
        return moment

    def start_recording(self, path: Path, encoding: Encoding, overwrite: bool = False) -> None:
        self.recorder = Recorder(path, encoding, self.feed.mode.fps, overwrite)

    def stop_recording(self) -> None:
        """The file is completed in another thread."""
        if self.recorder:
            self._closing.append(self._closer.submit(self.recorder.close))
            self.recorder = None

    def _finish_recordings(self) -> None:
        self.stop_recording()
        self._closer.shutdown()
        for closed in self._closing:
            closed.result()

    def _merged(self, shot: Frame, bracket: Bracket) -> Moment | None:
        if (radiance := self.merger.push(shot, bracket)) is None:
            stands_in = shot.slot == len(bracket.ev) // 2 and shot.time_s - self._merged_s > _STILL_S
            return Moment(Array(shot.pixels)) if stands_in else None
        self._merged_s = shot.time_s
        self.finisher.darkest = darkest_average(bracket.ev) * self.merger.gain
        self.finisher.see(radiance, shot.time_s)
        return Moment(self.finisher.render(radiance, SDR8), radiance, self.merger.exposures(bracket))

    def _deliver(self, moment: Moment, shot: Frame) -> None:
        if self._send:
            self._send(moment.shown.numpy())
        if self.frames_out or moment.radiance or shot.bracketing_failed:
            self.frames_out += 1
            self.counted += self._record(self.recorder, moment, shot) if self.recorder else 1

    def _record(self, recorder: Recorder, moment: Moment, shot: Frame) -> bool:
        """A plain picture has no place on the scale of radiance, so only SDR takes it."""
        if recorder.format == SDR8:
            pixels = moment.shown.numpy()
        elif moment.radiance:
            pixels = self.finisher.render(moment.radiance, recorder.format).numpy()
        elif recorder.format == SDR16:
            pixels = shot.pixels * np.uint16(257)
        elif self._merged_s == -np.inf:
            raise HdrVideoError(
                f"cannot record HDR to {recorder.path}: the camera gives only its plain picture. "
                "Record SDR video, or use another camera."
            )
        else:
            return False
        return recorder.offer(pixels, shot.time_s)

    def _rehearse(self, radiance: Array) -> None:
        finisher, recorder = Finisher(self.kernel, self.finisher.settings), self.recorder
        for form in {SDR8, recorder.format if recorder else SDR8}:
            finisher.finish(radiance, form, 0.0)
        warm_up(self.settings.encoding)  # a key may start a recording at any time


@contextmanager
def open_live(kernel: Kernel, cameras: Sequence[CameraChoice], settings: LiveSettings) -> Iterator[Live]:
    """However the block ends, the recording is completed and the cameras are put back as they were."""
    live = Live(kernel, settings)
    with ExitStack() as cleanup:
        # A camera's thread gives up the GIL many times a frame. While another thread compiles, it would
        # wait 5 ms for it each time, and write its exposures late.
        cleanup.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        cleanup.enter_context(closing(live.merger))
        live.feed = cleanup.enter_context(open_feed(cameras, settings.capture))
        if settings.virtual_camera:
            live._send = cleanup.enter_context(virtual_camera(live.feed.mode))
        cleanup.callback(live._finish_recordings)
        cleanup.callback(live.feed.stop)  # a long recording takes a while to complete
        if settings.output:
            live.start_recording(settings.output, settings.encoding, settings.overwrite)
        live._heed_signals = cleanup.enter_context(deferred_signals())
        yield live
