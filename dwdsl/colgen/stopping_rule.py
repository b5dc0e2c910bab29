"""What column generation is asked for at a node, and what it answers."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from dwdsl.colgen.rounds import Round
from dwdsl.master.master_rows import Duals
from dwdsl.master.restricted_master import Solution


@dataclass(frozen=True)
class StoppingRule:
    """When a node's column generation may stop."""

    cutoff: float = math.inf  # a bound this high prunes the node
    round_up: Callable[[float], float] | None = None  # to the next value that a solution can have
    prove: bool = True  # False stops when heuristic pricing finds nothing
    max_iterations: float = math.inf
    on_iteration: Callable[[float], None] = lambda _: None  # gets the bound so far
    # It may stop once the LP's gap to the bound is this share of its gap to the cutoff.
    roughness: float = 0.0
    may_be_rough: bool = False  # the solution is wanted only to find cuts
    known: float = -math.inf  # a bound that the node has already
    # Gives the master robust cuts against a rough solution of the first duals' method, if it can.
    cut: Callable[[Solution, Duals], bool] = lambda *_: False


@dataclass
class Relaxation:
    """A node's master LP, solved as far as the stopping rule asked."""

    bound: float = -math.inf  # proven; +inf if the node is infeasible
    solution: Solution | None = None  # None if it is pruned, infeasible or unbounded
    duals: Duals | None = None  # the solution's, or else the bound's, as in a Farkas proof
    certificate: Round | None = None  # the round with the best Lagrangian bound
    certified: float = -math.inf  # that bound; `bound` may be higher, from the volume algorithm
    unbounded: bool = False
    is_rough: bool = False  # the solution meets the rows only roughly, and its value is a guess

    def certify(self, bound: float, round_: Round) -> None:
        """Keep the round if its Lagrangian bound is the best so far."""
        if bound > self.certified:
            self.certificate, self.certified = round_, bound
        if bound > self.bound:
            self.bound, self.duals = bound, round_.duals

    def solved(self, solution: Solution, duals: Duals) -> Relaxation:
        self.solution, self.duals = solution, duals
        return self
