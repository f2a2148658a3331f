import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from hdrvideo.cli import encoding_flags, grading, options, tone_flags, values
from hdrvideo.cli.running import Ran, only, run_job
from hdrvideo.media.encoding import holds_alpha

if TYPE_CHECKING:
    from hdrvideo.jobs.recipes.tonemap import Tonemap

log = logging.getLogger(__name__)


def tonemap(
    *,
    context: Context,
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="IN...", help="An HDR or raw picture, a folder or pattern of them, or HDR10 or HLG video."
        ),
    ],
    output: options.Output,
    sweep: Annotated[
        str | None,
        Option(metavar="-4,-2,0,2", help="Write a contact sheet of the first frame at these exposures."),
    ] = None,
    source_peak: grading.SourcePeak = None,
    layer: encoding_flags.Layer = None,
    rate: options.Rate = None,
    backend: options.Backend = "auto",
    overwrite: options.Overwrite = False,
    tone: tone_flags.Tone,
    encoding: encoding_flags.Encoded,
    running: Ran,
) -> None:
    """Map HDR pictures or video to an ordinary screen, or to another HDR format.

    Graded HDR keeps its brightness, unless --operator, --key or --adaptation is given.

    \b
    Example:
      hdrvideo tonemap scene.exr --operator local -o scene.jpg
      hdrvideo tonemap scene.exr --gain-map -o share.jpg
      hdrvideo tonemap hdr10.mp4 -o sdr.mp4
      hdrvideo tonemap scene.exr --operator exposure --sweep -6,-3,0,3 -o sheet.png
    """
    stops = values.parse_numbers("sweep", sweep)

    def prepare(paths: Sequence[Path]) -> "Tonemap":
        from hdrvideo.jobs.recipes.tonemap import ContactSheet, Tonemap
        from hdrvideo.media.source import open_source

        alpha = holds_alpha(output) and not stops
        source = open_source(only(paths), rate=values.parse_rate(rate), layer=layer, alpha=alpha)
        if not source.is_hdr:
            log.warning(
                "%s is not HDR. `expand` makes HDR of ordinary video, and `convert` of bracketed.",
                source.path,
            )
        chosen, peak_nits = grading.tone_and_peak(context, tone, source, source_peak)
        kind = partial(ContactSheet, stops=stops) if stops else Tonemap
        return kind(source=source, tone=chosen, source_peak_nits=peak_nits, backend=backend)

    run_job(prepare, inputs, output, encoding, overwrite, running)
