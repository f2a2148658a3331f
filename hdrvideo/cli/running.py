"""How `convert`, `tonemap` and `expand` carry a job out: its times, segments, workers and batches."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from hdrvideo.cli import console, options, values
from hdrvideo.cli.groups import is_given
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.long import batch
from hdrvideo.jobs.long.cluster import Cluster
from hdrvideo.jobs.long.job import PIPE_PROBLEM, Job, check_time_range, stamp
from hdrvideo.jobs.long.workspace import folder_for
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.names import check_output, is_stream
from hdrvideo.media.timecode import TIMECODE, time_of

if TYPE_CHECKING:
    from hdrvideo.jobs.recipes.recipe import Recipe

log = logging.getLogger(__name__)

# A resumed run may differ in these; `Job.facts` compares the inputs and the times by their meaning.
_FREE_FLAGS = {
    *("inputs", "output", "overwrite", "resume", "save_profile", "scheduler", "workers", "start", "end"),
    *("json", "quiet", "verbose"),
}
_FILE_FLAGS = {"profile", "tables"}
_SWITCHING_FLAGS = {"operator", "key", "adaptation"}  # giving one changes the look, even at its default value


@dataclass(frozen=True)
class Running:
    start: str | None  # as typed, like `end` and `rate`
    end: str | None
    rate: str | None
    segment_s: Fraction | None
    resume: bool
    keep_numbers: bool
    json: bool
    cluster: Cluster | None
    settings: dict[str, str]  # the command's flags, for noticing a change

    def time_range(self, path: Path) -> tuple[Fraction, Fraction | None]:
        """In seconds from the input's first frame."""
        return self._seconds("start", self.start, path) or Fraction(0), self._seconds("end", self.end, path)

    def _seconds(self, setting: str, text: str | None, path: Path) -> Fraction | None:
        if text is None or not TIMECODE.fullmatch(text):
            return values.parse_clock(setting, text)
        if is_stream(path):
            raise SettingError(setting, "must be seconds or h:mm:ss.s for standard input, not a timecode")
        from hdrvideo.media.source import open_source
        from hdrvideo.media.video.source import VideoSource

        source = open_source(path, rate=values.parse_rate(self.rate))
        first = source.tags.timecode if isinstance(source, VideoSource) else None
        if (seconds := time_of(text, first, source.rate)) is None:
            raise SettingError(setting, f"names no frame: {path} has {float(source.rate):.4g} a second")
        return seconds


def _running_flags(
    context: Context,
    start: Annotated[
        str | None, Option(metavar="TIME", help="Begin here: seconds, h:mm:ss.s, or timecode as hh:mm:ss:ff.")
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Stop just before this.")] = None,
    keep_numbers: Annotated[
        bool,
        Option("--keep-numbers", help="Number this range's frames as a whole run does, and leave the rest."),
    ] = False,
    segment: Annotated[
        str | None,
        Option(metavar="TIME", help="Work is kept, and shared out, in pieces this long; 30 s by default."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Continue a job that was stopped or killed.")] = False,
    workers: Annotated[int | None, Option(metavar="N", help="Render in this many processes.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Render on a Dask cluster that shares this storage.")
    ] = None,
    json: options.Json = False,
) -> Running:
    settings = {
        f"--{name.replace('_', '-')}": _fact(context, name, value)
        for name, value in context.params.items()
        if name not in _FREE_FLAGS
    }
    is_local = workers is None and scheduler is None
    return Running(
        start=start,
        end=end,
        rate=context.params.get("rate"),
        segment_s=values.parse_clock("segment", segment),
        resume=resume,
        keep_numbers=keep_numbers,
        json=json,
        cluster=None if is_local else Cluster(workers=workers, scheduler=scheduler),
        settings={"the command": str(context.info_name), **settings},
    )


def _fact(context: Context, name: str, value: Any) -> str:
    if name in _FILE_FLAGS and _is_file(value):
        return stamp(Path(value))
    return f"{value} by default" if name in _SWITCHING_FLAGS and not is_given(context, name) else str(value)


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
        segment_s=running.segment_s,
        settings=running.settings,
        overwrite=overwrite,
        resume=running.resume,
        keep_numbers=running.keep_numbers,
    )
    _check_flags(whole, running)

    @_each_said_once()
    def run(job: Job) -> dict[str, object]:
        start, end = running.time_range(job.inputs[0])
        job = replace(job, start=start, end=end)
        profile_path = save_profile and batch.named(save_profile, job.inputs[0])
        _check_outputs(job, profile_path)
        from hdrvideo.jobs.long.runner import Runner
        from hdrvideo.jobs.recipes.convert import Convert

        runner = Runner(prepare=prepare, restore=restore, cluster=running.cluster, progress=console.progress)
        began = time.perf_counter()
        recipe, count = runner.run(job)
        elapsed_s = time.perf_counter() - began
        pace = f": {count} frames in {elapsed_s:.1f} s" if count > 1 else ""
        log.info("Wrote %s%s", "standard output" if is_stream(job.output) else job.output, pace)
        facts = _report(job, recipe, count, elapsed_s)
        if isinstance(recipe, Convert):
            facts |= {"ev": recipe.tables.ev, "profile": recipe.tables.profile.name}
            if profile_path:
                recipe.tables.profile.save(profile_path)
        return facts

    with running.cluster or nullcontext():
        if batch.is_template(output):
            jobs = _jobs_of_batch(whole, save_profile)
            if running.cluster and not whole.is_picture:
                running.cluster.size()  # a wrong address is refused once, not for every file
            batch.run_batch(jobs, run, console.print_json if running.json else lambda summary: None)
            return
        with suppress(BrokenPipeError) if is_stream(output) else nullcontext():  # the reader has had enough
            facts = run(whole)
        if running.json:
            console.print_json(facts)


def _check_flags(job: Job, running: Running) -> None:
    """Those that are wrong for every input of a batch alike."""
    if not any(TIMECODE.fullmatch(text or "") for text in (running.start, running.end)):
        start, end = running.time_range(job.inputs[0])
        check_time_range(start, end)
    if running.cluster and job.is_piped:
        raise SettingError(running.cluster.flag, PIPE_PROBLEM)
    if running.json and is_stream(job.output):
        raise SettingError("json", "needs standard output, which -o - takes; leave one out")
    if batch.is_template(job.output) and is_stream(job.inputs[0]):
        raise HdrVideoError("standard input has no name to put in place of {name}; name the output in full")


def _report(job: Job, recipe: "Recipe", count: int, elapsed_s: float) -> dict[str, object]:
    source = recipe.source
    return {
        "inputs": job.inputs,
        "output": job.output,
        "frames": count,
        "width": source.width,
        "height": source.height,
        "rate": None if source.is_still else float(source.rate),
        "elapsed_s": round(elapsed_s, 3),
    }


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
    job.check_output(overwrite=is_resuming)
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
