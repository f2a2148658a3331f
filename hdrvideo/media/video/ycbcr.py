"""Y'CbCr planes to R'G'B' and back, rounded once.

swscale is either quick and biased, with blocky chroma, or accurate and several times slower than this.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hdrvideo.compute.jit import kernel
from hdrvideo.compute.threads import in_parallel

# Red's and blue's shares of luma, by ITU-T H.273 matrix code.
LUMA_WEIGHTS = {
    1: (0.2126, 0.0722),
    4: (0.30, 0.11),
    5: (0.299, 0.114),
    6: (0.299, 0.114),
    7: (0.212, 0.087),
    9: (0.2627, 0.0593),
}
_GRAIN_ROWS = 64  # fewer are not worth handing to another thread


class Siting(NamedTuple):
    """Whether a subsampled chroma sample lies between its pixels, or on the first."""

    between_columns: bool = False
    between_rows: bool = True


LEFT, CENTRE = Siting(), Siting(between_columns=True)


@dataclass(frozen=True)
class Coding:
    luma_weights: tuple[float, float]  # red's and blue's
    bits: int
    half_width: bool  # of the chroma planes
    half_height: bool
    full_range: bool = False
    siting: Siting = LEFT

    def from_rgb(self, white: int) -> np.ndarray:
        """The 4x4 affine map from R'G'B' codes, of which `white` is the largest, to Y'CbCr codes."""
        red, blue = self.luma_weights
        luma = np.array([red, 1 - red - blue, blue])
        rows = np.array([luma, (np.eye(3)[2] - luma) / (2 - 2 * blue), (np.eye(3)[0] - luma) / (2 - 2 * red)])
        step = 2 ** (self.bits - 8)
        spans = np.full(3, 2**self.bits - 1) if self.full_range else np.array([219, 224, 224]) * step
        affine = np.eye(4)
        affine[:3, :3] = rows * spans[:, None] / white
        affine[:3, 3] = np.array([0 if self.full_range else 16, 128, 128]) * step
        return affine


def rgb_from_planes(planes: Sequence[np.ndarray], width: int, coding: Coding) -> np.ndarray:
    """Full-scale R'G'B' of the planes' own type, with bilinear chroma. The planes' rows may be padded."""
    luma, cb, cr = planes
    rgb = np.empty((len(luma), width, 3), luma.dtype)
    white = np.iinfo(rgb.dtype).max
    affine = np.linalg.inv(coding.from_rgb(white)).astype(np.float32)
    layout = coding.half_width, coding.half_height, *coding.siting
    rows = rgb.reshape(len(rgb), -1)
    in_parallel(
        lambda start, stop: _decode(luma, cb, cr, layout, affine, np.float32(white), rows, start, stop),
        len(rgb),
        _GRAIN_ROWS,
    )
    return rgb


def fill_planes(planes: Sequence[np.ndarray], rgb: np.ndarray, coding: Coding) -> None:
    """Write full-scale R'G'B' to limited-range planes, with chroma on the left column."""
    luma, cb, cr = planes
    affine = coding.from_rgb(np.iinfo(rgb.dtype).max).astype(np.float32)
    rows = np.ascontiguousarray(rgb).reshape(len(rgb), -1)
    layout = coding.half_width, coding.half_height
    in_parallel(
        lambda start, stop: _encode(rows, layout, affine, luma, cb, cr, start, stop), len(cb), _GRAIN_ROWS
    )


@kernel
def _decode(
    luma: np.ndarray,
    cb: np.ndarray,
    cr: np.ndarray,
    layout: tuple[bool, bool, bool, bool],
    affine: np.ndarray,
    white: np.float32,
    rgb: np.ndarray,
    start: int,
    stop: int,
) -> None:
    width = rgb.shape[1] // 3
    scratch = np.empty(width + 3, np.float32)
    blue, red = np.empty(width + 1, np.float32), np.empty(width + 1, np.float32)
    gain, red_cr, green_cb, green_cr, blue_cb = (
        affine[0, 0],
        affine[0, 2],
        affine[1, 1],
        affine[1, 2],
        affine[2, 1],
    )
    half, black = np.float32(0.5), np.float32(0)
    red_0, green_0, blue_0 = affine[0, 3] + half, affine[1, 3] + half, affine[2, 3] + half
    for y in range(start, stop):
        _upsample(cb, y, width, layout, scratch, blue)
        _upsample(cr, y, width, layout, scratch, red)
        row, out = luma[y], rgb[y]
        for x in range(width):
            grey = gain * np.float32(row[x])
            r = grey + red_0 + red_cr * red[x]
            g = grey + green_0 + green_cb * blue[x] + green_cr * red[x]
            b = grey + blue_0 + blue_cb * blue[x]
            out[3 * x] = np.int32(min(max(r, black), white))
            out[3 * x + 1] = np.int32(min(max(g, black), white))
            out[3 * x + 2] = np.int32(min(max(b, black), white))


