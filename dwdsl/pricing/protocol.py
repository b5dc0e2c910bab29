"""What the search asks of a pricer. Indices are those of the block's own variables.

Every pricer has `accepts` and `price`. Each further ability is a small protocol of its own, and
the search uses it wherever a pricer has it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, floats, ranges, starts
from dwdsl.core.budget import Budget

# Steps of a kernel that take about as long as a pivot of the master, the unit of work.
STEPS_PER_PIVOT = 2000
# And about how long that is. Estimates of HiGHS's seconds become work by it.
SECONDS_PER_PIVOT = 3e-5


@dataclass(frozen=True, eq=False, slots=True)
class Column:
    """A sparse point of a block, or a ray. Indices are sorted, and no value is zero.

    A path holds the settled variables only; its network completes it.
    """

    index: Ints
    value: Floats
    ray: bool = False  # a direction in which the block is unbounded; its largest entry is 1 in size
    path: Ints | None = None  # the network's arcs, in order
    elementary: bool = True  # False for an ng-path with a cycle, which is no point of the block

    def dense(self, size: int) -> Floats:
        point = np.zeros(size)
        point[self.index] = self.value
        return point


@dataclass(frozen=True, eq=False)
class Paths:
    """Many paths of a network in flat arrays. Path `i` is `arcs[start[i]:start[i + 1]]`."""

    start: Ints
    arcs: Ints
    points: Sparse  # paths by block variables
    cost: Floats  # under the request that found them, penalties included

    def __len__(self) -> int:
        return len(self.cost)

    def take(self, chosen: Ints) -> Paths:
        lengths = self.start[chosen + 1] - self.start[chosen]
        arcs = self.arcs[ranges(self.start[chosen], lengths)]
        return Paths(starts(lengths), arcs, self.points.take_rows(chosen), self.cost[chosen])

    def column(self, i: int) -> Column:
        return Column(*self.points.row(i), path=self.arcs[self.start[i] : self.start[i + 1]])


@dataclass(frozen=True, eq=False)
class Rank1Cut:
    """A limited-memory rank-1 cut, as a path sees it.

    A state starts at 0. Each arc first resets it, unless the arc is in `memory`, and then adds the
    numerator of each of the `sets` that holds the arc. Each time the state reaches the denominator
    it drops by that much, and the path's coefficient grows by one. Pricing is fastest when the sets
    are the arcs into nodes, and when the memory holds each arc's reverse too.
    """

    sets: Ints  # visit sets of the network
    numerators: Ints  # positive
    denominator: int  # from 2 to 64
    memory: Ints  # arcs of the network


@dataclass(frozen=True, eq=False)
class RyanFosterPair:
    """Ryan and Foster's decision on two sets of binaries, each of which adds up to 0 or 1.

    Together, the two sums are equal. Apart, they are not both 1. A set may be empty.
    """

    first: Ints
    second: Ints
    together: bool


@dataclass(frozen=True, eq=False)
class Restrictions:
    """What a node of the tree leaves of a block. The bounds lie within the block's own.

    They are tighter than the block's only on variables that columns hold. The same object comes
    again for as long as nothing changes, so a pricer can keep what it derives from it.
    """

    lower: Floats
    upper: Floats
    pairs: tuple[RyanFosterPair, ...] = ()
    bucket_arcs: object = None  # from `eliminate`, for that pricer alone; any other may ignore it


@dataclass(frozen=True, eq=False)
class SubsetCuts:
    """Rank-1 cuts on binaries. A point pays for each whole denominator in its sum of numerators."""

    numerators: Sparse  # variables by cuts
    denominators: Ints
    penalties: Floats

    def charge(self, point: Column) -> float:
        totals = self.numerators.take_rows(point.index).combine(point.value)
        return float(np.floor(totals / self.denominators) @ self.penalties)


@dataclass(frozen=True, eq=False)
class Request:
    """Find points that cost less than `threshold`, which may be infinite."""

    cost: Floats
    restrictions: Restrictions
    threshold: float = math.inf
    max_columns: int = 1
    exact: bool = True  # False asks for a cheap try, which may miss columns
    elementary: bool = False  # True asks for true points only, and for the bound over those
    cuts: tuple[Rank1Cut, ...] = ()  # only for a pricer that `PricesCuts`
    penalties: Floats = field(default_factory=lambda: floats([]))  # >= 0, per unit of coefficient
    subsets: SubsetCuts | None = None  # for `price` alone, and a pricer that `PricesSubsets`
    max_work: float = math.inf  # past this `work`, a pricer proves nothing under either
    inactive: Bools | None = None  # a cheap try may keep to points that use few of these variables
    # For the MIP pricer: a point to start from, and how often HiGHS may look at its limits.
    start: Column | None = None
    patience: float = math.inf


@dataclass(frozen=True, eq=False)
class Priced:
    """Columns below the threshold, the cheapest first, and what is proven about all the others.

    No point costs less than `bound`. After an exact request it is at least the smaller of the
    threshold and the first column's cost. It may be +inf if the block is empty, and is -inf if
    nothing is proven or a ray of negative cost is among the columns. A pricer for which the exact
    answer is cheap gives it to every request.
    """

    columns: Sequence[Column]
    bound: float
    cut_short: bool = False  # its patience or the budget ran out; the bound holds, but is weaker
    work: float | None = None  # in pivots of the master, if the pricer counts it for each call


@dataclass(frozen=True)
class Oracle:
    """A user's pricer in terms of arrays. If it is exact, one of its points is the cheapest."""

    points: Callable[[Floats], Sequence[Floats]]  # from costs to checked points of the block
    exact: bool


