"""The CPU's share of the operator: find each frame's lights, in a thread that runs ahead of rendering."""

from dataclasses import dataclass

import numpy as np

from hdrvideo.colour.codes import checked_codes
from hdrvideo.compute import Array, Kernel, Queue, Value, join, smoothstep
from hdrvideo.stages.expand.bands import BAND_STARTS, bands, brightness
from hdrvideo.stages.expand.cells import cell_means, working_size
from hdrvideo.stages.expand.density import RADIUS
from hdrvideo.stages.expand.linearise import Linearisation
from hdrvideo.stages.expand.median_cut import box_sums, median_cut, summed_areas
from hdrvideo.stages.expand.text import ink, without_text

_REGION_CELLS = 4  # two sigma of the Gaussian kernel: lights this close merge without ripple
_ISOLATED_POWER = (0.02, 0.1)  # around a light, in white cells: where it is dropped, and where kept whole
_POWER_STEPS = 4095  # whole numbers keep the summed-area tables exact


@dataclass(frozen=True, eq=False)
class Lights:
    """What `sample_lights` saw in one frame. Lengths are in cells, whose centres are at whole numbers.

    Attributes:
        positions: n x 2: x and y.
        powers: n x 3: the area that each light stands for, in each band.
        kept: The share of each light that clamping leaves, from 0 to 1.
        cell_px: The side of a cell.
        levels: The brightness of each cell.
        white_area: The share of the frame that is white, with pale areas counting in part.
    """

    positions: np.ndarray
    powers: np.ndarray
    kept: np.ndarray
    cell_px: int
    levels: np.ndarray
    white_area: float


def sample_lights(pixels: np.ndarray, linearisation: Linearisation) -> Lights:
    """`pixels` are height x width x RGB, uint8 or uint16. It keeps no state, so any thread may call it."""
    pixels, pixel_px, cell = working_size(checked_codes("pixels", pixels))
    thumbnail = cell_means(pixels, cell)
    with Kernel("cpu") as cpu:
        marked = cpu.run(_power_and_ink(linearisation.light(Array(pixels))), dtype=np.uint8).numpy()
        levels = cpu.run(_brightness(linearisation.light(Array(thumbnail)))).numpy()
    power = without_text(marked, cell)
    positions, powers = median_cut((power * _POWER_STEPS + 0.5).astype(np.uint16), _REGION_CELLS)
    whiteness = np.maximum(levels - BAND_STARTS[0], 0) / (1 - BAND_STARTS[0])
    return Lights(
        positions=positions,
        powers=powers / _POWER_STEPS,
        kept=_clamping(positions, power[..., 0]),
        cell_px=cell * pixel_px,
        levels=levels,
        white_area=float(np.mean(whiteness**2)),
    )


def _clamping(positions: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The paper's precomputed clamping (3.2.2), over a square of twice the radius.

    It counts lights of equal power. Ours differ, so their power is summed, and a light fades out
    instead of blinking off.
    """
    cells, limits = np.rint(positions).astype(int), power.shape[::-1]
    first, end = (np.clip(cells + offset, 0, limits) for offset in (-2 * RADIUS, 2 * RADIUS + 1))
    return smoothstep(*_ISOLATED_POWER, box_sums(summed_areas(power), *first.T, *end.T))


_brightness = Queue(brightness)


@Queue
def _power_and_ink(rgb: Value) -> Value:
    """Power is cubed, so that a surface that has barely entered a band does not light what is near it."""
    return join(bands(brightness(rgb)) ** 3, ink(rgb))
