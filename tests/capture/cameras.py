"""Simulated cameras on a stepped clock, and what they really did."""

from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.capture.camera import CaptureSettings
from hdrvideo.capture.feed import bracketed
from hdrvideo.capture.simulated.camera import EXPOSURES_S, Quirks, SimulatedCamera
from hdrvideo.capture.simulated.scene import Scene
from hdrvideo.frame import Frame

SRGB = Profile.srgb()
FIXED = CaptureSettings(times=EXPOSURES_S, profile=SRGB)
AUTOMATIC = CaptureSettings(profile=SRGB)


@cache
def room():
    return Scene(96, 54).radiance(0)


def camera(radiance=None, kind=SimulatedCamera, seed=0, lamp=None, **quirks):
    quirks = Quirks(**{"skipped_share": 0, "whole_stops": False, **quirks})
    return kind(radiance or (lambda _: room()), quirks, lamp=lamp, paced=False, seed=seed)


def lit(stops_at):
    """The room under a light that changes with time."""
    return lambda time_s: room() * np.float32(2.0 ** stops_at(time_s))


class Taken(NamedTuple):
    frame: Frame | None
    true_s: float
    gain_stops: float = 0.0

    @property
    def error_stops(self):
        return np.log2(self.frame.bracket.exposures_s[self.frame.slot] / self.true_s) - self.gain_stops


def record(camera, frames, settings=FIXED):
    return [
        Taken(frame, camera.true_exposure_s, camera.gain_stops)
        for frame in islice(bracketed(camera, settings), frames)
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
        return self.frame_number < self.deaf_frames or super().write(time_s)
