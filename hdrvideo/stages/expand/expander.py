"""The temporal window: each frame is lit by its own lights and by those of its neighbours in the scene."""

from collections import deque
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from hdrvideo.compute import Array, Kernel
from hdrvideo.frame import Frame
from hdrvideo.stages.expand.bilateral import filtered_grid
from hdrvideo.stages.expand.cells import stretched
from hdrvideo.stages.expand.clipping import steady_stops
from hdrvideo.stages.expand.density import REACH, frame_weights, splat
from hdrvideo.stages.expand.expanded import Expanded
from hdrvideo.stages.expand.lights import Lights, sample_lights
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.settings import Expansion
from hdrvideo.stages.stage import RadianceStage, Rendered

Window = Sequence[tuple[int, Lights]]  # each with its frame's offset from the one being expanded


class Expander(RadianceStage):
    """A frame's result depends on `REACH` frames either side, and no others.

    Attributes:
        settings: May be replaced between frames.
    """

    absolute = True

    def __init__(self, kernel: Kernel, settings: Expansion, linearisation: Linearisation) -> None:
        self.settings = settings
        self._kernel, self._linearisation = kernel, linearisation
        self._lights: WeakKeyDictionary[Frame, Lights] = WeakKeyDictionary()
        self._past: deque[tuple[int, Lights]] = deque(maxlen=REACH)  # each with its scene

    @property
    def look_ahead(self) -> int:
        return REACH

    @property
    def settling_frames(self) -> int:
        return REACH

    def reset(self) -> None:
        self._past.clear()

    def sampled(self, frame: Frame) -> Frame:
        """Find the frame's lights ahead of `advance`. It does not touch the Kernel, so any thread may."""
        if frame not in self._lights:
            self._lights[frame] = sample_lights(frame.pixels, self._linearisation)
        return frame

    def advance(self, frame: Frame, later: Sequence[Frame] = ()) -> Rendered:
        before = [lights for scene, lights in self._past if scene == frame.scene]
        ahead = [self._lights[self.sampled(f)] for f in (frame, *later) if f.scene == frame.scene]
        self._past.append((frame.scene, ahead[0]))
        expanded = self._expand(frame, list(enumerate([*before, *ahead], -len(before))))
        return Rendered(frame, expanded.radiance, self._linearisation.primaries, expanded=expanded)

    def _expand(self, frame: Frame, window: Window) -> Expanded:
        shape, lights, width = self.settings.kernel, dict(window)[0], frame.pixels.shape[1]
        weights = frame_weights(shape, np.array([offset for offset, _ in window]))
        points = np.concatenate([_points(*other, 1 / weights.sum()) for other in window], dtype=np.float32)
        density = splat(self._kernel, points, shape, lights.levels.shape)
        stops = steady_stops(lights.rise, (other.rise for _, other in window), weights)
        return Expanded(
            original=self._linearisation.light(frame.codes),
            to_rec709=self._linearisation.to_rec709,
            peak=self.settings.peak,
            boost=self.settings.boost,
            lights=lights,
            grid=filtered_grid(self._kernel, density, lights, width),
            stops=self._kernel.run(stretched(Array(stops), lights.cell_px, width)),
            white_area=float(np.average([other.white_area for _, other in window], weights=weights)),
        )


def _points(offset: int, lights: Lights, scale: float) -> np.ndarray:
    offsets = np.full(len(lights.kept), offset)
    return np.column_stack([lights.positions, offsets, lights.powers * (scale * lights.kept[:, None])])
