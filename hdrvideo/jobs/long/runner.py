"""Carrying a job out: from nothing or from where it stopped, here or on a cluster."""

import logging
import shutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from hdrvideo.errors import SettingError
from hdrvideo.jobs.long.cluster import Cluster
from hdrvideo.jobs.long.job import Job
from hdrvideo.jobs.long.segments import Segments, count_segments, expected_frames
from hdrvideo.jobs.long.workspace import Workspace, open_workspace
from hdrvideo.jobs.recipes.convert import Convert
from hdrvideo.jobs.recipes.recipe import Recipe
from hdrvideo.jobs.recipes.render import Advance, render
from hdrvideo.media import names

log = logging.getLogger(__name__)

Progress = Callable[[str, int | None], AbstractContextManager[Advance]]


def _no_progress(label: str, total: int | None) -> AbstractContextManager[Advance]:
    return nullcontext(lambda frames: None)


@dataclass(frozen=True, kw_only=True)
class Runner:
    """What the jobs of one command share.

    Attributes:
        prepare: Makes the recipe for some inputs. It may take a while to calibrate.
        restore: The same, from the file of tables that an earlier run kept.
        progress: Is given a label and the number of frames to do, if that is known.
    """

    prepare: Callable[[Sequence[Path]], Recipe]
    restore: Callable[[Sequence[Path], Path], Recipe] | None = None
    cluster: Cluster | None = None
    progress: Progress = _no_progress

    def run(self, job: Job) -> tuple[Recipe, int]:
        """Returns the recipe that was used, and the number of frames in the output."""
        if job.is_picture or job.is_piped:
            return self._in_one_piece(job)
        with open_workspace(job) as work:
            job.check_output(overwrite=work.publishing.exists())
            segments = self._resumed(job, work) or self._planned(job, work)
            expected = expected_frames(job, segments.recipe.source)
            segments.check_output(max((expected or 0) - 1, 0))  # the last may lie outside the range
            _warn_of_frames_lost(job, expected or 0)
            self._render_missing(segments, expected)
            return segments.recipe, segments.join()

    def _in_one_piece(self, job: Job) -> tuple[Recipe, int]:
        recipe = self.prepare(job.inputs)
        progress = _no_progress if job.is_picture else self.progress
        with progress(job.output.name, expected_frames(job, recipe.source)) as advance:
            return recipe, render(
                recipe,
                job.output,
                job.encoding,
                overwrite=job.overwrite,
                start=job.start,
                end=job.end,
                advance=advance,
            )

    def _planned(self, job: Job, work: Workspace) -> Segments:
        workers = self.cluster.size() if self.cluster else 1
        recipe = self.prepare(self._inputs(job))
        source = recipe.source
        if job.start and source.duration and job.start >= source.duration and not _has_frames(job, recipe):
            raise SettingError("start", f"is past the end of {source.path}, at {float(source.duration):g} s")
        count = count_segments(job, source, workers)
        if isinstance(recipe, Convert):
            recipe.tables.save(work.tables)
        work.save_plan(job, count)
        return Segments(job, recipe, work, count)

    def _resumed(self, job: Job, work: Workspace) -> Segments | None:
        if (count := work.planned_segments(job)) is None:
            return None
        inputs = self._inputs(job)
        return Segments(
            job, self.restore(inputs, work.tables) if self.restore else self.prepare(inputs), work, count
        )

    def _inputs(self, job: Job) -> Sequence[Path]:
        """Workers have working folders of their own."""
        return [path.absolute() for path in job.inputs] if self.cluster else job.inputs

    def _render_missing(self, segments: Segments, total: int | None) -> None:
        work = segments.work
        counts = [work.frames_in(number) for number in range(segments.count)]
        missing = [number for number, count in enumerate(counts) if count is None]
        if len(missing) < len(counts):
            log.info("Resuming with %d of %d segments done.", len(counts) - len(missing), len(counts))
        for number in missing:
            shutil.rmtree(work.segment(number), ignore_errors=True)
        left = total and max(total - sum(filter(None, counts)), 0)
        with self.progress(segments.job.output.name, left) as advance:
            if self.cluster:
                self.cluster.render(segments, missing, advance)
            else:
                for _, run in groupby(enumerate(missing), lambda pair: pair[1] - pair[0]):
                    segments.render([number for _, number in run], advance)


def _has_frames(job: Job, recipe: Recipe) -> bool:
    """A header can understate the length."""
    return any(recipe.source.frames(job.start, job.end))


def _warn_of_frames_lost(job: Job, expected: int) -> None:
    is_renumbering = job.is_range and not (job.is_video or job.keep_numbers)
    if is_renumbering and (existing := len(names.matching(job.output))) > expected + 1:  # it may be one out
        log.warning(
            "This range will replace all %d frames of %s. To keep the rest, stop and add --keep-numbers.",
            existing,
            job.output,
        )
