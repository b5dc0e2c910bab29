"""The Dantzig-Wolfe reformulation as arrays: all that the search knows of a model."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dwdsl.compact.problem import Problem
from dwdsl.core import tolerances
from dwdsl.core.arrays import Bools, Floats, Ints, Sparse, ints
from dwdsl.core.mip import Mip, Names
from dwdsl.reformulation.block_kind import BlockKind
from dwdsl.reformulation.members import Routes, Sharing, counted, split_sum, summed
from dwdsl.reformulation.recognition import Recognition
from dwdsl.reformulation.symmetry import Chain
from dwdsl.structure.block import Block
from dwdsl.structure.network import Network
from dwdsl.structure.paths.stated import as_stated

# For each class, its whole points, each with the number of copies that take it.
Points = Sequence[Sequence[tuple[Floats, float]]]
# The kind of a class until `with_pricers` has chosen one.
UNCHOSEN: Any = None


@dataclass(frozen=True, eq=False)
class BlockClass:
    """Identical blocks, priced once."""

    name: str
    members: tuple[Hashable, ...]
    multiplicity: tuple[int, float]  # the lowest and highest number of copies; may be infinite
    block: Block
    coupling: Sparse  # master rows by block variables
    variables: Ints  # members by block variables: the problem's variables
    rows: Ints  # members by block rows: the problem's rows; -1 for one of our own
    recognition: Recognition  # what is known of the block, whatever its kind
    kind: BlockKind = UNCHOSEN
    reason: str = ""  # why it has that kind
    structure: Any = None  # what the kind has recognised, such as a Network
    custom: Any = None  # the user's own pricer
    copies: bool = False  # one member stands for all, and the problem's variables hold their sum
    routes: Routes | None = None  # the copies are the routes of one layer of arcs
    shared: Bools | None = None  # variables whose value comes from the one copy that uses them

    @property
    def pricer(self) -> str:
        return self.kind.name

    @cached_property
    def sharing(self) -> Sharing | None:
        return None if self.shared is None else Sharing.of(self.block.mip, self.shared)

    @property
    def is_summed(self) -> bool:
        """Whether its rows and bounds hold for each copy, and not for the problem's variables."""
        return self.copies and self.routes is None

    def stated(self, network: Network) -> Network:
        """Its network with the resources that the rows state, for people to read."""
        return as_stated(self.recognition.block, network)


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Minimise the cost of the master's own variables and of all copies of all classes.

    A master row is its row of `master` plus its row of each class's `coupling`, applied to the sum
    of that class's copies. A linking variable is a variable of the master, with a copy of no cost
    in each of its blocks and a master row that ties the two.
    """

    problem: Problem
    master: Mip
    master_rows: Ints  # the problem's row for each master row; -1 for one of our own
    master_variables: Ints  # the problem's variable for each variable of the master
    classes: tuple[BlockClass, ...]
    chains: tuple[Chain, ...] = ()  # symmetry-breaking rows that were dropped
    implied_rows: Ints = field(default_factory=lambda: ints([]))  # master rows that others imply
    rewritings: tuple[str, ...] = ()  # a sentence for each that was applied
    notes: tuple[str, ...] = ()  # sentences on how the blocks were found
    obstacles: tuple[str, ...] = ()  # and on what was not done
    idle: Floats | None = None  # values for the variables that are in neither master nor block
    # If this form took more than the rows and the annotation as they stand, the one that takes no
    # more. A pricer or columns of the user's are written for that one.
    plain: Decomposition | None = None
    moved_rows: Ints = field(default_factory=lambda: ints([]))  # those of the master of `plain`

    @cached_property
    def linking_variables(self) -> Ints:
        in_blocks = np.zeros(self.problem.mip.num_variables, bool)
        for block_class in self.classes:
            in_blocks[block_class.variables] = True
        mip = self.problem.mip
        linking = in_blocks & (mip.lower != mip.upper)
        return self.master_variables[linking[self.master_variables]]

    def assemble(self, master_values: Floats, points: Points) -> Floats | None:
        """The problem's variables for whole numbers of copies; None unless it is a solution.

        The check is against the user's own rows, bounds and domains, in the problem's units.
        """
        x = self._idle()
        for block_class, used in zip(self.classes, points):
            mip, (fewest, most) = block_class.block.mip, block_class.multiplicity
            whole = [(_snapped(mip, point), round(count)) for point, count in used if round(count)]
            if not fewest <= sum(count for _, count in whole) <= most:
                return None
            if not block_class.copies:
                x[block_class.variables] = [point for point, count in whole for _ in range(count)]
            # Routes have no rows but the user's, which are checked on their sum.
            elif block_class.routes or all(mip.contains(point) for point, _ in whole):
                x[block_class.variables[0]] = summed(whole, mip.num_variables)
            else:
                return None
        for chain in self.chains:
            chain.sort(x)
        self._share(x, points)
        x[self.master_variables] = _snapped(self.master, master_values)
        return None if self.fault(x) else x

    def spread(self, master_values: Floats, points: Points) -> Floats:
        """The problem's variables for fractional weights, shared evenly among the members."""
        x = self._idle()
        for block_class, used in zip(self.classes, points):
            total = summed(used, block_class.block.mip.num_variables)
            x[block_class.variables] = total / len(block_class.members)
        self._share(x, points)
        x[self.master_variables] = master_values
        return x

    def split(self, x: Floats) -> tuple[Floats, Points] | str:
        """The inverse of `assemble`, or a sentence on why `x` is no solution."""
        unknown = np.isnan(x)
        needed = np.zeros(len(x), bool)
        for variables in (self.master_variables, *(each.variables for each in self.classes)):
            needed[variables] = True
        mip = self.problem.mip
        if (missing := unknown & needed & (mip.lower != mip.upper)).any():
            return f"{self.problem.names.variable(int(np.argmax(missing)))} has no value."
        x = _snapped(mip, np.where(unknown | ~needed, self._idle(), x))
        if fault := self.fault(x):
            return fault
        points = []
        for each in self.classes:
            values = x[each.variables]
            if each.routes is not None:
                found = each.routes.split(values[0])
            elif each.copies:
                copies = split_sum(values[0], each.block.mip, each.multiplicity)
                if copies is None:
                    return f"The sums of block {each.name} do not tell what each copy holds."
                points.append(copies)
                continue
            else:
                found = list(values)
            if each.sharing is not None:
                found = [each.sharing.own(point) for point in found]
            points.append(counted(found))
        return x[self.master_variables], points

    def _idle(self) -> Floats:
        mip = self.problem.mip
        return np.clip(0.0, mip.lower, mip.upper) if self.idle is None else self.idle.copy()

    def _share(self, x: Floats, points: Points) -> None:
        """Give each shared variable its value in the copies that use it."""
        sharers = [(each, used) for each, used in zip(self.classes, points) if each.sharing]
        if not sharers:
            return
        total, weight, is_flow = np.zeros(len(x)), np.zeros(len(x)), np.zeros(len(x), bool)
        for each, used in sharers:
            assert each.sharing is not None
            variables = each.variables[0, each.sharing.variables]
            x[variables] = each.sharing.idle
            is_flow[variables] |= each.sharing.is_flow
            for point, count in used:
                share = count * each.sharing.used(point)
                total[variables] += share * point[each.sharing.variables]
                weight[variables] += share
        x[weight > 0] = total[weight > 0] / np.where(is_flow, 1, weight)[weight > 0]

    def fault(self, x: Floats) -> str:
        """A sentence on what `x` violates, or nothing."""
        mip, names = self.problem.mip, self.problem.names
        variables, rows = mip.violated_variables(x), mip.violated_rows(x)
        for each in self.classes:
            if each.is_summed:
                variables[each.variables], rows[each.rows] = False, False
        variables[self.master_variables] = self.master.violated_variables(x[self.master_variables])
        if variables.any():
            j = int(np.argmax(variables))
            value = x[j] if (units := self.problem.units) is None else units.to_user(x)[j]
            return f"{names.variable(j)} = {value:g} is outside its bounds or its domain."
        return f"The row {names.row(int(np.argmax(rows)))} is violated." if rows.any() else ""


def names_of(problem: Problem, variables: Ints, rows: Ints) -> Names:
    """The names for a block with these of the problem's variables and rows."""
    names = problem.names
    return Names(
        lambda j: names.variable(int(variables[j])),
        lambda i: names.row(int(rows[i])) if rows[i] >= 0 else "(one route)",
    )


def block_of(problem: Problem, mip: Mip, coupled: Bools, variables: Ints, rows: Ints) -> Block:
    units = problem.units and problem.units.take(variables, rows)
    return Block(mip, coupled | (mip.cost != 0), names_of(problem, variables, rows), units, coupled)


def _snapped(mip: Mip, x: Floats) -> Floats:
    """Without the noise beside an integer or a bound, which a huge cost would magnify."""
    snapped, at = x.copy(), np.flatnonzero(x != 0)  # a route has very few
    values = x[at]
    for bound in (mip.lower[at], mip.upper[at]):
        values = np.where(np.abs(values - bound) <= 0.01 * tolerances.ZERO, bound, values)
    nearest = np.round(values)
    is_near = mip.integer[at] & (np.abs(values - nearest) <= tolerances.INTEGRALITY)
    snapped[at] = np.where(is_near, nearest, values)
    return snapped
