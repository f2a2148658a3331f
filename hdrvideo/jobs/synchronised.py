"""Whether several videos are synchronised cameras at different exposures, or separate takes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import sparse_grid
from hdrvideo.stages.cadence import find_cycles
from hdrvideo.stages.stack.likeness import brightness_stops, likeness, look_different

_SAME_EXPOSURE_STOPS = 0.1  # two cameras this close were not set apart on purpose
_ALTERNATING_STOPS = 0.5  # within one video: flickering lamps stay below it, and brackets do not


def check_steady(path: Path, frames: Sequence[np.ndarray]) -> None:
    """`frames` are consecutive."""
    swings = (_stops(frames[cycle[-1]]) - _stops(frames[cycle[0]]) for cycle in find_cycles(frames))
    if any(swing > _ALTERNATING_STOPS for swing in swings):
        raise not_cameras(f"{path} alternates its exposure by itself")


def check_pair(first: Path, second: Path, moments: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
    """`moments` holds a frame of each, at several times."""
    telling = [pair for pair in moments if likeness(*pair) is not None]
    if 2 * sum(look_different(*pair) for pair in telling) > len(telling):
        raise not_cameras(f"{first} and {second} show different scenes")
    if all(abs(_stops(one) - _stops(other)) < _SAME_EXPOSURE_STOPS for one, other in moments):
        raise not_cameras(f"{first} and {second} have the same exposure")


def not_cameras(reason: str) -> HdrVideoError:
    return HdrVideoError(
        f"{reason}, so the inputs cannot be merged as synchronised cameras. "
        "To convert each by itself, put {name} in the output, as in -o 'out/{name}.mp4'"
    )


def _stops(pixels: np.ndarray) -> float:
    return brightness_stops(sparse_grid(pixels) * (255 / np.iinfo(pixels.dtype).max))
