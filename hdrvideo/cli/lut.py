import logging
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from hdrvideo.ccrf.plan import GRAPHS, make_plan
from hdrvideo.ccrf.tables import DEFAULT_SIZE, Tables
from hdrvideo.cli import console, options, values
from hdrvideo.media.names import check_output

log = logging.getLogger(__name__)

_USUAL_EV = (0.0, 3.0)


def lut(
    *,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.npz", help="For `convert --tables`.")],
    ev: options.Ev = None,
    times: options.Times = None,
    profile: options.ProfileName = "srgb",
    graph: Annotated[
        str, options.one_of(GRAPHS, "The lattice needs fewer tables and more look-ups.")
    ] = "tree",
    size: Annotated[int, Option(metavar="N", help="Cells along each side of a table.")] = DEFAULT_SIZE,
    plot: options.Plot = None,
    textures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write the tables as EXR, for your own shader.")
    ] = None,
    json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Solve the look-up tables for a camera and a bracket.

    The bracket is 0 and 3 stops unless --ev or --times is given.

    \b
    Example:
      hdrvideo lut --profile camera.json --ev 0,3,6,9 -o tables.npz --plot tables.png
    """
    from hdrvideo.jobs.export import plot_tables, texture_paths, write_textures

    stops, camera = values.parse_exposures(ev, times) or _USUAL_EV, values.load_profile(str(profile))
    pairs = make_plan(stops, graph).pairs
    check_output(output, overwrite=overwrite, endings=(".npz",))
    if plot:
        check_output(plot, overwrite=overwrite, endings=options.PLOT_ENDINGS)
    for path in texture_paths(textures, len(pairs)) if textures else ():
        check_output(path, overwrite=overwrite)

    began = time.perf_counter()
    tables = Tables.build(camera, stops, graph=graph, size=size)
    seconds = time.perf_counter() - began
    tables.save(output)
    ratios = [2**pair.stops for pair in pairs]
    listed = ", ".join(f"{value:g}" for value in stops)
    log.info(
        "Wrote %s: %dx%d tables for %s at %s stops, in %.1f s",
        output,
        size,
        size,
        camera.name,
        listed,
        seconds,
    )
    if plot:
        plot_tables(tables, plot)
        log.info("Wrote %s", plot)
    if textures:
        write_textures(tables, textures)
        log.info("Wrote the textures in %s", textures)
    if json:
        console.print_json(
            {"profile": camera.name, "ev": stops, "graph": graph, "size": size, "ratios": ratios}
        )
