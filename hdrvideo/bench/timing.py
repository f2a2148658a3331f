"""How things are timed, and the footage they are timed on."""

import ctypes
import itertools
import multiprocessing
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import cv2
import numpy as np

from hdrvideo.capture.simulated.camera import EXPOSURES_S, Sensor
from hdrvideo.capture.simulated.scene import Scene

Work = Callable[[], object]
Size = tuple[int, int]  # width, height

_TURN_S = 0.05  # quick work is repeated for this long, so that it is timed with warm caches, as it runs
_KEEP_FREED_MEMORY = {-3: 32 << 20, -1: 2**31 - 1}  # M_MMAP_THRESHOLD and M_TRIM_THRESHOLD, at their largest
_DRAWN_AT = (1280, 720)


@dataclass(frozen=True)
class Row:
    """Milliseconds a frame. `floor_ms` is the time merely to read the input and write the output."""

    name: str
    ms: float
    peer: str = ""
    peer_ms: float | None = None
    floor_ms: float | None = None
    note: str = ""

    @property
    def speedup(self) -> float | None:
        return self.peer_ms and self.peer_ms / self.ms


class Peer(NamedTuple):
    """`prepare` is sent to a fresh process, and gives the work to time there."""

    name: str
    prepare: Callable[[], Work]


@dataclass(frozen=True)
class Bench:
    size: Size
    rounds: int
    backends: tuple[str, ...]

    def race(self, name: str, ours: Work, peer: Peer | None = None, floor: Work | None = None) -> Row:
        """The median of `rounds` turns each, after one that compiles and warms up."""
        with _own_process(peer) if peer else nullcontext() as peers_turn:
            turns = [partial(_turn, ours), peers_turn, floor and partial(_turn, floor)]
            rounds = [[turn() if turn else 0 for turn in turns] for _ in range(self.rounds + 1)]
        ms, peer_ms, floor_ms = np.median(rounds[1:], axis=0).tolist()
        return Row(name, ms, peer.name if peer else "", peer_ms or None, floor_ms or None)


@contextmanager
def _own_process(peer: Peer) -> Iterator[Callable[[], float]]:
    """So that the peer's memory settings are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare, (peer.prepare,)) as process:
        yield lambda: process.submit(_peers_turn).result()


_prepared: list[Work] = []


def _prepare(prepare: Callable[[], Work]) -> None:
    """OpenCV at its best: it is 2 to 3 times as fast once glibc keeps its large temporaries for reuse."""
    if platform.libc_ver()[0] == "glibc":
        for setting, value in _KEEP_FREED_MEMORY.items():
            ctypes.CDLL(None).mallopt(setting, value)
    _prepared.append(prepare())


def _peers_turn() -> float:
    return _turn(_prepared[0])


def _turn(work: Work) -> float:
    began, count = time.perf_counter(), 0
    while not count or time.perf_counter() - began < _TURN_S:
        work()
        count += 1
    return 1000 * (time.perf_counter() - began) / count


def room(size: Size, time_s: float = 0) -> np.ndarray:
    """The simulated camera's scene, in nits."""
    return cv2.resize(_scene().radiance(time_s), size)


@cache
def _scene() -> Scene:
    return Scene(*_DRAWN_AT)


def footage(size: Size, ev: Sequence[float]) -> list[np.ndarray]:
    """Two cycles of the bracket, with noise, and the pendulum moving."""
    sensor = Sensor()
    return [sensor.shoot(room(size, i / 30), EXPOSURES_S[0] * 2**stops) for i, stops in enumerate([*ev] * 2)]


def endlessly(frames: Sequence[np.ndarray], exposures: int) -> Iterator[tuple[np.ndarray, int]]:
    """Each frame with its slot."""
    return zip(itertools.cycle(frames), itertools.cycle(range(exposures)))
