"""Simulated cameras on a stepped clock, and what they really did."""

from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.control.cycling import CyclingController
from hdrvideo.capture.simulated.camera import EXPOSURES_S, Habits, SimulatedCamera
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.frame import Frame

SRGB = Profile.srgb()
FIXED = CaptureSettings(times=EXPOSURES_S, profile=SRGB)
AUTOMATIC = CaptureSettings(profile=SRGB)


@cache
def room():
    return Scene(96, 54).radiance(0)


def camera(radiance=None, kind=SimulatedCamera, seed=0, **habits):
    habits = Habits(**{"skipped_share": 0, "whole_stops": False, **habits})
    return kind(radiance or (lambda _: room()), habits, paced=False, seed=seed)


def lit(stops_at):
    """The room under a light that changes with time."""
    return lambda time_s: room() * np.float32(2.0 ** stops_at(time_s))


class Taken(NamedTuple):
    frame: Frame | None
    true_s: float

    @property
    def error_stops(self):
        return np.log2(self.frame.bracket.exposures_s[self.frame.slot] / self.true_s)


def record(camera, frames, settings=FIXED):
    return [
        Taken(frame, camera.true_exposure_s)
        for frame in islice(CyclingController(camera, settings).frames(), frames)
    ]


def labelled(takes):
    return [take for take in takes if take.frame and take.frame.bracket]


def slots(takes):
    return [take.frame.slot for take in labelled(takes)]


def worst_error_stops(takes):
    return max(abs(take.error_stops) for take in labelled(takes))


class Deaf(SimulatedCamera):
    deaf_frames = np.inf

    def write(self, time_s):
        if self.frame_number >= self.deaf_frames:
            super().write(time_s)
