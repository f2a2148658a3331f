from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from hdrvideo.cli import encoding_flags, grading, options, tone_flags, values
from hdrvideo.errors import HdrVideoError, SettingError


def play(
    *,
    context: Context,
    path: Annotated[
        Path, Argument(metavar="IN", help="A video, a picture, a folder of frames or a %06d pattern.")
    ],
    expand: Annotated[bool, Option("--expand", help="Turn ordinary video or a picture into HDR.")] = False,
    peak: Annotated[
        float | None, Option(metavar="NITS", help="What lights reach with --expand; 1000 by default.")
    ] = None,
    boost: Annotated[
        float | None, Option(metavar="0..1", help="With --expand, 1 lifts every highlight; 0 by default.")
    ] = None,
    source_peak: grading.SourcePeak = None,
    ev: options.Ev = None,
    times: options.Times = None,
    profile: options.ProfileName = None,
    motion: options.Motion = "flow",
    denoise: options.Denoise = True,
    layer: encoding_flags.Layer = None,
    rate: options.Rate = None,
    backend: options.Backend = "auto",
    tone: tone_flags.Tone,
) -> None:
    """Show bracketed footage, HDR video or radiance files. Press ? in the window for the keys.

    Each is shown as convert or tonemap would write it.

    \b
    Example:
      hdrvideo play bracketed.mp4
      hdrvideo play scene.exr --operator local
      hdrvideo play holiday.mp4 --expand
    """
    from hdrvideo.jobs.recipes.tonemap import Tonemap
    from hdrvideo.media.source import open_source
    from hdrvideo.stages.composite import Compositing
    from hdrvideo.stages.expand.settings import Expansion
    from hdrvideo.viewer.opening import open_screen
    from hdrvideo.viewer.playback import choose_recipe
    from hdrvideo.viewer.player import Player

    compositing = Compositing(motion=motion, denoise=denoise)
    given = {name: value for name, value in (("peak", peak), ("boost", boost)) if value is not None}
    if given and not expand:
        raise SettingError(next(iter(given)), "is for --expand; add that, or leave it out")
    expansion = (
        Expansion(peak=given.get("peak", Expansion.peak), boost=given.get("boost", Expansion.boost))
        if expand
        else None
    )
    stops, camera = values.parse_exposures(ev, times), values.parse_profile(profile)
    codes = expand or stops is not None or camera is not None
    source = open_source(path, rate=values.parse_rate(rate), layer=layer, codes=codes)
    if source.is_stream:
        raise HdrVideoError(
            "play cannot seek in standard input; use `hdrvideo live --camera -`, or name a file"
        )
    recipe = choose_recipe(source, expansion=expansion, profile=camera, ev=stops, compositing=compositing)
    if isinstance(recipe, Tonemap):
        tone, peak_nits = grading.tone_and_peak(context, tone, source, source_peak)
        recipe = replace(recipe, tone=tone, source_peak_nits=peak_nits)
    elif source_peak is not None:
        raise SettingError("source_peak", f"is for HDR files, and {path} is not one; leave it out")
    else:
        recipe = replace(recipe, tone=(grading.graded_tone if expand else grading.merged_tone)(context, tone))
    size = (source.height, max(round(source.width * source.pixel_aspect), 1))
    with open_screen(backend, size, f"{path.name} - hdrvideo") as screen:
        if not screen.window:
            raise HdrVideoError(
                f"cannot play {path}: {screen.problem}. Write a file with convert, tonemap or expand."
            )
        from hdrvideo.viewer.viewer import watch

        with closing(Player(screen.kernel, recipe)) as player:
            watch(screen.window, player)
