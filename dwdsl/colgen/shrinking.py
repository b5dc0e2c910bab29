"""Farley's bound by pricing: the duals, shrunk until no column improves, prove their own value.

The Lagrangian bound loses a class's value once for each copy that it may have. Where a solution
uses far fewer, as with routes, it says nothing until the very end. One more round, at smaller
duals, then gives a bound that is short only by the share that they were shrunk by.
"""

from __future__ import annotations

from dwdsl.colgen.rounds import Round
from dwdsl.core.arrays import Floats
from dwdsl.master.master_rows import Duals

_MARGIN = 0.99  # columns that the round did not bring may improve by a larger share
_WORTH = 0.9  # of the bound to be had: one that is already above this will do


def shrinking_factor(round_: Round, cost: Floats) -> float:
    """The share of the round's duals at which none of its columns improves; 0 if there is none."""
    costs = round_.columns.points.dot(cost)
    prizes = costs - round_.duals.reduced_costs(round_.columns, cost)
    improving = (prizes > costs) & (costs != 0)  # an idle vehicle improves at any share
    if (costs[improving] < 0).any():
        return 0.0
    return float((costs[improving] / prizes[improving]).min(initial=1))


def shrunk_duals(round_: Round, cost: Floats, value: float, bound: float) -> Duals | None:
    """For a round at the duals of an LP with this value. None if they promise no better bound."""
    factor = shrinking_factor(round_, cost)
    if factor == 1 or not max(bound, 0) < _WORTH * _MARGIN * factor * value:
        return None
    return Duals(round_.duals.rows, _MARGIN * factor * round_.duals.values)
