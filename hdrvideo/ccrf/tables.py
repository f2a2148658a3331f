"""A bracket's look-up tables: how they are baked, and the file that holds them."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np

from hdrvideo.calibration.profile import (
    MAX_FILE_BYTES,
    Profile,
    check_version,
    profile_from_record,
    profile_record,
)
from hdrvideo.ccrf.archive import Archive, write_archive
from hdrvideo.ccrf.cache import cached
from hdrvideo.ccrf.plan import Pair, checked_ev, make_plan
from hdrvideo.ccrf.robust import reject_ghosts
from hdrvideo.errors import HdrVideoError, SettingError, check_range, check_type

FORMAT = "hdrvideo-tables"  # a file has the version of the profile in it
DEFAULT_SIZE, MIN_SIZE, MAX_SIZE = 1024, 16, 4096
MAX_CELLS = 1 << 28  # 1 GB, in all the tables of a bracket

_SOLVER_REVISION = 3  # raise it when the solved numbers change, to retire what is cached

Estimator = Callable[[np.ndarray, np.ndarray, float], np.ndarray]


@dataclass(frozen=True, eq=False)
class Tables:
    """Everything needed to merge one bracket from one camera. Make it with `build` or `load`.

    Attributes:
        profile, ev, graph, size: What they were built from.
    """

    profile: Profile
    ev: tuple[float, ...]
    graph: str
    size: int
    # [channel, short signal, long signal] gives a signal at the short exposure. Alike channels share one.
    _cells: dict[Pair, np.ndarray] = field(repr=False)

    @classmethod
    def build(
        cls,
        profile: Profile,
        ev: Iterable[float],
        *,
        graph: str = "tree",
        size: int = DEFAULT_SIZE,
        estimator: Estimator | None = None,
    ) -> Self:
        """Solve the tables, or take them from the user's cache.

        Args:
            ev: Each exposure, in stops above the shortest: 2 to 16 of them.
            graph: "tree" or "lattice".
            size: Cells along each side.
            estimator: In place of maximum likelihood, any `estimator(short, long, ratio)`. It gets the
                RGB codes of two exposures, as float arrays from 0 to 1, and how many times longer the
                second is. It returns their radiance as `profile.light(short)` would. It is never cached.
        """
        check_type("profile", profile, Profile)
        return cls._build(profile, checked_ev(ev), graph, size, estimator)

    @classmethod
    def _build(
        cls,
        profile: Profile,
        ev: tuple[float, ...],
        graph: str = "tree",
        size: int = DEFAULT_SIZE,
        estimator: Estimator | None = None,
    ) -> Self:
        """`build` for a stack, whose `ev` may have repeats and any length. The caller checks it."""
        pairs = _checked_pairs(ev, graph, size)
        cells = {
            p: _baked(profile, p, size, estimator) if estimator else _solved(profile, p, size) for p in pairs
        }
        return cls(profile, ev, graph, size, cells)

    def save(self, path: str | PathLike[str]) -> None:
        """Write an .npz file, replacing any of that name."""
        profile = profile_record(self.profile)
        header = {
            "format": FORMAT,
            "version": profile["version"],
            "ev": self.ev,
            "graph": self.graph,
            "size": self.size,
            "tables": [{"ratio": 2**pair.stops, **pair._asdict()} for pair in self._cells],
            "profile": profile,
        }
        arrays = {f"table{index}": cells for index, cells in enumerate(self._cells.values())}
        write_archive(Path(path), {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a file written by `save` or by `hdrvideo lut`."""
        try:
            with Archive(Path(path)) as archive:
                return cls._read(archive, json.loads(archive.read_bytes("header", MAX_FILE_BYTES)))
        except OSError as error:
            raise HdrVideoError(f"cannot read the tables {path}: {error.strerror or error}") from error
        except (ValueError, TypeError, OverflowError, RecursionError) as error:
            raise HdrVideoError(
                f"{path} is not a usable table file: {error}. Make one with `hdrvideo lut`."
            ) from error

    @classmethod
    def _read(cls, archive: Archive, header: Any) -> Self:
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(f'its header lacks "format": "{FORMAT}"')
        check_version(header)
        ev, graph, size = checked_ev(header.get("ev", ())), header.get("graph", ""), header.get("size", 0)
        cells = {}
        for index, pair in enumerate(_checked_pairs(ev, graph, size)):
            cells[pair] = archive.read(f"table{index}", np.float32, [(1, size, size), (3, size, size)])
            if not (cells[pair].min() >= 0 and cells[pair].max() <= 1):
                raise ValueError(f"its table{index} has values outside 0 to 1")
        return cls(profile_from_record(header.get("profile")), ev, graph, size, cells)


def distinct_channels(profile: Profile) -> int:
    """1 if a table solved for red serves green and blue too, otherwise 3."""
    rows = (profile.response, profile.noise, profile.black, profile.clip)
    return 1 if all((values == values[0]).all() for values in rows) else 3


def solve_table(profile: Profile, pair: Pair, size: int) -> np.ndarray:
    from hdrvideo.ccrf.estimator import estimate  # numba is slow to import

    signals, grid = pair.cell_signals(size), np.linspace(0, 1, profile.response.shape[1])
    table = np.empty((distinct_channels(profile), size, size), np.float32)
    for channel, response in enumerate(profile.response[: len(table)]):
        radiance = [np.interp(side, grid, response).astype(np.float32) for side in signals]
        readings = np.stack(np.meshgrid(*radiance, indexing="ij"), axis=-1)
        found = estimate(profile, channel, readings, (0, pair.stops), (pair.short, pair.long))
        table[channel] = np.interp(found, response.astype(np.float32), grid)
        table[channel] = reject_ghosts(table[channel], profile, channel, pair, None, signals)
    return table.clip(0, 1)


def _solved(profile: Profile, pair: Pair, size: int) -> np.ndarray:
    key = repr((_SOLVER_REVISION, profile._digest, pair, size))
    return cached(key, (distinct_channels(profile), size, size), lambda: solve_table(profile, pair, size))


def _baked(profile: Profile, pair: Pair, size: int, estimator: Estimator) -> np.ndarray:
    rows, columns = (
        profile.black + side[:, None] * (profile.clip - profile.black) for side in pair.cell_signals(size)
    )
    short, long = (np.broadcast_to(c, (size, size, 3)) for c in (rows[:, None], columns[None, :]))
    radiance = np.asarray(estimator(short, long, 2**pair.stops), np.float64)
    if radiance.shape != short.shape:
        raise SettingError(
            "estimator", f"must return the shape it is given, {short.shape}, not {radiance.shape}"
        )
    if np.isnan(radiance).any():
        row, column, _ = np.argwhere(np.isnan(radiance))[0]
        raise SettingError("estimator", f"returned NaN for the codes {rows[row]} and {columns[column]}")
    signals = (profile.codes(radiance) - profile.black) / (profile.clip - profile.black)
    return np.ascontiguousarray(np.moveaxis(signals, -1, 0).clip(0, 1), np.float32)


def _checked_pairs(ev: tuple[float, ...], graph: str, size: int) -> list[Pair]:
    if not isinstance(size, int):
        raise SettingError("size", f"must be a whole number, not {size!r}")
    check_range("size", size, MIN_SIZE, MAX_SIZE)
    pairs = make_plan(ev, graph).pairs
    if 3 * len(pairs) * size**2 > MAX_CELLS:
        raise SettingError("size", f"{size} would take over {4 * MAX_CELLS >> 30} GB for {len(pairs)} ratios")
    return pairs
