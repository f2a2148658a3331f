"""One frame, ready to be expanded and blended in a single pass."""

from dataclasses import dataclass

import cv2
import numpy as np

from hdrvideo.colour.transfer import SDR_WHITE_NITS
from hdrvideo.compute import Array, Deferred, Kernel, Pixel, Queue, Value, maximum, minimum, mix, sqrt
from hdrvideo.compute.maths import Number
from hdrvideo.stages.expand.bilateral import sliced
from hdrvideo.stages.expand.lights import Lights, brightness

_FREE_AREA = 0.05  # this much of a frame may be white and still reach the peak
_ALL_WHITE_SHARE = 0.15  # of the stops up to the peak: enough that a fade to white never turns back
_DARK = 0.1  # of brightness: a floor for a divisor, far below where the map begins
_KEPT, _CLAMPED = (0, 200, 0), (255, 40, 40)  # sRGB codes of the dots that mark lights


@dataclass(frozen=True, eq=False)
class Expanded:
    """Stays valid while its Kernel is open. `dataclasses.replace` gives it another peak for nothing.

    Attributes:
        original: The frame in linear Rec.709 light.
        peak: In nits.
        lights: This frame's own.
        grid: From `bilateral.filtered_grid`.
        white_area: That of `Lights`, averaged over the window.
    """

    original: Deferred
    peak: float
    lights: Lights
    grid: Array
    white_area: float

    @property
    def radiance(self) -> Deferred:
        """Linear Rec.709 with SDR white at 1.0. No channel is above the peak."""
        return _blend(self.original, self.grid, self.lights.cell_px, self._glare_limit, self._white)

    @property
    def map(self) -> Deferred:
        """One channel: 0 where the original is shown, and 1 where its full expansion is."""
        return _map(self.original, self.grid, self.lights.cell_px, self._glare_limit)

    def inspection(self, kernel: Kernel) -> np.ndarray:
        """uint8 RGB: the map in grey, with its lights in green, or in red where they were clamped."""
        picture = cv2.cvtColor(kernel.run(self.map, dtype=np.uint8).numpy(), cv2.COLOR_GRAY2RGB)
        lights = self.lights
        centres = ((lights.positions + 0.5) * lights.cell_px).astype(int).tolist()
        for centre, kept in zip(centres, lights.kept, strict=True):
            cv2.circle(picture, centre, lights.cell_px // 4, _KEPT if kept > 0.5 else _CLAMPED, cv2.FILLED)
        return picture

    @property
    def _white(self) -> float:
        return self.peak / SDR_WHITE_NITS

    @property
    def _glare_limit(self) -> float:
        """Scales the map against glare: the more of the frame is white, the fewer stops white gains.

        One number for the whole frame makes no halo, and a gentle slope keeps a pan from pumping.
        """
        excess = max(self.white_area - _FREE_AREA, 0) / (1 - _FREE_AREA)
        allowed = self._white ** mix(_ALL_WHITE_SHARE, 1, (1 - excess) ** 2)
        return (allowed - 1) / (self._white - 1) if self._white > 1 else 0.0


def inverse_reinhard_gain(level: Number, white: Number) -> Number:
    """The paper's equation 1 with beta = 1/2, over `level`: 1 at black and `white` at 1.

    The root is moved to the denominator, where float32 loses nothing by cancellation.
    """
    return 2 / (1 - level + sqrt((1 - level) ** 2 + level * (2 / white) ** 2))


@Queue
def _blend(rgb: Value, grid: Pixel, cell_px: Value, glare_limit: Value, white: Value) -> Value:
    level = brightness(rgb)
    share, smooth = sliced(grid, cell_px, level)
    gain = inverse_reinhard_gain(smooth, white) * smooth / maximum(level, _DARK)
    return minimum(rgb * mix(1, gain, share * glare_limit), white)


@Queue
def _map(rgb: Value, grid: Pixel, cell_px: Value, glare_limit: Value) -> Value:
    return sliced(grid, cell_px, brightness(rgb))[0] * glare_limit
