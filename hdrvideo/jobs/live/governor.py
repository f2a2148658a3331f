"""Trading quality for speed when the machine cannot keep up with the camera, and back when it can."""

import logging
import math
from dataclasses import replace
from statistics import median
from typing import Any

from hdrvideo.stages.composite import Compositing

log = logging.getLogger(__name__)

# The best first: motion, quality, and what the user is told.
_LEVELS: tuple[tuple[str, Any, str], ...] = (
    ("flow", "preview", "full motion alignment"),
    ("flow", "draft", "coarser motion alignment"),
    ("reject", "draft", "no motion alignment, so moving things are noisier"),
)
# A load is the time spent on a frame over the frame interval.
_OVERLOADED = 0.95  # above this, ordinary jitter loses frames
_SPARE = 0.7  # below this the next level up may fit, and is tried
_WINDOW_S, _FEWEST_FRAMES = 1.0, 5  # of which the median is taken, so that one stall changes nothing
_FIRST_WAIT_S, _LONGEST_WAIT_S = 4.0, 120.0  # before stepping up; each try that fails loses frames


class Governor:
    """It lets go for good once the motion setting is not the one that it chose."""

    def __init__(self) -> None:
        self._level, self._is_active = 0, True
        self._loads: list[float] = []
        self._window_s, self._changed_s, self._raised_s = math.inf, -math.inf, -math.inf
        self._wait_s = _FIRST_WAIT_S

    def observe(self, settings: Compositing, load: float, now_s: float) -> Compositing:
        """Take in one frame that was merged with `settings`, and give those for the next."""
        self._is_active &= settings.motion == _LEVELS[self._level][0]
        self._loads.append(load)
        self._window_s = min(self._window_s, now_s)
        if now_s - self._window_s < _WINDOW_S or len(self._loads) < _FEWEST_FRAMES:
            return settings
        load, self._loads, self._window_s = median(self._loads), [], math.inf
        if not self._is_active:
            return settings
        if load > _OVERLOADED and self._level < len(_LEVELS) - 1:
            has_failed = now_s - self._raised_s < _FIRST_WAIT_S
            self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S) if has_failed else _FIRST_WAIT_S
            self._level += 1
            cure = "A smaller picture or a lower frame rate needs less."
            level = logging.INFO if has_failed else logging.WARNING  # a try that fails is no news
            log.log(level, "This computer cannot keep up: using %s. %s", _LEVELS[self._level][2], cure)
        elif load < _SPARE and self._level > 0 and now_s - self._changed_s >= self._wait_s:
            self._level, self._raised_s = self._level - 1, now_s
            log.info("There is time to spare again: using %s.", _LEVELS[self._level][2])
        else:
            return settings
        self._changed_s = now_s
        motion, quality, _ = _LEVELS[self._level]
        return replace(settings, motion=motion, quality=quality)
