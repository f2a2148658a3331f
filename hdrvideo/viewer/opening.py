"""A window, if one is wanted and can be had, and the Kernel that suits it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hdrvideo.compute import Kernel
from hdrvideo.compute.kernel import BACKENDS, passes_self_test
from hdrvideo.errors import HdrVideoError, check_choice

if TYPE_CHECKING:
    from hdrvideo.viewer.window import Window

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Screen:
    """`problem` says why there is no window, if one was wanted."""

    kernel: Kernel
    window: "Window | None"
    problem: str | None


@contextmanager
def open_screen(backend: str, size: tuple[int, int] | None, title: str) -> Iterator[Screen]:
    """`size` is height, width, or None for no window. On gl the Kernel draws in the window's own context."""
    check_choice("backend", backend, BACKENDS)
    with ExitStack() as stack:
        window, problem = None, None
        if size:
            try:
                window = stack.enter_context(closing(_open_window(size, title)))
            except HdrVideoError as error:
                problem = str(error)
        if window and (backend == "gl" or (backend == "auto" and _is_worth_using(window))):
            kernel = Kernel._on(window.engine)
        else:
            kernel = stack.enter_context(Kernel("cpu" if window else backend))
        log.info("Back end: %s", kernel)
        yield Screen(kernel, window, problem)


def _is_worth_using(window: "Window") -> bool:
    return not window.engine.context.is_software and passes_self_test(window.engine)


def _open_window(size: tuple[int, int], title: str) -> "Window":
    from hdrvideo.compute.gl.context import GlfwContext

    context = GlfwContext(size, title)  # first, so that a machine with no display never loads OpenGL
    from hdrvideo.viewer.window import Window

    window = Window(context)
    window.events()  # so that it has its true size
    window.show_starting()
    window.swap()
    return window
