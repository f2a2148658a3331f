"""Any output as something to write frames to. It appears under its name only when it is complete."""

from fractions import Fraction
from pathlib import Path

from hdrvideo.media import names
from hdrvideo.media.base import Seconds, Sink, Source, exact
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.stills.tags import Tags

__all__ = ["Sink", "open_sink"]


def open_sink(
    path: Path | str,
    encoding: Encoding,
    *,
    rate: Fraction,
    source: Source | None = None,
    overwrite: bool = False,
    start: Seconds | None = None,
    end: Seconds | None = None,
    live: bool = False,
    segment: bool = False,
    tags: Tags | None = None,
) -> Sink:
    """Check the output and make ready to write it. Its ending picks the format.

    A video takes its sound, subtitles and pixel aspect from `source`, whose clock the frames' times are on.
    Give the `start` and `end` that the frames were read with, and the sound is cut to match.
    A `segment` is for `join.join_videos`: it has no sound, and remembers its place on that clock.
    A picture takes its EXIF and XMP from `tags`, or else from `source`.
    """
    path = Path(path)
    names.check_output(path, inputs=source.files if source else (), overwrite=overwrite)
    encoding.check_suits(path)
    if names.ending(path) in names.VIDEO_ENDINGS:
        from hdrvideo.media.video.sink import open_video_sink

        return open_video_sink(
            path, encoding, exact(rate), source, start=start, end=end, live=live, segment=segment
        )
    from hdrvideo.media.stills.sink import StillSink

    return StillSink(path, encoding, source, tags, live=live)
