import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hdrvideo.cli import console, encoding_flags, options, tone_flags, values
from hdrvideo.errors import SettingError
from hdrvideo.jobs.stack.lists import parse_stops
from hdrvideo.jobs.stack.settings import ALIGNMENTS, ESTIMATORS, EXTREMES, Merging, Outputs

log = logging.getLogger(__name__)

Align = Annotated[
    str, options.one_of(ALIGNMENTS, "auto undoes shift and rotation if there is any; mtb is by whole pixels.")
]


def merge(
    *,
    inputs: Annotated[
        list[Path], Argument(metavar="FILES...|FOLDERS...", help="The shots: raw, JPEG, HEIC, TIFF and more.")
    ],
    output: options.Output,
    times: options.Times = None,
    ev: Annotated[str | None, Option(metavar="-2,0,2", help="The same in stops.")] = None,
    count: Annotated[
        int | None, Option(metavar="N", help="The shots in each bracket; by default found from the files.")
    ] = None,
    shared_scale: Annotated[
        bool,
        Option("--shared-scale", help="Give all brackets one scale and tone mapping, as for a panorama."),
    ] = False,
    rate: Annotated[str | None, Option(metavar="FPS", help="Of a timelapse: 30 by default.")] = None,
    profile: options.ProfileName = None,
    align: Align = Merging.align,
    motion: options.Motion = Merging.motion,
    reference: Annotated[
        Path | None,
        Option(metavar="FILE", help="The shot whose moment is kept; by default the best for what moves."),
    ] = None,
    estimator: Annotated[
        str, options.one_of(ESTIMATORS, "Through the tables, or by Debevec's weighted mean.")
    ] = Merging.estimator,
    extremes: Annotated[
        str | None, options.one_of(EXTREMES, "What debevec does with black and clipped codes.")
    ] = None,
    save_profile: options.SaveProfile = None,
    save_curve: Annotated[
        Path | None, Option(metavar="FILE.cube", help="Keep this scene's global tone curve.")
    ] = None,
    backend: options.Backend = "auto",
    overwrite: options.Overwrite = False,
    resume: Annotated[bool, Option("--resume", help="Skip the brackets that are finished.")] = False,
    json: options.Json = False,
    tone: tone_flags.MergeTone,
    encoding: encoding_flags.Encoded,
) -> None:
    """Merge bracketed photographs into one picture, or a whole shoot into one for each bracket.

    The exposures and the camera's curve are found from the shots unless they are given.

    \b
    Example:
      hdrvideo merge bracket/ -o scene.jpg
      hdrvideo merge a.tif b.tif c.tif --times 1/250,1/30,0.25 -o scene.exr
      hdrvideo merge shoot/ -o 'out/{name}.jpg'
      hdrvideo merge timelapse/ -o timelapse.mp4
    """
    settings = Merging(
        times=values.parse_times(times),
        ev=_parse_ev(ev),
        profile=values.parse_profile(profile),
        count=count,
        align=align,
        motion=motion,
        reference=reference,
        estimator=estimator,
        extremes=extremes,
    )
    outputs = Outputs(
        path=output,
        profile=save_profile,
        curve=save_curve,
        overwrite=overwrite,
        resume=resume,
        shared_scale=shared_scale,
        rate=values.parse_rate(rate),
    )
    from hdrvideo.compute import Kernel
    from hdrvideo.jobs.stack.shoot import Shoot

    with Kernel(backend) as kernel:
        log.debug("Back end: %s", kernel)
        report = Shoot(kernel, settings, outputs, tone, encoding).write(inputs)
    if json:
        console.print_json(asdict(report))
    report.raise_failures()


def _parse_ev(text: str | None) -> list[float] | None:
    """A stack may have more exposures than a video's bracket, and the same one twice."""
    if text is None:
        return None
    words = text.split(",") if "," in text else text.lower().replace("ev", " ").split()
    stops = [value for word in words if (value := parse_stops(word)) is not None]
    if len(stops) < max(len(words), 1):
        raise SettingError("ev", f"must be stops, such as -2,0,2 or -2/3,0,2/3, not {text!r}")
    return stops
