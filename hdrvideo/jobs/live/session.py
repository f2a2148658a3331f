"""A camera to pictures, a recording and a virtual camera, one frame at a time."""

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
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.video.sink import warm_up
from hdrvideo.stages.composite import Compositing
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import PassThrough, Rendered
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, ToneMap

_STILL_S = 0.5  # how long the last merge stays up, before a single exposure is shown instead
_SWITCH_INTERVAL_S = 0.0005


@dataclass(frozen=True, kw_only=True)
class LiveSettings:
    """`frames` ends the run once that many have been made, or with an `output`, recorded."""

    capture: CaptureSettings = field(default_factory=CaptureSettings)
    compositing: Compositing = field(default_factory=Compositing)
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
        self.settings = settings
        output = Output(peak_nits=settings.encoding.peak_nits)
        self.processor = Processor(kernel, PassThrough(), settings.tone, output, store_radiance=True)
        self.merger = LiveMerger(self.processor, settings.compositing, self._warm_up)
        self.feed: Feed
        self.recorder: Recorder | None = None
        self.bracket: Bracket | None = None
        self.frames_out, self.delay_s, self.given_up = 0, 0.0, False
        self.counted = self._taken = self._before_first = 0
        self._merged_s = -np.inf
        self._send: Callable[[np.ndarray], None] | None = None
        self._heed_signals: Callable[[], None] = lambda: None
        self._closer = ThreadPoolExecutor(1, "hdrvideo-recording")
        self._closing: list[Future[None]] = []

    @property
    def finished(self) -> bool:
        return self.counted == self.settings.frames

    @property
    def frames_in(self) -> int:
        """The frames that the camera has given since counting began."""
        return self._taken + self.feed.dropped - self._before_first if self.frames_out else 0

    def start(self, cameras: Sequence[CameraChoice], cleanup: ExitStack) -> None:
        """`cleanup` gets all that must be undone."""
        # A camera's thread gives up the GIL many times a frame. While another thread compiles, it would
        # wait 5 ms for it each time, and write its exposures late.
        cleanup.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        cleanup.enter_context(closing(self.merger))
        self.feed = cleanup.enter_context(open_feed(cameras, self.settings.capture))
        if self.settings.virtual_camera:
            self._send = cleanup.enter_context(virtual_camera(self.feed.mode))
        cleanup.callback(self._finish_recordings)
        cleanup.callback(self.feed.stop)  # a long recording takes a while to complete
        if self.settings.output:
            self.start_recording(self.settings.output, self.settings.encoding, self.settings.overwrite)
        self._heed_signals = cleanup.enter_context(deferred_signals())

    def step(self, timeout_s: float = 0.2) -> Rendered | None:
        """Deal with the next frame. None if there was none in time, or it leaves the picture as it is."""
        self._heed_signals()
        while self._closing and self._closing[0].done():
            self._closing.pop(0).result()
        if (frame := self.feed.get(timeout_s)) is None:
            return None
        if not self.frames_out:
            self._before_first = self._taken + self.feed.dropped
        self._taken += 1
        rendered = self._merged(frame, frame.bracket) if frame.bracket else Rendered(frame, shown=frame.codes)
        if rendered and rendered.shown:
            self.delay_s, self.given_up = time.monotonic() - frame.time_s, frame.bracketing_failed
            self.bracket = frame.bracket if rendered.radiance else None
            self._deliver(rendered, rendered.shown)
        return rendered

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

    def _merged(self, frame: Frame, bracket: Bracket) -> Rendered | None:
        if (rendered := self.merger.push(frame, bracket)) is None:
            stands_in = frame.slot == len(bracket.ev) // 2 and frame.time_s - self._merged_s > _STILL_S
            return Rendered(frame, shown=frame.codes) if stands_in else None
        self._merged_s = frame.time_s
        return self.processor.shown(rendered)

    def _deliver(self, rendered: Rendered, shown: Array) -> None:
        if self._send:
            self._send(shown.numpy())
        if self.frames_out or rendered.radiance or rendered.source.bracketing_failed:
            self.frames_out += 1
            self.counted += self._record(self.recorder, rendered, shown) if self.recorder else 1

    def _record(self, recorder: Recorder, rendered: Rendered, shown: Array) -> bool:
        """A plain picture has no place on the scale of radiance, so only SDR takes it."""
        frame = rendered.source
        if recorder.format == SDR8:
            pixels = shown.numpy()
        elif rendered.radiance:
            pixels = self.processor.finished(rendered, recorder.format).pixels
        elif recorder.format == SDR16:
            pixels = frame.pixels * np.uint16(257)
        elif self._merged_s == -np.inf:
            raise HdrVideoError(
                f"cannot record HDR to {recorder.path}: the camera gives only its plain picture. "
                "Record SDR video, or use another camera."
            )
        else:
            return False
        return recorder.offer(pixels, frame.time_s)

    def _warm_up(self, spare: Processor, rendered: Rendered) -> None:
        recorder = self.recorder
        for factor in (1, 2):  # a radiance file is scaled once the bracket has moved
            spare.output.rescale(factor)
            for pixel_format in {SDR8, recorder.format if recorder else SDR8}:
                spare.finished(rendered, pixel_format)
        warm_up(self.settings.encoding)  # a key may start a recording at any time


@contextmanager
def open_live(kernel: Kernel, cameras: Sequence[CameraChoice], settings: LiveSettings) -> Iterator[Live]:
    """However the block ends, the recording is completed and the cameras are put back as they were."""
    live = Live(kernel, settings)
    with ExitStack() as cleanup:
        live.start(cameras, cleanup)
        yield live
