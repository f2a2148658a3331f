import logging
import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import GRAPHS, MAX_EXPOSURES, checked_ev, make_plan
from hdrvideo.ccrf.tables import DEFAULT_SIZE, Tables
from hdrvideo.cli import console, options, values
from hdrvideo.cli.groups import is_given
from hdrvideo.colour.signals import HDR_FORMATS
from hdrvideo.colour.transfer import PQ_PEAK_NITS
from hdrvideo.errors import HdrVideoError, SettingError, check_choice, check_range
from hdrvideo.media.names import check_output, ending

log = logging.getLogger(__name__)

_USUAL_EV = (0.0, 3.0)
_USUAL_PEAK_NITS = 1000.0
_CUBE_SIZE, _MAX_CUBE_SIZE = 65, 129
_CAMERA_FLAGS = ("ev", "times", "profile", "graph", "plot", "textures", "shaders", "save_profile")


def lut(
    *,
    context: Context,
    inputs: Annotated[
        list[Path] | None,
        Argument(
            metavar="[SOURCE...]",
            help="A stack, alternating footage or a camera to calibrate from, in place of --profile.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Tables (.npz) for `convert --tables`, or a .cube."),
    ] = None,
    shaders: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="Write GLSL and its texture, with a web page and an mpv shader."),
    ] = None,
    ev: options.Ev = None,
    times: options.Times = None,
    profile: options.ProfileName = "srgb",
    transfer: Annotated[
        str | None, options.one_of(HDR_FORMATS, "Write a 3D .cube from this kind of HDR to SDR.", "--from")
    ] = None,
    source_peak: Annotated[
        float | None, Option(metavar="NITS", help="With --from: the brightest light. 1000 by default.")
    ] = None,
    graph: Annotated[
        str, options.one_of(GRAPHS, "The lattice needs fewer tables and more look-ups.")
    ] = "tree",
    size: Annotated[
        int | None,
        Option(metavar="N", help=f"Cells along a side: {DEFAULT_SIZE} by default, {_CUBE_SIZE} in a .cube."),
    ] = None,
    plot: options.Plot = None,
    textures: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write the tables as EXR, for your own shader.")
    ] = None,
    save_profile: options.SaveProfile = None,
    json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Make look-up tables: a camera's, with shaders that use them, or a .cube from HDR to SDR.

    The bracket is that of --ev, --times or the SOURCE, or else 0 and 3 stops.

    \b
    Example:
      hdrvideo lut bracket/ -o tables.npz --plot tables.png
      hdrvideo lut --profile camera.json --ev 0,3,6,9 --shaders folder
      hdrvideo lut --from pq --source-peak 1000 -o sdr.cube
    """
    if transfer is not None:
        for flag in _CAMERA_FLAGS:
            if is_given(context, flag):
                raise SettingError(flag, "is for a camera's tables, and does not go with --from")
        if inputs:
            raise SettingError("from", f"takes no input; `tonemap` converts {inputs[0]}")
        facts = _display_cube(transfer, source_peak, size, output, overwrite)
    else:
        if source_peak is not None or (output and ending(output) == ".cube"):
            raise HdrVideoError(
                "a .cube from HDR to SDR needs --from pq or --from hlg. "
                "For a camera's response as a .cube, use `hdrvideo calibrate`."
            )
        if not (output or shaders or textures or plot):
            raise HdrVideoError("nothing to write: give -o tables.npz, or --shaders FOLDER")
        if inputs and is_given(context, "profile"):
            raise SettingError("profile", f"and {inputs[0]} both give the camera; leave one out")
        check_choice("graph", graph, GRAPHS)
        read = inputs or [Path(str(profile))]
        named = ((output, (".npz",)), (plot, options.PLOT_ENDINGS), (save_profile, (".json",)))
        for path, endings in named:
            if path:
                check_output(path, inputs=read, overwrite=overwrite, endings=endings)
        if inputs:
            camera, stops = _calibrated(inputs, values.parse_exposures(ev, times, repeats=True))
        else:
            stops, camera = values.parse_exposures(ev, times) or _USUAL_EV, values.load_profile(str(profile))
        tables = _solved(camera, stops, graph, size, _in_folders(stops, graph, textures, shaders), overwrite)
        _write(tables, output, plot, textures, shaders, save_profile)
        ratios = [2**pair.stops for pair in make_plan(stops, graph).pairs]
        facts = {"profile": camera.name, "ev": stops, "graph": graph, "size": tables.size, "ratios": ratios}
    if json:
        console.print_json(facts)


def _display_cube(
    transfer: str, peak_nits: float | None, size: int | None, output: Path | None, overwrite: bool
) -> dict[str, object]:
    from hdrvideo.jobs.export import write_display_cube

    peak_nits = _USUAL_PEAK_NITS if peak_nits is None else peak_nits
    size = _CUBE_SIZE if size is None else size
    check_choice("from", transfer, HDR_FORMATS)
    check_range("source_peak", peak_nits, 100, PQ_PEAK_NITS)
    check_range("size", size, 2, _MAX_CUBE_SIZE)
    if output is None:
        raise SettingError("from", "needs a file to write: add -o sdr.cube")
    check_output(output, overwrite=overwrite, endings=(".cube",))
    write_display_cube(HDR_FORMATS[transfer].colour, peak_nits, size, output)
    log.info("Wrote %s: BT.2020 %s up to %g nits, to Rec.709 SDR", output, transfer.upper(), peak_nits)
    return {"from": transfer, "source_peak": peak_nits, "size": size}


def _calibrated(inputs: list[Path], stated: tuple[float, ...] | None) -> tuple[Profile, tuple[float, ...]]:
    from hdrvideo.jobs.calibrate import Calibrating, calibrate_camera, calibrate_files, is_camera

    if len(inputs) == 1 and is_camera(inputs[0]):
        stops = checked_ev(stated or _USUAL_EV)
        found = calibrate_camera(str(inputs[0]), "auto", name=f"camera {inputs[0].name}")
    else:
        found = calibrate_files(inputs, Calibrating(ev=stated), name=inputs[0].resolve().stem)
        if len(distinct := dict.fromkeys(found.ev)) > MAX_EXPOSURES:
            raise HdrVideoError(f"tables take up to {MAX_EXPOSURES} exposures, and these are {len(distinct)}")
        stops = checked_ev(distinct)
    log.info("%s", found.summary())
    return found.profile, stops


def _in_folders(ev: tuple[float, ...], graph: str, textures: Path | None, shaders: Path | None) -> list[Path]:
    from hdrvideo.jobs.export import texture_paths
    from hdrvideo.jobs.shaders.folder import shader_paths

    count = len(make_plan(ev, graph).pairs)
    return [
        *(texture_paths(textures, count) if textures else ()),
        *(shader_paths(shaders) if shaders else ()),
    ]


def _solved(
    camera: Profile, ev: tuple[float, ...], graph: str, size: int | None, paths: list[Path], overwrite: bool
) -> Tables:
    """`paths` are checked first."""
    for path in paths:
        check_output(path, overwrite=overwrite, endings=(path.suffix,))
    began = time.perf_counter()
    tables = Tables.build(camera, ev, graph=graph, size=DEFAULT_SIZE if size is None else size)
    listed, seconds = ", ".join(f"{stops:.3g}" for stops in ev), time.perf_counter() - began
    log.info("%dx%d tables for %s at %s stops, in %.1f s", *[tables.size] * 2, camera.name, listed, seconds)
    return tables


def _write(
    tables: Tables,
    output: Path | None,
    plot: Path | None,
    textures: Path | None,
    shaders: Path | None,
    profile: Path | None,
) -> None:
    from hdrvideo.jobs.export import plot_tables, write_textures
    from hdrvideo.jobs.shaders.folder import write_shaders

    if output:
        tables.save(output)
        log.info("Wrote %s", output)
    if profile:
        tables.profile.save(profile)
        log.info("Wrote %s", profile)
    if plot:
        plot_tables(tables, plot)
        log.info("Wrote %s", plot)
    if textures:
        write_textures(tables, textures)
        log.info("Wrote the textures in %s", textures)
    if shaders:
        write_shaders(tables, shaders)
        log.info("Wrote the shaders in %s. To try them, open %s", shaders, shaders / "index.html")
