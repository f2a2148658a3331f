"""A job cut into segments of time, which are rendered anywhere, in any order, and joined as they are."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from hdrvideo.errors import HdrVideoError
from hdrvideo.frame import Frame
from hdrvideo.jobs.long.job import Job
from hdrvideo.jobs.long.workspace import MAX_SEGMENTS, Workspace
from hdrvideo.jobs.recipes.recipe import Recipe
from hdrvideo.jobs.recipes.render import Advance, fill
from hdrvideo.media.sink import Sink, open_sink
from hdrvideo.media.source import Source
from hdrvideo.media.stills.sink import join_sequences
from hdrvideo.paths import flush_to_disk, writing

DEFAULT_SEGMENT_S = 30  # little to lose to a kill, and long beside a lead-in


def count_segments(job: Job, source: Source, workers: int = 1) -> int:
    """Unless a length is given, every worker gets the same number."""
    count = max(math.ceil(span(job, source) / (job.segment_s or DEFAULT_SEGMENT_S)), 1)
    if job.segment_s is None and span(job, source):
        count += -count % workers
    return min(count, MAX_SEGMENTS)


def span(job: Job, source: Source) -> Fraction:
    """The seconds to be rendered, as far as the header tells."""
    end = min((time for time in (job.end, source.duration) if time is not None), default=job.start)
    return max(end - job.start, Fraction(0))


def expected_frames(job: Job, source: Source) -> int | None:
    """As far as the header tells."""
    if source.count and not job.is_range:
        return source.count
    return round(span(job, source) * source.rate) or None


@dataclass(frozen=True)
class Segments:
    """`count` equal segments. The last runs on to the true end, whatever the header said."""

    job: Job
    recipe: Recipe
    work: Workspace
    count: int

    @cached_property
    def first_number(self) -> int | None:
        """What a whole run would number the first frame, if the job keeps to that."""
        return self.recipe.source.count_before(self.job.start) if self.job.keep_numbers else None

    def check_output(self, frames: int) -> None:
        """Frames that an interrupted run had already moved to the output are no obstacle."""
        first = self.first_number or 0
        self.job.check_output(overwrite=self.work.publishing.exists(), numbers=range(first, first + frames))

    def bounds(self, number: int) -> tuple[Fraction, Fraction | None]:
        length = span(self.job, self.recipe.source) / self.count
        start = self.job.start + number * length
        return start, start + length if number + 1 < self.count else self.job.end

    def render(self, numbers: Sequence[int], advance: Advance) -> None:
        """Consecutive segments. They share one stream of frames, so only the first needs a lead-in."""
        pixel_format = self._sink(self.work.drafts).format
        start, end = self.bounds(numbers[0])[0], self.bounds(numbers[-1])[1]
        with closing(self.recipe.frames(pixel_format, self.job.encoding.peak_nits, start, end)) as frames:
            queue = _Lookahead(frames)
            for number in numbers:
                end = self.bounds(number)[1]
                with self._as_output(), self.work.drafting(number) as draft:
                    count = fill(self._sink(draft), queue.until(end), advance) if queue.has_before(end) else 0
                    self.work.write_receipt(draft, count)

    def join(self) -> int:
        """Put the output in its place, and return its number of frames."""
        job, work = self.job, self.work
        counts = [work.frames_in(number) for number in range(self.count)]
        if None in counts:
            raise HdrVideoError(f"{work.segment(counts.index(None))} is missing or damaged; pass --resume")
        parts = [(self._part(work.segment(number)), count) for number, count in enumerate(counts) if count]
        if not parts:
            raise HdrVideoError(f"{job.inputs[0]} has no frames at those times; check --start and --end")
        joined = self._part(work.drafts)
        if job.is_video:
            from hdrvideo.media.video.join import join_videos

            with self._as_output():
                paths = [path for path, _ in parts]
                join_videos(
                    paths,
                    joined,
                    source=self.recipe.source,
                    start=job.start,
                    end=job.end,
                    strip=job.encoding.strip_metadata,
                )
        total = sum(count for _, count in parts)
        self.check_output(total)  # again, because hours may have passed
        with writing(job.output):
            if job.is_video:
                joined.replace(job.output)
                flush_to_disk(job.output.parent)  # the segments are about to be deleted
            else:
                work.publishing.touch()
                join_sequences(parts, job.output, self.first_number)
        return total

    def _part(self, folder: Path) -> Path:
        return folder / f"{'video' if self.job.is_video else '%06d'}{self.job.output.suffix}"

    def _sink(self, folder: Path) -> Sink:
        source = self.recipe.source
        return open_sink(self._part(folder), self.job.encoding, rate=source.rate, source=source, segment=True)

    @contextmanager
    def _as_output(self) -> Iterator[None]:
        """A draft's name means nothing to the user."""
        try:
            yield
        except HdrVideoError as error:
            drafts = re.compile(re.escape(str(self.work.drafts)) + r"[^:\s]*")
            if not drafts.search(str(error)):
                raise
            raise HdrVideoError(drafts.sub(lambda _: str(self.job.output), str(error))) from error


class _Lookahead:
    """Frames, with the next one in view."""

    def __init__(self, frames: Iterator[Frame]) -> None:
        self._frames, self._next = frames, next(frames, None)

    def has_before(self, end: Fraction | None) -> bool:
        return self._next is not None and (end is None or self._next.time < end)

    def until(self, end: Fraction | None) -> Iterator[Frame]:
        while self._next is not None and self.has_before(end):
            yield self._next
            self._next = next(self._frames, None)
