"""A sweep down a camera's exposures, which shows its true range and whether its gain is automatic."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hdrvideo.capture.camera import Camera
from hdrvideo.capture.control.histogram import CEILING
from hdrvideo.capture.control.stepper import ExposureStepper, Step
from hdrvideo.capture.control.task import CaptureTask

_TRIES = 2  # writes for each exposure
_UNANSWERED_AT_LIMIT = 2  # exposures in a row; lost writes alone would need four losses running
_REPEATABLE_STOPS = 0.08  # between two visits to an exposure; more would bend the fitted response
_HYSTERESIS_STOPS = 0.04  # twice what noise gives; gain that moves less bends no ratio
_HOLD_FRAMES = 6  # at each end of a gain test, for slow automatic gain to move
_SHORTEST_RELIABLE_S = 0.0005  # below this many cameras round too coarsely to calibrate from
_FEWEST_TO_CALIBRATE = 4  # exposures
_MID_GREY_STOPS = -2.5  # from clipping


@dataclass(frozen=True, eq=False)
class Sweep:
    """What a sweep found.

    Attributes:
        steps: One for each exposure that made a difference, shortest first.
        ladder_s: The exposures within the camera's true range, as far as the scene could show it.
        is_repeatable: Neither light nor gain changed during the sweep.
    """

    steps: list[Step]
    ladder_s: list[float]
    is_repeatable: bool
    has_automatic_gain: bool

    def stacks_and_ev(self) -> tuple[list[list[np.ndarray]], tuple[float, ...]]:
        """The first two arguments of `calibrate`. The shortest step may have been cut short by the camera."""
        steps = [step for step in self.steps[1:] if step.time_s >= _SHORTEST_RELIABLE_S]
        steps = steps if len(steps) >= _FEWEST_TO_CALIBRATE else self.steps
        stacks = [[step.frames[index] for step in steps] for index in range(2)]
        return stacks, tuple(math.log2(step.time_s / steps[0].time_s) for step in steps)


def automatic_gain_problem(camera: Camera) -> str:
    return (
        f"{camera.device} changes its gain by itself, which undoes each change of exposure. Turn off "
        "automatic gain or low-light compensation in the camera's own settings, or use another camera."
    )


def sweep(stepper: ExposureStepper) -> CaptureTask[Sweep]:
    """It ends on the exposure that shows the scene best."""
    steps, ladder_s = yield from _descend(stepper)
    inner = steps[1:-1] or steps
    best = min(inner, key=lambda step: abs(np.median(step.histograms[-1].levels) - _MID_GREY_STOPS))
    again = yield from stepper.expose(best.time_s)
    changes = [histogram.drift_stops(best.histograms[-1]) for histogram in again.histograms]
    is_repeatable = max(*changes, -changes[-1]) < _REPEATABLE_STOPS
    is_automatic = not is_repeatable and len(steps) > 2
    ends_s = [steps[-1].time_s, steps[0].time_s]
    for starts_s in (ends_s, ends_s[::-1]):  # a change of light can imitate one order, but not both
        is_automatic = is_automatic and (yield from _has_hysteresis(stepper, starts_s, best.time_s))
    return Sweep(steps, ladder_s, is_repeatable, is_automatic)


def _descend(stepper: ExposureStepper) -> CaptureTask[tuple[list[Step], list[float]]]:
    """An exposure that changes nothing is out of range, unless the picture is too dark or bright to tell."""
    ladder_s = stepper.ladder_s
    unanswered: list[Step] = []
    steps = [(yield from stepper.expose(ladder_s[-1]))]
    for time_s in stepper.ladder_s[-2::-1]:
        step = yield from stepper.expose(time_s, _TRIES)
        histogram = step.histograms[-1]
        if step.answered:
            if unanswered and len(steps) == 1:  # the camera's longest is shorter than it says
                steps, ladder_s = (
                    [unanswered[-1]],
                    [time for time in ladder_s if time <= unanswered[-1].time_s],
                )
            steps, unanswered = [*steps, step], []
        elif histogram.can_darken:
            unanswered.append(step)
        elif len(steps) == 1:  # as white as the last
            steps = [step]
        if not histogram.can_darken and histogram.levels[-1] < CEILING:  # only black is left to see
            break
        if len(steps) > 1 and len(unanswered) == _UNANSWERED_AT_LIMIT:
            break
    is_limited = unanswered and len(steps) > 1
    return steps[::-1], [time for time in ladder_s if not is_limited or time >= steps[-1].time_s]


def _has_hysteresis(stepper: ExposureStepper, starts_s: list[float], time_s: float) -> CaptureTask[bool]:
    """Automatic gain makes an exposure brighter when it follows a dark one than when it follows a bright one.

    So does lamp flicker, by chance. But gain then only recovers, while flicker also moves on with the step.
    """
    first, flicker_stops = {}, 0.0
    for start_s in starts_s:
        direction = 1 if start_s < time_s else -1
        yield from stepper.expose(start_s)
        yield from stepper.hold(_HOLD_FRAMES)
        arrival = (yield from stepper.expose(time_s)).histograms + (yield from stepper.hold(2))
        onward = [direction * later.drift_stops(earlier) for earlier, later in pairwise(arrival)]
        first[direction] = arrival[onward[0] > 0]  # the very first may be part way between two exposures
        flicker_stops = max([flicker_stops, *onward[1:]])
    return first[1].drift_stops(first[-1]) > _HYSTERESIS_STOPS + 2 * flicker_stops
