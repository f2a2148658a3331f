"""What the brackets of a shoot have in common: their cameras, and on request one radiance scale."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import cv2
import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.colour.signals import ColourSpace
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.frame import Bracket, Frame
from hdrvideo.jobs.stack.brackets import Group
from hdrvideo.jobs.stack.camera import assumed_profile, identify
from hdrvideo.jobs.stack.clip_level import for_files, for_stretched
from hdrvideo.jobs.stack.merge import Merged, Shared
from hdrvideo.jobs.stack.movement import align_stack, check_one_scene
from hdrvideo.jobs.stack.settings import Merging
from hdrvideo.jobs.stack.shots import read_stack
from hdrvideo.jobs.stack.stated import exif_stops
from hdrvideo.media.stills.reader import read_header, read_still
from hdrvideo.media.stills.still import Header
from hdrvideo.stages.stack.debevec import WeightedMerger

log = logging.getLogger(__name__)

_MAX_TRIES = 3  # brackets to calibrate a camera from, until one fits well
_OVERVIEW_SIDE = 96  # pixels of each bracket, for metering them together


class Cameras:
    """Calibrates each camera once, when it is first needed.

    The brackets that it uses depend on the shoot alone, so a resumed run gets the same profile.
    """

    def __init__(self, settings: Merging, groups: Sequence[Group], one_white_balance: bool) -> None:
        self.settings, self._one_white_balance = settings, one_white_balance
        self._cameras = {group: _camera_of(group) for group in groups}
        self._found: dict[object, Shared] = {}

    def shared(self, group: Group) -> Shared:
        if (camera := self._cameras[group]) not in self._found:
            own = [other for other, used in self._cameras.items() if used == camera]
            self._found[camera] = self._find(own) if camera and len(own) > 1 else Shared()
        return self._found[camera]

    def _find(self, groups: Sequence[Group]) -> Shared:
        """Longer brackets cover more of the response, so they are tried first."""
        fair = None
        for group in sorted(groups, key=lambda group: -len(group.paths))[:_MAX_TRIES]:
            with suppress(HdrVideoError):  # merging that bracket will say what is wrong
                if read_header(group.paths[0]).is_raw:
                    return Shared(
                        sensor=read_still(group.paths[0]).sensor if self._one_white_balance else None
                    )
                if self.settings.profile:
                    return Shared()
                profile, fit = self._calibrate(group)
                if fit == "good":
                    return Shared(profile)
                fair = fair or (profile if fit == "fair" else None)
        return Shared(fair)

    def _calibrate(self, group: Group) -> tuple[Profile, str | None]:
        log.info("Calibrating the camera from %s", group.name)
        stack = read_stack(group.paths, self.settings)
        alignment = align_stack(stack, self.settings.align)
        check_one_scene(stack)
        found = identify(stack, alignment, None)
        return for_files(found.profile, stack.code_gain), found.fit


@dataclass(frozen=True)
class SharedScale:
    """Radiance of 1.0 clips the shortest exposure of the whole shoot.

    Attributes:
        stops: That exposure, on the scale of `exif_stops`.
        ev: All the shoot's exposures above it. Tone mapping takes them as one bracket.
    """

    stops: float
    ev: tuple[float, ...]

    @classmethod
    def of(cls, groups: Sequence[Group]) -> Self:
        headers = [header for group in groups for header in _readable(group)]
        if untimed := [header.path for header in headers if not header.tags.exposure.time_s]:
            raise SettingError("shared_scale", f"needs exposure times in EXIF, and {untimed[0]} has none")
        each = [exif_stops(own) for group in groups if (own := _readable(group))]
        stops = np.concatenate([[0.0]] if not each else [own for own in each if own is not None])
        return cls(float(stops.min()), tuple(np.unique(np.round(stops - stops.min(), 1)).tolist()))

    def applied(self, merged: Merged) -> Merged:
        """Changes the radiance in place."""
        if merged.exif_stops is None:
            raise HdrVideoError(
                "its EXIF exposures do not match its pixels, so it cannot share the others' scale"
            )
        gain, frame, nits = 2 ** (self.stops - merged.exif_stops), merged.frame, merged.tags.white_nits
        frame.pixels *= np.float32(gain)
        frame = replace(frame, bracket=frame.bracket and replace(frame.bracket, ev=self.ev))
        return replace(merged, frame=frame, tags=replace(merged.tags, white_nits=nits and nits / gain))

    def overview(self, groups: Sequence[Group], cameras: Cameras) -> Frame:
        """Rough thumbnails of all the brackets' radiance, as one picture to meter."""
        parts = []
        for group in groups:
            with suppress(HdrVideoError):  # merging that bracket will say what is wrong
                parts.append(self._thumbnail(group, cameras))
        if not parts:
            raise HdrVideoError("none of the brackets can be read; merge one by itself to see why")
        return replace(parts[0], pixels=np.concatenate([part.pixels for part in parts]))

    def _thumbnail(self, group: Group, cameras: Cameras) -> Frame:
        shared = cameras.shared(group)
        known = cameras.settings.profile or shared.profile
        stack = read_stack(group.paths, replace(cameras.settings, profile=known))
        profile = (
            for_stretched(known, stack.code_gain) if known and not stack.is_raw else assumed_profile(stack)
        )
        stops = np.asarray(exif_stops(stack.headers))
        size = (_OVERVIEW_SIDE, _OVERVIEW_SIDE)
        shots = [cv2.resize(shot, size, interpolation=cv2.INTER_NEAREST) for shot in stack.shots]
        light = (
            WeightedMerger(profile, stops - stops.min(), shots[0].dtype, "discard")
            .radiance(shots)
            .astype(np.float32)
        )
        sensor = shared.sensor or stack.sensors[0]
        return Frame(
            (sensor.develop(light) if sensor else light) * np.float32(2 ** (self.stops - stops.min())),
            colour=ColourSpace("linear", stack.headers[0].colour.primaries),
            bracket=None if stack.is_raw else Bracket(profile, self.ev),
        )


def _readable(group: Group) -> list[Header]:
    with suppress(HdrVideoError):
        return [read_header(path) for path in group.paths]
    return []


def _camera_of(group: Group) -> tuple[object, ...] | None:
    """Shots that name no camera are taken to be from one if they are in one folder."""
    if not (headers := _readable(group)):
        return None
    first = headers[0]
    return first.tags.camera or first.path.parent, first.path.suffix.lower(), first.colour, first.gamma
