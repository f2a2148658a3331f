"""The form in which every method hands back a response: log radiance on one grid of signals."""

from dataclasses import dataclass

import numpy as np

# Fine in the logarithm near black, and finer than an 8-bit code near white.
GRID = np.concatenate([np.geomspace(1e-5, 0.05, 120, endpoint=False), np.linspace(0.05, 1, 280)])
LOG_GRID = np.log(GRID)


def locate(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of the grid that holds each signal, and how far along it the signal is."""
    position = np.interp(np.log(np.maximum(signal, GRID[0])), LOG_GRID, np.arange(len(GRID)))
    index = np.minimum(position.astype(np.intp), len(GRID) - 2)
    return index, position - index


def spread_out(signal: np.ndarray) -> np.ndarray:
    """An axis from 0 to 1 that gives most room to the toe and the shoulder, where responses bend."""
    stretched, low, high = (np.log(x + 0.01) - 0.7 * np.log(1.08 - x) for x in (np.clip(signal, 0, 1), 0, 1))
    return (stretched - low) / (high - low)


@dataclass(frozen=True)
class Curve:
    """Log2 radiance at each signal in `GRID`, a row for each channel, rising, with a free offset."""

    table: np.ndarray

    def stops(self, signal: np.ndarray, channel: np.ndarray | int) -> np.ndarray:
        index, along = locate(signal)
        return (1 - along) * self.table[channel, index] + along * self.table[channel, index + 1]

    def slope(self, signal: np.ndarray, channel: np.ndarray | int) -> np.ndarray:
        """Stops for each unit of signal."""
        return (np.diff(self.table) / np.diff(GRID))[channel, locate(signal)[0]]

    def signal(self, stops: np.ndarray, channel: np.ndarray) -> np.ndarray:
        return np.choose(channel, [np.interp(stops, row, GRID) for row in self.table])
