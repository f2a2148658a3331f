"""The viewer's loop: events in, the source's next frame, and a picture out when anything has changed."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext

import numpy as np

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.stages.output import in_rec709
from hdrvideo.stages.stage import Rendered
from hdrvideo.viewer import overlay
from hdrvideo.viewer.canvas import Panel
from hdrvideo.viewer.dashboard import Dashboard
from hdrvideo.viewer.keys import ACTION_OF_KEY, help_rows
from hdrvideo.viewer.placement import Placement
from hdrvideo.viewer.saving import save_snapshot
from hdrvideo.viewer.source import WAIT_S, Actions, ViewerSource
from hdrvideo.viewer.standby import Standby
from hdrvideo.viewer.tone_keys import ToneKeys
from hdrvideo.viewer.views import Captioned, Views, warm_up_steps
from hdrvideo.viewer.window import Event, Window

log = logging.getLogger(__name__)

_ZOOM_STEP = 2**0.25


def watch(window: Window, source: ViewerSource, *, is_live: bool = False) -> None:
    """Until the source has finished or the window is closed. A live one never waits for the display."""
    with Viewer(window, source, is_live) as viewer:
        while not (window.closing or source.finished):
            viewer.turn()
    window.hide()  # finishing a file can take a while


class Viewer(ExitStack):
    def __init__(self, window: Window, source: ViewerSource, is_live: bool = False) -> None:
        super().__init__()
        self._window, self._source = window, source
        self._views, self._tone = (
            Views(source.processor.kernel, source.processor.output),
            ToneKeys(source.processor.output),
        )
        self._placement, self._dashboard = Placement(source.pixel_aspect), Dashboard(source, self._views)
        blank = Frame(np.zeros((9, 16, 3), np.uint8))
        self._rendered = self._blank = Rendered(blank, shown=blank.codes)
        self._pictures: list[Captioned] = []
        self._helping, self._divider = False, 0.5
        self._actions = self._own_actions() | self._tone.actions() | source.actions()
        logging.getLogger("hdrvideo").addHandler(self._dashboard)
        self.callback(logging.getLogger("hdrvideo").removeHandler, self._dashboard)
        self._saver = self.enter_context(ThreadPoolExecutor(1, "hdrvideo-snapshot"))
        if source.processor.kernel.backend == "cpu":
            self._warm_up()
        self._waiting: AbstractContextManager[None] = (
            nullcontext()
        )  # round each call that the display can hold up
        if is_live:
            window.set_vsync(False)
            self._waiting = self.enter_context(closing(Standby(self._advance_unseen)))

    def turn(self) -> None:
        with self._waiting:
            events = self._window.events()
        for event in events:
            self._handle(event)
        if self._advance() or events or self._dashboard.is_stale:
            self._draw()
            with self._waiting:
                self._window.swap()

    def _advance(self) -> bool:
        if self._source.finished or not (rendered := self._source.advance()):
            return False
        self._rendered, self._pictures = rendered, []
        self._dashboard.count_frame()
        return True

    def _advance_unseen(self) -> None:
        if not self._advance() and self._source.finished:
            time.sleep(WAIT_S)

    def _handle(self, event: Event) -> None:
        self._dashboard.refresh()
        if event.kind == "press":
            self._press(event.key)
        elif event.kind == "release" and self._views.comparing:
            self._views.comparing, self._pictures = False, []
        elif event.kind == "wheel":
            self._dashboard.notify(self._zoom(event.amount[1]))
        elif event.kind == "drag":
            self._placement.pan(np.array(event.amount))
        elif event.kind == "right drag":
            self._divider = min(max(event.amount[0] / self._window.size[0], 0), 1)

    def _press(self, key: str) -> None:
        action, number = ACTION_OF_KEY.get(key, ("", 0))
        if action not in self._actions:
            return
        output, tone = self._source.processor.output, self._source.processor.output.tone
        try:
            if notice := self._actions[action](number):
                self._dashboard.notify(notice)
        except HdrVideoError as error:
            log.warning("%s", error)
        if self._rendered.radiance and output.tone != tone:
            self._rendered = self._source.processor.shown(self._rendered)
        self._pictures = []

    def _draw(self) -> None:
        window, placement = self._window, self._placement
        if self._rendered is self._blank:
            window.show_starting()
            return
        pictures = self._pictures = self._pictures or self._views.pictures(self._rendered)
        placement.resize(window.size, np.array(self._rendered.source.pixels.shape[1::-1]))
        pixel = None if window.cursor is None else placement.pixel_at(window.cursor)
        captions = [picture.caption for picture in pictures]
        panels = list(self._dashboard.panels(self._rendered, captions, pixel, window.density))
        if self._helping:
            keys = overlay.key_help(help_rows(self._actions), window.density, tuple(window.size))
            panels = [Panel(keys, (0.5, 0.5))]
        window.draw([side.picture for side in pictures], placement, self._divider, panels)

    def _warm_up(self) -> None:
        def run() -> None:
            steps = warm_up_steps(self._source.processor.kernel, self._source.processor.output.tone)
            while not over.is_set() and next(steps, None) is not None:
                pass

        over = threading.Event()
        self.enter_context(ThreadPoolExecutor(1, "hdrvideo-warm-up")).submit(run)
        self.callback(over.set)

    def _own_actions(self) -> Actions:
        views, window = self._views, self._window
        actions: Actions = {
            "result": lambda _: setattr(views, "view", "result"),
            "split": lambda _: setattr(views, "view", "split"),
            "exposures": self._exposures,
            "false_colour": lambda _: setattr(views, "view", "false colour"),
            "compare": lambda _: setattr(views, "comparing", True),
            "clip": lambda _: setattr(views, "clipped", not views.clipped),
            "normalise": self._normalise,
            "reset": self._reset,
            "zoom": self._zoom,
            "pan": lambda _: None,  # by the mouse alone
            "fit": self._fit,
            "full_screen": self._full_screen,
            "snapshot": self._snapshot,
            "information": lambda _: setattr(self._dashboard, "visible", not self._dashboard.visible),
            "help": lambda _: setattr(self, "_helping", not self._helping),
            "quit": lambda _: window.ask_to_close(),
        }
        return actions | ({"map": lambda _: setattr(views, "view", "map")} if self._source.expands else {})

    def _exposures(self, _: int) -> None:
        if self._views.view == "exposure":
            self._views.next_exposure(self._rendered)
        self._views.view = "exposure"

    def _normalise(self, _: int) -> str | None:
        return self._tone.normalise() if self._rendered.radiance else None

    def _reset(self, _: int) -> str:
        self._tone.reset()
        self._views.clipped = False
        return "Tone reset"

    def _zoom(self, steps: float) -> str:
        self._placement.set_zoom(self._placement.zoom * _ZOOM_STEP**steps, self._window.cursor)
        return f"Zoom: {self._placement.zoom:.0%}"

    def _fit(self, fitted: int) -> str:
        self._placement.set_zoom(None if fitted else 1.0)
        return f"Zoom: {self._placement.zoom:.0%}"

    def _full_screen(self, toggle: int) -> None:
        """Esc puts the help away first."""
        if toggle or not self._helping:
            self._window.set_full_screen(bool(toggle) and not self._window.is_full_screen)
        else:
            self._helping = False

    def _snapshot(self, _: int) -> None:
        rendered, processor = self._rendered, self._source.processor
        assert rendered.shown
        shown = rendered.shown.numpy()
        radiance = rendered.radiance and in_rec709(rendered.radiance, rendered.primaries)
        light = processor.kernel.run(radiance).numpy() if radiance else None
        self._saver.submit(lambda: self._dashboard.notify(save_snapshot(shown, light)))
