from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from hdrvideo.cli import groups, options, tone_flags, values
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.stages.tone.operators import MERGE_OPERATOR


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
    ev: options.Ev = None,
    profile: options.ProfileName = None,
    motion: options.Motion = "flow",
    denoise: options.Denoise = True,
    rate: options.Rate = None,
    backend: options.Backend = "auto",
    tone: tone_flags.Tone,
) -> None:
    """Show bracketed footage, HDR video or radiance files. Press ? in the window for the keys.

    For bracketed footage the operator is balanced by default, as in convert.

    \b
    Example:
      hdrvideo play bracketed.mp4
      hdrvideo play scene.exr --operator local
      hdrvideo play holiday.mp4 --expand
    """
    from hdrvideo.media.source import open_source
    from hdrvideo.stages.composite import Compositing
    from hdrvideo.stages.expand.settings import Expansion
    from hdrvideo.viewer.opening import open_screen
    from hdrvideo.viewer.playback import choose_recipe
    from hdrvideo.viewer.player import Player

    compositing = Compositing(motion=motion, denoise=denoise)
    if peak is not None and not expand:
        raise SettingError("peak", "is for --expand; add that, or leave it out")
    expansion = Expansion(peak=Expansion.peak if peak is None else peak) if expand else None
    stops, camera = values.parse_ev(ev), values.parse_profile(profile)
    source = open_source(path, rate=values.parse_rate(rate))
    merge_tone = tone if groups.is_given(context, "operator") else replace(tone, operator=MERGE_OPERATOR)
    recipe = choose_recipe(
        source,
        expansion=expansion,
        profile=camera,
        ev=stops,
        compositing=compositing,
        tone=tone,
        merge_tone=merge_tone,
    )
    size = (source.height, max(round(source.width * source.pixel_aspect), 1))
    with open_screen(backend, size, f"{path.name} - hdrvideo") as screen:
        if not screen.window:
            raise HdrVideoError(
                f"cannot play {path}: {screen.problem}. Write a file with convert, tonemap or expand."
            )
        from hdrvideo.viewer.viewer import watch

        with closing(Player(screen.kernel, recipe)) as player:
            watch(screen.window, player)
