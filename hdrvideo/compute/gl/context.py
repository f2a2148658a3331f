"""An OpenGL 3.3 core context: through EGL where there is one, otherwise in a hidden glfw window."""

import ctypes
import os
import sys
import threading
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, Self

from hdrvideo.errors import HdrVideoError

_SOFTWARE_RENDERERS = ("llvmpipe", "softpipe", "swiftshader", "software", "microsoft basic render")


class Context(ABC):
    """Current only inside `with`, which nests. So any thread can use it, without disturbing others."""

    def __init__(self) -> None:
        self._lock, self._depth = threading.RLock(), 0
        self._previous: Any = None

    def __enter__(self) -> Self:
        self._lock.acquire()
        if not self._depth:
            try:
                self._previous = self._make_current()
            except BaseException:
                self._lock.release()
                raise
        self._depth += 1
        return self

    def __exit__(self, *error: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._restore(self._previous)
        self._lock.release()

    @cached_property
    def renderer(self) -> str:
        with self:
            return opengl().glGetString(opengl().GL_RENDERER).decode()

    @property
    def is_software(self) -> bool:
        return any(name in self.renderer.lower() for name in _SOFTWARE_RENDERERS)

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _make_current(self) -> Any:
        """Returns what `_restore` needs."""

    @abstractmethod
    def _restore(self, previous: Any) -> None: ...


def open_context() -> Context:
    """A context with no window to see, on a hardware renderer if there is one."""
    software = None
    for display in _egl_displays():
        with suppress(HdrVideoError):
            context = EglContext(display)
            if not context.is_software:
                if software:
                    software.close()
                return context
            if software:
                context.close()
            software = software or context
    try:
        return software or GlfwContext()
    except HdrVideoError as error:
        driver = "Install a driver (on Debian or Ubuntu: libegl1 libgl1 libgl1-mesa-dri), or use"
        cure = "Use" if sys.platform == "darwin" else driver
        raise HdrVideoError(
            f"the gl back end needs OpenGL 3.3, and {error}. {cure} --backend cpu."
        ) from error


@cache
def opengl() -> Any:
    """PyOpenGL's `GL`. Its calls reach EGL and GLX contexts alike, whichever it chose at import."""
    # GLX's library may be missing; and so may EGL's, which PyOpenGL 3 chooses whenever Wayland is named.
    platform = "egl" if _egl() else "glx" if sys.platform == "linux" else ""
    if is_chosen := bool(platform) and "PYOPENGL_PLATFORM" not in os.environ:
        os.environ["PYOPENGL_PLATFORM"] = platform
    try:
        from OpenGL import GL
    except (ImportError, AttributeError, OSError) as error:
        raise HdrVideoError(f"no OpenGL library could be loaded ({error})") from error
    finally:
        if is_chosen:
            del os.environ["PYOPENGL_PLATFORM"]
    return GL


class GlfwContext(Context):
    """The context of a glfw window, which starts hidden."""

    def __init__(self, size: tuple[int, int] = (16, 16), title: str = "") -> None:
        """`size` is height, width."""
        super().__init__()
        if sys.platform == "darwin" and threading.current_thread() is not threading.main_thread():
            raise HdrVideoError("macOS allows it only on a program's main thread")  # Cocoa would abort
        try:
            import glfw
        except (ImportError, OSError) as error:
            raise HdrVideoError(f"glfw could not be loaded ({error})") from error
        self._glfw: Any = glfw
        with warnings.catch_warnings(action="ignore", category=glfw.GLFWError):
            if not glfw.init():
                raise HdrVideoError("there is no display to open a window on")
            glfw.default_window_hints()
            glfw.window_hint(glfw.CONTEXT_VERSION_MAJOR, 3)
            glfw.window_hint(glfw.CONTEXT_VERSION_MINOR, 3)
            glfw.window_hint(glfw.OPENGL_PROFILE, glfw.OPENGL_CORE_PROFILE)
            glfw.window_hint(glfw.OPENGL_FORWARD_COMPAT, True)
            glfw.window_hint(glfw.SCALE_TO_MONITOR, True)
            glfw.window_hint(glfw.VISIBLE, False)
            self.window = glfw.create_window(size[1], size[0], title, None, None)
        if not self.window:
            raise HdrVideoError("the display offers no OpenGL 3.3 core context")

    def close(self) -> None:
        self._glfw.destroy_window(self.window)

    def _make_current(self) -> Any:
        previous = self._glfw.get_current_context()
        self._glfw.make_context_current(self.window)
        return previous

    def _restore(self, previous: Any) -> None:
        self._glfw.make_context_current(previous or None)


# EGL is called through ctypes: PyOpenGL's own binding is unusable once a program has imported it for GLX.
_OPENGL_API, _DRAW, _READ = 0x30A2, 0x3059, 0x305A
_PLATFORM_DEVICE, _PLATFORM_SURFACELESS = 0x313F, 0x31DD
_RENDERS_OPENGL_OFF_SCREEN = (0x3040, 0x8, 0x3033, 0x1, 0x3038)
_CORE_3_3 = (0x3098, 3, 0x30FB, 3, 0x30FD, 0x1, 0x3038)
_MAX_DEVICES = 16


class EglContext(Context):
    def __init__(self, display: int) -> None:
        super().__init__()
        self._display, self._handle = display, None
        config, count = ctypes.c_void_p(), ctypes.c_int()
        wanted = _attributes(_RENDERS_OPENGL_OFF_SCREEN)
        if _call("eglInitialize", display, None, None) and _call("eglBindAPI", _OPENGL_API):
            _call("eglChooseConfig", display, wanted, ctypes.byref(config), 1, ctypes.byref(count))
        if count.value:
            self._handle = _call(
                "eglCreateContext", display, config, None, _attributes(_CORE_3_3), pointer=True
            )
        if not self._handle:
            raise HdrVideoError("EGL offers no OpenGL 3.3 core context")

    def close(self) -> None:
        _call("eglDestroyContext", self._display, self._handle)  # the display is shared, so it stays

    def _make_current(self) -> Any:
        _call("eglBindAPI", _OPENGL_API)  # each thread has its own choice
        previous = (
            _call("eglGetCurrentDisplay", pointer=True) or self._display,
            _call("eglGetCurrentSurface", _DRAW, pointer=True),
            _call("eglGetCurrentSurface", _READ, pointer=True),
            _call("eglGetCurrentContext", pointer=True),
        )
        if not _call("eglMakeCurrent", self._display, None, None, self._handle):
            raise HdrVideoError(
                "the EGL context cannot be used on a thread that has a window's context current"
            )
        return previous

    def _restore(self, previous: Any) -> None:
        _call("eglMakeCurrent", *previous)


def _egl_displays() -> Iterator[int]:
    if _egl() is None:
        return
    devices, count = (ctypes.c_void_p * _MAX_DEVICES)(), ctypes.c_int()
    _call("eglQueryDevicesEXT", _MAX_DEVICES, devices, ctypes.byref(count))
    places = [
        *((_PLATFORM_DEVICE, device) for device in devices[: count.value]),
        (_PLATFORM_SURFACELESS, None),
    ]
    for platform, device in places:
        if display := _call("eglGetPlatformDisplayEXT", platform, device, None, pointer=True):
            yield display


@cache
def _egl() -> ctypes.CDLL | None:
    if sys.platform == "linux":
        with suppress(OSError):
            return ctypes.CDLL("libEGL.so.1")
    return None


@cache
def _egl_function(name: str, pointer: bool) -> Any:
    library = _egl()
    assert library is not None
    library.eglGetProcAddress.restype = ctypes.c_void_p
    address = library.eglGetProcAddress(name.encode())
    return address and ctypes.CFUNCTYPE(ctypes.c_void_p if pointer else ctypes.c_uint)(address)


def _call(name: str, *arguments: Any, pointer: bool = False) -> Any:
    """Call an EGL function, which returns a pointer or a flag. A missing one fails like any other."""
    function = _egl_function(name, pointer)
    return function and function(*(ctypes.c_void_p(a) if isinstance(a, int) else a for a in arguments))


def _attributes(values: tuple[int, ...]) -> Any:
    return (ctypes.c_int * len(values))(*values)
