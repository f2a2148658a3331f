"""One-dimensional .cube look-up tables, for grading programs and FFmpeg's `lut1d`."""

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
    quotable = "".join(letter if " " <= letter <= "~" and letter != '"' else "_" for letter in title[:200])
    lines = [f'TITLE "{quotable}"', f"LUT_1D_SIZE {len(rows)}"]
    if tuple(domain) != (0, 1):  # not every reader knows these keywords
        lines += [f"DOMAIN_MIN {_triple(domain[0])}", f"DOMAIN_MAX {_triple(domain[1])}"]
    lines += map(_triple, rows)
    with written_whole(Path(path)) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="ascii")


def _triple(values: ArrayLike) -> str:
    return " ".join(f"{value:.10f}" for value in np.broadcast_to(values, 3))
