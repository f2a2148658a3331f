"""One camera that takes its exposures in turn."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.histogram import Histogram, HistogramSampler
from hdrvideo.capture.control.labels import DISTINCT_STOPS, SAME_STOPS, Labeller, are_distinct, regroup
from hdrvideo.capture.control.planner import Planner, checked_times_s
from hdrvideo.capture.control.ratios import Ratios
from hdrvideo.capture.control.startup import acquire_exposure_control, back_off, plan, prepare
from hdrvideo.capture.control.stepper import QUEUE_FRAMES, CaptureTask, ExposureStepper

log = logging.getLogger(__name__)

_AUTOMATIC_COUNT = 3  # exposures
_HOLDS = (1, 2, 3, 5, 8, 12)  # frames for each exposure
_CYCLES_UNTIL_LOST = 5  # without an exposure; lost writes alone hardly ever last so long
_BURST_INTERVALS = 0.4  # frames that come closer together than this had been waiting in the driver
_ROUNDING_STOPS = 1.3  # how far a camera's rounding may put a step from the one expected
_ALIKE = (
    "the exposures cannot be told apart. Point the camera at a scene that is neither black nor "
    "blinding, or set --times further apart."
)


class CyclingController:
    """Establishes a bracket, runs it, and establishes it again whenever a slot stops appearing."""

    def __init__(self, camera: Camera, settings: CaptureSettings) -> None:
        self._stepper, self._settings = ExposureStepper(camera), settings
        self._planner = None if settings.times else Planner(camera, settings, _AUTOMATIC_COUNT)
        self._fixed_s = checked_times_s(camera, settings.times) if settings.times else ()

    def frames(self) -> CaptureTask[None]:
        """One for each frame, without end."""
        yield from acquire_exposure_control(self._stepper)
        profile = yield from prepare(self._stepper, self._settings, self._planner)
        sampler, hold, ratios = HistogramSampler(profile), _HOLDS[0], Ratios(profile, self._times_s)
        log.info("Exposures show %d frames late.", self._stepper.delay_frames)
        while True:
            histograms = yield from self._survey(sampler)
            ratios.move(self._times_s)
            light_changed = yield from _Run(
                self._stepper, sampler, histograms, ratios, self._planner, hold
            ).frames()
            if not light_changed and hold < _HOLDS[-1]:
                hold = _HOLDS[_HOLDS.index(hold) + 1]
                log.info("The camera cannot change that often: holding each exposure for %d frames.", hold)
            yield from acquire_exposure_control(self._stepper)

    @property
    def _times_s(self) -> tuple[float, ...]:
        return self._planner.times_s if self._planner else self._fixed_s

    def _survey(self, sampler: HistogramSampler) -> CaptureTask[list[Histogram]]:
        """A histogram of each slot, once they all differ."""
        for failures in count():
            histograms = [
                sampler.sample(step.frames[1]) for step in (yield from self._stepper.survey(self._times_s))
            ]
            if are_distinct(histograms):
                break
            if failures:  # the first may be no more than a light going on
                yield from back_off(self._stepper, failures - 1, _ALIKE)
            yield from acquire_exposure_control(self._stepper)
            if self._planner:
                plan(self._planner, sampler, (yield from self._stepper.sweep()))
        return histograms


class _Run:
    """An unbroken stretch of cycling.

    Writes run ahead of the frames by the camera's delay, as none waits for the one before to show. No frame
    is labelled from them, so writes that are late or lost, and frames that are dropped, do no harm.
    """

    def __init__(
        self,
        stepper: ExposureStepper,
        sampler: HistogramSampler,
        histograms: Sequence[Histogram],
        ratios: Ratios,
        planner: Planner | None,
        hold: int,
    ) -> None:
        self._camera, self._sampler, self._ratios, self._planner = stepper.camera, sampler, ratios, planner
        self._labeller, self._hold = Labeller(histograms), hold
        self._cycle_frames, self._delay_frames = hold * len(histograms), stepper.delay_frames
        self._writing_s = ratios.times_s
        self._ticks, self._ticked_s = 0, -np.inf  # frames, not counting those that came in a burst
        self._move_due = 0  # the tick by which the times being written must be showing
        self._seen = [self._delay_frames] * len(histograms)  # the tick of each slot's latest frame
        self._missing = set(range(len(histograms)))  # from the present cycle
        self._proven = False  # whether the labeller's histograms have led to a whole cycle
        self._light_changed = False  # in the present cycle
        self._since_error: deque[Histogram] = deque(maxlen=3 * self._cycle_frames)

    def frames(self) -> CaptureTask[bool]:
        """Ends when a slot has been missing for too long. True if the light is the cause, not the camera."""
        while self._ticks - min(self._seen) < _CYCLES_UNTIL_LOST * self._cycle_frames + QUEUE_FRAMES:
            frame = self._camera.read()
            self._write_ahead(frame.time_s)
            slot = self._label(self._sampler.sample(frame.pixels))
            if slot is not None and self._ratios.settled:
                yield replace(frame, slot=slot, bracket=self._ratios.bracket)
            else:
                yield None
            if slot is not None:
                self._note(slot)
        return self._light_changed

    def _write_ahead(self, arrived_s: float) -> None:
        """Frames that waited in the driver's queue come all at once, and their writes would cancel out."""
        if arrived_s - self._ticked_s < _BURST_INTERVALS / self._camera.mode.fps:
            return
        turn, held = divmod(self._ticks, self._hold)
        if held == 0:
            self._camera.exposure.write(self._writing_s[turn % len(self._writing_s)])
        self._ticks, self._ticked_s = self._ticks + 1, arrived_s

    def _label(self, histogram: Histogram) -> int | None:
        slot, error = self._labeller.match(histogram)
        if self._writing_s != self._ratios.times_s:
            shifts = np.log2(self._writing_s) - np.log2(self._ratios.times_s)
            moved = Labeller(self._labeller.histograms, shifts.tolist())
            moved_slot, moved_error = moved.match(histogram)
            if moved_error < error - SAME_STOPS / 2 or self._ticks > self._move_due:
                self._labeller, slot = moved, moved_slot
                self._ratios.move(self._writing_s)
                self._start_cycle()
        elif slot is None or self._since_error:
            self._since_error.append(histogram)
            if slot is None and self._regrouped():
                slot, _ = self._labeller.match(histogram)
        if slot is None:
            self._light_changed |= self._labeller.is_beyond(histogram)
        else:
            self._labeller.learn(slot, histogram)
        return slot

    def _regrouped(self) -> bool:
        """Strict until a cycle has worked: a camera that blends every frame also gives levels that recur."""
        if len(self._since_error) < 2 * self._cycle_frames:
            return False
        tolerance_stops = _ROUNDING_STOPS if self._proven else DISTINCT_STOPS
        if (histograms := regroup(self._since_error, self._ratios.bracket.ev, tolerance_stops)) is None:
            return False
        self._labeller, self._proven = Labeller(histograms), False
        self._seen = [self._ticks] * len(histograms)
        self._ratios.forget()
        self._ratios.observe(histograms)
        self._start_cycle()
        return True

    def _note(self, slot: int) -> None:
        self._seen[slot] = self._ticks
        self._missing.discard(slot)
        if self._missing:
            return
        self._proven = True
        self._start_cycle()
        if self._writing_s == self._ratios.times_s:
            self._ratios.observe(self._labeller.histograms)
            if self._planner and self._planner.follow(self._labeller.histograms):
                self._writing_s = self._planner.times_s
                self._move_due = self._ticks + self._delay_frames + QUEUE_FRAMES + 2 * self._cycle_frames

    def _start_cycle(self) -> None:
        self._missing = set(range(len(self._seen)))
        self._light_changed = False
        self._since_error.clear()
