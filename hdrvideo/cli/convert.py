from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hdrvideo.ccrf.plan import GRAPHS
from hdrvideo.cli import encoding_flags, options, tone_flags, values
from hdrvideo.cli.running import Ran, run_job
from hdrvideo.errors import HdrVideoError, SettingError
from hdrvideo.jobs.long.job import is_picture
from hdrvideo.stages.composite import Compositing

if TYPE_CHECKING:
    from hdrvideo.jobs.recipes.convert import Convert


def convert(
    *,
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="IN...",
            help="A video, a folder of frames, a %06d pattern, or - for standard input. Several are "
            "synchronised cameras, one for each exposure, unless OUT holds {name}.",
        ),
    ],
    output: options.Output,
    ev: options.Ev = None,
    times: options.Times = None,
    profile: options.ProfileName = None,
    tables: Annotated[
        Path | None, Option(metavar="FILE.npz", help="From `hdrvideo lut`, in place of --ev and --profile.")
    ] = None,
    graph: Annotated[str | None, options.one_of(GRAPHS, "The order of merging; by default the tree.")] = None,
    motion: options.Motion = "flow",
    denoise: options.Denoise = True,
    rate: options.Rate = None,
    save_profile: options.SaveProfile = None,
    backend: options.Backend = "auto",
    overwrite: options.Overwrite = False,
    tone: tone_flags.MergeTone,
    encoding: encoding_flags.Encoded,
    running: Ran,
) -> None:
    """Merge footage that alternates its exposure into HDR.

    The exposures and the camera's curve are measured from the footage unless they are given.

    \b
    Example:
      hdrvideo convert bracketed.mp4 -o merged.mp4
      hdrvideo convert frames/ --ev 0,3 --profile srgb --transfer pq -o hdr10.mp4
    """
    stops, camera = values.parse_exposures(ev, times), values.parse_profile(profile)
    if tables and (stops or profile or graph):
        raise SettingError("tables", "already fixes --ev, --profile and --graph; leave those out")

    is_calibrated = not (profile or tables)

    def prepare(paths: Sequence[Path], tables: Path | None = tables) -> "Convert":
        from hdrvideo.ccrf.tables import Tables
        from hdrvideo.jobs.recipes.convert import plan_conversion
        from hdrvideo.media.source import open_source

        sources = [open_source(path, rate=values.parse_rate(rate), codes=True) for path in paths]
        if len(sources[0].files) > 1 and is_picture(output) and not (running.start or running.end):
            raise HdrVideoError(
                f"{output} is one picture. For a bracket of photographs use `hdrvideo merge`; "
                "for footage, name a video or a pattern such as frames/%06d.exr"
            )
        ready = Tables.load(values.find_tables(tables)) if tables else None
        recipe = plan_conversion(
            sources,
            profile=camera,
            ev=stops,
            tables=ready,
            graph=graph,
            settings=Compositing(motion=motion, denoise=denoise, quality="final"),
            tone=tone,
            backend=backend,
            time_range=running.time_range(paths[0]),
        )
        if is_calibrated:  # the same when resumed
            return replace(recipe, settings=replace(recipe.settings, measured_ev=None))
        return recipe

    run_job(prepare, inputs, output, encoding, overwrite, running, restore=prepare, save_profile=save_profile)
