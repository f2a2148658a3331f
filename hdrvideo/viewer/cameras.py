"""A live camera and the demo, as the viewer watches them."""

import time
from collections import deque
from dataclasses import replace
from statistics import median

from hdrvideo.capture.simulated.camera import EXPOSURES_S
from hdrvideo.jobs.demo import RATE, Demo
from hdrvideo.jobs.live.session import Live
from hdrvideo.media.encoding import CODECS
from hdrvideo.stages.stage import Rendered
from hdrvideo.viewer.saving import dated_name
from hdrvideo.viewer.source import (
    WAIT_S,
    Actions,
    Facts,
    ViewerSource,
    clock_label,
    exposures_row,
    merge_actions,
    merge_facts,
)


class LiveSource(ViewerSource):
    def __init__(self, live: Live) -> None:
        self.processor, self._live = live.processor, live
        self._delays_s: deque[float] = deque(maxlen=30)

    def advance(self) -> Rendered | None:
        if rendered := self._live.step(WAIT_S):
            self._delays_s.append(self._live.delay_s)
        return rendered

    def actions(self) -> Actions:
        return merge_actions(self._live.merger) | {"record": self._record}

    def facts(self) -> Facts:
        live = self._live
        if live.bracket is None:
            return [("Exposures", "plain picture" if live.given_up else "setting up…")]
        delay = [] if live.feed.device.is_stream else [("Delay", f"{1000 * median(self._delays_s):.0f} ms")]
        stops = ("Exposures", f"{'  '.join(f'{stop:g}' for stop in live.bracket.ev)} EV")
        times_s = live.bracket.exposures_s
        return [*delay, exposures_row(times_s) if times_s else stops, *merge_facts(live.merger)]

    @property
    def finished(self) -> bool:
        return self._live.finished

    @property
    def badge(self) -> str:
        live = self._live
        if live.merger.is_starting:
            return "Preparing the merge… The first run takes longest."
        return f"● {clock_label(live.recorder.length_s)}" if live.recorder else ""

    def _record(self, _: int) -> str:
        if recorder := self._live.recorder:
            self._live.stop_recording()
            return f"Stopped recording {recorder.path}"
        encoding = replace(self._live.settings.encoding, bits=None)
        path = dated_name(CODECS[encoding.codec_name].endings[0])
        self._live.start_recording(path, encoding)
        return f"Recording {path}"


class DemoSource(ViewerSource):
    """No faster than the simulated camera. Every frame is shown, since every frame is written."""

    def __init__(self, demo: Demo) -> None:
        self.processor, self._demo = demo.processor, demo
        self._due_s = 0.0

    def advance(self) -> Rendered | None:
        time.sleep(max(self._due_s - time.monotonic(), 0))
        self._due_s = max(self._due_s, time.monotonic() - WAIT_S) + 1 / RATE
        return self._demo.step()

    def actions(self) -> Actions:
        return merge_actions(self._demo.compositor)

    def facts(self) -> Facts:
        return [exposures_row(EXPOSURES_S), *merge_facts(self._demo.compositor)]

    @property
    def finished(self) -> bool:
        return self._demo.finished
