"""The aperture problem: an edge says nothing about motion along it, and a blank area nothing at all.

DIS answers there all the same, and may slide a long way. Lucas and Kanade's structure tensor tells which
part of its answer the picture supports.
"""

import cv2
import numpy as np

_FAINT_EDGE = 20.0  # in Sobel's units: 2.5 codes a pixel
_PULL = 0.3  # of a wider estimate, beside the picture's average evidence
_PATCH = (9, 9)
_MINOR_DIRECTION = 0.01  # a direction with this share of a patch's evidence is half believed


class Edges:
    def __init__(self, guide: np.ndarray) -> None:
        self.guide = guide
        self._dx, self._dy = cv2.Sobel(guide, cv2.CV_32F, 1, 0), cv2.Sobel(guide, cv2.CV_32F, 0, 1)
        self._tensor = [self._dx * self._dx, self._dx * self._dy, self._dy * self._dy]

    def measurable(self, flow: np.ndarray) -> np.ndarray:
        """The part of `flow` that the edges near each pixel could have shown."""
        xx, xy, yy = (cv2.blur(plane, _PATCH) for plane in self._tensor)
        u, v = cv2.split(flow)
        pull = _MINOR_DIRECTION * (xx + yy) + 1
        return _solved(xx + pull, xy, yy + pull, xx * u + xy * v, xy * u + yy * v)

    def filled(self, flow: np.ndarray, support: np.ndarray, finest_level: int) -> np.ndarray:
        """A smooth flow that agrees with `flow` across the edges, where there is `support`.

        The rest comes from ever wider surroundings, and finally from the whole picture: the camera's own
        motion. Each level of a pyramid is drawn towards the level above.
        """
        weight = support / (self._tensor[0] + self._tensor[2] + _FAINT_EDGE**2)
        across = (self._dx * flow[..., 0] + self._dy * flow[..., 1]) * weight
        planes = [*(plane * weight for plane in self._tensor), self._dx * across, self._dy * across]
        levels = [cv2.merge([cv2.pyrDown(plane) for plane in planes])]  # level 1
        while levels[-1].shape[:2] != (1, 1):
            levels.append(cv2.pyrDown(levels[-1]))
        result: np.ndarray = np.zeros((1, 1, 2), np.float32)
        for xx, xy, yy, x, y in map(cv2.split, reversed(levels[min(finest_level, len(levels)) - 1 :])):
            u, v = cv2.split(cv2.resize(result, xx.shape[::-1]))
            pull = float((xx + yy).mean()) * (_PULL if xx.size > 1 else 0.01) + 1e-6
            result = _solved(xx + pull, xy, yy + pull, x + pull * u, y + pull * v)
        return cv2.resize(result, flow.shape[1::-1])


def _solved(xx: np.ndarray, xy: np.ndarray, yy: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A symmetric 2x2 system at each pixel."""
    scale = 1 / (xx * yy - xy * xy)
    return cv2.merge([(yy * x - xy * y) * scale, (xx * y - xy * x) * scale])
