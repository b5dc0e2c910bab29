"""Which methods a solve uses: those that were asked for, or those that suit the model."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from dwdsl.colgen.rounds import MANY_CLASSES
from dwdsl.colgen.stabilization.aggregated_rows import Sums, alike_items
from dwdsl.colgen.stabilization.box import wide_width
from dwdsl.colgen.stabilization.inequalities import NO_EDITS, Inequalities
from dwdsl.colgen.stabilization.items import Misfit
from dwdsl.colgen.stabilization.relaxed_master import DualRestrictions
from dwdsl.core import tolerances
from dwdsl.core.arrays import floats
from dwdsl.core.budget import Budget
from dwdsl.core.numerics.proofs import least_product
from dwdsl.core.settings import Settings
from dwdsl.errors import StabilizationError
from dwdsl.master.columns import Columns
from dwdsl.master.restricted_master import Optimum, RestrictedMaster
from dwdsl.master.space import VariableSpace
from dwdsl.reformulation.block_kind import Effort

_INEQUALITIES = ("sdoi", "fdoi", "sfdoi")

# A misprice costs MIP pricers a whole round, which a solve of so few rounds does not win back.
_SHORT = 12
_MANY_PACKING_ROWS = 25
# "auto" takes swaps in bin packing from this many items on.
_MANY_ITEMS = 100
# After so many rounds it looks at the routes in use.
_TRIAL = 6
# Routes with so many stops are long. With so many, or this share of all, they get a penalised box.
_LONG, _VERY_LONG, _MUCH = 8, 12, 0.25
# Customers are clustered when their neighbours are at most this far, against an even spread.
_CLUSTERED, _NEIGHBOUR = 0.95, 5
# The proximal method gives the first duals for so many customers, or for so many in routes so long.
_MANY_CUSTOMERS, _SOME_CUSTOMERS, _FAR = 150, 80, 18
# Deriving the inequalities of a network is cubic in its nodes.
_MOST_CUSTOMERS = 250


class StabilizationPlan:
    def __init__(self, space: VariableSpace, settings: Settings, budget: Budget) -> None:
        self._space, self._budget, self._names = space, budget, settings.stabilization
        self.is_auto = "auto" in self._names
        # Where a round brings many good columns, they do more than steadier duals would.
        by_kernels, are_many = space.efforts <= {Effort.KERNEL}, space.num_classes >= MANY_CLASSES
        self._is_rich = by_kernels and not are_many and not space.has_long_columns
        steadies = self.is_auto and not self._is_rich
        # Many long columns move the duals far at a branching, and then hold them steady themselves.
        is_steady = by_kernels and are_many and space.has_long_columns
        self.boxes_restarts = not is_steady
        is_dear = Effort.MIP in space.efforts
        self._may_restrict = self.is_auto and settings.dual_aids
        # Packing rows make a degenerate master, and a box steadies it with no misprice.
        boxes = self._may_restrict and is_dear and space.packing_rows.sum() >= _MANY_PACKING_ROWS
        self.smooths = "smoothing" in self._names or (
            steadies and settings.smoothing and not (boxes or is_steady)
        )
        self.smooths_after = _SHORT if is_dear and "smoothing" not in self._names else 0
        # The master of a plain LP is hardly degenerate, and needs few rounds from any start.
        self.tries_volume = steadies and settings.volume and bool(space.integer.any())
        self._may_be_proximal = self.is_auto and settings.proximal_start
        self.allows_rough = self.is_auto and settings.rough_solves and _has_plain_routes(space)
        self.used_proximal = self.has_long_routes = False
        self.penalises = self.penalises_restarts = "box" in self._names or bool(boxes)
        self.wide = wide_width(space)
        self.used_volume = self.used_bundle = self.used_narrow_box = False
        self.restrictions: DualRestrictions | None = None
        self._is_on_trial, self._rounds = False, 0
        self._reason = "MIP blocks share many packing rows" if boxes else ""

    def prepare(self) -> None:
        """Derive the dual restrictions that were asked for. An error says why that fails."""
        wanted, inequalities = set(self._names), None
        edits, rebates, sums = NO_EDITS, NO_EDITS, None
        for name in self._names:
            try:
                if name in _INEQUALITIES:
                    inequalities = self._inequalities
                    inequalities.check(swaps=name != "fdoi")
                    edits = inequalities.drops
                    edits += inequalities.swaps if wanted & {"sdoi", "sfdoi"} else NO_EDITS
                    rebates = inequalities.rebates if wanted & {"fdoi", "sfdoi"} else NO_EDITS
                elif name == "dynsar":
                    sums = self._sums()
            except Misfit as misfit:
                raise StabilizationError(
                    f"stabilization {name!r} does not fit this model: {misfit}. "
                    "Leave it out; 'auto', 'smoothing' and 'box' fit every model."
                ) from None
        if inequalities or sums:
            self.restrictions = DualRestrictions(inequalities, edits, rebates, sums)
        elif self._may_restrict:
            with suppress(Misfit):
                self._choose_by_structure()

    def _choose_by_structure(self) -> None:
        """Items that differ in weight alone have duals in the order of their weights."""
        space = self._space
        if space.on_path.any():
            self._is_on_trial = space.num_classes == 1 and space.num_rows <= _MOST_CUSTOMERS
        elif space.num_classes == 1 and space.num_rows >= _MANY_ITEMS:
            (only,) = space.classes
            if only.kind.has_ordered_duals(only):
                self._take_swaps("the items differ in weight only")

    def _take_swaps(self, reason: str) -> None:
        inequalities = self._inequalities
        if len(inequalities.swaps) >= len(inequalities.items):
            edits = inequalities.drops + inequalities.swaps
            self.restrictions, self._reason = DualRestrictions(inequalities, edits), reason

    def takes_proximal(self, columns: Columns) -> bool:
        """Whether the first solve, which has these columns, begins with the proximal method."""
        space, is_first, self._may_be_proximal = self._space, self._may_be_proximal, False
        if not (is_first and space.num_rows >= _SOME_CUSTOMERS and _has_plain_routes(space)):
            return False
        stops = floats([len(each.path) - 1 for each in columns.items if each.path is not None])
        self.has_long_routes = bool(stops @ stops > _FAR * stops.sum())
        return space.num_rows >= _MANY_CUSTOMERS or self.has_long_routes

    def observe(self, master: RestrictedMaster, optimum: Optimum) -> None:
        """Long routes make a degenerate master, and the first rounds show how long they are."""
        self._rounds += 1
        if not self._is_on_trial or self._rounds < _TRIAL:
            return
        self._is_on_trial = False
        used = np.flatnonzero(optimum.weights > tolerances.ZERO)
        paths = (column.path for column in master.columns.items[used])
        stops = floats([0 if path is None else len(path) - 1 for path in paths])
        # The mean over the customers, of the length of their route.
        visits = optimum.weights[used] * stops
        length = visits @ stops / max(visits.sum(), tolerances.ZERO)
        reason = f"the first routes had about {length:.0f} stops"
        if length < _LONG:
            return
        with suppress(Misfit):
            self._take_swaps(reason)
            if self.restrictions is None and _spread(self._inequalities) <= _CLUSTERED:
                self.restrictions = DualRestrictions(sums=self._sums())
                self._reason = f"{reason}, in clusters"
        is_very_long = length >= min(_VERY_LONG, _MUCH * self._space.num_rows)
        if is_very_long or (self.restrictions and self.restrictions.sums):
            self.penalises, self._reason = True, self._reason or reason

    @cached_property
    def _inequalities(self) -> Inequalities:
        return Inequalities(self._space, self._budget)

    def _sums(self) -> Sums:
        items = alike_items(self._space)
        try:
            known = self._inequalities
        except Misfit:
            return Sums(items, None)
        same = len(known.items) == len(items) and (known.items.rows == items.rows).all()
        return Sums(items, known.distances if same else None)

    def __str__(self) -> str:
        first = "a bundle method" if self.used_bundle else "the volume algorithm"
        parts = [first] if self.used_volume else []
        parts += ["a proximal method"] if self.used_proximal else []
        parts += ["a narrow box"] if self.used_narrow_box else []
        parts += ["a penalised box"] if self.penalises else []
        parts += ["smoothing"] if self.smooths else []
        if (held := self.restrictions) and held.inequalities:
            swaps = int((held.edits.into >= 0).sum())
            counts = {
                "swaps": swaps,
                "drops": len(held.edits) - swaps,
                "rebates": len(held.rebates),
            }
            said = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
            parts.append(f"dual inequalities ({said or 'none beyond the covering rows'})")
        if held and held.sums:
            parts.append(f"sums of {len(held.sums.items):,} rows")
        names = ", ".join(self._names)
        if not parts and self.is_auto and self._is_rich:
            return f"{names}: none, since each round brings many columns"
        said = names if parts in ([], [names]) else f"{names}: {', '.join(parts)}"
        return f"{said}, since {self._reason}" if self._reason else said


def _has_plain_routes(space: VariableSpace) -> bool:
    """With no cost below zero, so that shrunk duals give a bound."""
    if (least_product(space.cost, space.lower, space.upper) < 0).any():
        return False
    networks = [space.network(k) for k in range(space.num_classes)]
    return all(
        each and not (len(each.pairs) or len(each.feeds) or len(each.followers) or each.checks)
        for each in networks
    )


def _spread(inequalities: Inequalities) -> float:
    """The distance to a near neighbour, over what it would be among random points in a square."""
    count = len(inequalities.items)
    if count <= 2 * _NEIGHBOUR:
        return math.inf
    distances = inequalities.distances(np.arange(count))
    np.fill_diagonal(distances, math.inf)
    known = distances[np.isfinite(distances)]
    if not len(known) or known.mean() <= 0:
        return math.inf
    side = known.mean() / 0.52  # the mean distance in the unit square
    near = np.median(np.sort(distances, axis=1)[:, _NEIGHBOUR - 1])
    return float(near / (side * math.sqrt(_NEIGHBOUR / (math.pi * count))))
