"""16-bit files whose values end short of full scale, as those of 10- to 14-bit sensors do."""

from collections.abc import Sequence

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile, with_changes

_FULL_SCALE = 65535
_SENSOR_DEPTHS = (10, 12, 14)  # bits
_SHORT = 0.5  # of full scale: calibration finds a higher clip level by itself
_MIN_PILE = 16  # samples at the top; fewer may be hot pixels
_PILE_WIDTH = 0.01  # of the clip level: photosites differ this much in where they clip
_PILE_HEIGHT = 4  # times as many samples as in as wide a band further down
_MIN_SPREAD = 1.15  # between the deciles of a clipped area in a shorter shot; an even surface has less


def code_gain(samples: Sequence[np.ndarray], profile: Profile | None) -> float:
    """What brings the clip level to full scale, where a named profile and all thresholds expect it.

    `samples` are of the same places in each shot.
    """
    if samples[0].dtype != np.uint16:
        return 1.0
    if profile and (known := float(profile.clip.max())) < 1:
        return 1 / known if known < _SHORT else 1.0
    *_, short, long = sorted(samples, key=np.mean)
    level = _clip_level(short.max(axis=2), long.max(axis=2))
    if profile:
        return _FULL_SCALE / (level or _FULL_SCALE)
    highest = max(int(sample.max()) for sample in samples)
    level = level or next((2**bits - 1 for bits in _SENSOR_DEPTHS if highest < 2**bits), _FULL_SCALE)
    return _FULL_SCALE / level if level < _SHORT * _FULL_SCALE else 1.0


def stretch(shot: np.ndarray, gain: float) -> None:
    if gain != 1:
        cv2.addWeighted(shot, gain, shot, 0, 0, dst=shot)


def for_stretched(profile: Profile, gain: float) -> Profile:
    """The profile of the files' codes, for the shots as they are held."""
    if gain == 1 or profile.clip.max() == 1:
        return profile
    return with_changes(profile, black=profile.black * gain, clip=np.minimum(profile.clip * gain, 1))


def for_files(profile: Profile, gain: float) -> Profile:
    """The inverse of `for_stretched`."""
    return (
        profile if gain == 1 else with_changes(profile, black=profile.black / gain, clip=profile.clip / gain)
    )


def _clip_level(short: np.ndarray, long: np.ndarray) -> int | None:
    """The code at which the longer shot's values pile up and end, while the shorter's still differ."""
    if long.size < _MIN_PILE or not (top := int(np.partition(long, -_MIN_PILE, axis=None)[-_MIN_PILE])):
        return None
    depth = 1 - long / top
    pile, below = np.abs(depth) <= _PILE_WIDTH, np.abs(depth - 3 * _PILE_WIDTH) <= _PILE_WIDTH / 2
    low, high = np.quantile(short[pile], (0.1, 0.9))
    if pile.sum() < _PILE_HEIGHT * below.sum() or not (
        high > _MIN_SPREAD * low or low >= top * (1 - _PILE_WIDTH)
    ):
        return None
    return int(np.quantile(long[pile], 0.25))
