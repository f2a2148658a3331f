import os
import platform
from collections.abc import Iterator
from contextlib import closing, suppress
from importlib.metadata import version
from importlib.util import find_spec

from hdrvideo.cli import console, options
from hdrvideo.errors import HdrVideoError


def doctor(*, json: options.Json = False) -> None:
    """List the cameras, the encoders and the cache, test OpenGL, and say what to install.

    \b
    Example:
      hdrvideo doctor
    """
    sections = {
        "hdrvideo": _versions,
        "Cameras": _cameras,
        "OpenGL": _opengl,
        "Back end": _back_end,
        "Window": _window,
        "Encoders": _encoders,
        "Cache": _cache,
        "Extras": _extras,
    }
    if json:
        console.print_json(
            {title.lower().replace(" ", "_"): list(lines()) for title, lines in sections.items()}
        )
        return
    for title, lines in sections.items():
        for number, line in enumerate(lines()):
            print(f"{'' if number else title:10}{line}", flush=True)


def _versions() -> Iterator[str]:
    system = f"{platform.system()} {platform.machine()}"
    yield f"{version('hdrvideo')}, with Python {platform.python_version()} on {system}"
    yield ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "av", "glfw"))


def _cameras() -> Iterator[str]:
    from hdrvideo.capture.devices import list_cameras
    from hdrvideo.frame import time_label

    devices = list_cameras()
    for device in devices:
        if device.problem:
            yield device.problem
        elif device.exposure_range_s:
            yield f"{device}: exposures from {' to '.join(map(time_label, device.exposure_range_s))} s"
        else:
            yield f"{device}: its exposure cannot be set, so it gives only its plain picture"
    if not devices:
        yield "none found. Plug one in, or try `hdrvideo live --camera sim`."


def _back_end() -> Iterator[str]:
    from hdrvideo.compute import Kernel

    with Kernel("auto") as kernel:
        yield str(kernel)


def _opengl() -> Iterator[str]:
    from hdrvideo.compute.gl.context import open_context
    from hdrvideo.jobs.self_test import driver_fault

    try:
        with closing(open_context()) as context:
            yield context.renderer + ", software rendering" * context.is_software
        if fault := driver_fault():
            yield f"self-test failed ({fault}), so the CPU does the work. Update the graphics driver."
        else:
            yield "self-test passed: it gives the same pictures as the CPU"
    except HdrVideoError as error:
        yield f"none: {error}"


def _window() -> Iterator[str]:
    from hdrvideo.compute.gl.context import GlfwContext

    try:
        with closing(GlfwContext()) as context:
            yield f"drawn by {context.renderer}"
    except HdrVideoError as error:
        yield f"none: {error}. `play` needs one; `live` and `demo` can write files without."


def _encoders() -> Iterator[str]:
    import av

    from hdrvideo.media.encoding import CODECS

    missing = [name for name, codec in CODECS.items() if codec.encoder not in av.codecs_available]
    yield ", ".join(f"{name} ({codec.encoder})" for name, codec in CODECS.items() if name not in missing)
    if missing:
        yield f"{', '.join(missing)} missing: pip install --force-reinstall --only-binary av av"


def _cache() -> Iterator[str]:
    from hdrvideo.paths import cache_folder

    folder, size = cache_folder(), 0
    with suppress(OSError):
        size = sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())
    yield f"{folder}: {size / 1e6:.0f} MB; remembered cameras: {len(list(folder.glob('cameras/*.json')))}"
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        yield "it cannot be written, so each run starts slowly. Set HDRVIDEO_CACHE to another folder."


def _extras() -> Iterator[str]:
    for extra, module, package in (
        ("cluster", "distributed", "'dask[distributed]'"),
        ("virtual-camera", "pyvirtualcam", "pyvirtualcam"),
    ):
        cure = f"not installed. For it, pip install {package}"
        yield f"{extra}: {'installed' if find_spec(module) else cure}"
