"""A simulated sensor, and a camera round it that has the bad habits of real webcams."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from hdrvideo.capture.camera import CaptureSettings, Device, Mode
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute.jit import kernel
from hdrvideo.frame import Frame

EXPOSURES_S = (0.0004, 0.0032, 0.0256)  # 0, 3 and 6 EV: the scene's clouds, its view and its room
CLIP_NIT_SECONDS = 0.95

_FULL_WELL, _READ_NOISE = 4000.0, 3.0  # electrons
_STEPS = 64  # of the table of codes, for each unit of root electrons
_NOISE_OFFSETS = 1 << 18
_UNIT_S, _AUTOMATIC_S = 1e-4, 1 / 128


class Sensor:
    """Turns light into 8-bit sRGB, with frame and read noise.

    The root of (electrons + read variance) has a deviation of 1/2 at every level (Anscombe's transform),
    so one stock of Gaussian numbers, read from a new place each time, serves every frame.
    """

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self._noise: np.ndarray = np.empty(0, np.float32)
        roots = (np.arange(int((_FULL_WELL**0.5 + 1) * _STEPS)) + 0.5) / _STEPS
        light = (roots**2 - _READ_NOISE**2 - 0.25) / _FULL_WELL  # the noise adds its variance to the square
        self._codes = np.rint(255 * srgb_from_linear(np.clip(light, 0, 1))).astype(np.uint8)

    def shoot(self, radiance: np.ndarray, exposure_s: float) -> np.ndarray:
        """A new uint8 frame of `radiance`, in nits. It clips at `CLIP_NIT_SECONDS / exposure_s`."""
        nits = np.ascontiguousarray(radiance, np.float32).reshape(-1)
        if len(self._noise) < len(nits) + _NOISE_OFFSETS:
            self._noise = self._rng.standard_normal(len(nits) + _NOISE_OFFSETS, np.float32) / 2
        noise = self._noise[self._rng.integers(_NOISE_OFFSETS) :]
        frame = np.empty(radiance.shape, np.uint8)
        electrons_per_nit = np.float32(_FULL_WELL * exposure_s / CLIP_NIT_SECONDS)
        _expose(nits, electrons_per_nit, noise, self._codes, frame.reshape(-1))
        return frame


@kernel
def _expose(
    nits: np.ndarray, electrons_per_nit: np.float32, noise: np.ndarray, codes: np.ndarray, out: np.ndarray
) -> None:
    last = np.float32(len(codes) - 1)
    for i in range(len(nits)):
        root = np.sqrt(nits[i] * electrons_per_nit + np.float32(_READ_NOISE**2)) + noise[i]
        step = root * np.float32(_STEPS)
        out[i] = codes[min(np.uint32(min(step, last) if step > 0 else np.float32(0)), np.uint32(last))]


@dataclass(frozen=True)
class Habits:
    """How a simulated camera treats the exposures that are written to it."""

    delay_frames: int = 2
    jitter_frames: int = 0  # each write is up to this much later still
    skipped_share: float = 0.02  # of writes, which are lost
    whole_stops: bool = True  # times are rounded down to a power of two


class SimulatedCamera:
    """A `camera.Camera`, and its own `camera.ExposureControl`.

    Args:
        radiance: The scene at a time in seconds, as `Scene.radiance` gives it.
        paced: Frames come in real time, and are missed by a late reader. Otherwise each read steps the clock.
    """

    def __init__(
        self,
        radiance: Callable[[float], np.ndarray],
        habits: Habits | None = None,
        *,
        fps: float = 30,
        paced: bool = True,
        seed: int = 0,
    ) -> None:
        self._radiance, self._habits, self._paced = radiance, habits or Habits(), paced
        self._sensor, self._rng = Sensor(seed), np.random.default_rng(seed)
        height, width, _ = self._sensor.shoot(radiance(0), _AUTOMATIC_S).shape  # compiles before time starts
        self.device = Device("sim", "Simulated camera", (_UNIT_S, 0.5))
        self.mode = Mode(width, height, fps, "RGB")
        self.exposure = self
        self.locked = False
        self.true_exposure_s = _AUTOMATIC_S  # of the latest frame
        self.frame_number, self.missed_frames = -1, 0
        self._pending: deque[tuple[int, float]] = deque()  # the frame from which each write shows
        self._started_s = time.monotonic() if paced else 0.0

    def nearest_s(self, time_s: float) -> float:
        return max(round(time_s / _UNIT_S), 1) * _UNIT_S

    def lock(self) -> None:
        self.locked = True

    def write(self, time_s: float) -> None:
        if self.locked and self._rng.random() >= self._habits.skipped_share:
            time_s = self.nearest_s(time_s)
            self._apply(2.0 ** math.floor(math.log2(time_s)) if self._habits.whole_stops else time_s)

    def restore(self) -> None:
        if self.locked:
            self.locked = False
            self._apply(_AUTOMATIC_S)

    def read(self) -> Frame:
        self.frame_number += 1
        if self._paced:
            missed = max(int((time.monotonic() - self._started_s) * self.mode.fps) - self.frame_number, 0)
            self.frame_number += missed
            self.missed_frames += missed
        while self._pending and self._pending[0][0] <= self.frame_number:
            self.true_exposure_s = self._pending.popleft()[1]
        scene_s = self.frame_number / self.mode.fps
        pixels = self._sensor.shoot(self._radiance(scene_s), self.true_exposure_s)
        if not self._paced:
            return Frame(pixels, Fraction(scene_s))
        time.sleep(max(self._started_s + scene_s - time.monotonic(), 0))
        return Frame(pixels, Fraction(time.monotonic()))

    def close(self) -> None:
        self.restore()

    def _apply(self, time_s: float) -> None:
        delay = self._habits.delay_frames + int(self._rng.integers(self._habits.jitter_frames + 1))
        self._pending.append((self.frame_number + 1 + delay, time_s))


def demo_camera(settings: CaptureSettings) -> SimulatedCamera:
    return SimulatedCamera(Scene(settings.width, settings.height).radiance, fps=settings.wanted_fps)
