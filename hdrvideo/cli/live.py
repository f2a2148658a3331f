import logging
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hdrvideo.capture.camera import FORMATS, CaptureSettings
from hdrvideo.cli import console, encoding_flags, options, tone_flags, values
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.media.encoding import CODECS, Encoding
from hdrvideo.media.names import VIDEO_ENDINGS, check_output, ending, is_stream
from hdrvideo.stages.composite import MOTIONS, Compositing

if TYPE_CHECKING:
    from hdrvideo.jobs.live.session import Live

log = logging.getLogger(__name__)

_RAW_QUALITY = 10  # nearly lossless: a merge brightens the shadows of short exposures, and their artefacts


def live(
    *,
    camera: Annotated[
        list[str] | None,
        Option(
            metavar="N|/dev/videoN|sim|-",
            help="The first by default; - reads alternating video from standard input. "
            "Repeat it for several cameras at one exposure each.",
        ),
    ] = None,
    times: Annotated[
        str | None, Option(metavar="1/1000,1/125", help="The exposures; by default they follow the light.")
    ] = None,
    ev: options.Ev = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="OUT",
            help="Record a video, a pattern such as frames/%06d.exr, or - for standard output.",
        ),
    ] = None,
    raw: Annotated[
        bool, Option("--raw", help="Record the camera's own bracketed frames, for `hdrvideo convert`.")
    ] = False,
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
    motion: Annotated[
        str | None, options.one_of(MOTIONS, "By default flow, or reject while the computer cannot keep up.")
    ] = None,
    denoise: options.Denoise = True,
    backend: options.Backend = "auto",
    json: options.Json = False,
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
      hdrvideo live --raw -o bracketed.mkv
    """
    times_s, known = values.parse_times(times), values.parse_profile(profile)
    size, fps = values.parse_resolution(resolution), float(values.parse_rate(rate) or 0)
    capture = CaptureSettings(
        tuple(times_s) if times_s else None, known, *size, fps, format, mains_hz, values.parse_ev(ev)
    )
    if raw and encoding.quality is None and output and _is_lossy_video(output, encoding):
        encoding = replace(encoding, quality=_RAW_QUALITY)
    if output and json and is_stream(output):
        raise SettingError("json", "and -o - both need standard output; leave one out")
    if output:
        check_output(output, overwrite=overwrite)
        encoding.check_suits(output)
    from hdrvideo.jobs.live.session import LiveSettings, open_live
    from hdrvideo.viewer.opening import open_screen

    settings = LiveSettings(
        capture=capture,
        compositing=Compositing(motion=motion or "flow", denoise=denoise),
        adaptive=motion is None,
        tone=tone,
        frames=frames,
        output=output,
        encoding=encoding,
        overwrite=overwrite,
        virtual_camera=virtual_camera,
        raw=raw,
    )
    with ExitStack() as stack:
        shape = (capture.height, capture.width) if window else None
        screen = stack.enter_context(open_screen(backend, shape, "hdrvideo live"))
        if screen.problem and not (output or frames or virtual_camera):
            raise HdrVideoError(f"{screen.problem}. Record with -o OUT instead.")
        if screen.problem:
            log.warning("Going on without a window: %s.", screen.problem)
        settings = replace(settings, is_watched=bool(screen.window))
        running = stack.enter_context(open_live(screen.kernel, camera or (), settings))
        stack.callback(_report, running, json)
        if screen.window:
            from hdrvideo.viewer.cameras import LiveSource
            from hdrvideo.viewer.viewer import watch

            watch(screen.window, LiveSource(running), is_live=True)
        else:
            _run_unseen(running)


def _is_lossy_video(output: Path, encoding: Encoding) -> bool:
    return ending(output) in VIDEO_ENDINGS and CODECS[encoding.codec_name].quality is not None


def _run_unseen(running: "Live") -> None:
    if running.settings.frames is None:
        log.info("Press Ctrl-C to stop.")
    counted = 0
    with console.progress("live", running.settings.frames) as advance:
        while not running.finished:
            running.step()
            before, counted = counted, running.counted
            advance(counted - before)


def _report(running: "Live", json: bool) -> None:
    bracket = running.raw.bracket if running.raw else running.bracket
    if json:
        console.print_json(
            {
                "camera": running.feed.device.name,
                "frames_in": running.frames_in,
                "frames_out": running.frames_out,
                "frames_recorded": running.recorder.taken if running.recorder else 0,
                "ev": bracket and bracket.ev,
                "exposures_s": (bracket and bracket.exposures_s) or None,
                "motion": running.merger.settings.motion,
            }
        )
    if running.recorder and running.recorder.reader_left:
        return
    if running.raw and bracket:
        stops = ",".join(f"{stop:g}" for stop in bracket.ev)
        log.info("To merge it: hdrvideo convert %s --ev %s -o OUT", running.settings.output, stops)
    elif running.frames_out:
        log.info("Made %d pictures from %d camera frames.", running.frames_out, running.frames_in)
