"""Work on a camera that passes its frames on while it lasts, and what is done when it fails."""

import logging
import threading
from collections.abc import Callable, Generator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from typing import TypeVar

from hdrvideo.capture.camera import Camera
from hdrvideo.frame import Frame

log = logging.getLogger(__name__)

Result = TypeVar("Result")
# Yields once for each frame read: the frame, or None if it is not fit to show.
CaptureTask = Generator[Frame | None, None, Result]

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 2.0, 60.0  # each try flashes the picture, so they become rarer


class BracketingFailed(Exception):
    """The message gives the cause and the cure."""


def retried(camera: Camera, attempt: Callable[[], CaptureTask[Result]]) -> CaptureTask[Result]:
    """After each failure, say why and give the plain picture on automatic exposure for a while."""
    problem, pause_s = "", _FIRST_PAUSE_S
    while True:
        with closing(attempt()) as task:
            try:
                while True:
                    if (frame := next(task)) and frame.bracket:
                        problem, pause_s = "", _FIRST_PAUSE_S
                    yield replace(frame, bracketing_failed=True) if frame and problem else frame
            except StopIteration as end:
                return end.value
            except BracketingFailed as failure:
                if str(failure) != problem:
                    log.warning("Showing the plain picture: %s", problem := str(failure))
        camera.exposure.restore()
        for _ in range(round(pause_s * camera.mode.fps)):
            yield replace(camera.read(), bracketing_failed=True)
        if camera.device.exposure_range_s:
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


def in_background(work: Callable[[], Result], meanwhile: Callable[[], Frame | None]) -> CaptureTask[Result]:
    """Nothing waits for the work if the task is closed, so the camera is put back at once."""
    result: Future[Result] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, name="hdrvideo-calibration").start()
    while not result.done():
        yield meanwhile()
    return result.result()


def finished(task: CaptureTask[Result]) -> Result:
    """Run it with nobody watching."""
    try:
        while True:
            next(task)
    except StopIteration as end:
        return end.value
