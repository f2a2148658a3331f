"""What every kind of camera offers, and what is asked of it."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import MAX_EXPOSURES, checked_ev
from hdrvideo.errors import SettingError, check_choice, check_range
from hdrvideo.frame import Frame

FORMATS = ("auto", "mjpeg", "yuyv")
LEAST_RATIO = 1.49  # between exposures, to be told apart; 1.5, less an allowance for rounding


@dataclass(frozen=True)
class CaptureSettings:
    """The size and rate are wishes: a camera gives the nearest that it has.

    Args:
        times: Exposures in seconds, in any order. None chooses them from the scene and follows the light.
        profile: None uses the one remembered for the camera, or calibrates and remembers.
        mains_hz: 50 or 60. None takes the camera's own setting, or else 50.
        ev: In place of `times`, the stops between the exposures. Where they lie follows the light.
        follow_light: False keeps the bracket that was chosen at the start.
    """

    times: tuple[float, ...] | None = None
    profile: Profile | None = None
    width: int = 1280
    height: int = 720
    rate: float = 30
    format: str = "auto"
    mains_hz: int | None = None
    ev: tuple[float, ...] | None = None
    follow_light: bool = True

    def __post_init__(self) -> None:
        check_range("width", self.width, 16, 8192)
        check_range("height", self.height, 16, 8192)
        check_range("rate", self.rate, 1, 1000)
        check_choice("format", self.format, FORMATS)
        if self.mains_hz is not None:
            check_choice("mains_hz", self.mains_hz, (50, 60))
        if self.times is not None:
            if not 2 <= len(self.times) <= MAX_EXPOSURES or not all(
                0 < time < math.inf for time in self.times
            ):
                raise SettingError(
                    "times", f"must list 2 to {MAX_EXPOSURES} exposures in seconds, such as 1/1000,1/125"
                )
            object.__setattr__(self, "times", tuple(sorted(self.times)))
        if self.ev is not None:
            if self.times:
                raise SettingError("ev", "and --times both state the exposures; leave one out")
            object.__setattr__(self, "ev", ev := tuple(sorted(checked_ev(self.ev))))
            if any(2 ** (longer - shorter) < LEAST_RATIO for shorter, longer in pairwise(ev)):
                raise SettingError("ev", "must have steps of at least 0.6 stops, such as 0,3")

    @property
    def wanted_fps(self) -> float:
        """`rate`, lowered if the longest exposure would not fit in a frame."""
        return min(self.rate, max(1 // self.times[-1], 1)) if self.times else self.rate


@dataclass(frozen=True)
class Device:
    """A camera as the system lists it.

    Args:
        address: What selects it: a number, a path, "sim" or "-".
        exposure_range_s: The shortest and longest exposure, or None where it cannot be set.
        serial: Tells cameras of one name apart, where the system can.
        mains_hz: The camera's anti-flicker setting.
        problem: Why it cannot be used, and the cure.
        is_focusing: Its autofocus is on.
        is_stream: Its frames' times are the stream's own, not those of their arrival.
    """

    address: str
    name: str
    exposure_range_s: tuple[float, float] | None = None
    serial: str = ""
    mains_hz: int | None = None
    problem: str | None = None
    is_mono: bool = False
    is_focusing: bool = False
    is_stream: bool = False

    def __str__(self) -> str:
        return self.name if self.is_stream else f"{self.name} ({self.address})"


@dataclass(frozen=True)
class Mode:
    """What a camera has agreed to send."""

    width: int
    height: int
    fps: float
    format: str

    def __str__(self) -> str:
        return f"{self.width}x{self.height} {self.format} at {self.fps:.3g} frames a second"


class ExposureControl(Protocol):
    """A camera's exposure controls. A write may be late, rounded or lost: only the pixels tell."""

    def nearest_s(self, time_s: float) -> float:
        """The nearest time that the control can express."""

    def lock(self) -> None:
        """Turn off automatic exposure, gain, white balance, focus and frame rate."""

    def write(self, time_s: float) -> bool:
        """Ask for an exposure. False if it is refused, as it is unless locked."""

    def restore(self) -> None:
        """Put back all that was changed. Safe to repeat, and from any thread."""


class FixedExposure:
    """`ExposureControl` where there is no control."""

    def nearest_s(self, time_s: float) -> float:
        return time_s

    def lock(self) -> None:
        pass

    def write(self, time_s: float) -> bool:
        return False

    def restore(self) -> None:
        pass


class Camera(Protocol):
    device: Device
    mode: Mode

    @property
    def exposure(self) -> ExposureControl: ...

    def read(self) -> Frame:
        """Wait for the next frame. Raises EOFError at a stream's end, and HdrVideoError on a failure."""

    def stop(self) -> None:
        """From any thread, even during a `read`: restore the controls, and cut the wait short if possible."""

    def close(self) -> None:
        """Restore the controls and let go of the camera."""


def usable_range_s(camera: Camera) -> tuple[float, float]:
    """The shortest exposure, and the longest that fits in a frame."""
    shortest, longest = camera.device.exposure_range_s or (0, 0)
    return shortest, min(longest, 1.001 / camera.mode.fps)
