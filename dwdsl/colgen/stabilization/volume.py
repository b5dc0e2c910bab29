"""Good duals before the first LP, from a batch of blocks: by Barahona and Anbil's volume algorithm,
or where columns are long by a proximal bundle method."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dwdsl.colgen.lagrangian import rounding
from dwdsl.colgen.rounds import ENTRIES_PER_PIVOT, Pricing
from dwdsl.colgen.stabilization.box import wide_width
from dwdsl.core.arrays import Floats, Sparse, ints
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.core.numerics.proofs import least_product
from dwdsl.kernels.bundle import Bundle
from dwdsl.master.columns import Columns
from dwdsl.master.domain import Domain
from dwdsl.master.master_rows import Duals, MasterRows
from dwdsl.master.restricted_master import RestrictedMaster
from dwdsl.pricing.batch import Ascent, without_endless_slacks

# It takes at most so many steps, and the columns of so many last ones go into the master.
_STEPS, _STEPS_AT_NODE, _KEPT_STEPS = 500, 250, 30
# The bundle method takes turns of so many steps: so many with cheap pricing, and then with exact.
_TURN, _TURNS, _EXACT_TURNS, _KEPT_BY_BUNDLE = 15, 20, 3, 3
_ROUGH, _FINE = 2e-4, 1e-5  # their precisions, as shares of the value
_RUNAWAY = 1e6  # times the costs; such duals come of an infeasible master, and would upset its LP


@dataclass(frozen=True, eq=False)
class Warm:
    duals: Duals
    bound: float
    columns: Columns
    by_bundle: bool


def relaxed_master(domain: Domain, rows: MasterRows, lower: Floats, upper: Floats) -> Mip | None:
    """Over the sums, without its convexity rows. None if an infinite limit voids its bounds."""
    space = domain.space
    endless = np.isinf([domain.lower, domain.upper])[:, : space.num_own].sum(axis=0)
    endless[space.slacks[0]] -= 1
    if domain.enumerated or (endless > 0).any() or np.isinf(domain.most).any():
        return None
    lower, upper = lower.copy(), upper.copy()
    lower[rows.convexity], upper[rows.convexity] = -math.inf, math.inf
    mip = Mip(space.cost, domain.lower, domain.upper, space.integer, rows.matrix, lower, upper)
    # Slacks that gain for ever leave a row no dual.
    least, most = without_endless_slacks(mip, np.arange(space.num_own))[1]
    least = np.where(np.isinf(upper), np.maximum(least, 0), least)
    most = np.where(np.isinf(lower), np.minimum(most, 0), most)
    return mip if (least <= most).all() else None


def suits_bundle(domain: Domain) -> bool:
    are_all_used = ((domain.least == domain.most) & domain.open).all()
    return domain.space.has_long_columns and bool(are_all_used)


def warm_duals(
    master: RestrictedMaster, pricing: Pricing, target: float, start: Duals | None, bundles: bool
) -> Warm | None:
    """None where the compiled algorithms do not apply. They stop once the bound is `target`."""
    domain, rows, space = master.domain, master.rows, master.space
    mip = relaxed_master(domain, rows, master.lower, master.upper)
    if mip is None or (batch := pricing.batch(domain)) is None:
        return None
    before, target = batch.work, target - master.taken_cost
    first = None if start is None else start.values
    if bundles := bundles and suits_bundle(domain):
        ascent = _by_bundle(batch.bundle(mip, domain.most, first), mip, target, pricing.budget)
    else:
        ascent = batch.volume(
            mip,
            np.column_stack((domain.least, domain.most)),
            pricing.budget,
            upper_bound=target,
            duals=first,
            steps=_STEPS if start is None else _STEPS_AT_NODE,
            keep=_KEPT_STEPS,
        )
    pricing.work += (
        batch.work - before if bundles else ascent.steps * space.size / ENTRIES_PER_PIVOT
    )
    columns = Columns.of_points(space, ascent.classes, ascent.columns)
    duals, bound = Duals(rows, ascent.duals), ascent.bound
    sizes = np.abs(ascent.duals[: space.num_rows]) * space.row_scale
    if bound == -math.inf or (bound < target and not (sizes < _RUNAWAY * wide_width(space)).all()):
        return None
    if math.isfinite(bound):
        size = np.abs(least_product(ascent.duals, mip.row_lower, mip.row_upper)).sum()
        bound -= rounding(master, duals, 2 * size + abs(bound))
    return Warm(duals, bound + master.taken_cost, columns, bundles)


def _by_bundle(bundle: Bundle, mip: Mip, target: float, budget: Budget) -> Ascent:
    """With cheap pricing first. The precision follows the value, which is unknown at the start."""
    steps = 0
    for exact, share, turns in ((False, _ROUGH, _TURNS), (True, _FINE, _EXACT_TURNS)):
        for _ in range(turns):
            precision = share * abs(bundle.value)
            if not bundle.run(_TURN, target, precision, exact, budget):
                break
            if bundle.steps < (steps := steps + _TURN):
                break
        steps = bundle.steps
    classes, points = bundle.points(_KEPT_BY_BUNDLE)
    columns = Sparse(*points, mip.num_variables)
    return Ascent(bundle.best(), bundle.bound, bundle.sums(), columns, ints(classes), steps)
