"""The flags that make a `ToneMap`."""

from collections.abc import Callable
from typing import Annotated, Literal

from typer import Option

from hdrvideo.cli.options import one_of
from hdrvideo.errors import SettingError
from hdrvideo.stages.tone.operators import DISPLAY_OPERATOR, MERGE_OPERATOR, OPERATORS, ToneMap


def _tone_flags(usual_operator: str | None, operator_help: str) -> Callable[..., ToneMap]:
    def flags(
        operator: Annotated[str | None, one_of(OPERATORS, operator_help)] = usual_operator,
        key: Annotated[str, Option(metavar="N|auto", help="Brightness: 0.09 is dim, 0.36 bright.")] = str(
            ToneMap.key
        ),
        white: Annotated[
            str, Option(metavar="N|inf|auto", help="The scaled luminance that burns out to white.")
        ] = str(ToneMap.white),
        exposure: Annotated[float, Option(metavar="STOPS", help="Brighten or darken.")] = ToneMap.exposure,
        saturation: Annotated[float, Option(metavar="N", help="0 is grey.")] = ToneMap.saturation,
        gamma: Annotated[float, Option(metavar="N", help="Above 1 lifts the mid-tones.")] = ToneMap.gamma,
        strength: Annotated[
            float, Option(metavar="0-2", help="Of the fusion operator: 0 is a single exposure.")
        ] = ToneMap.strength,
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
            operator=operator or ToneMap.operator,
            key=_number_or_auto("key", key),
            white=_number_or_auto("white", white),
            exposure=exposure,
            saturation=saturation,
            gamma=gamma,
            strength=strength,
            phi=phi,
            epsilon=epsilon,
            dither=dither,
            adaptation=adaptation,
        )

    return flags


def _number_or_auto(setting: str, text: str) -> float | Literal["auto"]:
    try:
        return "auto" if text == "auto" else float(text)
    except ValueError:
        raise SettingError(setting, f"must be a number or auto, not {text!r}") from None


Tone = Annotated[
    ToneMap,
    _tone_flags(
        None, f"The tone-mapping operator. By default {MERGE_OPERATOR}, or {DISPLAY_OPERATOR} for graded HDR."
    ),
]
MergeTone = Annotated[ToneMap, _tone_flags(MERGE_OPERATOR, "The tone-mapping operator.")]
