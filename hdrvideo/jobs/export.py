"""Tables for people and for other programs: a plot, EXR textures, and a tone curve."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hdrvideo.calibration.cube import write_cube
from hdrvideo.ccrf.tables import Tables
from hdrvideo.colour.signals import SDR16
from hdrvideo.compute import Array
from hdrvideo.media.stills.radiance import write_radiance
from hdrvideo.paths import written_whole
from hdrvideo.stages.output import OutputTransform
from hdrvideo.stages.stage import Rendered
from hdrvideo.stages.tone.operators import operator_of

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
    """One row for each table. The white line is where a still, noiseless scene would fall."""
    from matplotlib.figure import Figure

    rows, columns = len(tables._cells), max(map(len, tables._cells.values()))
    figure = Figure(figsize=(4.2 * columns + 1, 3.9 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False)
    tones = np.linspace(0, 1, tables.profile.response.shape[1])
    for row, (pair, cells) in zip(grid, tables._cells.items(), strict=True):
        short, long = pair.cell_signals(tables.size)
        for axes, table, response, name in zip(row, cells, tables.profile.response, _CHANNELS, strict=False):
            image = axes.pcolormesh(long, short, table, vmin=0, vmax=1, shading="nearest", rasterized=True)
            axes.contour(long, short, table, np.linspace(0.05, 0.95, 19), colors="k", linewidths=0.3)
            axes.plot(tones, np.interp(response / 2**pair.stops, response, tones), "w", linewidth=1)
            axes.set(xlim=(0, 1), ylim=(0, 1), xlabel="long exposure's tone", ylabel="short exposure's tone")
            axes.set_title(f"{pair.stops:g} stops, {name if columns > 1 else 'all channels'}")
        figure.colorbar(image, ax=row, label="merged tone")
    with written_whole(path) as draft:
        figure.savefig(draft, dpi=110)


def write_tone_curve(output: OutputTransform, rendered: Rendered, path: Path) -> None:
    """A .cube file from radiance of up to 1 to sRGB code values, for the picture that was last metered."""
    tone = replace(output.tone, operator=operator_of(output.tone).curve)
    top = min(1.0, _BRIGHTEST_SCALED / output.gain)
    ramp = np.linspace(0, top, _RAMP_SIDE**2).reshape(_RAMP_SIDE, _RAMP_SIDE, 1).repeat(3, axis=2)
    codes = output.render(replace(rendered, radiance=Array(ramp)), SDR16, tone).numpy()
    title = f"{tone.operator} tone curve: radiance to sRGB"
    write_cube(codes[..., 1].ravel() / 65535, path, title=title, domain=(0, top))
