"""Stored tables in the forms that are quickest to look up, with all that can be baked in."""

from collections.abc import Iterator

import numpy as np

from hdrvideo.ccrf.plan import ROOT, Pair
from hdrvideo.ccrf.robust import Trust, fall_back
from hdrvideo.ccrf.tables import Tables, distinct_channels

_PADDING_COLUMNS = 16  # or a clipped area's cells would all compete for a few sets of the cache


def by_code(tables: Tables, pair: Pair, trust: Trust | None, final: bool) -> list[np.ndarray]:
    """A float32 cell for each pair of 8-bit codes: radiance if `final`, or else a signal's root."""
    profile = tables.profile
    signals = ((np.arange(256)[:, None] / 255 - profile.black) / (profile.clip - profile.black)).clip(0, 1).T
    return [
        np.pad(table if final else table ** (1 / ROOT), ((0, 0), (0, _PADDING_COLUMNS))).astype(np.float32)
        for table in _resampled(tables, pair, trust, final, signals)
    ]


def by_root(tables: Tables, pair: Pair, trust: Trust | None, final: bool) -> list[np.ndarray]:
    """From the roots of two signals to the root of radiance if `final`, or else of a signal.

    Roots fit in 16 bits, so each cell can hold all four of its corners in one 64-bit word: top left, top
    right, bottom left, bottom right. Half the stored size is as accurate, since roots are nearly linear in
    each other, and an odd side keeps the rows from competing for one set of the processor's cache.
    """
    signals = np.linspace(0, np.ones(3), max(tables.size // 2, 256) + 1).T ** ROOT
    packed = []
    for table in _resampled(tables, pair, trust, final, signals):
        roots = np.pad(np.rint(65535 * table ** (1 / ROOT)).astype(np.uint16), (0, 1), mode="edge")
        packed.append(np.dstack([roots[:-1, :-1], roots[:-1, 1:], roots[1:, :-1], roots[1:, 1:]]))
    return packed


def _resampled(
    tables: Tables, pair: Pair, trust: Trust | None, final: bool, signals: np.ndarray
) -> Iterator[np.ndarray]:
    """For each channel that differs, the table at that channel's row of `signals`, both ways."""
    profile, stored = tables.profile, tables._cells[pair]
    for channel in range(max(len(stored), distinct_channels(profile))):
        table, wanted = stored[channel % len(stored)], signals[channel]
        for known in pair.cell_signals(tables.size):
            places = np.interp(wanted, known, np.arange(len(known)))
            above = np.clip(places.astype(np.intp), 0, len(known) - 2)
            table = (table[above] + (table[above + 1] - table[above]) * (places - above)[:, None]).T
        if trust:
            table = fall_back(table, profile, channel, pair, trust, (wanted, wanted))
        if final:  # capped where the first channel clips, which keeps a clipped lamp neutral
            response = profile.response[channel]
            table = np.interp(table, np.linspace(0, 1, len(response)), response)
        yield table.clip(0, 1)
