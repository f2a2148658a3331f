"""What the `convert` command does, as one call of the library."""

from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import checked_ev
from hdrvideo.errors import check_range, check_type
from hdrvideo.jobs.long.job import Job
from hdrvideo.jobs.long.segments import expected_frames
from hdrvideo.jobs.recipes.convert import plan_conversion
from hdrvideo.jobs.recipes.render import render
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.source import exact, open_source
from hdrvideo.stages.composite import Compositing
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, ToneMap

_MAX_SECONDS = 10**9  # thirty years, which keeps infinity out


def convert_clip(
    clip: Path | str,
    output: Path | str,
    *,
    profile: Profile | None = None,
    ev: Iterable[float] | None = None,
    tone: ToneMap | None = None,
    motion: str = "flow",
    denoise: bool = True,
    transfer: str = "sdr",
    peak: float = Encoding.peak_nits,
    codec: str | None = None,
    quality: float | None = None,
    start: float = 0,
    end: float | None = None,
    overwrite: bool = False,
    backend: str = "auto",
    progress: Callable[[int, int | None], object] | None = None,
) -> int:
    """Merge footage that alternates its exposure, with its sound and tags. Returns the number of frames.

    Settings mean what the flags of the same names do. After an error or Ctrl-C, no output is left.

    Args:
        clip: A video, a folder of frames or a pattern such as `frames/%06d.png`.
        output: A video or a pattern. Its ending picks the format.
        profile: The camera. Like `ev`, it is measured from the footage unless it is given.
        tone: By default, the command's look.
        start: In seconds, like `end`.
        progress: Is called after each frame with the number done and the number expected, or None if that
            is not known. An exception that it raises stops the conversion.
    """
    check_type("profile", profile, Profile | None)
    check_type("tone", tone, ToneMap | None)
    for setting, seconds in (("start", start), ("end", end or 0)):
        check_range(setting, seconds, 0, _MAX_SECONDS)
    settings = Compositing(motion=motion, denoise=bool(denoise), quality="final")
    job = Job(
        inputs=(Path(clip),),
        output=Path(output),
        encoding=Encoding(transfer=transfer, codec=codec, quality=quality, peak_nits=peak),
        start=exact(start),
        end=None if end is None else exact(end),
    )
    names.check_output(job.output, inputs=job.inputs, overwrite=overwrite)
    recipe = plan_conversion(
        [open_source(clip, codes=True)],
        profile=profile,
        ev=None if ev is None else checked_ev(ev),
        settings=settings,
        tone=tone or ToneMap(operator=MERGE_OPERATOR),
        backend=backend,
        time_range=(job.start, job.end),
    )
    done, total = count(1), expected_frames(job, recipe.source)
    return render(
        recipe,
        job.output,
        job.encoding,
        overwrite=overwrite,
        start=job.start,
        end=job.end,
        advance=lambda _: progress and progress(next(done), total),
    )
