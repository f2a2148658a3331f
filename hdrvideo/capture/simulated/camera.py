"""A simulated sensor, and a camera round it that has the quirks of real webcams."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from hdrvideo.capture.camera import CaptureSettings, Device, Mode
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.colour.transfer import srgb_from_linear
from hdrvideo.compute import Array, Kernel, Queue, Value, maximum, sqrt
from hdrvideo.compute.threads import serial
from hdrvideo.frame import Frame

EXPOSURES_S = (0.0004, 0.0032, 0.0256)  # 0, 3 and 6 EV: the scene's clouds, its view and its room
CLIP_NIT_SECONDS = 0.95

_FULL_WELL, _READ_NOISE = 4000.0, 3.0  # electrons
_NOISE_OFFSETS = 1 << 18
_UNIT_S, _AUTOMATIC_S = 1e-4, 1 / 128
_METERED_CODE, _GAMMA = 118, 2.2  # automatic gain aims the mean code value at mid grey
_MOST_GAIN_STOPS = 5.0
_MAINS_DRIFT = 1.004  # a camera's clock is not locked to the mains, so the bands roll


class Sensor:
    """Turns light into 8-bit sRGB, with photon and read noise.

    The root of (electrons + read variance) has a deviation of 1/2 at every level (Anscombe's transform),
    so one stock of Gaussian numbers, read from a new place each time, serves every frame.
    """

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)
        self._noise: np.ndarray = np.empty(0, np.float32)
        self._kernel = Kernel("cpu")

    def shoot(self, radiance: np.ndarray, exposure_s: float) -> np.ndarray:
        """A new uint8 frame of `radiance`, in nits. It clips at `CLIP_NIT_SECONDS / exposure_s`."""
        if len(self._noise) < radiance.size + _NOISE_OFFSETS:
            self._noise = self._rng.standard_normal(radiance.size + _NOISE_OFFSETS, np.float32) / 2
        noise = self._noise[self._rng.integers(_NOISE_OFFSETS) :][: radiance.size].reshape(radiance.shape)
        codes = _exposed(Array(radiance), _FULL_WELL * exposure_s / CLIP_NIT_SECONDS, Array(noise))
        with serial():  # the other cores are for what is done with the frames
            return self._kernel.run(codes, dtype=np.uint8).numpy()


@Queue
def _exposed(nits: Value, electrons_per_nit: Value, noise: Value) -> Value:
    root = maximum(sqrt(nits * electrons_per_nit + _READ_NOISE**2) + noise, 0)
    electrons = root**2 - (_READ_NOISE**2 + 0.25)  # the noise adds its variance to the square
    return srgb_from_linear(electrons * (1 / _FULL_WELL))


@dataclass(frozen=True)
class Quirks:
    """How a simulated camera departs from what is asked of it.

    Attributes:
        jitter_frames: Each write shows up to this much later than `delay_frames`.
        skipped_share: Of writes, which succeed and do nothing.
        whole_stops: Times are rounded down to a power of two.
        shortest_s: The true limit, whatever the camera declares.
        below_shortest: What becomes of a write under that limit.
        gain_speed: Automatic gain that cannot be turned off: the share of its error corrected in each frame.
        sequence_s: Exposures that the camera cycles through by itself, whatever is written.
    """

    delay_frames: int = 2
    jitter_frames: int = 0
    skipped_share: float = 0.02
    whole_stops: bool = True
    shortest_s: float = 0.0
    below_shortest: Literal["clamped", "refused", "ignored"] = "clamped"
    gain_speed: float = 0.0
    sequence_s: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Lamp:
    """Mains lighting, which flickers at twice the mains frequency.

    Attributes:
        depth: The flicker's amplitude over the mean light: one number, or height x width x 1.
        readout_s: From the first row's exposure to the last's. 0 is a global shutter.
    """

    mains_hz: float = 50
    depth: float | np.ndarray = 0.3
    readout_s: float = 1 / 35

    def gain(self, height: int, start_s: float, exposure_s: float) -> np.ndarray:
        """What each row's light is multiplied by: the mean of the flicker over its exposure."""
        middles_s = start_s + exposure_s / 2 + np.linspace(0, self.readout_s, height)
        ripple = np.sinc(2 * self.mains_hz * exposure_s) * np.cos(4 * np.pi * self.mains_hz * middles_s)
        return (1 + self.depth * ripple[:, None, None]).astype(np.float32)


class SimulatedCamera:
    """A `camera.Camera`, and its own `camera.ExposureControl`.

    Args:
        radiance: The scene at a time in seconds, as `Scene.radiance` gives it.
        paced: Frames come in real time, and are missed by a late reader. Otherwise each read steps the clock.

    Attributes:
        true_exposure_s: That of the latest frame, as is `gain_stops`.
    """

    def __init__(
        self,
        radiance: Callable[[float], np.ndarray],
        quirks: Quirks | None = None,
        *,
        lamp: Lamp | None = None,
        fps: float = 30,
        paced: bool = True,
        seed: int = 0,
    ) -> None:
        self._radiance, self._quirks, self._lamp, self._paced = radiance, quirks or Quirks(), lamp, paced
        self._sensor, self._rng = Sensor(seed), np.random.default_rng(seed)
        height, width, _ = self._sensor.shoot(radiance(0), _AUTOMATIC_S).shape  # compiles before time starts
        self.device = Device("sim", "Simulated camera", (_UNIT_S, 0.5))
        self.mode = Mode(width, height, fps, "RGB")
        self.exposure = self
        self.locked = False
        self.true_exposure_s, self.gain_stops, self._gain_error_stops = _AUTOMATIC_S, 0.0, 0.0
        self.frame_number, self.missed_frames = -1, 0
        self._pending: deque[tuple[int, float]] = deque()  # the frame from which each write shows
        self._started_s = time.monotonic() if paced else 0.0

    def nearest_s(self, time_s: float) -> float:
        return max(round(time_s / _UNIT_S), 1) * _UNIT_S

    def lock(self) -> None:
        self.locked = True

    def write(self, time_s: float) -> bool:
        quirks, time_s = self._quirks, self.nearest_s(time_s)
        if time_s < quirks.shortest_s and quirks.below_shortest != "clamped":
            return self.locked and quirks.below_shortest == "ignored"
        if self.locked and self._rng.random() >= quirks.skipped_share:
            rounded_s = 2.0 ** math.floor(math.log2(time_s)) if quirks.whole_stops else time_s
            self._apply(max(rounded_s, quirks.shortest_s))
        return self.locked

    def restore(self) -> None:
        if self.locked:
            self.locked = False
            self._apply(_AUTOMATIC_S)

    stop = close = restore

    def read(self) -> Frame:
        self.frame_number += 1
        if self._paced:
            missed = max(int((time.monotonic() - self._started_s) * self.mode.fps) - self.frame_number, 0)
            self.frame_number += missed
            self.missed_frames += missed
        while self._pending and self._pending[0][0] <= self.frame_number:
            self.true_exposure_s = self._pending.popleft()[1]
        if sequence_s := self._quirks.sequence_s:
            self.true_exposure_s = sequence_s[self.frame_number % len(sequence_s)]
        scene_s = self.frame_number / self.mode.fps
        pixels = self._expose(scene_s)
        if not self._paced:
            return Frame(pixels, Fraction(scene_s))
        time.sleep(max(self._started_s + scene_s - time.monotonic(), 0))
        return Frame(pixels, Fraction(time.monotonic()))

    def _expose(self, scene_s: float) -> np.ndarray:
        radiance, speed = self._radiance(scene_s), self._quirks.gain_speed
        if self._lamp:
            radiance = radiance * self._lamp.gain(len(radiance), scene_s, self.true_exposure_s)
        self.gain_stops = min(max(self.gain_stops + speed * self._gain_error_stops, 0), _MOST_GAIN_STOPS)
        pixels = self._sensor.shoot(radiance, self.true_exposure_s * 2**self.gain_stops)
        if speed:
            self._gain_error_stops = _GAMMA * math.log2(_METERED_CODE / (pixels[::4, ::4].mean() + 1))
        return pixels

    def _apply(self, time_s: float) -> None:
        delay = self._quirks.delay_frames + int(self._rng.integers(self._quirks.jitter_frames + 1))
        self._pending.append((self.frame_number + 1 + delay, time_s))


def demo_camera(settings: CaptureSettings) -> SimulatedCamera:
    """The room has mains lighting if a mains frequency is given."""
    lamp = Lamp(settings.mains_hz * _MAINS_DRIFT) if settings.mains_hz else None
    scene = Scene(settings.width, settings.height)
    return SimulatedCamera(scene.radiance, lamp=lamp, fps=settings.wanted_fps)
