"""Keeping OpenCV's own messages from the user."""

from collections.abc import Iterator
from contextlib import contextmanager

import cv2


@contextmanager
def opencv_silenced() -> Iterator[None]:
    """It would print a warning for each unknown TIFF tag, and each camera that is missing or gone."""
    logger = getattr(cv2.utils, "logging", cv2)  # where these two functions are depends on the release
    level = logger.getLogLevel()
    logger.setLogLevel(0)
    try:
        yield
    finally:
        logger.setLogLevel(level)
