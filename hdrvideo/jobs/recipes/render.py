"""A recipe to a file, with decoding, processing and encoding overlapped."""

import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, nullcontext
from fractions import Fraction
from pathlib import Path

from hdrvideo.frame import Frame
from hdrvideo.jobs.recipes.recipe import Recipe
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.overlap import behind
from hdrvideo.media.sink import Sink, open_sink

log = logging.getLogger(__name__)

WRITE_BEHIND = 4  # frames

Advance = Callable[[int], object]  # is told of so many more frames


def render(
    recipe: Recipe,
    path: Path,
    encoding: Encoding,
    *,
    overwrite: bool = False,
    start: Fraction | None = None,
    end: Fraction | None = None,
    advance: Advance = lambda frames: None,
) -> int:
    """In one piece, which cannot be resumed. Returns the number of frames.

    What comes from standard input cannot be had again, so an output that is stopped keeps what it has.
    """
    source = recipe.source
    with ExitStack() as stack:
        if source.is_stream:
            from hdrvideo.media.video.stream import StreamSource

            assert isinstance(source, StreamSource)
            stack.enter_context(closing(source)).stop_keeping()
        live = source.is_stream and names.is_pattern(path)
        sink = open_sink(
            path,
            encoding,
            rate=source.rate,
            source=source,
            overwrite=overwrite,
            start=start,
            end=end,
            live=live,
        )
        frames = stack.enter_context(closing(recipe.frames(sink.format, encoding.peak_nits, start, end)))
        try:  # nothing could interrupt another thread that was waiting for the reader of a pipe
            return fill(sink, frames, advance, in_thread=not names.is_stream(path))
        except BaseException:
            if sink.live and sink.count and not names.is_stream(path):
                log.info("The %d frames so far are kept in %s.", sink.count, path)
            raise


def fill(sink: Sink, frames: Iterable[Frame], advance: Advance, *, in_thread: bool = True) -> int:
    """Write the frames and complete the sink. Returns their number, and calls `advance(1)` after each."""
    with sink, behind(sink.write, WRITE_BEHIND) if in_thread else nullcontext(sink.write) as write:
        for frame in frames:
            write(frame)
            advance(1)
    return sink.count
