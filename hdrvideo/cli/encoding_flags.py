"""The flags that make an `Encoding`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from hdrvideo.cli.groups import is_given
from hdrvideo.cli.options import one_of
from hdrvideo.media.encoding import CODECS, STILL_CODECS, TRANSFERS, Encoding
from hdrvideo.media.names import RADIANCE_ENDINGS, VIDEO_ENDINGS, ending
from hdrvideo.stages.tone.operators import OPERATORS, ToneMap

log = logging.getLogger(__name__)


Layer = Annotated[
    str | None, Option(metavar="NAME", help="The layer of an .exr to read; by default the beauty pass.")
]


def _encoding_flags(usual_transfer: str) -> Callable[..., Encoding]:
    def flags(
        context: Context,
        transfer: Annotated[
            str | None, one_of(TRANSFERS, f"pq is HDR10. Video and .avif are {usual_transfer} by default.")
        ] = None,
        gain_map: Annotated[
            bool, Option("--gain-map", help="Make a .jpg that is HDR on phones and in browsers.")
        ] = False,
        peak: Annotated[float, Option(metavar="NITS", help="The brightest HDR output.")] = Encoding.peak_nits,
        codec: Annotated[
            str | None,
            one_of((*CODECS, *STILL_CODECS), "By default h264 for SDR, hevc for HDR, and zip for .exr."),
        ] = None,
        quality: Annotated[
            float | None, Option("--quality", "--crf", metavar="CRF", help="Lower is better; 18 for h264.")
        ] = None,
        preset: Annotated[
            str | None, Option(metavar="NAME", help="Encoder effort, ultrafast to veryslow.")
        ] = None,
        bits: Annotated[
            int | None,
            Option(
                metavar="N", help="8 or 16 for .png and .tif, 8 or 10 for .avif; 16 makes .exr half float."
            ),
        ] = None,
        strip_metadata: Annotated[
            bool, Option("--strip-metadata", help="Leave out the date, place and device.")
        ] = False,
    ) -> Encoding:
        may_be_hdr = ending(Path(context.params.get("output") or "")) in (*VIDEO_ENDINGS, ".avif")
        encoding = Encoding(
            transfer=transfer or (usual_transfer if may_be_hdr else "sdr"),
            codec=codec,
            quality=quality,
            preset=preset,
            bits=bits,
            peak_nits=peak,
            strip_metadata=strip_metadata,
            gain_map=gain_map,
        )
        for names, reason in _idle_flags(context, encoding):
            if given := [f"--{name}" for name in names if is_given(context, name)]:
                log.warning("Ignoring %s: %s.", ", ".join(given), reason)
        return encoding

    return flags


def _idle_flags(context: Context, encoding: Encoding) -> Iterator[tuple[Sequence[str], str]]:
    """Flags that cannot change this output, and why."""
    flags = context.params
    if encoding.transfer == "sdr" and not encoding.gain_map and context.info_name != "expand":
        yield ["peak"], "it is for HDR output; add --transfer pq or --gain-map"
    if flags.get("window") or flags.get("virtual_camera") or flags.get("save_curve"):
        return  # these are tone-mapped whatever the output is
    if ending(Path(flags.get("output") or "")) in RADIANCE_ENDINGS:
        yield [field.name for field in fields(ToneMap)], "a radiance file holds the light as it is"
    elif encoding.transfer != "sdr":
        own_settings = [name for operator in OPERATORS.values() for name in operator.own_settings]
        yield ["operator", "white", "saturation", "gamma", *own_settings], "HDR output is not tone-mapped"
    else:
        for name, operator in OPERATORS.items():
            if name != flags["operator"]:
                yield operator.own_settings, f"it takes --operator {name}"


Encoded = Annotated[Encoding, _encoding_flags("sdr")]
HdrEncoded = Annotated[Encoding, _encoding_flags("pq")]
