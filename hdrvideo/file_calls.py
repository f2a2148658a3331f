"""What `convert`, `merge` and `calibrate` do, in one call of the library each."""

from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path

from hdrvideo.calibration.profile import Profile
from hdrvideo.compute import Kernel
from hdrvideo.errors import SettingError, check_type
from hdrvideo.jobs.convert_clip import convert_clip as convert_clip
from hdrvideo.media.encoding import Encoding
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, ToneMap

Name = str | PathLike[str]
Progress = Callable[[int, int | None], object]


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
