"""Small grey pictures for optical flow, in which two exposures look alike."""

import math
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.frame import Frame
from hdrvideo.stages.resample import reduction

_SMALLEST_SIDE = 32  # DIS needs room for its patches
_UNRELIABLE_CODES = 3 / 255  # above black, where compression leaves blocks and false colour
_HIGHEST_FLOOR = 0.7  # exposures that share no range still share the outline of what clips
_GAMMA = 0.45


class Guides:
    """Keeps each shot's guides for as long as the shot lives. Sizes are width, height, as in OpenCV."""

    def __init__(self, profile: Profile, size: tuple[int, int], match_pixels: int, pixels: int) -> None:
        """Exposures are matched at about `match_pixels`: averaging first shifts the edges of what clips."""
        self._profile = profile
        halved = 2 ** max(math.ceil(math.log2(math.prod(size) / match_pixels) / 2), 0)
        further = math.ceil(reduction(size, pixels) / halved)
        self._match_size, self.size = _divided(size, halved), _divided(size, halved * further)
        self._curves: dict[float, np.ndarray] = {}
        self._small: WeakKeyDictionary[Frame, np.ndarray] = WeakKeyDictionary()
        self._guides: WeakKeyDictionary[Frame, dict[float, np.ndarray]] = WeakKeyDictionary()
        self._least_light = max(
            profile.light(profile.black + _UNRELIABLE_CODES).max(), 2 * profile.noise[:, 0].max()
        )

    def of(self, shot: Frame, stops: float = 0) -> np.ndarray:
        """The light that both this shot and one `stops` longer can record, as uint8."""
        if shot not in self._small:
            small = _resized(shot.pixels, self._match_size)
            small = small.copy() if small is shot.pixels else small  # the shot may move
            self._small[shot] = small if shot.eight_bit else cv2.convertScaleAbs(small, alpha=1 / 257)
        if stops not in self._curves:
            self._curves[stops] = self._curve(stops)
        guides = self._guides.setdefault(shot, {})
        if stops not in guides:
            matched = cv2.LUT(self._small[shot], self._curves[stops])
            guides[stops] = cv2.resize(
                cv2.cvtColor(matched, cv2.COLOR_RGB2GRAY), self.size, interpolation=cv2.INTER_AREA
            )
        return guides[stops]

    def shared_stops(self, stops: float) -> float:
        """The range of light that two exposures this far apart both record."""
        return -math.log2(min(self._least_light * 2 ** abs(stops), _HIGHEST_FLOOR))

    def _curve(self, stops: float) -> np.ndarray:
        light = self._profile.light(np.arange(256)[:, None] / 255) * 2 ** max(stops, 0)
        floor = 2 ** -self.shared_stops(stops)
        level = (np.clip(light, floor, 1) ** _GAMMA - floor**_GAMMA) / (1 - floor**_GAMMA)
        curve = np.rint(255 * level).astype(np.uint8)[None]
        return curve[..., 0].copy() if (curve == curve[..., :1]).all() else curve  # one curve is quicker


def _divided(size: tuple[int, int], factor: int) -> tuple[int, int]:
    height, width = (max(round(side / factor), _SMALLEST_SIDE) for side in size)
    return width, height


def _resized(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """OpenCV's linear filter averages 2x2 pixels, and is far faster than its area filter."""
    while picture.shape[1] > 4.5 * size[0] and picture.shape[0] > 4.5 * size[1]:
        picture = cv2.resize(picture, (picture.shape[1] // 2, picture.shape[0] // 2))
    return picture if picture.shape[1::-1] == size else cv2.resize(picture, size)
