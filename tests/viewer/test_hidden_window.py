"""Nothing that records waits for the display."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from tempfile import TemporaryDirectory

import pytest

from hdrvideo.compute import Kernel
from hdrvideo.compute.gl import context
from hdrvideo.errors import HdrVideoError
from hdrvideo.viewer.standby import Standby
from tests.conftest import unavailable
from tests.jobs.footage import launch, wait_until
from tests.viewer.desktop import virtual_display

LIVE = [
    "live",
    "--camera=sim",
    "--resolution=96x54",
    "--times=1/2000,1/250",
    "--profile=srgb",
    "--motion=off",
]

# Minimises the window once it has shown a few frames.
MINIMISING = """
import glfw, itertools, pathlib

def swap(window, swap=glfw.swap_buffers, swaps=itertools.count()):
    assert glfw.get_platform() == glfw.PLATFORM_WAYLAND
    if next(swaps) == 5:
        glfw.iconify_window(window)
        pathlib.Path("minimised").touch()
    swap(window)

glfw.swap_buffers = swap
"""


@contextmanager
def under_weston(folder, *words, before=""):
    """Gives the compositor's process and the command's.

    Weston draws to a virtual X display. Its headless back end has no seat, without which glfw 3.4 crashes.
    """
    if not shutil.which("weston"):
        unavailable("weston is not installed")
    with (
        virtual_display(640, 480) as display,
        TemporaryDirectory() as runtime,
    ):  # a socket's path must be short
        environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
        environment |= {"XDG_RUNTIME_DIR": runtime, "WAYLAND_DISPLAY": "test", "XDG_SESSION_TYPE": "wayland"}
        command = [
            "weston",
            "--backend=x11-backend.so",
            "--use-pixman",
            "--socket=test",
            "--no-config",
            "--idle-time=0",
        ]
        with subprocess.Popen(
            command, env=environment | {"DISPLAY": display}, stderr=subprocess.DEVNULL
        ) as weston:
            try:
                wait_until(lambda: "test" in os.listdir(runtime))  # noqa: PTH208
                with launch(*words, before=before, env=environment, cwd=folder) as process:
                    try:
                        yield weston, process
                    finally:
                        process.kill()
            finally:
                weston.send_signal(signal.SIGCONT)
                weston.terminate()


def records_more(folder, process):
    before = len(list(folder.glob("*.png")))
    wait_until(lambda: len(list(folder.glob("*.png"))) > before + 20 or process.poll() is not None)
    assert process.poll() is None, process.stderr.read()


@pytest.mark.parametrize("backend", ["cpu", "gl"])
def test_a_minimised_wayland_window_stops_neither_recording_nor_sigterm(tmp_path, backend):
    with under_weston(tmp_path, *LIVE, "--backend", backend, "-o", "%05d.png", before=MINIMISING) as (
        _,
        process,
    ):
        records_more(tmp_path, process)
        assert (tmp_path / "minimised").exists()
        process.terminate()
        assert process.wait(60) == 128 + signal.SIGTERM


def test_recording_goes_on_while_the_compositor_is_frozen(tmp_path):
    with under_weston(tmp_path, *LIVE, "--backend", "cpu", "-o", "%05d.png") as (weston, process):
        records_more(tmp_path, process)
        weston.send_signal(signal.SIGSTOP)
        records_more(tmp_path, process)


def test_the_standby_works_only_while_its_maker_waits_and_passes_errors_on():
    threads = []

    def work():
        threads.append(threading.current_thread())
        if len(threads) == 3:
            raise HdrVideoError("the cable is out")

    with closing(Standby(work)) as standby:
        threading.Event().wait(0.1)
        assert not threads
        with pytest.raises(HdrVideoError, match="cable"), standby:
            wait_until(lambda: len(threads) == 3)
    assert threading.current_thread() not in threads


def test_on_macos_glfw_is_not_started_off_the_main_thread(monkeypatch):
    Kernel("cpu")  # loads the compiler for the real platform
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(context, "_egl", lambda: None)
    monkeypatch.setitem(sys.modules, "glfw", object())  # any use of it fails
    with ThreadPoolExecutor(1) as other:
        assert other.submit(Kernel, "auto").result().backend == "cpu"
        with pytest.raises(HdrVideoError, match=r"main thread\. Use --backend cpu"):
            other.submit(Kernel, "gl").result()
