"""A recipe to a file, with decoding, processing and encoding overlapped."""

from collections.abc import Callable
from contextlib import closing
from fractions import Fraction
from pathlib import Path

from hdrvideo.jobs.recipe import Recipe
from hdrvideo.media.overlap import behind
from hdrvideo.media.sink import Encoding, open_sink

WRITE_BEHIND = 4  # frames


def render(
    recipe: Recipe,
    path: Path,
    encoding: Encoding,
    *,
    overwrite: bool = False,
    start: Fraction | None = None,
    end: Fraction | None = None,
    segment: bool = False,
    advance: Callable[[], object] = lambda: None,
) -> int:
    """Returns the number of frames, and calls `advance` after each."""
    source = recipe.source
    sink = open_sink(
        path,
        encoding,
        rate=source.rate,
        source=source,
        overwrite=overwrite,
        start=start,
        end=end,
        segment=segment,
    )
    frames = recipe.frames(sink.wants, encoding.peak_nits, start, end)
    with sink, behind(sink.write, WRITE_BEHIND) as write, closing(frames):
        for frame in frames:
            write(frame)
            advance()
    return sink.count
