"""Random models in small units, each with an optimum that owes nothing to dwdsl."""

import math
import random
from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

import dwdsl
from models import (
    bin_packing,
    bin_packing_conflicts,
    cutting_stock,
    cvrp,
    facility_location,
    gap,
    lot_sizing,
    p_median,
    vrptw,
)
from tests import banded, block_angular, spellings
from tests.mutants import by_highs
from tests.solved import annotated

# The cost of a closed road. All other costs together come to less than half of it.
PENALTY = 200_000


@dataclass
class Original:
    model: object
    least: float  # the objective as a minimisation; +inf if infeasible, -inf if unbounded
    times: list = field(default_factory=list)  # variables that a clock may shift
    switches: list = field(default_factory=list)  # rows whose binary may have any larger big-M
    has_copies: bool = False
    is_large: bool = False  # too large for a MIP pricer, so a family of variables keeps one unit


def objective_of(m):
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    return objective


def _least_by_highs(m):
    # HiGHS is wrong now and then: with its presolve, and more rarely without it.
    status, value = by_highs(m, presolve="off")
    if status == "infeasible":
        status, value = by_highs(m, presolve="on")
    if status == "optimal":
        return int(objective_of(m).sense) * value
    return math.inf if status == "infeasible" else -math.inf


def _close(m, rng, groups):
    """In one model of three, give each variable of a few groups the penalty as its cost."""
    if rng.random() < 2 / 3:
        return
    objective = objective_of(m)
    repn = generate_standard_repn(objective.expr)
    light = {id(x): a for x, a in zip(repn.linear_vars, repn.linear_coefs)}
    count, adds = math.ceil(rng.choice([0.05, 0.2, 0.6]) * len(groups)), rng.random() < 0.3
    objective.expr += sum(
        (int(objective.sense) * PENALTY - (0 if adds else light.get(id(x), 0))) * x
        for group in rng.sample(groups, min(count, 12))
        for x in group
    )


def blocks(rng):
    spec = block_angular.draw(rng.randrange(10**9))
    closes = rng.random() < 0.3
    for v in [*spec.own, *(v for kind in spec.kinds for v in kind.variables)]:
        v.cost = rng.choice([0, 1, 1, 0.5]) * rng.randint(-6, 9)
        if closes and v.integer and (v.lower, v.upper) == (0, 1) and rng.random() < 0.4:
            v.cost = PENALTY
    m, has_copies = block_angular.build(spec), any(kind.copies for kind in spec.kinds)
    least = block_angular.reference(spec) + spec.sense * spec.constant
    times = [x for x in m.x.values() if x.bounds != (0, 1) and rng.random() < 0.5]
    return Original(m, least, times=[] if has_copies else times, has_copies=has_copies)


def lots(rng):
    instance = lot_sizing.generate(rng.randint(2, 3), rng.randint(3, 5), seed=rng.random())
    m = annotated(lot_sizing, instance)
    return Original(m, _least_by_highs(m), switches=list(m.setup.values()))


def local_rows(rng):
    """Diagrams, wide knapsacks and flows."""
    m, annotation = banded.draw(rng.randrange(10**6))
    dwdsl.annotate(m, **annotation)
    if PENALTY / 4 < (least := _least_by_highs(m)) < math.inf:  # it must not pass for a penalty
        objective_of(m).expr, least = objective_of(m).expr / 64, least / 64
    return Original(m, least)


def network_design(rng):
    """Commodities share the arcs that are built, so the big-Ms are in the master."""
    nodes = range(rng.randint(3, 5))
    arcs = [(i, j) for i in nodes for j in nodes if i != j and (j == i + 1 or rng.random() < 0.7)]
    trips = [(*rng.sample(nodes, 2), rng.randint(1, 9)) for _ in range(rng.randint(2, 3))]
    m = pyo.ConcreteModel()
    m.K = pyo.RangeSet(0, len(trips) - 1)
    m.flow = pyo.Var(arcs, m.K, domain=pyo.NonNegativeReals)
    m.unmet = pyo.Var(m.K, domain=pyo.NonNegativeReals)
    m.built = pyo.Var(arcs, domain=pyo.Binary)

    @m.Constraint(nodes, m.K)
    def balance(m, v, k):
        origin, end, amount = trips[k]
        net = sum(m.flow[a, k] * ((a[0] == v) - (a[1] == v)) for a in arcs if v in a)
        return net == (amount - m.unmet[k]) * ((v == origin) - (v == end))

    @m.Constraint(arcs)
    def use(m, i, j):
        return sum(m.flow[i, j, :]) <= sum(trip[2] for trip in trips) * m.built[i, j]

    m.cost = pyo.Objective(
        expr=sum(rng.randint(10, 60) * m.built[a] for a in arcs)
        + sum(rng.randint(1, 5) * flow for flow in m.flow.values())
        + rng.choice([20, 1000]) * sum(m.unmet.values())
    )
    _close(m, rng, [[built] for built in m.built.values()])
    dwdsl.annotate(m, over=m.K)
    return Original(m, _least_by_highs(m), switches=list(m.use.values()))


def assignment(rng):
    """Knapsacks under a budget, which a few instances cannot keep."""
    instance = gap.generate(rng.randint(2, 4), rng.randint(8, 14), seed=rng.random())
    m = annotated(gap, instance, maximize=rng.random() < 0.3)
    if rng.random() < 0.7:
        spent = sum(rng.randint(10, 60) * x for x in m.x.values())
        m.budget = pyo.Constraint(expr=spent <= rng.randint(29, 36) * len(m.J))
    _close(m, rng, [[x] for x in m.x.values()])
    return Original(m, _least_by_highs(m))


