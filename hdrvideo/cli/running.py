"""How `convert`, `tonemap` and `expand` carry a job out: its times, segments, workers and batches."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Context, Option

from hdrvideo.cli import console, values
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.long import batch
from hdrvideo.jobs.long.cluster import Cluster
from hdrvideo.jobs.long.job import Job, stamp
from hdrvideo.jobs.long.workspace import folder_for
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.names import check_output

if TYPE_CHECKING:
    from hdrvideo.jobs.recipes.recipe import Recipe

log = logging.getLogger(__name__)

# A resumed run may differ in these; `Job.facts` compares the inputs and the times by their meaning.
_FREE_FLAGS = {
    "inputs",
    "output",
    "overwrite",
    "resume",
    "save_profile",
    "scheduler",
    "workers",
    "start",
    "end",
}
_FILE_FLAGS = {"profile", "tables"}


@dataclass(frozen=True)
class Running:
    start: Fraction
    end: Fraction | None
    segment_s: Fraction | None
    resume: bool
    cluster: Cluster | None
    settings: dict[str, str]  # the command's flags, for noticing a change


def _running_flags(
    context: Context,
    start: Annotated[str | None, Option(metavar="TIME", help="Begin here: seconds, or h:mm:ss.s.")] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Stop just before this.")] = None,
    segment: Annotated[
        str | None,
        Option(metavar="TIME", help="Work is kept, and shared out, in pieces this long; 30 s by default."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Continue a job that was stopped or killed.")] = False,
    workers: Annotated[int | None, Option(metavar="N", help="Render in this many processes.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Render on a Dask cluster that shares this storage.")
    ] = None,
) -> Running:
    settings = {
        f"--{name.replace('_', '-')}": stamp(Path(value))
        if name in _FILE_FLAGS and _is_file(value)
        else str(value)
        for name, value in context.params.items()
        if name not in _FREE_FLAGS
    }
    return Running(
        start=values.parse_clock("start", start) or Fraction(0),
        end=values.parse_clock("end", end),
        segment_s=values.parse_clock("segment", segment),
        resume=resume,
        cluster=None
        if workers is None and scheduler is None
        else Cluster(workers=workers, scheduler=scheduler),
        settings={"the command": str(context.info_name), **settings},
    )


Ran = Annotated[Running, _running_flags]  # a group of flags, like `tone_flags.Tone`


def run_job(
    prepare: Callable[[Sequence[Path]], "Recipe"],
    inputs: Sequence[Path],
    output: Path,
    encoding: Encoding,
    overwrite: bool,
    running: Running,
    *,
    restore: Callable[[Sequence[Path], Path], "Recipe"] | None = None,
    save_profile: Path | None = None,
) -> None:
    """One job, or one for each input if the output holds {name}. `Runner` explains the two functions."""
    whole = Job(
        inputs=tuple(inputs),
        output=output,
        encoding=encoding,
        start=running.start,
        end=running.end,
        segment_s=running.segment_s,
        settings=running.settings,
        overwrite=overwrite,
        resume=running.resume,
    )

    def run(job: Job) -> None:
        profile_path = save_profile and batch.named(save_profile, job.inputs[0])
        _check_outputs(job, profile_path)
        from hdrvideo.jobs.long.runner import Runner
        from hdrvideo.jobs.recipes.convert import Convert

        runner = Runner(prepare=prepare, restore=restore, cluster=running.cluster, progress=console.progress)
        began = time.perf_counter()
        with _each_said_once():
            recipe, count = runner.run(job)
        pace = f": {count} frames in {time.perf_counter() - began:.1f} s" if count > 1 else ""
        log.info("Wrote %s%s", job.output, pace)
        if profile_path and isinstance(recipe, Convert):
            recipe.tables.profile.save(profile_path)

    with running.cluster or nullcontext():
        if batch.is_template(output):
            jobs = _jobs_of_batch(whole, save_profile)
            if running.cluster and not whole.is_picture:
                running.cluster.size()  # a wrong address is refused once, not for every file
            batch.run_batch(jobs, run)
        else:
            run(whole)


def only(inputs: Sequence[Path]) -> Path:
    if len(inputs) > 1:
        raise HdrVideoError("several inputs need {name} in the output, as in -o 'out/{name}.mp4'")
    return inputs[0]


def _jobs_of_batch(whole: Job, save_profile: Path | None) -> list[Job]:
    if save_profile and len(whole.inputs) > 1 and not batch.is_template(save_profile):
        raise SettingError("save_profile", "needs {name} too, as in 'profiles/{name}.json'")
    templates = [whole.output, *([save_profile] if save_profile else [])]
    batch.check_apart([(source, batch.named(path, source)) for source in whole.inputs for path in templates])
    return [
        replace(whole, inputs=(source,), output=batch.named(whole.output, source)) for source in whole.inputs
    ]


def _check_outputs(job: Job, profile_path: Path | None) -> None:
    """Before the slow imports and the calibration. A job with work to resume gets a closer look later."""
    is_resuming = job.resume and not job.is_picture and _is_file(folder_for(job.output) / "job.json")
    check_output(job.output, inputs=job.inputs, overwrite=job.overwrite or is_resuming)
    if profile_path:
        check_output(profile_path, inputs=job.inputs, overwrite=job.overwrite, endings=(".json",))


def _is_file(name: str | Path | None) -> bool:
    return name is not None and os.path.isfile(name)  # noqa: PTH113 (Path.is_file raises on a name that is too long)


@contextmanager
def _each_said_once() -> Iterator[None]:
    """Every segment would repeat the back end, and every lead-in the damage that it passes."""
    first: dict[str, logging.LogRecord] = {}

    def is_new(record: logging.LogRecord) -> bool:
        return first.setdefault(record.getMessage(), record) is record

    handlers = list(logging.getLogger("hdrvideo").handlers)
    for handler in handlers:
        handler.addFilter(is_new)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_new)
