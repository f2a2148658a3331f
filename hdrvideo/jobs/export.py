"""Tables for people and for other programs: a plot, EXR textures, a tone curve and a display mapping."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hdrvideo.calibration.cube import write_cube, write_cube_3d
from hdrvideo.ccrf.plan import Pair
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.signals import SDR16, ColourSpace
from hdrvideo.compute import Array, Kernel
from hdrvideo.frame import Frame
from hdrvideo.media.stills.radiance import write_radiance
from hdrvideo.paths import written_whole
from hdrvideo.stages.decode import Decoder
from hdrvideo.stages.output import Output, OutputTransform
from hdrvideo.stages.processor import Processor
from hdrvideo.stages.stage import Rendered
from hdrvideo.stages.tone.operators import DISPLAY_OPERATOR, ToneMap, operator_of

_CHANNELS = ("red", "green", "blue")
_RAMP_SIDE = 256  # its 65536 pixels are the most rows that a .cube file allows
_BRIGHTEST_SCALED = 256  # the curve is within half a code of white here; any more would starve the shadows


def texture_paths(folder: Path, count: int) -> list[Path]:
    return [folder / "response.exr", *(folder / f"table{index}.exr" for index in range(count))]


def write_textures(tables: Tables, folder: Path) -> None:
    """docs/tables.md shows how to sample them."""
    response = tables.profile.response.T[None]
    cells = (np.moveaxis(np.broadcast_to(c, (3, *c.shape[1:])), 0, -1) for c in tables._cells.values())
    for path, pixels in zip(texture_paths(folder, len(tables._cells)), [response, *cells], strict=True):
        write_radiance(path, pixels)


def plot_tables(tables: Tables, path: Path) -> None:
    """One row for each table, and a column for each channel that differs."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    rows, columns = len(tables._cells), max(map(len, tables._cells.values()))
    figure = Figure(figsize=(4.6 * columns + 1, 4.2 * rows + 0.8), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    signals = np.linspace(0, 1, tables.profile.response.shape[1])
    for index, (row, (pair, cells)) in enumerate(zip(grid, tables._cells.items(), strict=True)):
        short, long = pair.cell_signals(tables.size)
        for axes, table, response, name in zip(row, cells, tables.profile.response, _CHANNELS, strict=False):
            image = axes.pcolormesh(long, short, table, vmin=0, vmax=1, shading="nearest", rasterized=True)
            axes.contour(long, short, table, np.linspace(0.05, 0.95, 19), colors="k", linewidths=0.3)
            axes.plot(signals, np.interp(response / 2**pair.stops, response, signals), "w", linewidth=1)
            axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="long input's signal", ylabel="short input's signal")
            title = f"table{index}, {name if columns > 1 else 'all channels'}"
            axes.set_title(f"{title}\n{_inputs_of(pair)}", fontsize="medium", wrap=True)
        figure.colorbar(image, ax=row, label="merged signal")
    figure.legend(
        [Line2D([], [], color="w"), Line2D([], [], color="k", linewidth=0.5)],
        ["where a still scene without noise falls", "equal merged signal, every 0.05"],
        loc="outside lower center",
        facecolor="0.7",
    )
    with written_whole(path) as draft:
        figure.savefig(draft, dpi=110)


def _inputs_of(pair: Pair) -> str:
    """Such as "0 to 3 EV with 6 EV"."""

    def named(members: tuple[float, ...], first: float) -> str:
        return f"{first:.3g}" + f" to {first + members[-1]:.3g}" * (len(members) > 1) + " EV"

    return f"{named(pair.short, 0)} with {named(pair.long, pair.stops)}"


def write_display_cube(colour: ColourSpace, peak_nits: float, size: int, path: Path) -> None:
    """A 3D .cube file of what `tonemap` does to graded HDR with this peak."""
    steps = np.rint(np.linspace(0, 65535, size)).astype(np.uint16)
    blue, green, red = np.meshgrid(steps, steps, steps, indexing="ij")
    grid = Frame(np.stack([red, green, blue], axis=-1).reshape(size**2, size, 3), colour=colour)
    with Kernel("cpu") as kernel:
        tone, output = ToneMap(operator=DISPLAY_OPERATOR), Output(SDR16, is_still=True)
        processor = Processor(kernel, Decoder(colour, peak_nits), tone, output)
        codes = processor.finished(processor.push(grid)).pixels
    title = f"BT.2020 {colour.transfer.upper()} with a peak of {peak_nits:g} nits, to Rec.709 SDR"
    write_cube_3d(codes.reshape(size, size, size, 3) / 65535, path, title=title)


def write_tone_curve(output: OutputTransform, rendered: Rendered, path: Path) -> None:
    """A .cube file from radiance of up to 1 to sRGB code values, for the picture that was last metered."""
    tone = replace(output.tone, operator=operator_of(output.tone).curve)
    top = min(1.0, _BRIGHTEST_SCALED / output.gain)
    ramp = np.linspace(0, top, _RAMP_SIDE**2).reshape(_RAMP_SIDE, _RAMP_SIDE, 1).repeat(3, axis=2)
    codes = output.render(replace(rendered, radiance=Array(ramp)), SDR16, tone).numpy()
    title = f"{tone.operator} tone curve: radiance to sRGB"
    write_cube(codes[..., 1].ravel() / 65535, path, title=title, domain=(0, top))
