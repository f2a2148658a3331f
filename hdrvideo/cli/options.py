"""Flags that several commands share, so that they are spelled and explained alike."""

import functools
import inspect
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Context, Option

from hdrvideo.calibration.built_in import named_profile
from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.plan import checked_ev
from hdrvideo.errors import SettingError
from hdrvideo.media.encoding import CODECS, TRANSFERS, Encoding
from hdrvideo.media.names import VIDEO_ENDINGS, ending
from hdrvideo.paths import shipped
from hdrvideo.stages.tonemap import OPERATORS, ToneMap


def one_of(choices: Any, text: str, *names: str) -> Any:
    """The value is checked by the code that uses it, so that the library's callers get the check too."""
    return Option(*names, metavar="|".join(choices), help=text)


Output = Annotated[
    Path,
    Option(
        "--output",
        "-o",
        metavar="OUT",
        help="The ending picks the format: .mp4 .mkv .mov, .png .jpg .tif, .exr .hdr .pfm, "
        "or a pattern such as frames/%06d.exr.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output that exists.")]
Json = Annotated[bool, Option("--json", help="Print the facts as JSON on standard output.")]
Windowed = Annotated[bool, Option("--window/--no-window", help="Show the picture, if there is a display.")]
Backend = Annotated[str, one_of(("auto", "cpu", "gl"), "auto is gl on a GPU and cpu otherwise.")]
Motion = Annotated[
    str, one_of(("off", "reject", "flow"), "reject drops what has moved; flow aligns it first.")
]
Ev = Annotated[str | None, Option(metavar="0,3", help="The exposures, in stops above the shortest.")]
ProfileName = Annotated[
    str | None,
    Option(
        "--profile",
        metavar="FILE|NAME",
        help="The camera: a profile or response curve, or srgb, rec709, linear or gamma2.2.",
    ),
]
SaveProfile = Annotated[Path | None, Option(metavar="FILE.json", help="Keep the profile that was used.")]
PLOT_ENDINGS = (".png", ".pdf", ".svg")
Plot = Annotated[Path | None, Option(metavar="FILE.png", help="Also draw what was found.")]
Rate = Annotated[
    str | None,
    Option(metavar="FPS", help="For frames with no times of their own: 30 by default, or 24000/1001."),
]


def parse_rate(text: str | None) -> Fraction | None:
    try:
        return None if text is None else Fraction(text)
    except (ValueError, ZeroDivisionError):
        raise SettingError("rate", f"must be a number or a fraction, not {text!r}") from None


def find_tables(name: Path) -> Path:
    """The user's file, or else one of that name in luts/."""
    ready = shipped("luts") / name.name
    return ready if not name.exists() and name.parent == Path() and ready.exists() else name


def parse_numbers(setting: str, text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise SettingError(setting, f"must be numbers with commas between, not {text!r}") from None


def parse_ev(text: str | None) -> tuple[float, ...] | None:
    return None if text is None else checked_ev(text.split(","))


def load_profile(name: str) -> Profile:
    if profile := named_profile(name):
        return profile
    if Path(name).suffix.lower() == ".json":
        return Profile.load(name)
    from hdrvideo.calibration.curve_files import read_response

    return read_response(Path(name))


def _tone_flags(usual_operator: str) -> Callable[..., ToneMap]:
    def flags(
        operator: Annotated[str, one_of(OPERATORS, "The tone-mapping operator.")] = usual_operator,
        key: Annotated[str, Option(metavar="N|auto", help="Brightness: 0.09 is dim, 0.36 bright.")] = str(
            ToneMap.key
        ),
        white: Annotated[
            str, Option(metavar="N|inf|auto", help="The scaled luminance that burns out to white.")
        ] = str(ToneMap.white),
        exposure: Annotated[float, Option(metavar="STOPS", help="Brighten or darken.")] = ToneMap.exposure,
        saturation: Annotated[float, Option(metavar="N", help="0 is grey.")] = ToneMap.saturation,
        gamma: Annotated[float, Option(metavar="N", help="Above 1 lifts the mid-tones.")] = ToneMap.gamma,
        phi: Annotated[float, Option(metavar="N", help="Sharpening of the local operator.")] = ToneMap.phi,
        epsilon: Annotated[
            float, Option(metavar="N", help="Edge threshold of the local operator.")
        ] = ToneMap.epsilon,
        dither: Annotated[bool, Option(help="Hide banding in 8-bit output.")] = ToneMap.dither,
        adaptation: Annotated[
            float, Option(metavar="SECONDS", help="How slowly video follows a change of light.")
        ] = ToneMap.adaptation,
    ) -> ToneMap:
        return ToneMap(
            operator=operator,
            key=_number_or_auto("key", key),
            white=_number_or_auto("white", white),
            exposure=exposure,
            saturation=saturation,
            gamma=gamma,
            phi=phi,
            epsilon=epsilon,
            dither=dither,
            adaptation=adaptation,
        )

    return flags


def _encoding_flags(video_transfer: str) -> Callable[..., Encoding]:
    def flags(
        context: Context,
        transfer: Annotated[
            str | None, one_of(TRANSFERS, f"pq is HDR10. Video is {video_transfer} by default.")
        ] = None,
        peak: Annotated[float, Option(metavar="NITS", help="The brightest HDR output.")] = Encoding.peak_nits,
        codec: Annotated[str | None, one_of(CODECS, "By default h264 for SDR and hevc for HDR.")] = None,
        quality: Annotated[float | None, Option(metavar="CRF", help="Lower is better; 18 for h264.")] = None,
        preset: Annotated[
            str | None, Option(metavar="NAME", help="Encoder effort, ultrafast to veryslow.")
        ] = None,
        bits: Annotated[int | None, Option(metavar="8|16", help="For PNG and TIFF.")] = None,
    ) -> Encoding:
        is_video = ending(Path(context.params.get("output") or "")) in VIDEO_ENDINGS
        return Encoding(
            transfer or (video_transfer if is_video else "sdr"), codec, quality, preset, bits, peak
        )

    return flags


def _number_or_auto(setting: str, text: str) -> float | Literal["auto"]:
    try:
        return "auto" if text == "auto" else float(text)
    except ValueError:
        raise SettingError(setting, f"must be a number or auto, not {text!r}") from None


# A command's parameter of one of these types stands for all the flags of the function that builds it.
Tone = Annotated[ToneMap, _tone_flags(ToneMap.operator)]
PhotoTone = Annotated[ToneMap, _tone_flags("balanced")]
Encoded = Annotated[Encoding, _encoding_flags("sdr")]
HdrEncoded = Annotated[Encoding, _encoding_flags("pq")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command with each parameter of a type like `Tone` spread into its flags."""
    own, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        builder = getattr(parameter.annotation, "__metadata__", [None])[0]
        if inspect.isfunction(builder):
            groups[parameter.name] = builder
        else:
            own.append(parameter)
    flags = {name: inspect.signature(builder).parameters for name, builder in groups.items()}

    @functools.wraps(command)
    def run(**given: Any) -> None:
        built = {name: groups[name](**{flag: given[flag] for flag in flags[name]}) for name in groups}
        command(**{parameter.name: given[parameter.name] for parameter in own}, **built)

    spread = [*own, *{flag.name: flag for group in flags.values() for flag in group.values()}.values()]
    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in spread])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in spread}
    return run
