"""Exposure through OpenCV's DirectShow and Media Foundation back ends, which count in whole stops."""

import math
import threading

import cv2

# OpenCV cannot ask for the range. Ratios are measured, so a camera with a narrower one does no harm.
ASSUMED_RANGE_S = (2.0**-13, 2.0**-2)


class WindowsExposure:
    """`camera.ExposureControl` on Windows."""

    def __init__(self, capture: cv2.VideoCapture, backend: int) -> None:
        self._capture, self._backend = capture, backend
        self._found: dict[int, float] = {}
        self._guard = threading.Lock()

    def nearest_s(self, time_s: float) -> float:
        return min(max(2.0 ** round(math.log2(time_s)), ASSUMED_RANGE_S[0]), ASSUMED_RANGE_S[1])

    def lock(self) -> None:
        with self._guard:
            self._found.setdefault(cv2.CAP_PROP_EXPOSURE, self._capture.get(cv2.CAP_PROP_EXPOSURE))
            for switch in (cv2.CAP_PROP_AUTO_EXPOSURE, cv2.CAP_PROP_AUTO_WB):
                # One that cannot be read gives -1, and is taken to be on, as cameras start.
                self._found.setdefault(switch, float(self._capture.get(switch) != 0))
            self._capture.set(cv2.CAP_PROP_AUTO_WB, 0)
            if self._backend == cv2.CAP_DSHOW:  # Media Foundation turns manual when a time is written
                self._capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, 0)

    def write(self, time_s: float) -> None:
        with self._guard:
            if self._found:
                self._capture.set(cv2.CAP_PROP_EXPOSURE, math.log2(self.nearest_s(time_s)))

    def restore(self) -> None:
        """The time first, which leaves the mode manual. Writing "manual" as well would change the time."""
        with self._guard:
            for control, value in self._found.items():
                if value or control != cv2.CAP_PROP_AUTO_EXPOSURE:
                    self._capture.set(control, value)
            self._found.clear()
