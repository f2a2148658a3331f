import importlib
import logging
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from hdrvideo.cli import console, options, values
from hdrvideo.compute.kernel import BACKENDS
from hdrvideo.errors import HdrVideoError, check_range

if TYPE_CHECKING:
    from hdrvideo.bench.timing import Row

log = logging.getLogger(__name__)

# Each is the function of that name, in this module of hdrvideo.bench.
_PARTS = {
    "whole": "stages",
    "stages": "stages",
    "sizes": "stages",
    "tables": "papers",
    "expansion": "papers",
    "live": "live",
}


def bench(
    *,
    parts: Annotated[
        list[str] | None, Argument(metavar="PART", help=f"Any of {', '.join(_PARTS)}; by default all.")
    ] = None,
    resolution: Annotated[
        str, Option(metavar="WxH", help="Of the frames, for whole and stages.")
    ] = "1920x1080",
    rounds: Annotated[int, Option(metavar="N", help="Each figure is the median of this many.")] = 5,
    backend: Annotated[str, options.one_of(BACKENDS, "auto times each one that works.")] = "auto",
    json: options.Json = False,
) -> None:
    """Time each stage and the whole on this machine, beside OpenCV.

    The floor is the time merely to read a stage's input and write its output.

    \b
    Example:
      hdrvideo bench
      hdrvideo bench whole stages --backend cpu --json
    """
    if unknown := set(parts or ()) - set(_PARTS):
        raise HdrVideoError(f"there is no part {min(unknown)}; choose from {', '.join(_PARTS)}")
    size = values.parse_resolution(resolution)
    check_range("rounds", rounds, 1, 1000)
    from hdrvideo.bench.timing import Bench

    engines = _engines(backend)
    plan, results = Bench(size, rounds, tuple(engines)), {}
    log.info("Back ends: %s", "; ".join(engines.values()))
    for part in parts or _PARTS:
        measure = getattr(importlib.import_module(f"hdrvideo.bench.{_PARTS[part]}"), part)
        if not json:
            print(f"\n{part}: {measure.__doc__}\n{'':36}{'ms':>9}{'floor':>8}{'peer ms':>9}{'ratio':>8}")
        results[part] = rows = list[dict[str, object]]()
        for row in measure(plan):
            rows.append(asdict(row) | {"speedup": row.speedup})
            if not json:
                print(_line(row), flush=True)
    if json:
        console.print_json({"backends": engines, "resolution": resolution, **results})


def _engines(backend: str) -> dict[str, str]:
    from hdrvideo.compute import Kernel

    found = {}
    for name in ("cpu", "gl") if backend == "auto" else (backend,):
        try:
            with Kernel(name) as kernel:
                found[name] = str(kernel)
        except HdrVideoError as error:
            if backend != "auto":
                raise
            log.warning("Leaving out gl: %s", error)
    return found


def _line(row: "Row") -> str:
    floor, peer = (f"{ms:.1f}" if ms else "" for ms in (row.floor_ms, row.peer_ms))
    ratio = f"{row.speedup:.1f}x" if row.speedup else ""
    remarks = "; ".join(filter(None, (row.peer, row.note)))
    return f"  {row.name:34}{row.ms:9.2f}{floor:>8}{peer:>9}{ratio:>8}  {remarks}".rstrip()