class Pricer(Protocol):
    """Built once for a class. One call at a time; the same calls give the same answers.

    A call ends with LimitReached when the budget is spent, with MemoryError when an allocation
    fails, and with NumericalError when HiGHS does. It never passes those off as a bound.
    """

    def accepts(self, request: Request) -> bool:
        """Whether it is exact for this request. If not, the MIP pricer takes it."""

    def price(self, request: Request, budget: Budget) -> Priced: ...


@runtime_checkable
class PricesVariables(Protocol):
    def least_costs(self, request: Request, budget: Budget) -> Floats:
        """For each integer variable, a lower bound on the cost of a point in which it is not zero.

        It is +inf where there is no such point, and -inf where nothing is known. Values that
        reach the threshold need only be shown to reach it. With `request.elementary` the others are
        exact; without `request.exact` any cheap relaxation will do.
        """


@runtime_checkable
class RelaxesElementarity(Protocol):
    def forbid(self, columns: Sequence[Column], force: bool = False) -> bool:
        """Grow the ng memories for good against these paths' cycles, and say whether any grew.

        A cycle that would take a memory past its size cap is left alone, unless `force` is set.
        """

    def admits(self, columns: Sequence[Column]) -> Bools:
        """Which columns are still ng-paths. A column without a path is admitted."""


@runtime_checkable
class PricesCuts(Protocol):
    work: int  # a deterministic count of the steps of the last call

    def cut_coefficients(
        self, cuts: Sequence[Rank1Cut], columns: Sequence[Column] | Paths
    ) -> Floats:
        """Columns by cuts. Every column must have a path."""


@runtime_checkable
class PricesSubsets(Protocol):
    def takes_subsets(self, restrictions: Restrictions) -> bool:
        """Whether `price` is exact, and quick, for requests with `subsets`."""


@runtime_checkable
class EnumeratesPaths(Protocol):
    def enumerate(
        self, request: Request, true_cost: Floats, by_visits: bool, max_paths: int, budget: Budget
    ) -> Paths | None:
        """All points below the threshold, or None if they pass `max_paths` or `max_work`.

        With `by_visits`, of those that meet the same visit sets only the cheapest by `true_cost`
        (a cost for each variable) is kept.
        """


@runtime_checkable
class EnumeratesPoints(Protocol):
    def list_points(self, request: Request, max_points: int, budget: Budget) -> Sparse | None:
        """All points below the threshold, or None if they pass `max_points` or `max_work`."""


@runtime_checkable
class EliminatesBucketArcs(Protocol):
    work: int  # as in `PricesCuts`

    def eliminate(self, request: Request, budget: Budget) -> tuple[Floats, object]:
        """The least costs, and an immutable value for `Restrictions.bucket_arcs`.

        Under that value the pricer still sees every point that this request allows below its
        threshold, and may overlook any other. It includes the request's own `bucket_arcs`.
        """
