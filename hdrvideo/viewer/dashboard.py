"""What the overlay says, and when."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from hdrvideo.compute import Array
from hdrvideo.stages.stage import Rendered
from hdrvideo.viewer import overlay
from hdrvideo.viewer.canvas import Panel
from hdrvideo.viewer.source import Facts, ViewerSource
from hdrvideo.viewer.views import Views

_REFRESH_S = 0.25  # figures that change faster cannot be read
_NOTICE_S, _NOTICE_S_A_LETTER = 1.2, 0.04
_RATE_SPAN_S = 2.0


class Dashboard(logging.Handler):
    """It is a log handler, so that warnings reach someone who is looking at the window."""

    def __init__(self, source: ViewerSource, views: Views) -> None:
        super().__init__(logging.WARNING)
        self.visible = True
        self._source, self._views = source, views
        self._notice = ("", 0.0)  # and when it goes
        self._shown_s: deque[float] = deque(maxlen=1000)
        self._information: Array | None = None
        self._refreshed_s = -math.inf
        self._drawn: tuple[str, str] = ("", "")

    def emit(self, record: logging.LogRecord) -> None:
        self.notify(record.getMessage())

    def notify(self, text: str) -> None:
        """May be called from any thread."""
        self._notice = (text, time.monotonic() + _NOTICE_S + _NOTICE_S_A_LETTER * len(text))

    def count_frame(self) -> None:
        self._shown_s.append(time.monotonic())

    def refresh(self) -> None:
        self._refreshed_s = -math.inf

    @property
    def is_stale(self) -> bool:
        """Whether it has something new to say, even if the picture has not changed."""
        figures_lag = (
            self.visible and self._is_due and bool(self._shown_s) and self._shown_s[-1] > self._refreshed_s
        )
        return figures_lag or self._drawn != self._messages

    def panels(
        self, rendered: Rendered, captions: Sequence[str], pixel: tuple[int, int] | None, density: float
    ) -> Iterator[Panel]:
        if self.visible:
            if self._information is None or self._is_due:
                self._information = overlay.information(*self._figures(rendered, pixel), density)
                self._refreshed_s = time.monotonic()
            yield Panel(self._information, (0, 0))
        self._drawn = self._messages
        labels = zip((*self._drawn, *captions), ((0.5, 0.92), (1, 0), (0, 1), (1, 1)), strict=False)
        yield from (Panel(overlay.label(text, density), anchor) for text, anchor in labels if text)

    @property
    def _is_due(self) -> bool:
        return time.monotonic() > self._refreshed_s + _REFRESH_S

    @property
    def _messages(self) -> tuple[str, str]:
        text, until_s = self._notice
        return text if time.monotonic() < until_s else "", self._source.badge

    def _figures(self, rendered: Rendered, pixel: tuple[int, int] | None) -> tuple[Facts, np.ndarray | None]:
        height, width = rendered.source.pixels.shape[:2]
        rows, histogram = [("Picture", f"{width}x{height}{self._rate()}"), *self._source.facts()], None
        if rendered.radiance:
            histogram, stops = self._views.histogram()
            tone = self._source.processor.output.tone
            rows += [("Range", f"{stops:.1f} stops"), ("Tone", f"{tone.operator}, {tone.exposure:+.1f} EV")]
            if pixel:
                level, rgb = self._views.value_at(rendered, *pixel)
                rows += [("Cursor", f"{pixel[0]}, {pixel[1]}:  {level}"), ("RGB", rgb)]
        return [*rows, ("Keys", "?")], histogram

    def _rate(self) -> str:
        recent = [time_s for time_s in self._shown_s if time_s > time.monotonic() - _RATE_SPAN_S]
        if len(recent) < 3 or recent[-1] == recent[0]:
            return ""
        return f", {(len(recent) - 1) / (recent[-1] - recent[0]):.1f} frames/s"
