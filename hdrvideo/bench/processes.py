"""What the benchmarks of whole processes share. They need Linux or macOS."""

import multiprocessing
import os
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")

HDRVIDEO = (sys.executable, "-m", "hdrvideo")
_LOOP_CYCLES = 15  # of footage, played over and over


class Cost(NamedTuple):
    seconds: float
    processor_s: float
    megabytes: float  # at the peak


def cost_of(*command: object, folder: Path | None = None) -> Cost:
    began = time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)), cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        assert process.stderr
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{said}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6)


def apart(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call it in another process, because a child's peak memory starts from that of its parent."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def write_footage(path: Path, size: tuple[int, int], count: int) -> None:
    """From the simulated camera, at 0 and 3 stops."""
    from hdrvideo.bench.timing import footage
    from hdrvideo.frame import Frame
    from hdrvideo.media.encoding import Encoding
    from hdrvideo.media.sink import open_sink

    frames = footage(size, (0, 3) * _LOOP_CYCLES)
    with open_sink(path, Encoding(quality=20), rate=Fraction(30)) as sink:
        for number in range(count):
            sink.write(Frame(frames[number % len(frames)], Fraction(number, 30)))
