"""The live path, on the simulated camera."""

from collections.abc import Iterator

import numpy as np

from hdrvideo.bench.timing import Bench, Row
from hdrvideo.jobs.live import time_live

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
