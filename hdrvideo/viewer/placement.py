"""Where the picture lies in the window."""

import numpy as np

_LEAST_SCALE, _MOST_SCALE = 1 / 64, 64


class Placement:
    """Points are x and y from the top left. The picture fits the window until it is zoomed."""

    def __init__(self, pixel_aspect: float = 1.0) -> None:
        self._shape = np.array([pixel_aspect, 1.0])
        self._window = self._picture = np.ones(2)
        self._zoom: float | None = None
        self._middle = np.full(
            2, 0.5
        )  # the share of the picture that is left of and above the window's middle

    @property
    def zoom(self) -> float:
        return self._zoom or float(min(self._window / (self._picture * self._shape)))

    @property
    def scale(self) -> np.ndarray:
        return self.zoom * self._shape

    @property
    def corner(self) -> np.ndarray:
        """Whole, so that at actual size the picture's pixels are the window's."""
        return np.round(self._window / 2 - self._middle * self._picture * self.scale)

    def resize(self, window: np.ndarray, picture: np.ndarray) -> None:
        self._window, self._picture = window, picture
        self.pan(np.zeros(2))

    def pixel_at(self, point: np.ndarray) -> tuple[int, int] | None:
        x, y = place = np.floor((point - self.corner) / self.scale)
        return (int(x), int(y)) if ((place >= 0) & (place < self._picture)).all() else None

    def set_zoom(self, zoom: float | None, about: np.ndarray | None = None) -> None:
        """None fits the window. What is at the point `about`, or else in the middle, stays there."""
        offset, before = np.zeros(2) if about is None else about - self._window / 2, self.zoom
        self._zoom = zoom and min(max(zoom, _LEAST_SCALE), _MOST_SCALE)
        self.pan(offset * (1 - self.zoom / before))

    def pan(self, shift: np.ndarray) -> None:
        """A side that is shorter than the window's stays centred, and a longer one leaves no gap."""
        extent = self._picture * self.scale
        least = np.minimum(self._window / 2 / extent, 0.5)
        self._middle = np.clip(self._middle - shift / extent, least, 1 - least)
