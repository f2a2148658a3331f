"""The pipeline on the simulated camera, with the exposures that went in beside the result."""

import math
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np

from hdrvideo.capture.scene import Scene
from hdrvideo.capture.simulated import EXPOSURES_S, Sensor
from hdrvideo.jobs.recipe import READ_AHEAD
from hdrvideo.jobs.render import WRITE_BEHIND
from hdrvideo.jobs.sheet import captioned, shrunk
from hdrvideo.media import names
from hdrvideo.media.frames import Frame
from hdrvideo.media.overlap import ahead, behind
from hdrvideo.media.sink import Encoding, open_sink
from hdrvideo.pipeline import Pipeline

EV = tuple(math.log2(exposure_s / EXPOSURES_S[0]) for exposure_s in EXPOSURES_S)
WIDTH, HEIGHT, RATE = 1280, 720, Fraction(30)


def record_demo(
    pipeline: Pipeline, path: Path, count: int, overwrite: bool, advance: Callable[[], object]
) -> float:
    """Returns the pipeline's own frames a second, by the median. A single picture gets the last frame."""
    single = names.ending(path) in names.PICTURE_ENDINGS and not names.is_pattern(path)
    inputs = [np.zeros((HEIGHT // len(EV), WIDTH // 3, 3), np.uint8)] * len(EV)
    seconds = []
    with (
        open_sink(path, Encoding(), rate=RATE, overwrite=overwrite) as sink,
        behind(sink.write, WRITE_BEHIND) as write,
        ahead(_footage(count), READ_AHEAD) as footage,
    ):
        for index, frame in enumerate(footage):
            slot, began = index % len(EV), time.perf_counter()
            shown = pipeline.push(frame, slot, float(index / RATE))
            seconds.append(time.perf_counter() - began)
            inputs[slot] = captioned(shrunk(frame, WIDTH // 3), f"Camera, 1/{1 / EXPOSURES_S[slot]:.0f} s")
            if not single or index == count - 1:
                write(
                    Frame(
                        np.hstack([np.vstack(inputs), captioned(shown, "hdrvideo")]), index / RATE, 1 / RATE
                    )
                )
            advance()
    return 1 / float(np.median(seconds))


def _footage(count: int) -> Iterator[np.ndarray]:
    scene, sensor = Scene(WIDTH, HEIGHT), Sensor()
    for index in range(count):
        yield sensor.shoot(scene.radiance(float(index / RATE)), EXPOSURES_S[index % len(EV)])
