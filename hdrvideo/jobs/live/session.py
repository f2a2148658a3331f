"""A camera to pictures, a recording and a virtual camera, one frame at a time."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.feed import CameraChoice, Feed, open_feed
from hdrvideo.colour.signals import SDR8, SDR16
from hdrvideo.compute import Array, Kernel
from hdrvideo.compute.array import prefetch
from hdrvideo.errors import HdrVideoError, SettingError, check_range
from hdrvideo.frame import Bracket, Frame
from hdrvideo.interrupts import deferred_signals
from hdrvideo.jobs.live.governor import Governor
from hdrvideo.jobs.live.merge import LiveMerger
from hdrvideo.jobs.live.outputs import RawRecorder, Recorder, at_depth, virtual_camera
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.video.sink import warm_up
from hdrvideo.stages.composite import Compositing
from hdrvideo.stages.output import Output
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import PassThrough, Rendered
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, ToneMap

_STILL_S = 0.5  # how long the last merge stays up, before a single exposure is shown instead
_SWITCH_INTERVAL_S = 0.0005  # of the GIL; see `Live.start`
_STALLED_PIPE_S = 3.0  # how long a pipe's reader is given to take the last frames


@dataclass(frozen=True, kw_only=True)
class LiveSettings:
    """What `live` is asked for.

    Attributes:
        adaptive: Lower the quality of flow, and then give it up, while the machine cannot keep up.
        frames: Ends the run once that many have been made, or with an `output`, recorded.
        raw: `output` gets the camera's own bracketed frames.
        is_watched: There is a window. Without one, a raw recording merges nothing.
    """

    capture: CaptureSettings = field(default_factory=CaptureSettings)
    compositing: Compositing = field(default=Compositing(motion="flow", denoise=True))
    adaptive: bool = True
    tone: ToneMap = field(default=ToneMap(operator=MERGE_OPERATOR))
    frames: int | None = None
    output: Path | None = None
    encoding: Encoding = field(default_factory=Encoding)
    overwrite: bool = False
    virtual_camera: bool = False
    raw: bool = False
    is_watched: bool = False

    def __post_init__(self) -> None:
        if self.frames is not None:
            check_range("frames", self.frames, 1, float("inf"))
        if self.raw and not self.output:
            raise SettingError("raw", "needs a file to record to: add -o bracketed.mkv")
        if self.raw:  # `convert` expects one bracket throughout a file
            object.__setattr__(self, "capture", replace(self.capture, follow_light=False))


class Live:
    """Made by `open_live`. Counting and recording begin with the first merge, or when none will come.

    Attributes:
        frames_out: The pictures made since then.
        delay_s: From the arrival of the latest picture's frame to the picture.
        bracket: That of the latest picture, or None if it was plain.
    """

    def __init__(self, kernel: Kernel, settings: LiveSettings) -> None:
        self.settings = settings
        output = Output(peak_nits=settings.encoding.peak_nits)
        is_stored = settings.is_watched or not settings.compositing.denoise  # a history stores it already
        self.processor = Processor(kernel, PassThrough(), settings.tone, output, store_radiance=is_stored)
        self.processor.output.is_live = True
        self.merger = LiveMerger(self.processor, settings.compositing, self._warm_up)
        self.feed: Feed
        self.recorder: Recorder | None = None
        self.bracket: Bracket | None = None
        self.raw: RawRecorder | None = None
        self.frames_out, self.delay_s, self.given_up = 0, 0.0, False
        self._counted = self._taken = self._before_first = 0
        self._merged_s, self._has_ended = -np.inf, False
        self._send: Callable[[np.ndarray], None] | None = None
        self._outgoing: list[Callable[[], object]] = []  # each waits for a picture to leave the GPU
        self._heed_signals: Callable[[], None] = lambda: None
        self._closing: list[tuple[Recorder, Future[None]]] = []
        self._governor = Governor() if settings.adaptive else None
        self._busy_since_s: float | None = None  # when the last frame was taken, if it was merged

    @property
    def counted(self) -> int:
        """The frames that count towards `LiveSettings.frames`."""
        return self.raw.taken if self.raw else self._counted

    @property
    def finished(self) -> bool:
        reader_left = bool(self.recorder and self.recorder.reader_left)
        return self.counted == self.settings.frames or reader_left or self._has_ended

    @property
    def frames_in(self) -> int:
        """The frames that the camera has given since counting began."""
        return self._taken + self.feed.dropped - self._before_first if self.frames_out else 0

    def start(self, cameras: Sequence[CameraChoice], cleanup: ExitStack) -> None:
        """`cleanup` gets all that must be undone."""
        if self.settings.raw and len(cameras) > 1:
            raise SettingError("raw", "records one camera; give --camera once")
        # A camera's thread gives up the GIL many times a frame. While another thread compiles, it would
        # wait 5 ms for it each time, and write its exposures late.
        cleanup.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        cleanup.enter_context(closing(self.merger))
        self.feed = cleanup.enter_context(open_feed(cameras, self.settings.capture))
        self.feed.in_lockstep = (
            self.feed.device.is_stream
        )  # until the first merge, or a short clip would be over
        if self.settings.virtual_camera:
            self._send = cleanup.enter_context(virtual_camera(self.feed.mode))
        cleanup.callback(self._finish_recordings)
        cleanup.callback(self.feed.stop)  # a long recording takes a while to complete
        if (output := self.settings.output) and self.settings.raw:
            self._start_raw(output)
        elif output:
            self.start_recording(output, self.settings.encoding, self.settings.overwrite)
        self._heed_signals = cleanup.enter_context(deferred_signals())

    def step(self, timeout_s: float = 0.2) -> Rendered | None:
        """Deal with the next frame. None if there was none in time, or it leaves the picture as it is."""
        self._heed_signals()
        while self._closing and self._closing[0][1].done():
            self._closing.pop(0)[1].result()
        self._govern()
        if self.feed.in_lockstep and self.merger.is_starting:
            time.sleep(timeout_s)
            return None
        if (frame := self._next_frame(timeout_s)) is None:
            self._check_end()
            return None
        if self.raw and not self.raw.taken and frame.bracketing_failed:
            raise HdrVideoError(f"cannot record {self.raw.path}: the camera gives only its plain picture.")
        if self.raw and not (self.settings.is_watched or self._send):
            return None
        if not self.frames_out:
            self._before_first = self._taken + self.feed.dropped
        self._taken += 1
        rendered = self._merged(frame, frame.bracket) if frame.bracket else _plain(frame)
        if rendered and rendered.shown:
            self.delay_s, self.given_up = time.monotonic() - frame.time_s, frame.bracketing_failed
            self.bracket = frame.bracket if rendered.radiance else None
            self._deliver(rendered, rendered.shown)
        return rendered

    def start_recording(self, path: Path, encoding: Encoding, overwrite: bool = False) -> None:
        self.recorder = Recorder(path, encoding, self.feed.mode.fps, overwrite)

    def stop_recording(self) -> None:
        """The file is completed in another thread."""
        self._hand_over()
        if self.recorder:
            self._closing.append((self.recorder, self.recorder.close_in_background()))
            self.recorder = None

    def _finish_recordings(self) -> None:
        self.stop_recording()
        for recorder, closed in self._closing:
            if wait([closed], _STALLED_PIPE_S if names.is_stream(recorder.path) else None).done:
                closed.result()

    def _start_raw(self, path: Path) -> None:
        raw = RawRecorder(path, self.settings.encoding, self.feed.mode.fps, self.settings.overwrite)
        if raw.format not in (SDR8, SDR16):
            raise SettingError(
                "raw", "records the camera's own frames: use a video or PNG, and no --transfer"
            )
        raw.limit, self.feed.tap = self.settings.frames, raw.take
        self.recorder = self.raw = raw

    def _next_frame(self, timeout_s: float) -> Frame | None:
        """The GPU is waited for only if there is nothing else to do."""
        if self._outgoing and (frame := self.feed.get(0)):
            return frame
        self._hand_over()
        return self.feed.get(timeout_s)

    def _govern(self) -> None:
        """The load includes what the caller did with the last picture, such as drawing it."""
        since_s, self._busy_since_s, now_s = self._busy_since_s, None, time.monotonic()
        if self._governor and since_s is not None and not self.merger.is_preparing:
            load = (now_s - since_s) * self.feed.mode.fps
            self.merger.settings = self._governor.observe(self.merger.settings, load, now_s)

    def _check_end(self) -> None:
        self._has_ended = self.feed.ended
        if self._has_ended and self.feed.device.is_stream and not (self.frames_out or self.counted):
            raise HdrVideoError(
                f"{self.feed.device} ended before the first picture was merged. "
                "For a short clip, use `hdrvideo convert`."
            )

    def _merged(self, frame: Frame, bracket: Bracket) -> Rendered | None:
        started_s = time.monotonic()
        if (rendered := self.merger.push(frame, bracket)) is None:
            stands_in = frame.slot == len(bracket.ev) // 2 and frame.time_s - self._merged_s > _STILL_S
            return _plain(frame) if stands_in else None
        self._merged_s, self._busy_since_s, self.feed.in_lockstep = frame.time_s, started_s, False
        return self.processor.shown(rendered)

    def _deliver(self, rendered: Rendered, shown: Array) -> None:
        """On gl the pixels are handed over later, so that the GPU works on while they are on their way."""
        self._hand_over()
        if send := self._send:
            prefetch(shown)
            self._outgoing.append(lambda: send(shown.numpy()))
        if self.frames_out or rendered.radiance or rendered.source.bracketing_failed:
            self.frames_out += 1
            if not self.recorder or self.recorder is self.raw:
                self._counted += 1
            elif pixels := self._to_record(self.recorder, rendered, shown):
                self._outgoing.append(partial(self._record, self.recorder, prefetch(pixels), rendered.source))
        is_last = self.settings.frames is not None and self._counted + 1 >= self.settings.frames
        if is_last or self.processor.kernel.backend == "cpu":
            self._hand_over()

    def _hand_over(self) -> None:
        while self._outgoing:
            self._outgoing.pop(0)()

    def _record(self, recorder: Recorder, pixels: Array, frame: Frame) -> None:
        self._counted += recorder.offer(pixels.numpy(), frame.time_s)

    def _to_record(self, recorder: Recorder, rendered: Rendered, shown: Array) -> Array | None:
        """A plain picture has no place on the scale of radiance, so only SDR takes it."""
        if recorder.format == SDR8:
            return shown
        if rendered.radiance:
            return self.processor.output.render(rendered, recorder.format)
        if recorder.format == SDR16:
            return Array(at_depth(rendered.source.pixels, np.uint16))
        if self._merged_s == -np.inf:
            raise HdrVideoError(
                f"cannot record HDR to {recorder.path}: the camera gives only its plain picture. "
                "Record SDR video, or use another camera."
            )
        return None

    def _warm_up(self, spare: Processor, rendered: Rendered) -> None:
        recorder = self.recorder
        for factor in (1, 2):  # a radiance file is scaled once the bracket has moved
            spare.output.rescale(factor)
            for pixel_format in {SDR8, recorder.format if recorder else SDR8}:
                spare.finished(rendered, pixel_format)
        warm_up(self.settings.encoding)  # a key may start a recording at any time


def _plain(frame: Frame) -> Rendered:
    return Rendered(frame, shown=frame.codes if frame.eight_bit else Array(at_depth(frame.pixels, np.uint8)))


@contextmanager
def open_live(kernel: Kernel, cameras: Sequence[CameraChoice], settings: LiveSettings) -> Iterator[Live]:
    """However the block ends, the recording is completed and the cameras are put back as they were."""
    live = Live(kernel, settings)
    with ExitStack() as cleanup:
        live.start(cameras, cleanup)
        yield live
