"""The glfw window, with its input as a list of events. Lengths are framebuffer pixels."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import glfw
import numpy as np

from hdrvideo.compute import Array
from hdrvideo.compute.gl.context import GlfwContext
from hdrvideo.compute.gl.engine import GlEngine
from hdrvideo.viewer import overlay
from hdrvideo.viewer.canvas import Canvas, Panel
from hdrvideo.viewer.placement import Placement

_NAMED_KEYS = {
    glfw.KEY_LEFT: "Left",
    glfw.KEY_RIGHT: "Right",
    glfw.KEY_BACKSPACE: "Backspace",
    glfw.KEY_ESCAPE: "Esc",
}
_SMALLEST, _ROOMY = (480, 270), (1280, 800)
_CRAMPED_HEIGHT, _LEAST_SHRINKING = 540, 0.75
_SHARE_OF_MONITOR = 0.85


class Event(NamedTuple):
    """`kind` is "press" or "release" of a key, "wheel", "drag", "right drag", or "changed" for all else."""

    kind: str
    key: str = ""
    amount: tuple[float, float] = (0, 0)


class Window:
    """It owns `context`. Use it on the main thread.

    Attributes:
        cursor: x and y from the top left, or None outside the window.
    """

    def __init__(self, context: GlfwContext) -> None:
        self.engine, self._handle = GlEngine(context), context.window
        self.cursor: np.ndarray | None = None
        self._events: list[Event] = []
        self._windowed: tuple[int, ...] = ()  # the place to go back to, while full screen
        with context:
            self._canvas = Canvas(self.engine)
        # Wayland never tears, and there a swap with vsync does not return while the window is hidden.
        self.set_vsync(glfw.get_platform() != glfw.PLATFORM_WAYLAND)
        self._fit_monitor()
        self._listen()
        glfw.show_window(self._handle)

    @property
    def size(self) -> np.ndarray:
        """Width and height."""
        return np.maximum(glfw.get_framebuffer_size(self._handle), 1)

    @property
    def density(self) -> float:
        """The overlay's scale: 2 on a screen with twice the usual pixels to the inch, less when cramped."""
        screen = float(glfw.get_window_content_scale(self._handle)[0]) or 1.0
        return min(max(float(self.size[1]) / _CRAMPED_HEIGHT, _LEAST_SHRINKING * screen), screen)

    @property
    def closing(self) -> bool:
        return bool(glfw.window_should_close(self._handle))

    @property
    def is_full_screen(self) -> bool:
        return bool(self._windowed)

    def events(self) -> list[Event]:
        """What has happened since the last call."""
        glfw.poll_events()
        events, self._events = self._events, []
        return events

    def set_vsync(self, wanted: bool) -> None:
        with self.engine.context:
            glfw.swap_interval(int(wanted))

    def ask_to_close(self) -> None:
        glfw.set_window_should_close(self._handle, True)

    def hide(self) -> None:
        glfw.hide_window(self._handle)

    def set_full_screen(self, wanted: bool) -> None:
        if wanted and not self._windowed and glfw.get_primary_monitor():
            with warnings.catch_warnings(action="ignore", category=glfw.GLFWError):  # Wayland has no position
                self._windowed = (*glfw.get_window_pos(self._handle), *glfw.get_window_size(self._handle))
            monitor = self._monitor()
            mode = glfw.get_video_mode(monitor)
            glfw.set_window_monitor(self._handle, monitor, 0, 0, *mode.size, mode.refresh_rate)
        elif self._windowed and not wanted:
            no_monitor: Any = None
            x, y, width, height = self._windowed
            glfw.set_window_monitor(self._handle, no_monitor, x, y, width, height, glfw.DONT_CARE)
            self._windowed = ()

    def draw(
        self, pictures: Sequence[Array], place: Placement, divider: float, panels: Iterable[Panel]
    ) -> None:
        """Two pictures lie either side of `divider`, which is a share of the window's width."""
        with self.engine.context:
            self._canvas.draw(self.size, self.density, pictures, place, divider, panels)

    def swap(self) -> None:
        """Show what was drawn."""
        with self.engine.context:
            glfw.swap_buffers(self._handle)

    def show_starting(self) -> None:
        """In place of a picture, until there is one."""
        label = overlay.label("Starting… The first run compiles, which can take a minute.", self.density)
        self.draw([], Placement(1.0), 0, [Panel(label, (0.5, 0.5))])

    def close(self) -> None:
        self.engine.close()

    def _monitor(self) -> Any:
        """The one whose middle is nearest to the window's."""
        middle = np.add(self._windowed[:2], np.divide(self._windowed[2:], 2))

        def distance(monitor: Any) -> float:
            x, y, width, height = glfw.get_monitor_workarea(monitor)
            return float(np.hypot(*(middle - (x + width / 2, y + height / 2))))

        return min(glfw.get_monitors(), key=distance)

    def _fit_monitor(self) -> None:
        """A large picture is reduced to fit, and a small one enlarged by a whole number."""
        size = np.array(glfw.get_window_size(self._handle))
        if monitor := glfw.get_primary_monitor():
            room = _SHARE_OF_MONITOR * np.array(glfw.get_monitor_workarea(monitor)[2:])
            enlarging = max(min(np.minimum(room, _ROOMY) // size), 1)
            size = size * min(enlarging, *(room / size))
        glfw.set_window_size(self._handle, *np.maximum(size, _SMALLEST).astype(int).tolist())
        glfw.set_window_size_limits(self._handle, *_SMALLEST, glfw.DONT_CARE, glfw.DONT_CARE)

    def _listen(self) -> None:
        glfw.set_char_callback(self._handle, self._typed)
        glfw.set_key_callback(self._handle, self._keyed)
        glfw.set_cursor_pos_callback(self._handle, self._moved)
        glfw.set_cursor_enter_callback(self._handle, self._crossed)
        glfw.set_scroll_callback(self._handle, lambda _, x, y: self._note("wheel", amount=(x, y)))
        glfw.set_framebuffer_size_callback(self._handle, lambda *_: self._note("changed"))
        glfw.set_window_refresh_callback(self._handle, lambda _: self._note("changed"))

    def _note(self, kind: str, key: str = "", amount: tuple[float, float] = (0, 0)) -> None:
        self._events.append(Event(kind, key, amount))

    def _typed(self, _: object, code: int) -> None:
        """Keys go by the character they type, so that punctuation works on every layout."""
        self._note("press", "Space" if chr(code) == " " else chr(code))

    def _keyed(self, _: object, key: int, scancode: int, action: int, modifiers: int) -> None:
        if action == glfw.RELEASE:
            self._note("release")
        elif key in _NAMED_KEYS:
            self._note("press", _NAMED_KEYS[key])
        elif modifiers & (glfw.MOD_CONTROL | glfw.MOD_SUPER) and not modifiers & glfw.MOD_ALT:
            is_digit = glfw.KEY_0 <= key <= glfw.KEY_9  # some layouts have other signs there, unshifted
            self._note("press", f"Ctrl+{chr(key) if is_digit else glfw.get_key_name(key, scancode)}")

    def _moved(self, _: object, x: float, y: float) -> None:
        now = np.array([x, y]) * self.size / np.maximum(glfw.get_window_size(self._handle), 1)
        across, down = now - (now if self.cursor is None else self.cursor)
        self.cursor = now
        if glfw.get_mouse_button(self._handle, glfw.MOUSE_BUTTON_LEFT):
            self._note("drag", amount=(across, down))
        elif glfw.get_mouse_button(self._handle, glfw.MOUSE_BUTTON_RIGHT):
            self._note("right drag", amount=(now[0], now[1]))
        else:
            self._note("changed")

    def _crossed(self, _: object, entered: int) -> None:
        if not entered:
            self.cursor = None
            self._note("changed")
