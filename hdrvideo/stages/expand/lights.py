"""Light sampling, the CPU's share of the operator, which can run ahead of rendering in another thread.

A light has a power in each of three bands of brightness, and a pixel gains only in the bands where there
is light near it. So white text on a pale wall gains what the wall's band allows, and not what a lamp would.
"""

from dataclasses import dataclass

import numpy as np

from hdrvideo.colour.primaries import REC709, luminance
from hdrvideo.colour.signals import checked_codes
from hdrvideo.compute import Array, Kernel, Queue, Value, join, smoothstep
from hdrvideo.compute.maths import Number, channels, clip, maximum, minimum
from hdrvideo.stages.expand.cells import cell_means, working_size
from hdrvideo.stages.expand.clipping import Rise, estimate_rise, shoulder_and_white
from hdrvideo.stages.expand.density import RADIUS
from hdrvideo.stages.expand.linearise import Conversion, Linearisation
from hdrvideo.stages.expand.median_cut import box_sums, median_cut, summed_areas
from hdrvideo.stages.expand.text import text_score, without_text

BAND_SHARES = (0.2, 0.35, 0.45)  # of the map: most goes to the top band, which only white reaches
_BAND_STARTS = (0.42, 0.6, 0.78)  # of brightness: the first is code 173 of sRGB, just above lit skin
_BAND_WIDTH = 0.18  # of brightness: each band ends where the next starts, and the last at code 250
_RED_PENALTY = 0.3  # of red's excess over green: takes lit skin below the first band
_BLUE_BONUS = 0.5  # of blue's excess: takes a clear sky to the top band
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
        rise: How far the clipped parts were above white.
        white_area: The share of the frame that is white, with pale areas counting in part.
    """

    positions: np.ndarray
    powers: np.ndarray
    kept: np.ndarray
    cell_px: int
    levels: np.ndarray
    rise: Rise
    white_area: float


def brightness(rgb: Number) -> Number:
    """Luminance of linear Rec.709, up to 1, except that a red cast lowers it and a blue one raises it.

    A lit face and a blue sky have much the same luminance, and only the sky should gain.
    """
    red, green, blue = channels(rgb)
    grey = minimum(luminance(rgb, REC709), green) - _RED_PENALTY * maximum(red - green, 0)
    return clip(grey + _BLUE_BONUS * maximum(blue - grey, 0), 0, 1)


def bands(level: Number) -> Number:
    """How far a brightness has come through each band, from 0 to 1: three channels."""
    return clip(join(*(level - start for start in _BAND_STARTS)) / _BAND_WIDTH, 0, 1)


def sample_lights(pixels: np.ndarray, linearisation: Linearisation) -> Lights:
    """`pixels` are height x width x RGB, uint8 or uint16. It keeps no state, so any thread may call it."""
    pixels, pixel_px, cell = working_size(checked_codes("pixels", pixels))
    thumbnail = cell_means(pixels, cell)
    light, to_rec709 = linearisation.light(Array(pixels)), linearisation.to_rec709
    with Kernel("cpu") as cpu:
        scored = cpu.run(_power_and_text(light, to_rec709), dtype=np.uint8).numpy()
        near_clip = cell_means(
            cpu.run(_shoulder_and_white(light), dtype=np.uint8).numpy(), cell
        ) / np.float32(255)
        levels = cpu.run(_brightness(linearisation.light(Array(thumbnail)), to_rec709)).numpy()
    power = without_text(scored, cell)
    positions, powers = median_cut((power * _POWER_STEPS + 0.5).astype(np.uint16), _REGION_CELLS)
    whiteness = np.maximum(levels - _BAND_STARTS[0], 0) / (1 - _BAND_STARTS[0])
    return Lights(
        positions=positions,
        powers=powers / _POWER_STEPS,
        kept=_clamping(positions, power[..., 0]),
        cell_px=cell * pixel_px,
        levels=levels,
        rise=estimate_rise(near_clip[..., 0], near_clip[..., 1]),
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


_shoulder_and_white = Queue(shoulder_and_white)


@Queue
def _brightness(light: Value, to_rec709: Conversion) -> Value:
    return brightness(to_rec709(light))


@Queue
def _power_and_text(light: Value, to_rec709: Conversion) -> Value:
    """Power is cubed, so that a surface that has barely entered a band does not light what is near it."""
    rgb = to_rec709(light)
    return join(bands(brightness(rgb)) ** 3, text_score(rgb))
