"""Solved tables, kept per user. Any entry may vanish or be damaged at any time, and is then solved again."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from hdrvideo.ccrf.archive import Archive, write_archive
from hdrvideo.errors import HdrVideoError
from hdrvideo.paths import cache_folder

log = logging.getLogger(__name__)

MAX_BYTES = 512 << 20  # every self-calibrated clip brings a profile of its own


def cached(key: str, shape: tuple[int, ...], solve: Callable[[], np.ndarray]) -> np.ndarray:
    """No lock is needed: files appear whole, and runs that race write the same thing."""
    path = cache_folder() / "tables" / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.npz"
    with suppress(ValueError, OSError), Archive(path) as archive:
        table = archive.read("table", np.float32, [shape])
        with suppress(OSError):
            path.touch()
        return table
    table = solve()
    try:
        write_archive(path, {"table": table})
    except HdrVideoError as error:
        log.debug("The table is not cached: %s", error)
    _drop_least_used(path.parent)
    return table


def _drop_least_used(folder: Path) -> None:
    with suppress(OSError):  # another run is tidying too
        total = 0
        for status, path in sorted(((p.stat(), p) for p in folder.iterdir()), key=lambda e: -e[0].st_mtime):
            total += status.st_size
            if total > MAX_BYTES:
                path.unlink()
