"""Segments on Dask. Frames never cross the network: workers read and write storage that all of them share."""

import logging
import pickle
import queue
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cached_property, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, Self

from hdrvideo.errors import HdrVideoError, SettingError, check_range
from hdrvideo.interrupts import signals_held

if TYPE_CHECKING:
    from hdrvideo.jobs.long.segments import Segments
    from hdrvideo.jobs.recipes.render import Advance

log = logging.getLogger(__name__)

MAX_WORKERS = 256
_LOOPBACK = "127.0.0.1"
_CONNECT_S = 10
_POLL_S = 5  # how often to count the workers while no segment finishes
_RESTART_S = 60  # for a local worker that has died; starting one takes a few seconds
_CONFIG = {
    "distributed.admin.large-graph-warning-threshold": "2GB",  # a recipe carries its tables
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}

_notes: ContextVar[list[tuple[int, str]] | None] = ContextVar("notes", default=None)


class Cluster:
    """Local `workers`, or the `scheduler` at an address. It starts when first needed, and must be closed."""

    def __init__(self, *, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and scheduler is not None:
            raise SettingError("workers", "starts a cluster of its own; leave out either it or --scheduler")
        if workers is not None:
            check_range("workers", workers, 1, MAX_WORKERS)
        self._workers, self._scheduler = workers, scheduler
        self.flag = "scheduler" if workers is None else "workers"  # that asked for it
        self._open = ExitStack()

    def size(self) -> int:
        """How many segments it can render at once."""
        if not (threads := sum(self._client.nthreads().values())):
            log.warning("The scheduler has no workers yet; waiting for one.")
        return max(threads, 1)

    def render(self, segments: "Segments", numbers: Sequence[int], advance: "Advance") -> None:
        """Dask gives a dead worker's segments to another."""
        client = self._client
        with _failures_worded():
            # A task rather than scattered data, which would be lost with the worker that held it.
            shared = client.submit(_unpacked, pickle.dumps(segments), version("hdrvideo"), pure=False)
            futures = client.map(_render, numbers, segments=shared, pure=False)
            try:
                for future in self._as_finished(futures):
                    frames, notes = future.result()
                    for level, text in notes:
                        log.log(level, "%s", text)
                    advance(frames)
            finally:
                for future in (*futures, shared):
                    future.release()

    def _as_finished(self, futures: Sequence[Any]) -> Iterator[Any]:
        """Dask waits for ever when no worker is left. More may join a scheduler, so that only warns."""
        finished = queue.SimpleQueue[Any]()
        for future in futures:
            future.add_done_callback(finished.put)
        remaining, deserted_s = len(futures), 0.0
        while remaining:
            try:
                future = finished.get(timeout=_POLL_S)
            except queue.Empty:
                deserted_s = 0 if self._client.nthreads() else deserted_s + _POLL_S
                if self._workers and deserted_s >= _RESTART_S:
                    raise HdrVideoError("every worker has died; they may need more memory") from None
                if deserted_s == _POLL_S:
                    log.warning("No worker is left; waiting for one. Ctrl-C keeps what is finished.")
            else:
                remaining, deserted_s = remaining - 1, 0
                yield future

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    @cached_property
    def _client(self) -> Any:
        try:
            import dask
            from distributed import Client
            from distributed.utils import silence_logging_cmgr
        except ImportError as error:
            raise SettingError(
                self.flag, "needs Dask; install it with pip install 'dask[distributed]'"
            ) from error
        self._open.enter_context(dask.config.set(_CONFIG))
        self._open.enter_context(silence_logging_cmgr(logging.CRITICAL))  # failures come back as exceptions
        connect = partial(Client, timeout=_CONNECT_S, set_as_default=False)
        try:
            if self._workers is None:
                return self._open.enter_context(connect(self._scheduler))
            with signals_held():
                return self._open.enter_context(connect(self._open.enter_context(self._local())))
        except (OSError, ValueError, RuntimeError) as error:
            raise SettingError(self.flag, f"gives no cluster to work on: {_first_line(error)}") from error

    def _local(self) -> Any:
        from distributed import LocalCluster

        return LocalCluster(
            n_workers=self._workers,
            threads_per_worker=1,  # a segment keeps several busy by itself
            memory_limit=0,
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=None,
            # Even with no dashboard there is an HTTP port, by default on every interface.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )


@contextmanager
def _failures_worded() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise HdrVideoError("workers keep dying on one segment; they may need more memory") from error
    except (CancelledError, CommClosedError) as error:
        raise HdrVideoError("the connection to the scheduler was lost; check that it is running") from error


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]


def _unpacked(data: bytes, release: str) -> "Segments":
    if (own := version("hdrvideo")) != release:
        raise HdrVideoError(f"a worker has hdrvideo {own}, not {release}; install the same on every machine")
    return pickle.loads(data)


def _render(number: int, segments: "Segments") -> tuple[int, list[tuple[int, str]]]:
    """On a worker. Returns the number of frames, and what there is to tell the user."""
    work = segments.work

    def check_wanted(frames: int = 0) -> None:  # Dask cannot stop a task that has begun
        if not work.running.exists():
            raise HdrVideoError(f"a worker cannot see {work.folder}; all machines need it at that same path")

    check_wanted()
    notes: list[tuple[int, str]] = []
    _notes.set(notes)
    logger = logging.getLogger("hdrvideo")
    logger.addHandler(_NOTE_TAKER)
    logger.setLevel(logging.INFO)
    if work.frames_in(number) is None:
        segments.render([number], check_wanted)
    return work.frames_in(number) or 0, notes


class _NoteTaker(logging.Handler):
    """Keeps each task's messages apart from those of others on the same worker."""

    def emit(self, record: logging.LogRecord) -> None:
        if (notes := _notes.get()) is not None:
            notes.append((record.levelno, record.getMessage()))


_NOTE_TAKER = _NoteTaker()
