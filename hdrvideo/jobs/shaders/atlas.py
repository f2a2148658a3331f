"""All the tables of a bracket in one texture, as shaders/export/atlas.glsl reads them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdrvideo.ccrf.lookups import rgb_layers
from hdrvideo.ccrf.plan import Node, Pair, make_plan
from hdrvideo.ccrf.robust import Trust
from hdrvideo.ccrf.tables import Tables


class _Lookup(NamedTuple):
    pair: Pair
    final: bool
    by_code: bool


class Atlas:
    """Args:
        minimal: Leave out the tables for ghost rejection and for frames of more than 8 bits.

    Attributes:
        pixels: Height x width x RGB, uint16.
        side: Of a tile. A table for 8-bit codes fills only 256 x 256 of it.
        layers: The tiles that one look-up reads.
        across: The tiles in a row.
    """

    def __init__(self, tables: Tables, *, minimal: bool = False) -> None:
        self.tables, self.minimal = tables, minimal
        self.nodes = make_plan(tables.ev, tables.graph).nodes
        trusts: Sequence[Trust | None] = [None] if minimal else [None, "short", "long"]
        self._first: dict[_Lookup, int] = {}
        tiles: list[np.ndarray] = []
        for lookup in dict.fromkeys(lookup for node in self.nodes for lookup in self._lookups(node)):
            self._first[lookup] = len(tiles)
            for trust in trusts:
                tiles += rgb_layers(tables, lookup.pair, trust, lookup.final, lookup.by_code)
        self.side = max(map(len, tiles))
        self.layers = len(tiles) // (len(trusts) * len(self._first))
        self.across = math.ceil(math.sqrt(len(tiles)))
        rows = math.ceil(len(tiles) / self.across)
        self.pixels = np.zeros((rows * self.side, self.across * self.side, 3), np.uint16)
        for index, tile in enumerate(tiles):
            top, left = (self.side * place for place in divmod(index, self.across))
            self.pixels[top : top + len(tile), left : left + len(tile)] = tile

    def joins_frames(self, node: Node) -> bool:
        return max(node.short, node.long) < len(self.tables.ev)

    def first_tiles(self, node: Node) -> list[int]:
        """Of its tables for codes, then of those for roots, as far as it has them."""
        return [self._first[lookup] for lookup in self._lookups(node)]

    def _lookups(self, node: Node) -> list[_Lookup]:
        kinds = [False] if not self.joins_frames(node) else [True] if self.minimal else [True, False]
        return [_Lookup(node.pair, node is self.nodes[-1], by_code) for by_code in kinds]
