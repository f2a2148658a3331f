"""A command in a real window on a virtual display, worked by keyboard and mouse and judged by screenshots."""

import os
import shutil
import subprocess
import time
from contextlib import contextmanager

import numpy as np
from PIL import ImageGrab

from tests.conftest import unavailable
from tests.jobs.footage import launch, wait_until


@contextmanager
def virtual_display(width, height):
    for program in ("Xvfb", "xdotool"):
        if not shutil.which(program):
            unavailable(f"{program} is not installed")
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-nolisten",
        "tcp",
        "-noreset",
        "-screen",
        "0",
        f"{width}x{height}x24",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield f":{server.stdout.readline().strip()}"
        finally:
            server.terminate()


class Desktop:
    def __init__(self, display, process):
        self.display, self.process = display, process
        wait_until(lambda: process.poll() is not None or time.sleep(0.1) or self._find())
        assert process.poll() is None, process.stderr.read()
        self.window = self._find()
        self.do("windowmove", self.window, 0, 0, "windowfocus", self.window)

    def do(self, *words):
        command, environment = ["xdotool", *map(str, words)], os.environ | {"DISPLAY": self.display}
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60).stdout

    def press(self, *keys):
        self.do("key", *keys)

    def screenshot(self):
        place = dict(line.split("=") for line in self.do("getwindowgeometry", "--shell", self.window).split())
        assert place, self.process.communicate(timeout=60)[1]
        x, y, width, height = (int(place[name]) for name in ("X", "Y", "WIDTH", "HEIGHT"))
        return np.array(ImageGrab.grab(xdisplay=self.display), int)[y : y + height, x : x + width]

    def sees(self, condition):
        """Wait for a screenshot that meets the condition, and return it."""
        deadline = time.monotonic() + 120
        while not condition(picture := self.screenshot()):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        return picture

    def quit(self):
        """Returns what the command said."""
        self.press("q")
        said = self.process.communicate(timeout=120)[1]
        assert self.process.returncode == 0, said
        return said

    def _find(self):
        return self.do("search", "--onlyvisible", "--name", "hdrvideo").strip()


@contextmanager
def opened(display, *words, **options):
    environment = {name: value for name, value in os.environ.items() if "WAYLAND" not in name}
    environment |= {"DISPLAY": display, "XDG_SESSION_TYPE": "x11"}
    with launch(*words, env=environment, **options) as process:
        try:
            yield Desktop(display, process)
        finally:
            process.kill()
