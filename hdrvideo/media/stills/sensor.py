"""From a camera's own linear RGB to a standard colour space."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hdrvideo.colour.primaries import D65, REC709, REC2020, Primaries, conversion, xyz_from_rgb

_CLIP_ONSET = 0.95  # of the clip level; a channel counts as clipped by degrees, so that no outline shows


@dataclass(frozen=True)
class Sensor:
    """Attributes:
    white_balance: The gain of each channel; the smallest is 1.
    matrix: From balanced camera RGB to linear Rec.709. Its rows sum to 1.
    """

    white_balance: tuple[float, ...]
    matrix: tuple[tuple[float, ...], ...]
    primaries: ClassVar[Primaries] = REC2020

    def develop(self, light: np.ndarray) -> np.ndarray:
        """float32 camera RGB that clips at 1.0, as linear light in `primaries` with neutral highlights."""
        import cv2

        matrix = conversion(REC709, self.primaries) @ self.matrix
        developed = cv2.transform(light, matrix * self.white_balance)
        if light.max() > _CLIP_ONSET:
            bright = cv2.inRange(light, (-np.inf,) * 3, (_CLIP_ONSET,) * 3) == 0
            developed[bright] = self._highlights(light[bright]) @ matrix.T.astype(np.float32)
        return np.maximum(developed, 0, out=developed)

    @property
    def own_primaries(self) -> Primaries:
        """Those of balanced camera RGB."""
        xyz = xyz_from_rgb(REC709) @ self.matrix
        red, green, blue = ((float(x), float(y)) for x, y, _ in (xyz / xyz.sum(axis=0)).T)
        return Primaries(red, green, blue, D65)

    def _highlights(self, light: np.ndarray) -> np.ndarray:
        """A clipped channel is a lower bound, and white balance would turn a white lamp magenta.

        One clipped channel is raised to the mean of the other two. With two, the colour is unknown: white.
        """
        clipped = np.clip((light - _CLIP_ONSET) / (1 - _CLIP_ONSET), 0, 1)
        balanced = light * np.array(self.white_balance, np.float32)
        others = (balanced.sum(axis=1, keepdims=True) - balanced) / 2
        balanced += clipped * np.maximum(others - balanced, 0)
        second = np.sort(clipped, axis=1)[:, 1:2]
        return balanced + second * (balanced.max(axis=1, keepdims=True) - balanced)
