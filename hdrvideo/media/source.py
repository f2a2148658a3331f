"""Any input as a stream of frames: a video, a folder of frames, a numbered pattern or one picture."""

from fractions import Fraction
from pathlib import Path

from hdrvideo.errors import HdrVideoError, SettingError, check_range
from hdrvideo.media import names
from hdrvideo.media.base import DEFAULT_RATE, Source, exact, time_range
from hdrvideo.media.stills.reader import is_still
from hdrvideo.media.stills.source import open_stills

__all__ = ["Source", "exact", "open_source", "time_range"]


def open_source(
    path: Path | str,
    *,
    rate: Fraction | None = None,
    layer: str | None = None,
    alpha: bool = False,
    codes: bool = False,
) -> Source:
    """Read the headers of an input.

    Args:
        rate: For frames that have no times of their own.
        layer: Of an OpenEXR file, in place of its beauty pass.
        alpha: Frames keep their alpha. Otherwise transparent pictures are laid over black.
        codes: Frames are a camera's code values wherever the file has them. A photo's gain map is then not
            applied, and a raw file gives linear camera RGB.
    """
    path = Path(path)
    if rate is not None:
        check_range("rate", float(rate), 0.001, 100_000)
    if names.is_stream(path):
        from hdrvideo.media.video.stream import open_stream

        return open_stream(rate)
    files = names.files_of(path)
    if not files:
        problem = "no file matches it" if names.is_pattern(path) else "it holds no pictures"
        raise HdrVideoError(
            f"cannot read {path}: {problem}; frames have endings such as .png, .jpg, .dng or .exr"
        )
    if files != [path] or is_still(path):
        return open_stills(path, files, exact(rate or DEFAULT_RATE), layer=layer, alpha=alpha, codes=codes)
    if layer is not None:
        raise SettingError("layer", f"does not apply to {path}, which is a video; leave it out")
    from hdrvideo.media.video.source import open_video

    return open_video(path, rate)
