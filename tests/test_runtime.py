"""Awkward surroundings. Each needs a process of its own, because libraries decide such things once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hdrvideo.media.stills.radiance import write_radiance
from tests.conftest import unavailable
from tests.jobs.footage import bracketed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the surroundings are Linux's")

DOUBLING = """
import numpy as np
from hdrvideo.compute import Array, Kernel, Queue

def doubles(backend):
    with Kernel(backend) as kernel:
        twice = kernel.run(Queue(lambda value: 2 * value)(Array(np.full((4, 4), 0.25, np.float32))))
        assert (twice.numpy() == 0.5).all()
        return kernel.backend
"""


def without(*libraries):
    """Statements that hide shared libraries from ctypes, as if they were not installed."""
    return f"""
import ctypes

def load(library, name, *others, load=ctypes.CDLL.__init__, **options):
    if any(part in str(name) for part in {libraries}):
        raise OSError(f"{{name}}: cannot open shared object file")
    load(library, name, *others, **options)

ctypes.CDLL.__init__ = load
"""


def python(code, folder=None, **variables):
    """Run with no display, unless one is given. Returns all that it printed."""
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "PYOPENGL_PLATFORM", "XDG_SESSION_TYPE")
    environment = {name: value for name, value in os.environ.items() if name not in hidden} | variables
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=folder, capture_output=True, text=True, timeout=300
    )
    if "the gl back end needs OpenGL 3.3" in done.stderr and not has_gl():
        unavailable("there is no OpenGL driver")
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def has_gl():
    from ctypes.util import find_library

    return bool(find_library("EGL") and find_library("GL"))


@pytest.fixture(scope="module")
def display():
    if not shutil.which("Xvfb"):
        unavailable("Xvfb is not installed")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "64x64x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@pytest.mark.parametrize("first", ["", "import OpenGL.GL"], ids=["no display", "OpenGL imported first"])
def test_gl_needs_no_display(first):
    assert python(f"{first}\n{DOUBLING}\nprint(doubles('gl'))") == "gl\n"


@pytest.mark.parametrize(
    "first", ["", "import OpenGL.GL", without("libEGL")], ids=["as it is", "OpenGL imported first", "no EGL"]
)
def test_a_stale_wayland_display_under_x11(display, first):
    window = """
from hdrvideo.compute.gl.context import GlfwContext
print(doubles("gl"), bool(GlfwContext(title="window").renderer))
"""
    printed = python(f"{first}\n{DOUBLING}{window}", DISPLAY=display, WAYLAND_DISPLAY="hdrvideo-test-absent")
    assert printed.startswith("gl True\n")


def test_with_no_gl_at_all_auto_says_so_and_gl_is_refused(tmp_path):
    write_radiance(tmp_path / "in.pfm", np.ones((4, 4, 3)))
    commands = """
from hdrvideo.cli import main
from hdrvideo.compute import kernel

kernel._may_have_gpu = lambda: True
for backend in ("auto", "gl"):
    try:
        main(["tonemap", "in.pfm", "--backend", backend, "-o", f"{backend}.png"])
    except SystemExit as stop:
        print(backend, stop.code)
"""
    printed = python(without("libEGL", "libGL", "libOpenGL", "glfw") + commands, tmp_path)
    assert printed.startswith("auto 0\ngl 1\n")
    assert all(words in printed for words in ("Back end: cpu", "no OpenGL 3.3", "--backend cpu"))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["auto.png", "in.pfm"]


def test_the_process_exits_when_the_reader_stops_after_two_frames(tmp_path):
    bracketed(tmp_path / "in.mp4", 60)
    code = """
from hdrvideo import ToneMap
from hdrvideo.jobs.recipes.tonemap import Tonemap
from hdrvideo.media.source import open_source

from hdrvideo.colour.signals import RADIANCE
frames = Tonemap(source=open_source("in.mp4"), tone=ToneMap(), backend="cpu").frames(RADIANCE, 1000)
print(next(frames).time, next(frames).time)
"""
    assert python(code, tmp_path) == "0 1/25\n"


def test_two_pipelines_in_two_threads_under_workqueue():
    code = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from hdrvideo import Pipeline, Profile

frames = np.random.default_rng(0).integers(0, 256, (8, 360, 640, 3), np.uint8)

def shown(_):
    with Pipeline(Profile.srgb(), ev=(0, 3), backend="cpu") as pipeline:
        return [pipeline.push(frame, number % 2) for number, frame in enumerate(frames)]

print([np.array_equal(pictures, shown(0)) for pictures in ThreadPoolExecutor(2).map(shown, range(2))])
"""
    assert python(code, NUMBA_THREADING_LAYER="workqueue") == "[True, True]\n"


CACHED = f"""{DOUBLING}
from hdrvideo import Profile, Tables
[table] = Tables.build(Profile.srgb(), (0, 3), size=16)._cells.values()
print(doubles("cpu"), table.sum())
"""


def test_caches_that_are_damaged_or_cannot_be_written(tmp_path):
    caches = {"NUMBA_CACHE_DIR": str(tmp_path / "code"), "HDRVIDEO_CACHE": str(tmp_path / "tables")}
    expected = python(CACHED, **caches)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {path.suffix for path in files} == {".nbi", ".nbc", ".npz"}
    for endings in ([".nbc", ".npz"], [".nbi"]):
        for path in (path for path in files if path.suffix in endings):
            data = bytearray(path.read_bytes())
            data[len(data) // 20 : len(data) // 4] = bytes(len(data) // 4 - len(data) // 20)
            path.write_bytes(data)
        assert python(CACHED, **caches) == expected

    # Permissions do not stop root, but a file where a folder should be stops anyone.
    package = shutil.copytree(
        Path(__file__).parents[1] / "hdrvideo",
        tmp_path / "hdrvideo",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in [package, *(path for path in package.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys([*caches, "HOME", "XDG_CACHE_HOME"], str(package / "__pycache__" / "cache"))
    is_the_copy = f"import hdrvideo; assert hdrvideo.__path__ == [{str(package)!r}]\n"
    assert python(is_the_copy + CACHED, tmp_path, **nowhere) == expected
