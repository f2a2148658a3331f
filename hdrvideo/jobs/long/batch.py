"""Many inputs in one command: each names its own output, and one that fails does not stop the rest."""

import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.long.job import Job
from hdrvideo.jobs.long.workspace import folder_for
from hdrvideo.media import names

log = logging.getLogger(__name__)

PLACEHOLDER = "{name}"


def is_template(path: Path) -> bool:
    return PLACEHOLDER in str(path)


def named(template: Path, source: Path) -> Path:
    """A file's name goes in without its ending; a folder's, whole; and for a pattern, that of its folder."""
    whole = Path(os.path.abspath(source))  # noqa: PTH100 (resolve would follow links, to another name)
    is_folder = os.path.isdir(whole)  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
    name = whole.parent.name if names.is_pattern(whole) else whole.name if is_folder else whole.stem
    path = Path(str(template).replace(PLACEHOLDER, name))
    if name in ("", ".", "..") or (names.is_pattern(path) and not names.is_pattern(template)):
        raise HdrVideoError(
            f"cannot name an output after {source}; rename it, or give it a command of its own"
        )
    return path


def check_apart(pairs: Sequence[tuple[Path, Path]]) -> None:
    """Of (input, output) pairs, refuse two that share an output, and an output that would change an input."""
    read = {key: source for source, _ in pairs for path in (source, *_files(source)) for key in _keys(path)}
    written: dict[str, Path] = {}
    for source, output in pairs:
        # Case is ignored because many disks ignore it, and nothing tells which until it is too late.
        if (place := os.path.realpath(output).casefold()) in written:
            raise HdrVideoError(
                f"{written[place]} and {source} would both be written to {output}; rename one"
            )
        written[place] = source
        touched = [output, *(names.matching(output) if names.is_pattern(output) else ())]
        if victim := next((read[key] for path in touched for key in _keys(path) if key in read), None):
            raise HdrVideoError(f"cannot write {output}: {victim} is also an input; choose another folder")
        owner = read.get(os.path.realpath(output.parent), source)
        if owner != source and names.ending(output) in names.STILL_ENDINGS:
            raise HdrVideoError(f"cannot write {output}: {owner} is also an input; choose another folder")


def run_batch(
    jobs: Sequence[Job], run: Callable[[Job], object], report: Callable[[dict[str, object]], object]
) -> None:
    """Ends with a summary, which `report` is given too, and raises if any job failed."""
    written, skipped, failures = [], [], {}
    for number, job in enumerate(jobs, 1):
        log.info("[%d/%d] %s", number, len(jobs), job.inputs[0])
        if _is_done(job):
            log.info("%s is there already.", job.output)
            skipped.append(job.output)
            continue
        try:
            written.append(run(job))
        except Exception as error:  # even a bug, or a lack of memory, may be this one file's doing
            failures[str(job.inputs[0])] = failure_reason(error)
            log.warning("Failed: %s: %s", job.inputs[0], failure_reason(error))
    already = f", {len(skipped)} there already" if skipped else ""
    log.info("%d written%s, %d failed", len(written), already, len(failures))
    for name, reason in failures.items():
        log.info("  %s: %s", name, reason)
    report({"written": written, "skipped": skipped, "failed": failures})
    if failures:
        raise HdrVideoError(f"{len(failures)} of {len(jobs)} inputs failed; put them right, and add --resume")


def failure_reason(error: Exception) -> str:
    if isinstance(error, SettingError):
        return f"--{error}"
    return str(error) if isinstance(error, HdrVideoError) else repr(error)


def _is_done(job: Job) -> bool:
    """With --overwrite, an output may be an old one that the killed run had not reached."""
    if not job.resume or job.overwrite or job.keep_numbers or os.path.lexists(folder_for(job.output)):
        return False
    return bool(names.matching(job.output)) if names.is_pattern(job.output) else os.path.lexists(job.output)


def _files(source: Path) -> list[Path]:
    try:
        return names.files_of(source)
    except HdrVideoError:  # its own job will say so
        return []


def _keys(path: Path) -> list[object]:
    """One of these is shared by all the names and links of a file, whether or not it exists yet."""
    try:
        status = path.stat()
    except OSError:
        return [os.path.realpath(path)]
    return [os.path.realpath(path), (status.st_dev, status.st_ino)]
