"""The temporal window: each frame is lit by its own lights and by those of its neighbours in the shot."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hdrvideo.compute import Array, Kernel
from hdrvideo.stages.expand.bilateral import filtered_grid
from hdrvideo.stages.expand.density import REACH, frame_weights, splat
from hdrvideo.stages.expand.expanded import Expanded
from hdrvideo.stages.expand.lights import Lights, sample_lights
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion

Window = Sequence[tuple[int, Lights]]  # each with its frame's offset from the one being expanded


class Expander:
    """Expands clips on one Kernel. It remembers nothing from one call to the next.

    Attributes:
        settings: May be replaced between frames.
    """

    def __init__(self, kernel: Kernel, settings: Expansion, linearisation: Linearisation) -> None:
        self.settings = settings
        self._kernel, self._linearisation = kernel, linearisation

    def sample(self, pixels: np.ndarray) -> Lights:
        """`sample_lights`. It does not touch the Kernel, so another thread may call it."""
        return sample_lights(pixels, self._linearisation)

    def clip(self, frames: Iterable[tuple[np.ndarray, Lights]]) -> Iterator[Expanded]:
        """One result for each frame, in order, which depends on `REACH` frames either side and no others.

        It reads that many frames ahead, and pixels are not copied: leave them unchanged.
        """
        for pixels, window in windows(frames):
            yield self._expand(pixels, window)

    def _expand(self, pixels: np.ndarray, window: Window) -> Expanded:
        shape, lights = self.settings.kernel, dict(window)[0]
        weights = frame_weights(shape, np.array([offset for offset, _ in window]))
        points = np.concatenate([_points(*frame, 1 / weights.sum()) for frame in window], dtype=np.float32)
        density = splat(self._kernel, points, shape, lights.levels.shape)
        return Expanded(
            original=self._linearisation.light(Array(pixels)),
            peak=self.settings.peak,
            lights=lights,
            grid=filtered_grid(self._kernel, density, lights, pixels.shape[1]),
            white_area=float(np.average([other.white_area for _, other in window], weights=weights)),
        )


def windows(frames: Iterable[tuple[np.ndarray, Lights]]) -> Iterator[tuple[np.ndarray, Window]]:
    """Each frame, with the lights of up to `REACH` frames either side that are in the same shot."""
    past: deque[Lights] = deque(maxlen=REACH)
    waiting: deque[tuple[np.ndarray, Lights]] = deque()

    def release(leaving: int) -> Iterator[tuple[np.ndarray, Window]]:
        while len(waiting) > leaving:
            window = list(enumerate([*past, *(lights for _, lights in waiting)], -len(past)))
            pixels, lights = waiting.popleft()
            past.append(lights)
            yield pixels, window

    for pixels, lights in frames:
        if waiting and not lights.follows(waiting[-1][1]):
            yield from release(0)
            past.clear()
        waiting.append((pixels, lights))
        yield from release(REACH)
    yield from release(0)


def _points(offset: int, lights: Lights, scale: float) -> np.ndarray:
    offsets = np.full(len(lights.kept), offset)
    return np.column_stack([lights.positions, offsets, lights.powers * (scale * lights.kept[:, None])])
