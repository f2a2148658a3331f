"""A bounded, repeatable sample of small patches from stacks of frames."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hdrvideo.colour.signals import checked_codes
from hdrvideo.errors import HdrVideoError, SettingError

CODE = 1 / 255  # tolerances are given in 8-bit codes, whatever the depth
_FULL = 1 - 3 * CODE  # compression leaves a full channel this high
_MAX_OUT_OF_GAMUT_SHARE = 0.5  # of the patches: with more, they are the scene and must serve
Stack = Sequence[np.ndarray]


@dataclass(frozen=True)
class Samples:
    """3x3 patches at the same places in each exposure: frames x RGB x patches, in fractions of full scale.

    Attributes:
        centre: The middle pixel.
        median: The patch's median. It has less noise and, unlike a mean, commutes with any response.
        detail: The middle pixel less its four neighbours' mean, scaled to the variance of white noise.
        roughness: The range of the four corners, which share no noise with `centre` or `detail`.
        code_step: The distance between two codes.
    """

    centre: np.ndarray
    median: np.ndarray
    detail: np.ndarray
    roughness: np.ndarray
    code_step: float

    def where(self, chosen: np.ndarray) -> Self:
        return self._mapped(lambda array: array.compress(chosen, axis=-1))

    def at(self, places: np.ndarray) -> Self:
        """Other patches from each frame: `places` is frames x patches."""
        return self._mapped(lambda array: np.take_along_axis(array, places[:, None], axis=-1))

    def frames(self, chosen: slice) -> Self:
        return self._mapped(lambda array: array[chosen])

    def split(self) -> tuple[Self, Self]:
        """Three patches in four to fit to, and the fourth to judge by."""
        held_out = np.arange(self.centre.shape[-1]) % 4 == 3
        return self.where(~held_out), self.where(held_out)

    def _mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        return type(self)(
            change(self.centre),
            change(self.median),
            change(self.detail),
            change(self.roughness),
            self.code_step,
        )


def sample(stacks: Sequence[Stack], count: int, dark: np.ndarray | None = None) -> Samples:
    """Up to `count` patches in all from stacks that share their exposures, less the pattern in `dark`."""
    rng = np.random.default_rng(0)
    patches = np.concatenate([_patches(stack, -(-count // len(stacks)), dark, rng) for stack in stacks], -1)
    rows = _middle(patches[0:3], patches[3:6], patches[6:9])
    centre = patches[4] / np.float32(65535)
    around = patches[1::2].sum(axis=0, dtype=np.float32) / (4 * 65535)
    samples = Samples(
        centre=centre,
        median=_middle(*rows) / np.float32(65535),
        detail=(centre - around) / np.float32(1.25**0.5),
        roughness=np.ptp(patches[[0, 2, 6, 8]], axis=0) / np.float32(65535),
        code_step=1 / 65535 if (patches[4] % 257).any() else CODE,
    )
    # One channel full and another empty is a fill colour or one out of gamut, and follows no response.
    out_of_gamut = ((samples.median.max(axis=1) > _FULL) & (samples.median.min(axis=1) < CODE)).any(axis=0)
    return samples.where(~out_of_gamut) if out_of_gamut.mean() < _MAX_OUT_OF_GAMUT_SHARE else samples


def check_stack(stack: Stack) -> None:
    if len(stack) < 2:
        raise HdrVideoError(f"calibration needs at least two exposures of a scene, not {len(stack)}")
    for frame in stack:
        _check_frame("frames", frame, np.shape(stack[0]))


def dark_level(dark: np.ndarray) -> np.ndarray:
    """The typical code of a dark frame in each channel, as a fraction of full scale."""
    step = max(1, int((dark.size / 100_000) ** 0.5))
    return np.median(dark[::step, ::step], axis=(0, 1)) / np.iinfo(dark.dtype).max


def _check_frame(setting: str, frame: np.ndarray, shape: tuple[int, ...]) -> None:
    if checked_codes(setting, frame).shape != shape:
        raise SettingError(setting, f"must match the first frame's size, {shape[:2]}, not {frame.shape[:2]}")


def _patches(stack: Stack, count: int, dark: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """9 x frames x RGB x patches, as uint16."""
    height, width = stack[0].shape[:2]
    count = min(count, height * width)
    places = ((np.arange(count) + rng.random(count)) * (height * width / count)).astype(np.intp)
    down, across = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    rows, columns = (
        np.clip(places // width + down, 0, height - 1),
        np.clip(places % width + across, 0, width - 1),
    )
    flat = rows * width + columns

    def read(frame: np.ndarray) -> np.ndarray:
        pixels = frame.reshape(-1, 3).take(flat, axis=0) if frame.flags.c_contiguous else frame[rows, columns]
        return pixels.transpose(0, 2, 1).astype(np.uint16, order="C") * (65535 // np.iinfo(frame.dtype).max)

    patches = np.stack([read(frame) for frame in stack], axis=1)
    if dark is None:
        return patches
    _check_frame("dark", dark, stack[0].shape)
    pattern = (read(dark) - np.round(65535 * dark_level(dark))[:, None]).astype(np.int32)
    clipped = patches == patches.max(axis=(0, 1, 3))[:, None]
    return np.where(clipped, patches, np.clip(patches - pattern[:, None], 0, 65535)).astype(np.uint16)


def _middle(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
