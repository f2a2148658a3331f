"""Groups of flags that a command takes as one parameter."""

import functools
import inspect
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Context, Option

from hdrvideo.cli.options import one_of
from hdrvideo.errors import SettingError
from hdrvideo.media.encoding import CODECS, TRANSFERS, Encoding
from hdrvideo.media.names import RADIANCE_ENDINGS, VIDEO_ENDINGS, ending
from hdrvideo.stages.tone.operators import MERGE_OPERATOR, OPERATORS, ToneMap

log = logging.getLogger(__name__)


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
        quality: Annotated[
            float | None, Option("--quality", "--crf", metavar="CRF", help="Lower is better; 18 for h264.")
        ] = None,
        preset: Annotated[
            str | None, Option(metavar="NAME", help="Encoder effort, ultrafast to veryslow.")
        ] = None,
        bits: Annotated[int | None, Option(metavar="8|16", help="For PNG and TIFF.")] = None,
    ) -> Encoding:
        is_video = ending(Path(context.params.get("output") or "")) in VIDEO_ENDINGS
        encoding = Encoding(
            transfer or (video_transfer if is_video else "sdr"), codec, quality, preset, bits, peak
        )
        for names, reason in _idle_flags(context, encoding):
            if given := [f"--{name}" for name in names if is_given(context, name)]:
                log.warning("Ignoring %s: %s.", ", ".join(given), reason)
        return encoding

    return flags


def is_given(context: Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", "") == "COMMANDLINE"


def _idle_flags(context: Context, encoding: Encoding) -> Iterator[tuple[Sequence[str], str]]:
    """Flags that cannot change this output, and why."""
    flags = context.params
    if encoding.transfer == "sdr" and context.info_name != "expand":
        yield ["peak"], "it is for HDR video; add --transfer pq"
    if flags.get("window") or flags.get("virtual_camera") or flags.get("save_curve"):
        return  # these are tone-mapped whatever the output is
    if ending(Path(flags.get("output") or "")) in RADIANCE_ENDINGS:
        yield [field.name for field in fields(ToneMap)], "a radiance file holds the light as it is"
    elif encoding.transfer != "sdr":
        yield ["operator", "white", "saturation", "gamma", "phi", "epsilon"], "HDR video is not tone-mapped"
    elif flags["operator"] != "local":
        yield ["phi", "epsilon"], "it takes --operator local"


def _number_or_auto(setting: str, text: str) -> float | Literal["auto"]:
    try:
        return "auto" if text == "auto" else float(text)
    except ValueError:
        raise SettingError(setting, f"must be a number or auto, not {text!r}") from None


# A command's parameter of one of these types stands for all the flags of the function that builds it.
Tone = Annotated[ToneMap, _tone_flags(ToneMap.operator)]
MergeTone = Annotated[ToneMap, _tone_flags(MERGE_OPERATOR)]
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
