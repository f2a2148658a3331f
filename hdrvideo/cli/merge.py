import logging
from fractions import Fraction
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hdrvideo.cli import encoding_flags, options, tone_flags, values
from hdrvideo.colour.signals import RADIANCE
from hdrvideo.jobs.stack.settings import ALIGNMENTS, ESTIMATORS, EXTREMES, Merging
from hdrvideo.media.names import check_output

log = logging.getLogger(__name__)

Align = Annotated[
    str, options.one_of(ALIGNMENTS, "auto undoes shift and rotation if there is any; mtb is by whole pixels.")
]


def merge(
    *,
    inputs: Annotated[
        list[Path], Argument(metavar="FILES...|FOLDER", help="2 to 16 JPEG, PNG or TIFF shots of one scene.")
    ],
    output: options.Output,
    times: options.Times = None,
    profile: options.ProfileName = None,
    align: Align = Merging.align,
    motion: options.Motion = Merging.motion,
    reference: Annotated[
        Path | None,
        Option(metavar="FILE", help="The shot whose moment is kept; by default the best exposed."),
    ] = None,
    estimator: Annotated[
        str, options.one_of(ESTIMATORS, "Through the tables, or by Debevec's weighted mean.")
    ] = Merging.estimator,
    extremes: Annotated[
        str | None, options.one_of(EXTREMES, "What debevec does with black and clipped codes.")
    ] = None,
    save_profile: options.SaveProfile = None,
    save_curve: Annotated[
        Path | None, Option(metavar="FILE.cube", help="Keep this scene's global tone curve.")
    ] = None,
    backend: options.Backend = "auto",
    overwrite: options.Overwrite = False,
    tone: tone_flags.MergeTone,
    encoding: encoding_flags.Encoded,
) -> None:
    """Merge photographs at different exposures into radiance or a tone-mapped picture.

    The exposures and the camera's curve are found from the shots unless they are given.

    \b
    Example:
      hdrvideo merge bracket/ -o scene.exr
      hdrvideo merge a.tif b.tif c.tif --times 1/250,1/30,0.25 --operator local -o scene.jpg
    """
    from hdrvideo.colour.signals import LINEAR, SDR16
    from hdrvideo.compute import Kernel
    from hdrvideo.frame import Bracket, Frame
    from hdrvideo.jobs.export import write_tone_curve
    from hdrvideo.jobs.stack.merge import merge_stack
    from hdrvideo.jobs.stack.shots import check_count, stack_files
    from hdrvideo.media.sink import open_sink
    from hdrvideo.stages.decode import Decoder
    from hdrvideo.stages.output import Output
    from hdrvideo.stages.processor import Processor

    settings = Merging(
        align=align, motion=motion, reference=reference, estimator=estimator, extremes=extremes
    )
    times_s, camera = values.parse_times(times), values.parse_profile(profile)
    paths = stack_files(inputs)
    check_count(inputs, paths)
    check_output(output, inputs=paths, overwrite=overwrite)
    encoding.check_suits(output)
    if save_profile:
        check_output(save_profile, overwrite=overwrite, endings=(".json",))
    if save_curve:
        check_output(save_curve, overwrite=overwrite, endings=(".cube",))

    with Kernel(backend) as kernel:
        log.info("Back end: %s", kernel)
        merged = merge_stack(kernel, paths, settings, times_s, camera)
        frame = Frame(
            merged.radiance, duration=Fraction(1), colour=LINEAR, bracket=Bracket(merged.profile, merged.ev)
        )
        with open_sink(output, encoding, rate=Fraction(1), overwrite=overwrite) as sink:
            target = Output(SDR16 if save_curve else sink.format, encoding.peak_nits, is_still=True)
            processor = Processor(kernel, Decoder(), tone, target)
            rendered = processor.advance(frame)
            sink.write(frame if sink.format == RADIANCE else processor.finished(rendered, sink.format))
        if save_curve:
            write_tone_curve(processor.output, rendered, save_curve)
    if save_profile:
        merged.profile.save(save_profile)
    log.info("Wrote %s", ", ".join(str(path) for path in (output, save_profile, save_curve) if path))
