"""The pipeline on the simulated camera, with the exposures that went in beside the result."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.simulated.camera import EXPOSURES_S, Sensor
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.ccrf.tables import Tables
from hdrvideo.compute import Kernel
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs.captions import captioned, shrunk
from hdrvideo.jobs.recipes.recipe import READ_AHEAD
from hdrvideo.jobs.recipes.render import WRITE_BEHIND
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.overlap import ahead, behind
from hdrvideo.media.sink import open_sink
from hdrvideo.stages.composite import Compositing, Compositor
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import Rendered, with_later
from hdrvideo.stages.tone.operators import ToneMap

EV = tuple(math.log2(exposure_s / EXPOSURES_S[0]) for exposure_s in EXPOSURES_S)
WIDTH, HEIGHT, RATE = 1280, 720, Fraction(30)
BRACKET = Bracket(Profile.srgb(), EV, EXPOSURES_S)


class Demo:
    """Each `step` merges a frame and writes it. A single picture gets the last frame."""

    def __init__(
        self,
        kernel: Kernel,
        settings: Compositing,
        tone: ToneMap,
        frames: Iterable[Frame],
        bracket: Bracket = BRACKET,
    ) -> None:
        self.compositor = Compositor(kernel, Tables.build(bracket.profile, bracket.ev), settings)
        self.processor = Processor(kernel, self.compositor, tone, store_radiance=True)
        self._seconds: list[float] = []
        self._thumbnails = [np.zeros((HEIGHT // len(EV), WIDTH // 3, 3), np.uint8)] * len(EV)
        self._footage = with_later(frames, lambda: 1)
        self._write: Callable[[Frame, np.ndarray], None] = lambda frame, shown: None
        self.finished = False

    @property
    def frames_a_second(self) -> float:
        """Of merging and tone mapping alone, by the median."""
        return 1 / float(np.median(self._seconds))

    @contextmanager
    def writing(self, path: Path, overwrite: bool, advance: Callable[[], object]) -> Iterator[None]:
        """Steps are taken inside this block. Any that are left at its end are taken then."""
        single = names.ending(path) in names.PICTURE_ENDINGS and not names.is_pattern(path)

        def write(frame: Frame, shown: np.ndarray) -> None:
            sheet = self._sheet(frame, shown)
            if self.finished or not single:
                send(Frame(sheet, frame.time, frame.duration))
            advance()

        self._write = write
        with (
            open_sink(path, Encoding(), rate=RATE, overwrite=overwrite) as sink,
            behind(sink.write, WRITE_BEHIND) as send,
            ahead(self._footage, READ_AHEAD) as self._footage,
        ):
            yield
            while not self.finished:
                self.step()

    def step(self) -> Rendered:
        frame, later = next(self._footage)
        self.finished = not later
        began_s = time.perf_counter()
        rendered = self.processor.shown(self.processor.push(frame))
        assert rendered.shown
        pixels = rendered.shown.numpy()
        self._seconds.append(time.perf_counter() - began_s)
        self._write(frame, pixels)
        return rendered

    def _sheet(self, frame: Frame, shown: np.ndarray) -> np.ndarray:
        self._thumbnails[frame.slot] = captioned(
            shrunk(frame.pixels, WIDTH // 3), f"Camera, {BRACKET.label(frame.slot)}"
        )
        sheet = np.hstack([np.vstack(self._thumbnails), shown])
        captioned(sheet[:, -WIDTH:], "hdrvideo")
        return sheet


def write_raw(path: Path, count: int, overwrite: bool, advance: Callable[[], object]) -> None:
    """The simulated camera's own frames, to try `convert` on."""
    with open_sink(path, Encoding(), rate=RATE, overwrite=overwrite) as sink:
        for frame in simulated_footage(count):
            sink.write(frame)
            advance()


def simulated_footage(count: int) -> Iterator[Frame]:
    scene, sensor = Scene(WIDTH, HEIGHT), Sensor()
    for index in range(count):
        slot, time_s = index % len(EV), float(index / RATE)
        yield Frame(
            sensor.shoot(scene.radiance(time_s), EXPOSURES_S[slot]),
            index / RATE,
            1 / RATE,
            bracket=BRACKET,
            slot=slot,
        )
