import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hdrvideo.capture.camera import FORMATS, CaptureSettings
from hdrvideo.cli import console, encoding_flags, options, tone_flags, values
from hdrvideo.errors import HdrVideoError
from hdrvideo.media.names import check_output
from hdrvideo.stages.composite import Compositing

if TYPE_CHECKING:
    from hdrvideo.jobs.live.session import Live

log = logging.getLogger(__name__)


def live(
    *,
    camera: Annotated[
        list[str] | None,
        Option(
            metavar="N|/dev/videoN|sim",
            help="The first by default. Repeat it for several cameras at one exposure each.",
        ),
    ] = None,
    times: Annotated[
        str | None, Option(metavar="1/1000,1/125", help="The exposures; by default they follow the light.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help="Record a video, or a pattern such as frames/%06d.exr."),
    ] = None,
    frames: Annotated[int | None, Option(metavar="N", help="Stop after this many merged frames.")] = None,
    window: options.Windowed = True,
    virtual_camera: Annotated[
        bool, Option("--virtual-camera", help="Offer the result to other programs as a webcam.")
    ] = False,
    resolution: Annotated[
        str, Option(metavar="WxH", help="The camera gives the nearest it has.")
    ] = "1280x720",
    rate: Annotated[str, Option(metavar="FPS", help="Frames a second, likewise.")] = str(
        CaptureSettings.rate
    ),
    format: Annotated[str, options.one_of(FORMATS, "What the camera sends.")] = CaptureSettings.format,
    mains_hz: Annotated[
        int | None, Option(metavar="50|60", help="Against flicker; by default the camera's own setting.")
    ] = None,
    profile: options.ProfileName = None,
    motion: options.Motion = "flow",
    denoise: options.Denoise = True,
    backend: options.Backend = "auto",
    overwrite: options.Overwrite = False,
    tone: tone_flags.MergeTone,
    encoding: encoding_flags.Encoded,
) -> None:
    """Show and record HDR from an ordinary webcam. Press ? in the window for the keys.

    \b
    Example:
      hdrvideo live
      hdrvideo live --camera sim --times 1/2000,1/250,1/32
      hdrvideo live --no-window --frames 300 --transfer pq -o hdr10.mp4
    """
    times_s, known = values.parse_times(times), values.parse_profile(profile)
    size, fps = values.parse_resolution(resolution), float(values.parse_rate(rate) or 0)
    capture = CaptureSettings(tuple(times_s) if times_s else None, known, *size, fps, format, mains_hz)
    if output:
        check_output(output, overwrite=overwrite)
        encoding.check_suits(output)
    from hdrvideo.jobs.live.session import LiveSettings, open_live
    from hdrvideo.viewer.opening import open_screen

    settings = LiveSettings(
        capture=capture,
        compositing=Compositing(motion=motion, denoise=denoise),
        tone=tone,
        frames=frames,
        output=output,
        encoding=encoding,
        overwrite=overwrite,
        virtual_camera=virtual_camera,
    )
    with ExitStack() as stack:
        shape = (capture.height, capture.width) if window else None
        screen = stack.enter_context(open_screen(backend, shape, "hdrvideo live"))
        if screen.problem and not (output or frames or virtual_camera):
            raise HdrVideoError(f"{screen.problem}. Record with -o OUT instead.")
        if screen.problem:
            log.warning("Going on without a window: %s.", screen.problem)
        running = stack.enter_context(open_live(screen.kernel, camera or (), settings))
        stack.callback(_report, running)
        if screen.window:
            from hdrvideo.viewer.cameras import LiveSource
            from hdrvideo.viewer.viewer import watch

            watch(screen.window, LiveSource(running))
        else:
            _run_unseen(running)


def _run_unseen(running: "Live") -> None:
    if running.settings.frames is None:
        log.info("Press Ctrl-C to stop.")
    with console.progress("live", running.settings.frames) as advance:
        while not running.finished:
            before = running.counted
            running.step()
            advance(running.counted - before)


def _report(running: "Live") -> None:
    if running.frames_out:
        log.info("Made %d pictures from %d camera frames.", running.frames_out, running.frames_in)
