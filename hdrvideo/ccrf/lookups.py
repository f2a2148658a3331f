"""Stored tables in the forms that are quickest to look up, with all that can be baked in."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hdrvideo.calibration.profile import Profile
from hdrvideo.ccrf.crosstalk import fallback_table, fallback_weights
from hdrvideo.ccrf.plan import ROOT, Pair
from hdrvideo.ccrf.robust import Trust, reject_ghosts
from hdrvideo.ccrf.tables import Tables, distinct_channels
from hdrvideo.compute.maths import Number

_PADDING_COLUMNS = 16  # or a clipped area's cells would all compete for a few sets of the cache


class Lookup(NamedTuple):
    """What one node of a plan reads: a table for each channel that differs.

    For a camera with crosstalk, each table also holds its fallback. `weights` then has the fallback's
    weight in 256 x 256 cells, to be read at the brightest channel of each input.
    """

    tables: list[np.ndarray]
    weights: np.ndarray | None


class Encoding(NamedTuple):
    """`function(radiance, parameter)`, from 0 to 1. `dtype` is np.uint16 or np.float32, for a table of it."""

    function: Callable[[Number, Number], Number]
    parameter: float
    dtype: type


def by_code(
    tables: Tables, pair: Pair, trust: Trust | None, final: bool, encoding: Encoding | None
) -> Lookup:
    """A cell for each pair of 8-bit codes: radiance, in any `encoding`, if `final`, or else a signal's root.

    A fallback is the cell's second channel. The weights are for evenly spaced signals.
    """
    packed = [
        np.dstack([_padded(table if final else table ** (1 / ROOT)) for table in variants])
        for variants in _resampled(tables, pair, trust, final, _code_signals(tables.profile))
    ]
    if encoding:
        packed = [encoding.function(table, encoding.parameter) for table in packed]
        packed = [*map(_in_16_bits, packed)] if encoding.dtype is np.uint16 else packed
    return Lookup(packed, _weights(tables.profile, pair, trust, 1))


def by_root(tables: Tables, pair: Pair, trust: Trust | None, final: bool) -> Lookup:
    """From the roots of two signals to the root of radiance if `final`, or else of a signal.

    Half the stored size is as accurate, since roots are nearly linear in each other, and an odd side keeps
    the rows from competing for one set of the processor's cache. A fallback lies below its table.
    The weights are for evenly spaced roots.
    """
    signals = _root_signals(tables)
    packed = [
        np.vstack(list(map(_corners, variants)))
        for variants in _resampled(tables, pair, trust, final, signals)
    ]
    return Lookup(packed, _weights(tables.profile, pair, trust, ROOT))


def rgb_layers(tables: Tables, pair: Pair, trust: Trust | None, final: bool, codes: bool) -> list[np.ndarray]:
    """The table and, with crosstalk, its fallback and weights: each as rows x columns x RGB, in 16 bits.

    They have the cells of `by_code` with `codes`, or else of `by_root`. The tables hold roots.
    """
    signals = _code_signals(tables.profile) if codes else _root_signals(tables)
    roots = np.stack(list(_resampled(tables, pair, trust, final, signals)), axis=-1) ** (1 / ROOT)
    weights = _weights(tables.profile, pair, trust, 1 if codes else ROOT)
    layers = [*roots] if weights is None else [*roots, weights[:, :256, None]]
    return [np.broadcast_to(_in_16_bits(layer), (*layer.shape[:2], 3)) for layer in layers]


def _in_16_bits(fractions: np.ndarray) -> np.ndarray:
    return np.rint(65535 * fractions).astype(np.uint16)


def _code_signals(profile: Profile) -> np.ndarray:
    return ((np.arange(256)[:, None] / 255 - profile.black) / (profile.clip - profile.black)).clip(0, 1).T


def _root_signals(tables: Tables) -> np.ndarray:
    return np.linspace(0, np.ones(3), max(tables.size // 2, 256) + 1).T ** ROOT


def _padded(table: np.ndarray) -> np.ndarray:
    return np.pad(table, ((0, 0), (0, _PADDING_COLUMNS))).astype(np.float32)


def _corners(table: np.ndarray) -> np.ndarray:
    """Roots fit in 16 bits, so a 64-bit cell holds four: top left, top right, bottom left, bottom right."""
    roots = np.pad(_in_16_bits(table ** (1 / ROOT)), (0, 1), mode="edge")
    return np.dstack([roots[:-1, :-1], roots[:-1, 1:], roots[1:, :-1], roots[1:, 1:]])


def _weights(profile: Profile, pair: Pair, trust: Trust | None, power: int) -> np.ndarray | None:
    if not profile._crosstalk:
        return None
    return _padded(fallback_weights(profile, pair, trust, np.linspace(0, 1, 256) ** power))


def _resampled(
    tables: Tables, pair: Pair, trust: Trust | None, final: bool, signals: np.ndarray
) -> Iterator[np.ndarray]:
    """For each channel that differs: its table and any fallback, at its row of `signals` both ways."""
    profile, stored = tables.profile, tables._cells[pair]
    for channel in range(max(len(stored), distinct_channels(profile))):
        table, wanted = stored[channel % len(stored)], signals[channel]
        for known in pair.cell_signals(tables.size):
            places = np.interp(wanted, known, np.arange(len(known)))
            above = np.clip(places.astype(np.intp), 0, len(known) - 2)
            table = (table[above] + (table[above + 1] - table[above]) * (places - above)[:, None]).T
        if trust:
            table = reject_ghosts(table, profile, channel, pair, trust, (wanted, wanted))
        variants = table[None]
        if profile._crosstalk:
            variants = np.array([table, fallback_table(table, profile, channel, pair, wanted)])
        if final:  # capped where the first channel clips, which keeps a clipped lamp neutral
            response = profile.response[channel]
            variants = np.interp(variants, np.linspace(0, 1, len(response)), response)
        yield variants.clip(0, 1)
