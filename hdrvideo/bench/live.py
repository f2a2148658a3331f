"""The live path, on the simulated camera."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hdrvideo.bench.timing import Bench, Row
from hdrvideo.capture.simulated.camera import demo_camera
from hdrvideo.compute import Kernel
from hdrvideo.jobs.live.session import LiveSettings, open_live

_FRAMES_A_ROUND = 60


def live(bench: Bench) -> Iterator[Row]:
    """The simulated camera at 720p, as `live` runs it: from a frame's arrival to its result."""
    for backend in bench.backends:
        timing = time_live(_FRAMES_A_ROUND * bench.rounds, backend=backend)
        median_s, worst_s = np.quantile(timing.delays_s, (0.5, 0.99)).tolist()
        note = (
            f"{timing.frames_out} out for {timing.frames_in} in; "
            f"{median_s / timing.interval_s:.2f} intervals, 99% within {worst_s / timing.interval_s:.2f}"
        )
        yield Row(backend, 1000 * median_s, note=note)


@dataclass(frozen=True)
class LiveTiming:
    """`frames_in` includes those that were dropped, or never read because the machine was busy.

    `delays_s` has one entry for each frame out: from the frame's arrival to its picture on the host.
    """

    frames_in: int
    frames_out: int
    delays_s: tuple[float, ...]
    interval_s: float


def time_live(frames: int, settings: LiveSettings | None = None, backend: str = "auto") -> LiveTiming:
    """Run the simulated camera, by default at 720p and 30 a second, until `frames` pictures are made."""
    settings = replace(settings or LiveSettings(adaptive=False), frames=frames)
    camera, missed_before = demo_camera(settings.capture), 0
    delays_s: list[float] = []
    with Kernel(backend) as kernel, open_live(kernel, [camera], settings) as live:
        while not live.finished:
            if (rendered := live.step()) and rendered.shown and live.frames_out:
                made_s = time.monotonic()
                rendered.shown.numpy()  # waits for a GPU
                delays_s.append(live.delay_s + time.monotonic() - made_s)
            if live.frames_out <= 1:
                missed_before = camera.missed_frames
        frames_in = live.frames_in + camera.missed_frames - missed_before
        return LiveTiming(frames_in, live.frames_out, tuple(delays_s), 1 / camera.mode.fps)
