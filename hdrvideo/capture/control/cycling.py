"""One camera that takes its exposures in turn."""

import logging
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from hdrvideo.capture.bracket import Ratios
from hdrvideo.capture.camera import Camera, CaptureSettings
from hdrvideo.capture.control.gauge import Gauge, Reading
from hdrvideo.capture.control.labels import DISTINCT_STOPS, SAME_STOPS, Labeller, are_distinct, regroup
from hdrvideo.capture.control.planner import Planner, checked_times_s
from hdrvideo.capture.control.probe import QUEUE_FRAMES, Probe, Shooting
from hdrvideo.capture.control.startup import gain_control, plan, prepare, rest

log = logging.getLogger(__name__)

_AUTOMATIC_COUNT = 3
_HOLDS = (1, 2, 3, 5, 8, 12)  # frames for each exposure
_CYCLES_UNTIL_LOST = 5
_ROUNDING_STOPS = 1.3  # how far a camera's rounding may put a step from the one expected
_ALIKE = (
    "the exposures cannot be told apart. Point the camera at a scene that is neither black nor "
    "blinding, or set --times further apart."
)


class Cycler:
    """Establishes a bracket, runs it, and establishes it again whenever a slot stops appearing."""

    def __init__(self, camera: Camera, settings: CaptureSettings) -> None:
        self._probe, self._settings = Probe(camera), settings
        self._planner = None if settings.times else Planner(camera, settings, _AUTOMATIC_COUNT)
        self._fixed_s = checked_times_s(camera, settings.times) if settings.times else ()

    def shots(self) -> Shooting[None]:
        """One for each frame, without end."""
        yield from gain_control(self._probe)
        profile = yield from prepare(self._probe, self._settings, self._planner)
        gauge, hold, ratios = Gauge(profile), _HOLDS[0], Ratios(profile, self._times_s)
        log.info("Exposures show %d frames late.", self._probe.delay_frames)
        while True:
            readings = yield from self._survey(gauge)
            ratios.move(self._times_s)
            light_changed = yield from _Run(self._probe, gauge, readings, ratios, self._planner, hold).shots()
            if not light_changed and hold < _HOLDS[-1]:
                hold = _HOLDS[_HOLDS.index(hold) + 1]
                log.info("The camera cannot change that often: holding each exposure for %d frames.", hold)
            yield from gain_control(self._probe)

    @property
    def _times_s(self) -> tuple[float, ...]:
        return self._planner.times_s if self._planner else self._fixed_s

    def _survey(self, gauge: Gauge) -> Shooting[list[Reading]]:
        """A reading of each slot, once they all differ."""
        for failures in count():
            readings = [
                gauge.read(still.frames[1]) for still in (yield from self._probe.survey(self._times_s))
            ]
            if are_distinct(readings):
                break
            if failures:  # the first may be no more than a light going on
                yield from rest(self._probe, failures - 1, _ALIKE)
            yield from gain_control(self._probe)
            if self._planner:
                plan(self._planner, gauge, (yield from self._probe.sweep()))
        return readings


class _Run:
    """An unbroken stretch of cycling.

    Writes run ahead of the frames by the camera's delay, as none waits for the one before to show. No frame
    is labelled from them, so writes that are late or lost, and frames that are dropped, do no harm.
    """

    def __init__(
        self,
        probe: Probe,
        gauge: Gauge,
        readings: Sequence[Reading],
        ratios: Ratios,
        planner: Planner | None,
        hold: int,
    ) -> None:
        self._camera, self._gauge, self._ratios, self._planner = probe.camera, gauge, ratios, planner
        self._labeller, self._hold = Labeller(readings), hold
        self._cycle_frames, self._delay_frames = hold * len(readings), probe.delay_frames
        self._writing_s = ratios.times_s
        self._ticks, self._ticked_s = 0, -np.inf  # frames, not counting those that came in a burst
        self._move_due = 0  # the tick by which the times being written must be showing
        self._seen = [self._delay_frames] * len(readings)  # the tick of each slot's latest frame
        self._missing = set(range(len(readings)))  # from the present cycle
        self._proven = False  # whether the labeller's readings have led to a whole cycle
        self._light_changed = False  # in the present cycle
        self._since_misfit: deque[Reading] = deque(maxlen=3 * self._cycle_frames)

    def shots(self) -> Shooting[bool]:
        """Ends when a slot has been missing for too long. True if the light is the cause, not the camera."""
        while self._ticks - min(self._seen) < _CYCLES_UNTIL_LOST * self._cycle_frames + QUEUE_FRAMES:
            frame = self._camera.read()
            self._write_ahead(frame.time_s)
            slot = self._label(self._gauge.read(frame.pixels))
            if slot is not None and self._ratios.settled:
                yield replace(frame, slot=slot, bracket=self._ratios.bracket)
            else:
                yield None
            if slot is not None:
                self._note(slot)
        return self._light_changed

    def _write_ahead(self, arrived_s: float) -> None:
        """Frames that waited in the driver's queue come all at once, and their writes would cancel out."""
        if arrived_s - self._ticked_s < 0.4 / self._camera.mode.fps:
            return
        turn, held = divmod(self._ticks, self._hold)
        if held == 0:
            self._camera.exposure.write(self._writing_s[turn % len(self._writing_s)])
        self._ticks, self._ticked_s = self._ticks + 1, arrived_s

    def _label(self, reading: Reading) -> int | None:
        slot, misfit = self._labeller.match(reading)
        if self._writing_s != self._ratios.times_s:
            shifts = np.log2(self._writing_s) - np.log2(self._ratios.times_s)
            moved = Labeller(self._labeller.readings, shifts.tolist())
            moved_slot, moved_misfit = moved.match(reading)
            if moved_misfit < misfit - SAME_STOPS / 2 or self._ticks > self._move_due:
                self._labeller, slot = moved, moved_slot
                self._ratios.move(self._writing_s)
                self._start_cycle()
        elif slot is None or self._since_misfit:
            self._since_misfit.append(reading)
            if slot is None and self._regrouped():
                slot, _ = self._labeller.match(reading)
        if slot is None:
            self._light_changed |= self._labeller.is_beyond(reading)
        else:
            self._labeller.learn(slot, reading)
        return slot

    def _regrouped(self) -> bool:
        """Strict until a cycle has worked: a camera that blends every frame also gives levels that recur."""
        if len(self._since_misfit) < 2 * self._cycle_frames:
            return False
        tolerance_stops = _ROUNDING_STOPS if self._proven else DISTINCT_STOPS
        if (readings := regroup(self._since_misfit, self._ratios.bracket.ev, tolerance_stops)) is None:
            return False
        self._labeller, self._proven = Labeller(readings), False
        self._seen = [self._ticks] * len(readings)
        self._ratios.forget()
        self._ratios.observe(readings)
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
            self._ratios.observe(self._labeller.readings)
            if self._planner and self._planner.follow(self._labeller.readings):
                self._writing_s = self._planner.times_s
                self._move_due = self._ticks + self._delay_frames + QUEUE_FRAMES + 2 * self._cycle_frames

    def _start_cycle(self) -> None:
        self._missing = set(range(len(self._seen)))
        self._light_changed = False
        self._since_misfit.clear()