@kernel
def _upsample(
    plane: np.ndarray,
    y: int,
    width: int,
    layout: tuple[bool, bool, bool, bool],
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """The chroma of picture row `y`, at full width."""
    half_width, half_height, centred, between_rows = layout
    near = plane[y // 2 if half_height else y]
    far = plane[min(max(y // 2 + (1 if y % 2 else -1), 0), len(plane) - 1)] if half_height else near
    count = (width + 1) // 2 if half_width else width
    blended = scratch[1:] if half_width else out
    share = np.float32(0.25 if between_rows else 0.5 * (y % 2))  # of the farther row
    for x in range(count):
        blended[x] = (np.float32(1) - share) * np.float32(near[x]) + share * np.float32(far[x])
    if not half_width:
        return
    scratch[0], scratch[count + 1] = scratch[1], scratch[count]
    left, right = np.float32(0.25 if centred else 0.0), np.float32(0.25 if centred else 0.5)
    for x in range(count):
        here = scratch[x + 1]
        out[2 * x] = here + left * (scratch[x] - here)
        out[2 * x + 1] = here + right * (scratch[x + 2] - here)


@kernel
def _encode(
    rgb: np.ndarray,
    layout: tuple[bool, bool],
    affine: np.ndarray,
    luma: np.ndarray,
    cb: np.ndarray,
    cr: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """`start` and `stop` count rows of chroma."""
    half_width, half_height = layout
    width, rows = rgb.shape[1] // 3, 2 if half_height else 1
    blue, red = np.empty(width + 2, np.float32), np.empty(width + 2, np.float32)
    y_r, y_g, y_b, y_0 = affine[0, 0], affine[0, 1], affine[0, 2], affine[0, 3] + np.float32(0.5)
    cb_r, cb_g, cb_b = affine[1, 0], affine[1, 1], affine[1, 2]
    cr_r, cr_g, cr_b = affine[2, 0], affine[2, 1], affine[2, 2]
    halves = np.empty((2, width // 2 + 2), np.float32)
    for chroma_y in range(start, stop):
        for offset in range(rows):
            y = min(chroma_y * rows + offset, len(rgb) - 1)
            row, out = rgb[y], luma[y]
            for x in range(width):
                r, g, b = np.float32(row[3 * x]), np.float32(row[3 * x + 1]), np.float32(row[3 * x + 2])
                out[x] = np.int32(y_0 + y_r * r + y_g * g + y_b * b)
                blue[x + 1] = (blue[x + 1] if offset else np.float32(0)) + cb_r * r + cb_g * g + cb_b * b
                red[x + 1] = (red[x + 1] if offset else np.float32(0)) + cr_r * r + cr_g * g + cr_b * b
        _downsample(blue, half_width, np.float32(1 / rows), affine[1, 3], halves, cb[chroma_y])
        _downsample(red, half_width, np.float32(1 / rows), affine[2, 3], halves, cr[chroma_y])


@kernel
def _downsample(
    sums: np.ndarray,
    half_width: bool,
    scale: np.float32,
    zero: np.float32,
    halves: np.ndarray,
    out: np.ndarray,
) -> None:
    """`sums` has a spare place at each end, for the 1 2 1 filter."""
    width, rounding = len(sums) - 2, zero + np.float32(0.5)
    if half_width:
        sums[0], sums[width + 1] = sums[1], sums[width]
        count, between, on = (width + 1) // 2, halves[0], halves[1]
        for x in range(count):  # taken apart first, or LLVM would gather them
            between[x], on[x] = sums[2 * x], sums[2 * x + 1]
        between[count] = sums[2 * count]
        for x in range(count):
            total = between[x] + np.float32(2) * on[x] + between[x + 1]
            out[x] = np.int32(rounding + np.float32(0.25) * scale * total)
    else:
        for x in range(width):
            out[x] = np.int32(rounding + scale * sums[x + 1])
