"""The pipeline on the simulated camera, with the exposures that went in beside the result."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.simulated.camera import EXPOSURES_S, Sensor
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.signals import SDR8
from hdrvideo.compute import Array, Kernel
from hdrvideo.frame import Frame, time_label
from hdrvideo.jobs.moment import Moment
from hdrvideo.jobs.recipes.recipe import READ_AHEAD
from hdrvideo.jobs.recipes.render import WRITE_BEHIND
from hdrvideo.jobs.recipes.sheet import captioned, shrunk
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.overlap import ahead, behind
from hdrvideo.media.sink import open_sink
from hdrvideo.stages.composite import Compositor
from hdrvideo.stages.finish import Finisher, darkest_average
from hdrvideo.stages.tone.operators import ToneMap

EV = tuple(math.log2(exposure_s / EXPOSURES_S[0]) for exposure_s in EXPOSURES_S)
WIDTH, HEIGHT, RATE = 1280, 720, Fraction(30)

_CAPTIONS = tuple(f"{time_label(exposure_s)} s" for exposure_s in EXPOSURES_S)


class Demo:
    """Each `step` merges a frame and writes it. A single picture gets the last frame."""

    def __init__(self, kernel: Kernel, motion: str, tone: ToneMap, count: int) -> None:
        self.kernel, self.finisher = kernel, Finisher(kernel, tone, darkest=darkest_average(EV))
        self.compositor = Compositor(kernel, Tables.build(Profile.srgb(), EV), motion)
        self._count = count
        self._seconds: list[float] = []
        self._radiance: Array | None = None
        self._exposures: dict[str, Array] = {}
        self._thumbnails = [np.zeros((HEIGHT // len(EV), WIDTH // 3, 3), np.uint8)] * len(EV)
        self._footage: Iterator[Frame]
        self._write: Callable[[Frame, np.ndarray], None]

    @property
    def finished(self) -> bool:
        return len(self._seconds) == self._count

    @property
    def frames_a_second(self) -> float:
        """Of merging and tone mapping alone, by the median."""
        return 1 / float(np.median(self._seconds))

    @contextmanager
    def writing(self, path: Path, overwrite: bool, advance: Callable[[], object]) -> Iterator[None]:
        """Steps are taken inside this block. Any that are left at its end are taken then."""
        single = names.ending(path) in names.PICTURE_ENDINGS and not names.is_pattern(path)

        def write(shot: Frame, shown: np.ndarray) -> None:
            sheet, time = self._sheet(shot, shown), round(shot.time_s * RATE) / RATE
            if self.finished or not single:
                send(Frame(sheet, time, 1 / RATE))
            advance()

        self._write = write
        with (
            open_sink(path, Encoding(), rate=RATE, overwrite=overwrite) as sink,
            behind(sink.write, WRITE_BEHIND) as send,
            ahead(_footage(self._count), READ_AHEAD) as self._footage,
        ):
            yield
            while not self.finished:
                self.step()

    def step(self) -> Moment:
        shot = next(self._footage)
        began_s = time.perf_counter()
        radiance = self._radiance = self.kernel.run(self.compositor.push(shot), self._radiance)
        self.finisher.see(radiance, shot.time_s)
        shown = self.finisher.render(radiance, SDR8)
        pixels = shown.numpy()
        self._seconds.append(time.perf_counter() - began_s)
        self._exposures[_CAPTIONS[shot.slot]] = shot.codes
        self._write(shot, pixels)
        return Moment(shown, radiance, dict(self._exposures))

    def _sheet(self, shot: Frame, shown: np.ndarray) -> np.ndarray:
        self._thumbnails[shot.slot] = captioned(
            shrunk(shot.pixels, WIDTH // 3), f"Camera, {_CAPTIONS[shot.slot]}"
        )
        sheet = np.hstack([np.vstack(self._thumbnails), shown])
        captioned(sheet[:, -WIDTH:], "hdrvideo")
        return sheet


def write_raw(path: Path, count: int, overwrite: bool, advance: Callable[[], object]) -> None:
    """The simulated camera's own frames, to try `convert` on."""
    with open_sink(path, Encoding(), rate=RATE, overwrite=overwrite) as sink:
        for index, shot in enumerate(_footage(count)):
            sink.write(Frame(shot.pixels, index / RATE, 1 / RATE))
            advance()


def _footage(count: int) -> Iterator[Frame]:
    scene, sensor = Scene(WIDTH, HEIGHT), Sensor()
    for index in range(count):
        slot, time_s = index % len(EV), float(index / RATE)
        yield Frame(sensor.shoot(scene.radiance(time_s), EXPOSURES_S[slot]), index / RATE, slot=slot)
