import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from hdrvideo.cli import console, options, tone_flags
from hdrvideo.errors import check_range
from hdrvideo.media.names import PICTURE_ENDINGS, VIDEO_ENDINGS, check_output
from hdrvideo.stages.composite import Compositing

log = logging.getLogger(__name__)

_USUAL_OUTPUT = Path("hdrvideo-demo.mp4")


def demo(
    *,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help=f"A video or picture; {_USUAL_OUTPUT} by default."),
    ] = None,
    frames: Annotated[int, Option(metavar="N", help="How many, at 30 a second.")] = 120,
    raw: Annotated[bool, Option("--raw", help="Write the camera's alternating frames, unmerged.")] = False,
    window: options.Windowed = True,
    motion: options.Motion = "flow",
    denoise: options.Denoise = True,
    backend: options.Backend = "auto",
    json: options.Json = False,
    overwrite: options.Overwrite = False,
    tone: tone_flags.MergeTone,
) -> None:
    """Merge a simulated camera's three exposures, and write them beside the result.

    Where there is a display it is also shown in a window, which closes at the end.

    \b
    Example:
      hdrvideo demo
      hdrvideo demo --operator local --motion off -o ghosts.mp4
      hdrvideo demo --raw -o bracketed.mp4
    """
    check_range("frames", frames, 1, 1_000_000)
    from hdrvideo.jobs.demo import HEIGHT, WIDTH, Demo, simulated_footage, write_raw
    from hdrvideo.media.names import free_name
    from hdrvideo.viewer.opening import open_screen

    path = output or (_USUAL_OUTPUT if overwrite else free_name(_USUAL_OUTPUT))
    check_output(path, overwrite=overwrite, endings=VIDEO_ENDINGS + PICTURE_ENDINGS)
    if raw:
        with console.progress(path.name, frames) as advance:
            write_raw(path, frames, overwrite, advance)
        log.info("Wrote %s, for `hdrvideo convert`.", path)
        if json:
            console.print_json({"output": path, "frames": frames})
        return
    with open_screen(backend, (HEIGHT, WIDTH) if window else None, "hdrvideo demo") as screen:
        running = Demo(
            screen.kernel, Compositing(motion=motion, denoise=denoise), tone, simulated_footage(frames)
        )
        with console.progress(path.name, frames) as advance, running.writing(path, overwrite, advance):
            if screen.window:
                from hdrvideo.viewer.cameras import DemoSource
                from hdrvideo.viewer.viewer import watch

                watch(screen.window, DemoSource(running))
    rate = running.frames_a_second
    log.info("Wrote %s. The pipeline ran at %.0f frames a second at %dx%d.", path, rate, WIDTH, HEIGHT)
    if json:
        console.print_json({"output": path, "frames": frames, "frames_a_second": rate})
