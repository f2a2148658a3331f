from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option

from hdrvideo.cli import encoding_flags, grading, options, tone_flags, values
from hdrvideo.cli.running import Ran, only, run_job
from hdrvideo.errors import SettingError
from hdrvideo.stages.expand.settings import KERNELS, Expansion

if TYPE_CHECKING:
    from hdrvideo.jobs.recipes.expand import Expand


def expand(
    *,
    context: Context,
    inputs: Annotated[
        list[Path],
        Argument(metavar="IN...", help="An ordinary video or picture, or a folder or pattern of frames."),
    ],
    output: options.Output,
    profile: options.ProfileName = None,
    polynomial: Annotated[
        str | None,
        Option(metavar="C0,C1,...", help="Light as a polynomial of the code, up to the fifth power."),
    ] = None,
    boost: Annotated[
        float,
        Option(
            metavar="0..1", help="0 restores what was clipped; 1 lifts every highlight, for a stronger look."
        ),
    ] = Expansion.boost,
    kernel: Annotated[str, options.one_of(KERNELS, "How a light's influence fades.")] = Expansion.kernel,
    show_map: Annotated[bool, Option("--map", help="Write the expand map and its lights instead.")] = False,
    rate: options.Rate = None,
    backend: options.Backend = "auto",
    overwrite: options.Overwrite = False,
    encoding: encoding_flags.HdrEncoded,
    tone: tone_flags.Tone,
    running: Ran,
) -> None:
    """Turn ordinary video or pictures into HDR: clipped lights gain, and the rest stays as it was.

    Codes are undone by the file's own transfer tag, unless --profile or --polynomial is given.
    Of the tone-mapping flags, only --exposure applies to HDR output.

    \b
    Example:
      hdrvideo expand holiday.mp4 --peak 1000 -o holiday-hdr10.mp4
      hdrvideo expand holiday.mp4 --boost 1 -o holiday-vivid.mp4
      hdrvideo expand photo.jpg -o photo.exr
      hdrvideo expand photo.jpg --map -o map.png
    """
    if profile and polynomial:
        raise SettingError("polynomial", "takes the place of --profile; give only one")
    curve = values.parse_profile(profile) or values.parse_numbers("polynomial", polynomial)
    tone = grading.graded_tone(context, tone)

    def prepare(paths: Sequence[Path]) -> "Expand":
        from hdrvideo.jobs.recipes.expand import Expand, ExpandMap, open_sdr
        from hdrvideo.media.encoding import holds_alpha

        settings = Expansion(peak=encoding.peak_nits, kernel=kernel, boost=boost)
        source = open_sdr(only(paths), rate=values.parse_rate(rate), alpha=holds_alpha(output))
        recipe = ExpandMap if show_map else Expand
        return recipe(source=source, settings=settings, curve=curve, tone=tone, backend=backend)

    run_job(
        prepare,
        inputs,
        output,
        replace(encoding, transfer="sdr") if show_map else encoding,
        overwrite,
        running,
    )
