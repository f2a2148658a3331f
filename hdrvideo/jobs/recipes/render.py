"""A recipe to a file, with decoding, processing and encoding overlapped."""

from collections.abc import Callable, Iterable
from contextlib import closing
from fractions import Fraction
from pathlib import Path

from hdrvideo.frame import Frame
from hdrvideo.jobs.recipes.recipe import Recipe
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.overlap import behind
from hdrvideo.media.sink import Sink, open_sink

WRITE_BEHIND = 4  # frames


def render(
    recipe: Recipe,
    path: Path,
    encoding: Encoding,
    *,
    overwrite: bool = False,
    start: Fraction | None = None,
    end: Fraction | None = None,
) -> int:
    """In one piece, which cannot be resumed. Returns the number of frames."""
    source = recipe.source
    sink = open_sink(
        path, encoding, rate=source.rate, source=source, overwrite=overwrite, start=start, end=end
    )
    with closing(recipe.frames(sink.format, encoding.peak_nits, start, end)) as frames:
        return fill(sink, frames)


def fill(sink: Sink, frames: Iterable[Frame], advance: Callable[[int], object] = lambda frames: None) -> int:
    """Write the frames and complete the sink. Returns their number, and calls `advance(1)` after each."""
    with sink, behind(sink.write, WRITE_BEHIND) as write:
        for frame in frames:
            write(frame)
            advance(1)
    return sink.count
