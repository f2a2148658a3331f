import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hdrvideo.calibration.calibrate import METHODS
from hdrvideo.calibration.cube import write_response_cube
from hdrvideo.calibration.curve_files import named_profile
from hdrvideo.calibration.profile import Profile
from hdrvideo.calibration.result import Calibration
from hdrvideo.cli import console, options, values
from hdrvideo.errors import SettingError
from hdrvideo.media.names import check_output, ending

log = logging.getLogger(__name__)

_CURVE_ENDINGS = (".json", ".m", ".csv", ".tsv", ".txt", ".dat", ".response")


def calibrate(
    *,
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="SOURCE...",
            help="A stack's shots, a folder for each stack, alternating footage, "
            "a camera (N, /dev/videoN or sim), or a profile or response curve to convert.",
        ),
    ],
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FILE.json", help="The profile, or with .cube its response alone."),
    ],
    times: options.Times = None,
    ev: options.Ev = None,
    method: Annotated[
        str, options.one_of(METHODS, "auto keeps whichever of preferred and spline predicts better.")
    ] = "auto",
    exponent: Annotated[
        float | None,
        Option(metavar="N", help="Assumed when the exposures are unknown: 2.2, or 1 for linear pictures."),
    ] = None,
    dark: Annotated[
        Path | None, Option(metavar="FILE", help="A picture taken with the lens covered.")
    ] = None,
    plot: options.Plot = None,
    json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure a camera's response, levels and noise, for --profile.

    \b
    Example:
      hdrvideo calibrate bracket/ -o camera.json --plot fit.png
      hdrvideo calibrate bracketed.mp4 --ev 0,3,6 -o camera.json
      hdrvideo calibrate /dev/video0 -o webcam.json
      hdrvideo calibrate curve.m -o camera.cube
    """
    from hdrvideo.jobs.calibrate import Calibrating, calibrate_camera, calibrate_files, is_camera

    settings = Calibrating(
        ev=values.parse_exposures(ev, times, repeats=True), method=method, exponent=exponent, dark=dark
    )
    read = [*inputs, *filter(None, [dark])]
    check_output(output, inputs=read, overwrite=overwrite, endings=(".json", ".cube"))
    if plot:
        check_output(plot, inputs=read, overwrite=overwrite, endings=options.PLOT_ENDINGS)

    found = None
    if len(inputs) == 1 and is_camera(inputs[0]):
        for flag, value in {"times": times, "ev": ev, "exponent": exponent, "dark": dark}.items():
            if value is not None:
                raise SettingError(flag, "does not apply to a camera, whose exposures are set; leave it out")
        found = calibrate_camera(str(inputs[0]), method, name=output.stem)
        profile = found.profile
    elif len(inputs) == 1 and _is_curve(inputs[0]):
        if settings != Calibrating():
            given = {"times": times, "ev": ev, "exponent": exponent, "dark": dark, "method": method}
            flag = next(flag for flag, value in given.items() if value is not None)
            raise SettingError(flag, f"does not apply to {inputs[0]}, which is a curve already; leave it out")
        profile = values.load_profile(str(inputs[0]))
    else:
        found = calibrate_files(inputs, settings, name=output.stem)
        profile = found.profile
    if found:
        log.info("%s", found.summary())

    write_response_cube(profile, output) if ending(output) == ".cube" else profile.save(output)
    log.info("Wrote %s", output)
    if plot:
        from hdrvideo.calibration.plot import save_plot

        save_plot(found or profile, plot)
        log.info("Wrote %s", plot)
    if json:
        console.print_json(_facts(profile, found))


def _is_curve(path: Path) -> bool:
    with suppress(SettingError):  # it is no file either, which reading it will say
        if named_profile(str(path)):
            return True
    return ending(path) in _CURVE_ENDINGS and not path.is_dir()


def _facts(profile: Profile, found: Calibration | None) -> dict[str, object]:
    facts: dict[str, object] = {
        "name": profile.name,
        "black": profile.black.tolist(),
        "clip": profile.clip.tolist(),
        "crosstalk": profile._crosstalk,
    }
    if found:
        fields = (
            "ev",
            "stated_ev",
            "measured_ev",
            "assumed_exponent",
            "exponent",
            "method",
            "quality",
            "errors_codes",
        )
        facts |= {field: getattr(found, field) for field in fields}
    return facts
