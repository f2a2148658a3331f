"""How `convert`, `tonemap` and `expand` carry a job out."""

import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hdrvideo.cli import console
from hdrvideo.media.encoding import Encoding
from hdrvideo.media.names import check_output

if TYPE_CHECKING:
    from hdrvideo.jobs.recipe import Recipe

log = logging.getLogger(__name__)


def run_job(
    prepare: Callable[[Sequence[Path]], "Recipe"],
    inputs: Sequence[Path],
    output: Path,
    encoding: Encoding,
    overwrite: bool,
) -> None:
    """The output is checked before `prepare`, which may take a while to calibrate."""
    check_output(output, inputs=inputs, overwrite=overwrite)
    encoding.check_suits(output)
    from hdrvideo.jobs.render import render

    recipe = prepare(inputs)
    began = time.perf_counter()
    with console.progress(output.name, recipe.source.count) as advance:
        count = render(recipe, output, encoding, overwrite=overwrite, advance=advance)
    pace = f": {count} frames at {count / (time.perf_counter() - began):.0f} a second" if count > 1 else ""
    log.info("Wrote %s%s", output, pace)
