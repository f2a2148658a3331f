"""A flow field that is known only here and there, made whole."""

import cv2
import numpy as np

_FAINT_EDGE = 20.0  # in Sobel's units: 2.5 codes a pixel
_PULL = 0.3  # of a wider estimate, beside the picture's average evidence


def filled(flow: np.ndarray, guide: np.ndarray, support: np.ndarray, finest_level: int) -> np.ndarray:
    """A smooth flow that agrees with `flow` across the edges of `guide`, where there is `support`.

    An edge says nothing about motion along it. That, and all of a blank area, comes from ever wider
    surroundings, and finally from the whole picture: the camera's own motion. Each level of the pyramid
    solves Lucas and Kanade's 2x2 system, drawn towards the level above.
    """
    dx, dy = cv2.Sobel(guide, cv2.CV_32F, 1, 0), cv2.Sobel(guide, cv2.CV_32F, 0, 1)
    weight = support / (dx * dx + dy * dy + _FAINT_EDGE**2)
    across = (dx * flow[..., 0] + dy * flow[..., 1]) * weight
    levels = [[dx * dx * weight, dx * dy * weight, dy * dy * weight, dx * across, dy * across]]
    while levels[-1][0].size > 1:
        levels.append([cv2.pyrDown(plane) for plane in levels[-1]])
    result = np.zeros((1, 1, 2), np.float32)
    for xx, xy, yy, x, y in reversed(levels[min(finest_level, len(levels) - 1) :]):
        u, v = cv2.split(cv2.resize(result, xx.shape[::-1]))
        pull = float((xx + yy).mean()) * (_PULL if xx.size > 1 else 0.01) + 1e-6
        xx, yy, x, y = xx + pull, yy + pull, x + pull * u, y + pull * v
        result = np.dstack([yy * x - xy * y, xx * y - xy * x]) / (xx * yy - xy * xy)[..., None]
    return cv2.resize(result, flow.shape[1::-1])
