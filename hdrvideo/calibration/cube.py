""".cube look-up tables, for grading programs and FFmpeg's `lut1d` and `lut3d`."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hdrvideo.calibration.profile import Profile
from hdrvideo.errors import SettingError
from hdrvideo.paths import written_whole

_MAX_ROWS = 65536  # the format's limit


def write_response_cube(profile: Profile, path: str | PathLike[str]) -> None:
    """A table from the camera's codes to linear radiance, with a row on every 8-bit code."""
    codes = np.linspace(0, 1, 16 * 255 + 1)[:, None]
    write_cube(profile.light(codes), path, title=f"{profile.name}: codes to linear light")


def write_cube(
    samples: ArrayLike, path: str | PathLike[str], *, title: str, domain: tuple[float, float] = (0.0, 1.0)
) -> None:
    """Write a curve's values (N, or N x RGB) at even steps across `domain`, replacing any such file."""
    rows = np.asarray(samples, np.float64)
    if rows.ndim == 0 or rows.shape[1:] not in ((), (3,)) or not 2 <= len(rows) <= _MAX_ROWS:
        raise SettingError("samples", f"must be 2 to {_MAX_ROWS} numbers or RGB rows, not shape {rows.shape}")
    if not np.isfinite(rows).all():
        raise SettingError("samples", "must all be finite")
    if not -np.inf < domain[0] < domain[1] < np.inf:
        raise SettingError("domain", f"must be two finite numbers, the lower first, not {domain}")
    header = [f"LUT_1D_SIZE {len(rows)}"]
    if tuple(domain) != (0, 1):  # not every reader knows these keywords
        header += [f"DOMAIN_MIN {_triple(domain[0])}", f"DOMAIN_MAX {_triple(domain[1])}"]
    _write(Path(path), title, [*header, *map(_triple, rows)])


def write_cube_3d(colours: np.ndarray, path: Path, *, title: str) -> None:
    """`colours` is RGB from 0 to 1, indexed by the input's blue, green and red."""
    rows = (f"{red:.6f} {green:.6f} {blue:.6f}" for red, green, blue in colours.reshape(-1, 3).tolist())
    _write(path, title, [f"LUT_3D_SIZE {len(colours)}", *rows])


def _write(path: Path, title: str, lines: list[str]) -> None:
    quotable = "".join(letter if " " <= letter <= "~" and letter != '"' else "_" for letter in title[:200])
    with written_whole(path) as draft:
        draft.write_text("\n".join([f'TITLE "{quotable}"', *lines]) + "\n", encoding="ascii")


def _triple(values: ArrayLike) -> str:
    return " ".join(f"{value:.10f}" for value in np.broadcast_to(values, 3))
