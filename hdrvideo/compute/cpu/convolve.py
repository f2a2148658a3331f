"""Separable convolution, both directions in one sweep so that the half-way result stays in cache."""

import numpy as np

from hdrvideo.compute.jit import kernel


@kernel
def convolve_rows(
    source: np.ndarray, channels: int, taps: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    """`source` and `out` are height x (width * channels). `taps` is in the order of the pixels it weighs."""
    height, length = source.shape
    width, radius = length // channels, len(taps) // 2
    padded = np.empty(length + 2 * radius * channels, np.float32)
    flat, starts = source.reshape(-1), np.empty(len(taps), np.int64)
    across = np.arange(len(taps)) * channels
    for y in range(start, stop):
        for i in range(len(taps)):
            starts[i] = _mirror(y + i - radius, height) * length
        _weighted_sum(flat, starts, taps, padded[radius * channels : radius * channels + length])
        for i in range(radius):
            for x in (-1 - i, width + i):
                for c in range(channels):
                    padded[(radius + x) * channels + c] = padded[(radius + _mirror(x, width)) * channels + c]
        _weighted_sum(padded, across, taps, out[y])


@kernel
def _weighted_sum(values: np.ndarray, starts: np.ndarray, taps: np.ndarray, total: np.ndarray) -> None:
    """One tap, then the rest in fours and a pair: each sweep costs a store, and stores are the limit."""
    first, weight = values[starts[0] :], taps[0]
    for x in range(len(total)):
        total[x] = weight * first[x]
    for i in range(1, len(taps) - 3, 4):
        a, b, c, d = (
            values[starts[i] :],
            values[starts[i + 1] :],
            values[starts[i + 2] :],
            values[starts[i + 3] :],
        )
        wa, wb, wc, wd = taps[i], taps[i + 1], taps[i + 2], taps[i + 3]
        for x in range(len(total)):
            total[x] = total[x] + wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
    if len(taps) % 4 == 3:
        a, b, wa, wb = values[starts[-2] :], values[starts[-1] :], taps[-2], taps[-1]
        for x in range(len(total)):
            total[x] = total[x] + wa * a[x] + wb * b[x]


@kernel
def _mirror(index: int, count: int) -> int:
    period = max(2 * count - 2, 1)
    index = abs(index) % period
    return min(index, period - index)
