"""The folder beside an output that holds a job's unfinished work. docs/long-jobs.md lists its files."""

import hashlib
import json
import logging
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from hdrvideo.errors import HdrVideoError
from hdrvideo.jobs.long.job import Job
from hdrvideo.paths import writing, written_whole

log = logging.getLogger(__name__)

MAX_SEGMENTS = 1000  # more would only slow the join; longer clips get longer segments
_LOCK = "hdrvideo.lock"  # it also marks the folder as ours to delete
_MAX_RECORD_BYTES = 1 << 20  # far more than job.json or a receipt holds
_MAX_NAME_BYTES = 200  # leaves room for ".unfinished" in the 255 that file systems allow
_AFRESH = "pass --overwrite without --resume to start again"


@dataclass(frozen=True)
class Workspace:
    """Only names, so it can be sent to any machine that sees the same storage."""

    folder: Path
    run: str  # tells this run's drafts from those of a killed one, whose workers may still be busy

    @property
    def tables(self) -> Path:
        return self.folder / "tables.npz"

    @property
    def drafts(self) -> Path:
        return self.folder / f"drafts-{self.run}"

    @property
    def publishing(self) -> Path:
        """Exists once the output has begun to take its place."""
        return self.folder / "publishing"

    @property
    def running(self) -> Path:
        """Exists until this run ends, or another takes over."""
        return self.drafts / "running"

    def segment(self, number: int) -> Path:
        return self.folder / f"segment-{number:04d}"

    def save_plan(self, job: Job, segments: int) -> None:
        with written_whole(self.folder / "job.json") as draft:
            draft.write_text(json.dumps({"segments": segments, "facts": job.facts()}, indent=2))

    def planned_segments(self, job: Job) -> int | None:
        """How many segments the run that is being resumed had, if there is one. Refuses any other job's."""
        if not self.holds_work():
            return None
        plan = _read_record(self.folder / "job.json")
        count, facts = plan.get("segments"), plan.get("facts")
        if not (isinstance(count, int) and 0 < count <= MAX_SEGMENTS and isinstance(facts, dict)):
            raise HdrVideoError(f"cannot resume from {self.folder}: its job.json is damaged; {_AFRESH}")
        if changed := next((name for name, fact in job.facts().items() if facts.get(name) != fact), None):
            raise HdrVideoError(
                f"cannot resume {job.output}: {changed} has changed; change it back, or {_AFRESH}"
            )
        return count

    @contextmanager
    def drafting(self, number: int) -> Iterator[Path]:
        """A folder for a segment's files and its receipt, which is in place and whole after the block."""
        draft = self.drafts / f"{number}-{secrets.token_hex(4)}"
        with writing(draft):
            draft.mkdir()
            yield draft
            try:
                draft.rename(self.segment(number))
            except OSError:
                if self.frames_in(number) is None:  # else a worker that was given up for dead got there first
                    raise

    def write_receipt(self, draft: Path, frames: int) -> None:
        (draft / "receipt.json").write_text(json.dumps({"frames": frames, "bytes": _size(draft)}))

    def frames_in(self, number: int) -> int | None:
        """None unless the segment is finished, and its files are the size that they were."""
        receipt = _read_record(self.segment(number) / "receipt.json")
        if isinstance(frames := receipt.get("frames"), int) and frames >= 0:
            is_whole = self.publishing.exists() or receipt.get("bytes") == _size(self.segment(number))
            return frames if is_whole else None
        return None

    def holds_work(self) -> bool:
        receipts = self.folder.glob("segment-*/receipt.json")
        return any(_read_record(receipt).get("frames") for receipt in receipts)

    def clear(self, pattern: str) -> None:
        for path in self.folder.glob(pattern):
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            elif path.name != _LOCK:
                path.unlink(missing_ok=True)


def folder_for(output: Path) -> Path:
    name = os.fsencode(output.name)
    shown = (
        output.name
        if len(name) < _MAX_NAME_BYTES
        else f"{output.name[:40]}-{hashlib.sha256(name).hexdigest()[:8]}"
    )
    return output.with_name(f"{shown}.unfinished")


@contextmanager
def open_workspace(job: Job) -> Iterator[Workspace]:
    """Held by one run at a time. It is removed afterwards, unless the run failed with some segments done."""
    shown = folder_for(job.output)
    work = Workspace(shown.absolute(), secrets.token_hex(4))
    with _locked(shown, job.output) as made:
        if work.holds_work() and not (job.resume or job.overwrite):
            raise HdrVideoError(
                f"{shown} holds part of {job.output}; pass --resume to continue, or {_AFRESH}"
            )
        if job.resume:
            work.planned_segments(job)
        keep = False
        try:
            with writing(shown):
                work.clear("drafts-*" if job.resume and work.holds_work() else "*")
                work.drafts.mkdir()
                work.running.touch()
            yield work
        except BaseException:
            if keep := work.holds_work():
                log.info(
                    "What is finished is kept in %s. To continue, repeat the command with --resume.", shown
                )
            raise
        finally:
            with suppress(OSError):
                work.running.unlink(missing_ok=True)
                work.clear("drafts-*" if keep else "*")
            if not keep:
                _remove(shown, made)


@contextmanager
def _locked(folder: Path, output: Path) -> Iterator[list[Path]]:
    """Gives the folders above that had to be made. The system drops the lock however the process ends."""
    with writing(output):
        made = [parent for parent in folder.parents if not parent.exists()]
        if (
            os.path.lexists(folder)
            and not (folder / _LOCK).exists()
            and (folder.is_file() or any(folder.iterdir()))
        ):
            raise HdrVideoError(f"cannot write {output}: {folder} is in the way; move it elsewhere")
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / _LOCK).open("a")
    with file:
        if not _try_lock(file):
            raise HdrVideoError(
                f"cannot write {output}: another hdrvideo is writing it; wait, or stop that one"
            )
        yield made


def _try_lock(file: IO[str]) -> bool:
    if sys.platform == "win32":
        file.close()  # no flock, and an open file could not be deleted
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks
        return not isinstance(error, BlockingIOError)
    return True


def _remove(folder: Path, made: list[Path]) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        for parent in made:
            parent.rmdir()


def _size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir() if file.name != "receipt.json")


def _read_record(path: Path) -> dict[str, object]:
    """Empty if the file is missing or damaged."""
    with suppress(OSError, ValueError, RecursionError), path.open("rb") as file:
        if isinstance(record := json.loads(file.read(_MAX_RECORD_BYTES)), dict):
            return record
    return {}
