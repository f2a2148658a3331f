"""Flags that several commands share, so that they are spelled and explained alike."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hdrvideo.compute.kernel import BACKENDS
from hdrvideo.stages.composite import MOTIONS


def one_of(choices: Any, text: str, *names: str) -> Any:
    """The value is checked by the code that uses it, so that the library's callers get the check too."""
    return Option(*names, metavar="|".join(choices), help=text, autocompletion=lambda: list(choices))


Output = Annotated[
    Path,
    Option(
        "--output",
        "-o",
        metavar="OUT",
        help="The ending picks the format: .mp4 .mkv .mov, .png .jpg .tif .avif, .exr .hdr .pfm, "
        "or a pattern such as frames/%06d.exr. - is standard output.",
    ),
]
Overwrite = Annotated[bool, Option("--overwrite", "-y", help="Replace an output that exists.")]
Json = Annotated[bool, Option("--json", help="Print the facts as JSON on standard output.")]
Windowed = Annotated[bool, Option("--window/--no-window", help="Show the picture, if there is a display.")]
Backend = Annotated[str, one_of(BACKENDS, "auto is gl on a GPU and cpu otherwise.")]
Motion = Annotated[str, one_of(MOTIONS, "reject drops what has moved; flow aligns it first.")]
Denoise = Annotated[bool, Option("--denoise/--no-denoise", help="Reduce noise with earlier frames.")]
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


Times = Annotated[
    str | None,
    Option(metavar="1/30,0.25,2", help="The exposures as times, in place of --ev or what the files say."),
]
