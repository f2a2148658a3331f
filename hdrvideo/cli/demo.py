import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from hdrvideo.cli import console, options
from hdrvideo.errors import check_range
from hdrvideo.media.names import PICTURE_ENDINGS, VIDEO_ENDINGS, check_output

log = logging.getLogger(__name__)

_USUAL_OUTPUT = Path("hdrvideo-demo.mp4")


def demo(
    *,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help=f"A video or picture; {_USUAL_OUTPUT} by default."),
    ] = None,
    frames: Annotated[int, Option(metavar="N", help="How many, at 30 a second.")] = 120,
    motion: options.Motion = "flow",
    backend: options.Backend = "auto",
    overwrite: options.Overwrite = False,
    tone: options.Tone,
) -> None:
    """Merge a simulated camera's three exposures, and write them beside the result.

    \b
    Example:
      hdrvideo demo
      hdrvideo demo --operator local --motion off -o ghosts.mp4
    """
    check_range("frames", frames, 1, 1_000_000)
    path = output or _free_name(_USUAL_OUTPUT, overwrite)
    check_output(path, overwrite=overwrite, endings=VIDEO_ENDINGS + PICTURE_ENDINGS)
    from hdrvideo.calibration.profile import Profile
    from hdrvideo.jobs.demo import EV, HEIGHT, WIDTH, record_demo
    from hdrvideo.pipeline import Pipeline

    with (
        Pipeline(Profile.srgb(), EV, backend=backend, motion=motion, tone=tone) as pipeline,
        console.progress(path.name, frames) as advance,
    ):
        log.info("Back end: %s", pipeline._kernel)
        rate = record_demo(pipeline, path, frames, overwrite, advance)
    log.info("Wrote %s. The pipeline ran at %.0f frames a second at %dx%d.", path, rate, WIDTH, HEIGHT)


def _free_name(path: Path, overwrite: bool) -> Path:
    """So that the demo can be run again without a flag, and without replacing anything."""
    name, number = path, 1
    while name.exists() and not overwrite:
        number += 1
        name = path.with_stem(f"{path.stem}-{number}")
    return name
