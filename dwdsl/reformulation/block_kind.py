"""A kind of block: how it is recognised from its rows, and which pricer takes it.

The search never asks what a block is. It asks the kind, and the pricer that the kind makes, what
they can do. `strategy.py` lists the kinds.
"""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from dwdsl.core.budget import Budget
from dwdsl.core.settings import Settings
from dwdsl.structure.block import Block

if TYPE_CHECKING:
    from dwdsl.pricing.protocol import Pricer
    from dwdsl.reformulation.decomposition import BlockClass


class Effort(enum.IntEnum):
    """What one pricing call takes. Stabilization, fixing and the heuristics plan by it."""

    KERNEL = enum.auto()  # a special algorithm, quick enough to be asked for more than columns
    LP = enum.auto()
    MIP = enum.auto()
    UNKNOWN = enum.auto()  # the user's own code


class BlockKind(ABC):
    name: str  # as in `pricer="knapsack"`
    effort = Effort.KERNEL
    # For the reason why a block is left to the MIP pricer: "The block is neither <noun> nor ...",
    # or, if it came close to this kind, "The block is <near_miss>: ...".
    noun = near_miss = ""
    has_paths = False  # its structure is a Network, and its columns are paths in it
    can_drop_items = False  # a point is still one after it loses an item
    has_long_columns = False  # they meet many master rows, as a roster does, and pivots are dear
    ignores_costs = False  # blocks with the same rows and bounds have the same structure
    # For dual-optimal inequalities, if its columns can be edited: see `colgen/stabilization`.
    obstacles: Any = None
    make_exchange: Any = None

    @staticmethod
    def recognise(block: Block, budget: Budget) -> Any:
        """The structure that the pricer works on, or a `Declined`. By default any block will do."""
        return None

    def is_makeshift(self, structure: Any) -> bool:
        """Whether one of the late kinds should have the block, if any takes it."""
        return False

    @abstractmethod
    def describe(self, block: Block, structure: Any) -> str:
        """Sentences that tell the user why the block has this kind."""

    @abstractmethod
    def make_pricer(self, block_class: BlockClass, settings: Settings) -> Pricer: ...

    def work(self, block_class: BlockClass, pricer: Any) -> float:
        """What the pricer's last call cost, in pivots of the master. By default, that of a MIP."""
        return 20 + 20 * block_class.block.mip.num_rows

    def beats_compact(self, block_class: BlockClass) -> bool:
        """Whether HiGHS on the compact model is hardly worth trying beside such blocks."""
        return False

    def has_ordered_duals(self, block_class: BlockClass) -> bool:
        """Whether its items differ in weight only, so that a heavier one has the higher dual."""
        return False
