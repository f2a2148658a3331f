"""One frame, ready to be expanded and blended in a single pass."""

from dataclasses import dataclass

import cv2
import numpy as np

from hdrvideo.colour.transfer import SDR_WHITE_NITS
from hdrvideo.compute import Array, Deferred, Kernel, Pixel, Queue, Value, maximum, minimum, mix, sqrt
from hdrvideo.compute.maths import Number
from hdrvideo.stages.expand.bilateral import sliced
from hdrvideo.stages.expand.cells import between_rows
from hdrvideo.stages.expand.clipping import supported_gain
from hdrvideo.stages.expand.lights import Lights, brightness
from hdrvideo.stages.expand.linearise import Conversion

_FREE_AREA = 0.05  # this much of a frame may be white and still reach the peak
_ALL_WHITE_SHARE = 0.15  # of the stops up to the peak: enough that a fade to white never turns back
_DARK = 0.1  # of brightness: a floor for a divisor, far below where the map begins
_NO_GAIN = 1e-3  # above 1: a floor for a divisor, too small to see
_KEPT, _CLAMPED = (0, 200, 0), (255, 40, 40)  # sRGB codes of the dots that mark lights


@dataclass(frozen=True, eq=False)
class Expanded:
    """Stays valid while its Kernel is open. `dataclasses.replace` gives it another peak for nothing.

    Attributes:
        original: The frame in linear light, in its own primaries.
        to_rec709: That of its `Linearisation`.
        peak: In nits.
        boost: As in `Expansion`.
        lights: This frame's own.
        grid: From `bilateral.filtered_grid`.
        stops: From `clipping.steady_stops`, stretched.
        white_area: That of `Lights`, averaged over the window.
    """

    original: Deferred
    to_rec709: Conversion
    peak: float
    boost: float
    lights: Lights
    grid: Array
    stops: Array
    white_area: float

    @property
    def radiance(self) -> Deferred:
        """In the primaries of `original`, with SDR white at 1.0. No channel is above the peak."""
        return self._pass(as_map=False)

    @property
    def map(self) -> Deferred:
        """One channel: 0 where the original is shown, and 1 where its full expansion is."""
        return self._pass(as_map=True)

    def inspection(self, kernel: Kernel) -> np.ndarray:
        """uint8 RGB: the map in grey, with its lights in green, or in red where they were clamped."""
        picture = cv2.cvtColor(kernel.run(self.map, dtype=np.uint8).numpy(), cv2.COLOR_GRAY2RGB)
        lights = self.lights
        centres = ((lights.positions + 0.5) * lights.cell_px).astype(int).tolist()
        for centre, kept in zip(centres, lights.kept, strict=True):
            cv2.circle(picture, centre, lights.cell_px // 4, _KEPT if kept > 0.5 else _CLAMPED, cv2.FILLED)
        return picture

    def _pass(self, *, as_map: bool) -> Deferred:
        return _expand(
            self.original,
            self.to_rec709,
            self.grid,
            self.stops,
            self.lights.cell_px,
            self._glare_limit,
            self.boost,
            self._white,
            as_map,
        )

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
def _expand(
    rgb: Value,
    to_rec709: Conversion,
    grid: Pixel,
    stops: Pixel,
    cell_px: Value,
    glare_limit: Value,
    boost: Value,
    white: Value,
    as_map: bool,
) -> Value:
    """The map, held to what the clipping supports unless it is boosted, blends the original and the curve."""
    level = brightness(to_rec709(rgb))
    lit, smooth = sliced(grid, cell_px, level)
    gain = inverse_reinhard_gain(smooth, white) * smooth / maximum(level, _DARK)
    supported = (supported_gain(rgb, between_rows(stops, cell_px), white) - 1) / maximum(gain - 1, _NO_GAIN)
    share = lit * glare_limit
    share = mix(share, minimum(share, supported), 1 - boost)
    return share if as_map else minimum(rgb * mix(1, gain, share), white)
