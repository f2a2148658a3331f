"""Cycling through a bracket at the camera's full rate."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hdrvideo.capture.camera import Camera
from hdrvideo.capture.control.histogram import Histogram, HistogramSampler
from hdrvideo.capture.control.labels import DISTINCT_STOPS, SAME_STOPS, Labeller, regroup
from hdrvideo.capture.control.planner import Planner
from hdrvideo.capture.control.ratios import Ratios
from hdrvideo.capture.control.stepper import QUEUE_FRAMES, ExposureStepper
from hdrvideo.capture.control.task import CaptureTask
from hdrvideo.frame import Frame

CYCLES_UNTIL_LOST = 5  # without an exposure; lost writes alone hardly ever last so long
_BURST_INTERVALS = 0.4  # frames that come closer together than this had been waiting in the driver
_GAIN_TOLERANCE_STOPS = 0.2  # a lost write upsets automatic gain, and frames further off would flicker
_ROUNDING_STOPS = 1.3  # how far a camera's rounding may put a step from the one expected


class ExposureWriter:
    """Writes run ahead of the frames by the camera's delay, as none waits for the one before to show.

    Attributes:
        ticks: Frames read, not counting those that came in a burst, whose writes would cancel out.
    """

    def __init__(self, camera: Camera, times_s: Sequence[float], hold: int) -> None:
        self.times_s, self.ticks = tuple(times_s), 0
        self._camera, self._hold, self._ticked_s = camera, hold, -np.inf

    def read(self) -> Frame:
        frame = self._camera.read()
        if frame.time_s - self._ticked_s >= _BURST_INTERVALS / self._camera.mode.fps:
            turn, held = divmod(self.ticks, self._hold)
            if held == 0:
                self._camera.exposure.write(self.times_s[turn % len(self.times_s)])
            self.ticks, self._ticked_s = self.ticks + 1, frame.time_s
        return frame


class Run:
    """An unbroken stretch of cycling.

    No frame is labelled from the writes, so late or lost writes and dropped frames do no harm.

    Attributes:
        has_worked: Whether several cycles in a row came whole.
        light_changed: In the last cycle, so that the light is what ended the run, not the camera.
    """

    def __init__(
        self,
        stepper: ExposureStepper,
        sampler: HistogramSampler,
        histograms: Sequence[Histogram],
        ratios: Ratios,
        planner: Planner | None,
        hold: int,
        has_automatic_gain: bool,
    ) -> None:
        self.has_worked = self.light_changed = False
        self._sampler, self._ratios, self._planner = sampler, ratios, planner
        self._has_automatic_gain = has_automatic_gain
        self._tolerance_stops = _GAIN_TOLERANCE_STOPS if has_automatic_gain else SAME_STOPS
        self._labeller = Labeller(histograms, self._tolerance_stops)
        self._writer = ExposureWriter(stepper.camera, ratios.times_s, hold)
        self._cycle_frames, self._delay_frames = hold * len(histograms), stepper.delay_frames
        self._move_due = 0  # the tick by which the times being written must be showing
        self._seen = [self._delay_frames] * len(histograms)  # the tick of each slot's latest frame
        self._missing = set(range(len(histograms)))  # from the present cycle
        self._whole_cycles = 0  # that the labeller's histograms have led to
        self._whole_at = self._delay_frames  # the tick of the latest that was trusted
        self._unmatched: deque[Histogram] = deque(
            maxlen=3 * self._cycle_frames
        )  # since a frame fitted no slot

    def frames(self) -> CaptureTask[None]:
        """Ends when a slot has been missing for too long, or regrouping has not led to a whole cycle."""
        patience, writer = CYCLES_UNTIL_LOST * self._cycle_frames + QUEUE_FRAMES, self._writer
        while writer.ticks - min(self._seen) < patience and writer.ticks - self._whole_at < 2 * patience:
            frame = writer.read()
            slot = self._label(self._sampler.sample(frame.pixels))
            if slot is not None and self._ratios.settled and self._is_trusted:
                yield replace(frame, slot=slot, bracket=self._ratios.bracket)
            else:
                yield None
            if slot is not None:
                self._note(slot)

    @property
    def _is_trusted(self) -> bool:
        """Under automatic gain the ratios must be seen to repeat before any frame is passed on."""
        return self.has_worked or not self._has_automatic_gain

    def _label(self, histogram: Histogram) -> int | None:
        slot, error = self._labeller.match(histogram)
        if self._writer.times_s != self._ratios.times_s:
            shifts = np.log2(self._writer.times_s) - np.log2(self._ratios.times_s)
            moved = Labeller(self._labeller.histograms, self._tolerance_stops, shifts.tolist())
            moved_slot, moved_error = moved.match(histogram)
            if moved_error < error - SAME_STOPS / 2 or self._writer.ticks > self._move_due:
                self._labeller, slot = moved, moved_slot
                self._ratios.move(self._writer.times_s)
                self._start_cycle()
        elif slot is None or self._unmatched:
            self._unmatched.append(histogram)
            if slot is None and self._regrouped():
                slot, _ = self._labeller.match(histogram)
        if slot is None:
            self.light_changed |= self._labeller.is_beyond(histogram)
        else:
            self._labeller.learn(slot, histogram)
        return slot

    def _regrouped(self) -> bool:
        """Strict until a cycle has worked: a camera that blends every frame also gives levels that recur."""
        if len(self._unmatched) < 2 * self._cycle_frames:
            return False
        tolerance_stops = _ROUNDING_STOPS if self._whole_cycles else DISTINCT_STOPS
        if (histograms := regroup(self._unmatched, self._ratios.bracket.ev, tolerance_stops)) is None:
            return False
        self._labeller, self._whole_cycles = Labeller(histograms, self._tolerance_stops), 0
        self._seen = [self._writer.ticks] * len(histograms)
        self._ratios.forget()
        self._ratios.observe(histograms)
        self._start_cycle()
        return True

    def _note(self, slot: int) -> None:
        self._seen[slot] = self._writer.ticks
        self._missing.discard(slot)
        if self._missing:
            return
        self._whole_cycles += 1
        self.has_worked |= self._whole_cycles >= CYCLES_UNTIL_LOST
        if self._is_trusted:
            self._whole_at = self._writer.ticks
        self._start_cycle()
        if self._writer.times_s == self._ratios.times_s:
            self._ratios.observe(self._labeller.histograms)
            if self._planner and self._planner.follow(self._labeller.histograms):
                self._writer.times_s = self._planner.times_s
                self._move_due = (
                    self._writer.ticks + self._delay_frames + QUEUE_FRAMES + 2 * self._cycle_frames
                )

    def _start_cycle(self) -> None:
        self._missing = set(range(len(self._seen)))
        self.light_changed = False
        self._unmatched.clear()
