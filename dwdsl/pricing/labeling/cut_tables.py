"""Rank-1 cuts as the tables that the kernel reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, ints
from dwdsl.kernels.labeling.cut_states import States
from dwdsl.kernels.labeling.walks import Walk
from dwdsl.pricing.labeling.prepared import Prepared
from dwdsl.pricing.labeling.subgraph import Subgraph
from dwdsl.pricing.labeling.visits import BitSets, bit_sets, split_by_node
from dwdsl.pricing.protocol import Rank1Cut
from dwdsl.structure.paths.groups import incidence, product


@dataclass(frozen=True, eq=False)
class _Table:
    cuts: tuple[Rank1Cut, ...]
    denominators: Ints
    is_full: Bools  # the cuts that remember every arc, as those on enumerated paths do
    limited: Sparse  # the memories of the others, cuts by arcs
    additions: Sparse  # the numerators, places by cuts

    @cached_property
    def memory(self) -> Sparse:
        if not self.is_full.any():
            return self.limited
        return Sparse.from_sets([cut.memory for cut in self.cuts], self.limited.width)

    @cached_property
    def remembered(self) -> BitSets:
        limited, full, count = self.limited, np.flatnonzero(self.is_full), len(self.cuts)
        by_arc = bit_sets(limited.index, limited.entry_rows, limited.width, count)
        return by_arc | bit_sets(0 * full, full, 1, count)


class CutTables:
    """Keeps the tables of the last set of cuts, since only their penalties change between calls.

    A path gains numerators at places: the nodes, and numbered after them the arcs.
    """

    def __init__(self, prepared: Prepared) -> None:
        self._network = network = prepared.network
        n, sets = network.num_nodes, network.visit_sets
        nodes, at_node = split_by_node(sets, network.head, prepared.inner)
        rows = np.concatenate([nodes.entry_rows, sets.entry_rows[~at_node]])
        places = np.concatenate([nodes.index, n + sets.index[~at_node]])
        self._places = incidence(rows, places, (sets.height, n + sets.width))
        self._last: _Table | None = None
        self._local: tuple[_Table, Subgraph, Sparse, Sparse] | None = None

    def states(
        self, subgraph: Subgraph, cuts: Sequence[Rank1Cut], penalties: Floats
    ) -> States | None:
        if len(cuts) != len(penalties) or not (penalties >= 0).all():
            raise ValueError("each cut needs a penalty, and none may be negative")
        if not penalties.any():
            return None
        local = self._local
        if local is None or local[0].cuts != tuple(cuts) or local[1] is not subgraph:
            table, n = self._table(cuts), self._network.num_nodes
            additions = table.additions.take_rows(np.concatenate([np.arange(n), n + subgraph.arcs]))
            memory = table.memory.take_columns(subgraph.arcs)
            local = self._local = (table, subgraph, memory, additions)
        return States(subgraph.graph, local[0].denominators, penalties, *local[2:])

    def coefficients(self, cuts: Sequence[Rank1Cut], walk: Walk) -> Floats:
        table = self._table(cuts)
        return walk.cut_coefficients(
            self._network.head, table.denominators, table.remembered, table.additions
        )

    def _table(self, cuts: Sequence[Rank1Cut]) -> _Table:
        if self._last is None or self._last.cuts != tuple(cuts):
            self._last = self._read(tuple(cuts))
        return self._last

    def _read(self, cuts: tuple[Rank1Cut, ...]) -> _Table:
        denominators = ints([cut.denominator for cut in cuts])
        width = self._network.num_arcs
        is_full = np.array([len(cut.memory) == width for cut in cuts], bool)
        limited = [ints([]) if full else cut.memory for cut, full in zip(cuts, is_full)]
        memory = Sparse.from_sets(limited, width)
        sets = Sparse.from_rows([(cut.sets, cut.numerators) for cut in cuts], self._places.height)
        # A cut's state is kept in unary, within one word of 64 bits.
        if ((denominators < 2) | (denominators > 64)).any() or (sets.value < 0).any():
            raise ValueError("a cut needs a denominator from 2 to 64 and no negative numerator")
        if ((memory.index < 0) | (memory.index >= memory.width)).any():
            raise ValueError("a cut remembers an arc that its network lacks")
        return _Table(cuts, denominators, is_full, memory, product(sets, self._places).transposed)
