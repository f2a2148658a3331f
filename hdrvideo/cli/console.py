"""Messages and progress, on standard error. Text is never read as markup, because it holds file names."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import typer

from hdrvideo.errors import SettingError

log = logging.getLogger(__name__)

_QUIET_INTERVAL_S = 30  # between lines of progress, when there is no terminal for a bar


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time: a progress bar replaces it, to keep lines above itself.
        print("Warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("hdrvideo"), _Handler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def refuse(reason: Exception | str) -> None:
    if isinstance(reason, SettingError):
        reason = f"--{reason.setting.replace('_', '-')} {reason.problem}"
    print(f"Error: {reason}", file=sys.stderr)


def print_json(facts: Mapping[str, object]) -> None:
    print(json.dumps(facts, indent=2, default=str))


def print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hdrvideo {version('hdrvideo')}")
        raise typer.Exit


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Gives `advance(frames=1)`."""
    if not (sys.stderr.isatty() and log.isEnabledFor(logging.INFO)):
        yield _occasional_lines(label, total)
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
    )
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    with bars.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(label, total=total)
        yield lambda frames=1: bar.advance(task, frames)


def _occasional_lines(label: str, total: int | None) -> Callable[..., None]:
    done, said_at = 0, time.monotonic()

    def advance(frames: int = 1) -> None:
        nonlocal done, said_at
        done += frames
        if time.monotonic() - said_at > _QUIET_INTERVAL_S:
            said_at = time.monotonic()
            log.info("%s: %d of %s frames", label, done, total or "?")

    return advance
