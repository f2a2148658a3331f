"""The flags that make an `Encoding`."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from hdrvideo.cli.groups import is_given
from hdrvideo.cli.options import one_of
from hdrvideo.media.encoding import CODECS, TRANSFERS, Encoding
from hdrvideo.media.names import RADIANCE_ENDINGS, VIDEO_ENDINGS, ending
from hdrvideo.stages.tone.operators import ToneMap

log = logging.getLogger(__name__)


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
        strip_metadata: Annotated[
            bool, Option("--strip-metadata", help="Leave out the date, place and device.")
        ] = False,
    ) -> Encoding:
        is_video = ending(Path(context.params.get("output") or "")) in VIDEO_ENDINGS
        encoding = Encoding(
            transfer or (video_transfer if is_video else "sdr"),
            codec,
            quality,
            preset,
            bits,
            peak,
            strip_metadata,
        )
        for names, reason in _idle_flags(context, encoding):
            if given := [f"--{name}" for name in names if is_given(context, name)]:
                log.warning("Ignoring %s: %s.", ", ".join(given), reason)
        return encoding

    return flags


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


Encoded = Annotated[Encoding, _encoding_flags("sdr")]
HdrEncoded = Annotated[Encoding, _encoding_flags("pq")]