def packing(rng):
    seed = rng.random()
    if rng.random() < 0.2:
        instance = cutting_stock.generate(3, seed=seed)
        instance = replace(instance, demand=tuple(rng.randint(1, 4) for _ in instance.demand))
        least = _least_by_highs(cutting_stock.build_expanded(instance))
        return Original(annotated(cutting_stock, instance), least, has_copies=True)
    module, instance = rng.choice(
        [
            (bin_packing, bin_packing.generate(rng.randint(6, 9), capacity=30, seed=seed)),
            (bin_packing_conflicts, bin_packing_conflicts.generate(7, seed=seed)),
            (facility_location, facility_location.generate(4, 10, slack=1.6, seed=seed)),
            (p_median, p_median.generate(8, 3, seed=seed)),
        ]
    )
    m = annotated(module, instance)
    if module in (facility_location, p_median):
        _close(m, rng, [[x] for x in m.x.values()])
    return Original(m, _least_by_highs(m))


def spelt_routes(rng):
    m, annotation, _ = spellings.draw(rng.randrange(10**9), tiny=True)
    writer = m.written_by
    _close(m, rng, [[writer.x(*arc, k) for k in writer.fleet] for arc in writer.arcs])
    if annotation:
        dwdsl.annotate(m, **annotation)
    times = [x for name in ("t", "back") for x in getattr(m, name, {}).values()]
    return Original(m, _least_by_highs(m), times=times)


def long_routes(rng):
    """Enough customers for cuts, fixing and enumeration. The reference lists every route."""
    size, seed, two_index = rng.randint(12, 17), rng.random(), rng.random() < 0.6
    if rng.random() < 0.5:
        module, instance = cvrp, cvrp.generate(size, capacity=rng.choice([45, 55]), seed=seed)
        m = cvrp.build_two_index(instance) if two_index else cvrp.build(instance)
    else:
        window = rng.choice([40, 80, 120])
        module, instance = vrptw, vrptw.generate(size, capacity=80, window=window, seed=seed)
        prune = rng.random() < 0.5
        m = (
            vrptw.build_two_index(instance, prune=prune)
            if two_index
            else vrptw.build(instance, partition=True, prune=prune)
        )
    groups = {arc: [m.x[arc]] if two_index else list(m.x[*arc, :]) for arc in m.A}
    vehicle = rng.choice([0, 0, 0, 10_000 if instance.vehicles < 10 else 100])
    objective_of(m).expr += vehicle * sum(x for arc in m.A if arc[0] == 0 for x in groups[arc])
    _close(m, rng, list(groups.values()))
    if not two_index:
        dwdsl.annotate(m, **module.annotation(m))
    repn = generate_standard_repn(objective_of(m).expr)
    cost = {x.index()[:2]: a for x, a in zip(repn.linear_vars, repn.linear_coefs)}
    least = least_partition(
        cheapest_routes(instance, {arc: cost.get(arc, 0) for arc in m.A}), instance
    )
    return Original(m, least, times=list(getattr(m, "s", {}).values()), is_large=True)


def cheapest_routes(instance, cost):
    """The least cost of a route through each set of customers."""
    timed, best = isinstance(instance, vrptw.Instance), {}
    level = {(frozenset(), 0): [(0, 0)]}  # the costs and times of paths that no other beats
    while level:
        before, level = level, {}
        for (seen, i), labels in before.items():
            room = instance.capacity - sum(instance.demand[j] for j in seen)
            for j, demand in enumerate(instance.demand):
                if (i, j) not in cost or j in seen or demand > room:
                    continue
                for paid, clock in labels:
                    paid += cost[i, j]
                    if timed:
                        clock = max(clock + instance.duration(i, j), instance.ready[j])
                        if clock > instance.due[j] + 1e-9:
                            continue
                    if j == 0:
                        best[seen] = min(best.get(seen, math.inf), paid)
                        continue
                    others = level.setdefault((seen | {j}, j), [])
                    if not any(c <= paid and t <= clock for c, t in others):
                        others.append((paid, clock))
    return best


def least_partition(routes, instance):
    """By dynamic programming: each next route serves the first customer who still waits."""
    size = len(instance.customers)
    least = np.full((2**size, instance.vehicles + 1), math.inf)  # by those served, and vehicles
    least[0] = 0
    for first in range(size):
        before = np.arange(2**first - 1, 2**size, 2 ** (first + 1))
        before = before[least[before, -1] < math.inf]
        for seen, cost in routes.items():
            if min(seen) == first + 1:
                bits = sum(2 ** (j - 1) for j in seen)
                free = before[before & bits == 0]
                least[free | bits, 1:] = np.minimum(least[free | bits, 1:], least[free, :-1] + cost)
    return float(least[-1, -1])


FAMILIES = [
    *[blocks] * 3,
    *[lots, network_design, assignment, packing],
    *[spelt_routes, spelt_routes, long_routes],
]


def family_of(seed):
    return local_rows if seed < 0 else FAMILIES[seed % len(FAMILIES)]


def draw(seed):
    return family_of(seed)(random.Random(f"original {seed}"))
