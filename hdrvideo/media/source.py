"""Any input as a stream of frames: a video, a folder of frames, a numbered pattern or one picture."""

from fractions import Fraction
from pathlib import Path

from hdrvideo.errors import HdrVideoError, check_range
from hdrvideo.media import names
from hdrvideo.media.base import DEFAULT_RATE, Source, exact, time_range
from hdrvideo.media.stills.source import open_stills

__all__ = ["Source", "exact", "open_source", "time_range"]


def open_source(path: Path | str, *, rate: Fraction | None = None) -> Source:
    """Read the headers of an input. `rate` is for frames that have no times of their own."""
    path = Path(path)
    if rate is not None:
        check_range("rate", float(rate), 0.001, 100_000)
    files = names.files_of(path)
    if not files:
        problem = "no file matches it" if names.is_pattern(path) else "it holds no pictures"
        raise HdrVideoError(f"cannot read {path}: {problem}; frames end in {' '.join(names.STILL_ENDINGS)}")
    if names.ending(files[0]) in names.STILL_ENDINGS:
        return open_stills(path, files, exact(rate or DEFAULT_RATE))
    from hdrvideo.media.video.source import open_video

    return open_video(path, rate)
