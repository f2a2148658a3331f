"""What `convert`, `merge` and `calibrate` do, in one call of the library each."""

from collections.abc import Callable, Iterable
from itertools import count
from os import PathLike
from pathlib import Path

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import checked_ev
from hdrvideo.compute import Kernel
from hdrvideo.errors import SettingError, check_range, check_type
from hdrvideo.media import names
from hdrvideo.media.encoding import Encoding
from hdrvideo.stages.composite import Compositing
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, ToneMap

Name = str | PathLike[str]
Progress = Callable[[int, int | None], object]

_MAX_SECONDS = 10**9  # thirty years, which keeps infinity out


def convert_clip(
    clip: Name,
    output: Name,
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
    progress: Progress | None = None,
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
    from hdrvideo.jobs.long.job import Job
    from hdrvideo.jobs.long.segments import expected_frames
    from hdrvideo.jobs.recipes.convert import plan_conversion
    from hdrvideo.jobs.recipes.render import render
    from hdrvideo.media.source import exact, open_source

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
        [open_source(Path(clip), codes=True)],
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


def merge_stack(
    shots: Name | Iterable[Name],
    output: Name,
    *,
    profile: Profile | None = None,
    ev: Iterable[float] | None = None,
    tone: ToneMap | None = None,
    overwrite: bool = False,
    backend: str = "auto",
    progress: Progress | None = None,
) -> list[Path]:
    """Merge bracketed photographs into a picture or a radiance file. Returns the paths written.

    Args:
        shots: Files, or folders of them.
        output: Its ending picks the format. With `{name}` in it, each bracket that is found gets a file.
        profile: The camera. Like `ev`, it is found from the shots unless it is given.
        ev: Each shot's exposure in stops, in the order of the files.
        tone: By default, the command's look.
        progress: Is called with how much is done and how much there is: steps of a stack, or brackets.
    """
    from hdrvideo.jobs.stack.settings import Merging, Outputs
    from hdrvideo.jobs.stack.shoot import Shoot

    check_type("profile", profile, Profile | None)
    check_type("tone", tone, ToneMap | None)
    settings, outputs = (
        Merging(ev=_stops(ev), profile=profile),
        Outputs(path=Path(output), overwrite=overwrite),
    )
    with Kernel(backend) as kernel:
        look = tone or ToneMap(operator=MERGE_OPERATOR)
        report = Shoot(kernel, settings, outputs, look, Encoding(), progress or _ignore).write(
            _paths("shots", shots)
        )
    report.raise_failures()
    return list(dict.fromkeys(Path(str(facts["output"])) for facts in report.brackets))


def calibrate(
    source: Name | Iterable[Name], *, ev: Iterable[float] | None = None, progress: Progress | None = None
) -> Profile:
    """Measure a camera's response, levels and noise.

    Args:
        source: A stack's shots, a folder for each stack, or footage that alternates its exposure.
        ev: In stops: for a stack's files in their order, or for the cycle of footage. By default from
            the files' tags, or else measured.
        progress: Is called with the steps that are done and their number.
    """
    from hdrvideo.jobs.calibrate import Calibrating, calibrate_files

    paths = _paths("source", source)
    return calibrate_files(paths, Calibrating(ev=_stops(ev)), paths[0].stem, progress or _ignore).profile


def _paths(setting: str, names: Name | Iterable[Name]) -> list[Path]:
    if not (paths := [Path(names)] if isinstance(names, str | PathLike) else list(map(Path, names))):
        raise SettingError(setting, "must name at least one file or folder")
    return paths


def _stops(ev: Iterable[float] | None) -> tuple[float, ...] | None:
    try:
        return None if ev is None else tuple(map(float, ev))
    except (TypeError, ValueError):
        raise SettingError("ev", "must be a list of stops, such as (-2, 0, 2)") from None


def _ignore(done: int, total: int | None) -> None: ...
