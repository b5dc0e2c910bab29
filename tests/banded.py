"""Random blocks for the compiled pricers, shuffled and in odd units; and small models of them."""

import math
import random
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from dwdsl.core.arrays import Sparse
from models import (
    lot_sizing,
    multicommodity,
    rostering,
    shared_location,
    time_indexed,
    unit_commitment,
    vector_packing,
)
from tests.pricing.small_blocks import make_mip

INF = math.inf


class Draft:
    def __init__(self, rng):
        self.rng, self.bounds, self.rows = rng, [], []
        self.halved = 0.1  # the share of the rows that are written as two

    def variable(self, lower=0, upper=1, integer=True):
        self.bounds.append((lower, upper, integer))
        return len(self.bounds) - 1

    def real(self, lower=0, upper=INF):
        return self.variable(lower, upper, False)

    def row(self, low, terms, high):
        self.rows.append((low, terms, high))

    def mip(self):
        """With rows and variables shuffled, some rows scaled, and some equalities in two halves."""
        rng, size = self.rng, len(self.bounds)
        place, rows = rng.sample(range(size), size), []
        for low, terms, high in self.rows:
            dense = np.zeros(size)
            for j, a in terms:
                dense[place[j]] += a
            for ends in [(low, INF), (-INF, high)] if rng.random() < self.halved else [(low, high)]:
                factor = rng.choice([1, 1, 1, -1, 0.1, 60, -7.5])
                low_end, high_end = sorted(factor * end for end in ends)
                rows.append((low_end, factor * dense, high_end))
        rng.shuffle(rows)
        lower, upper, integer = zip(*(self.bounds[place.index(j)] for j in range(size)))
        return make_mip(lower, upper, rows, integer)


def integers(rng, count=None):
    """Rows over windows of neighbours, and a few over all. They hold at one random point."""
    draft, count = Draft(rng), count or rng.randint(2, 11)
    for _ in range(count):
        draft.variable(*rng.choice([(0, 1)] * 12 + [(0, 2), (-1, 1), (1, 2), (1, 1)]))
    point = [rng.choice([low, rng.randint(low, high)]) for low, high, _ in draft.bounds]
    spans = [(first, rng.randint(2, 4)) for first in range(count - 1) if rng.random() < 0.8]
    for first, length in spans + [(0, count)] * rng.randint(0, 3):
        sizes = rng.choice([[1], [1], [1, -1], [1, 2, 3, -2], [0.1, 0.7, 2**0.5]])
        terms = [(j, rng.choice(sizes)) for j in range(first, min(first + length, count))]
        value = sum(a * point[j] for j, a in terms)
        low, high = value - rng.choice([0, 1, INF, INF]), value + rng.choice([0, 1, 1, 2, INF])
        draft.row(low, terms, high)
    return draft


def periods(rng):
    """Output between two limits, with a piecewise cost or a paid excess, and perhaps ramping."""
    draft, unit = integers(rng, rng.randint(2, 9)), rng.choice([1, 1, 0.37, 250])
    binaries = [j for j, bounds in enumerate(draft.bounds) if bounds[:2] == (0, 1)]
    low, high, ramp = (unit * rng.randint(*span) for span in ((0, 4), (5, 12), (1, 9)))
    cost, ramps, last = rng.randrange(4), rng.random() < 0.6, None
    for on in binaries:
        output = draft.real()
        draft.row(0, [(output, 1), (on, -low)], INF)
        draft.row(-INF, [(output, 1), (on, -high)], 0)
        if cost == 1:
            draft.row(0, [(draft.real(), 1), (output, -1), (on, 0.7 * high)], INF)
        elif cost == 2:
            weights = [draft.real(0, 1) for _ in range(3)]
            draft.row(0, [(output, -1), *zip(weights, (low, 0.9 * high, high))], 0)
            draft.row(0, [(on, -1), *((w, 1) for w in weights)], 0)
        reserve = [(draft.real(), 1)] if cost == 3 else []
        if reserve:
            draft.row(-INF, [(output, 1), *reserve, (on, -high)], 0)
        if ramps and last:
            draft.row(-INF, [(output, 1), *reserve, (last[0], -1), (last[1], low)], ramp + low)
            draft.row(-INF, [(output, -1), (last[0], 1), (on, low)], ramp + low)
        last = output, on
    return draft


def stock(rng):
    """Lot sizing: with a capacity, a least lot, batches, a backlog, a store or start-ups."""
    draft, unit, count = Draft(rng), rng.choice([1, 1, 0.1, 1 / 3, 1000]), rng.randint(2, 9)
    has_backlog, has_store, starts, ends_empty = (rng.random() < 0.3 for _ in range(4))
    least = unit * rng.choice([0, 0, 3, 8])
    capacities = rng.choice([[8], [12], [9, 11, 14.5], [100], [1e4]])
    before, was_set_up = [], None
    for t in range(count):
        made, set_up = draft.real(), draft.variable(0, rng.choice([1] * 9 + [2]))
        held = [
            (
                draft.real(
                    0, 0 if ends_empty and t == count - 1 else 20 * unit if has_store else INF
                ),
                1,
            )
        ]
        held += [(draft.real(), -1)] if has_backlog and t < count - 1 else []
        demand = unit * rng.choice([0, rng.randint(1, 8), rng.randint(1, 8)])
        draft.row(demand, [*before, (made, 1), *((j, -a) for j, a in held)], demand)
        draft.row(-INF, [(made, 1), (set_up, -unit * rng.choice(capacities))], 0)
        if least:
            draft.row(0, [(made, 1), (set_up, -least)], INF)
        if starts and t:
            draft.row(0, [(draft.variable(0, 2), 1), (set_up, -1), (was_set_up, 1)], INF)
        before, was_set_up = held, set_up
    return draft


def capacities(rng):
    """A knapsack: several rows, a limit on the pieces, conflicts, overflows, or shares."""
    draft, has_shares = Draft(rng), rng.random() < 0.4
    items = [
        draft.real(0, rng.choice([1, 2.5]))
        if has_shares and rng.random() < 0.7
        else draft.variable(*rng.choice([(0, 1)] * 6 + [(0, 3), (1, 2)]))
        for _ in range(rng.randint(2, 8))
    ]
    set_up = draft.variable() if has_shares or rng.random() < 0.5 else None
    for _ in range(1 if has_shares else rng.randint(2, 3)):
        sizes = rng.choice([[1], range(10), [0.1, 0.2, 0.3, 2**0.5]])
        terms = [(j, rng.choice(sizes)) for j in items]
        room = rng.choice([round, float])(sum(a for _, a in terms) * rng.uniform(0.3, 0.9))
        if rng.random() < 0.3:
            terms.append((draft.real(0, rng.choice([INF, 2])), -rng.choice([1, 60])))
        draft.row(-INF, terms + [(set_up, -room)] * bool(set_up), 0 if set_up else room)
    for j in items:
        low, high, is_whole = draft.bounds[j]
        if set_up and not low and rng.random() < 0.5:
            draft.row(-INF, [(j, 1), (set_up, -high)], 0)
        other = rng.choice(items)
        if other != j and is_whole and draft.bounds[other] == draft.bounds[j] == (0, 1, True):
            draft.row(-INF, [(j, 1), (other, 1)], 1)
    return draft


def flow(rng):
    """From one node to others or the reverse, perhaps without one balance row."""
    draft, nodes, sign = Draft(rng), rng.randint(2, 7), rng.choice([1, -1])
    supply = [0] + [-rng.choice([0, 0, 2, 0.3]) for _ in range(nodes - 2)] + [-1]
    supply[0], draft.halved = -sum(supply), 0
    terms = [[] for _ in range(nodes)]
    ends = [rng.sample(range(nodes), 2) for _ in range(2 * nodes)]
    for tail, head in ends + [(i, i + 1) for i in range(nodes - 1) if rng.random() < 0.8]:
        size = rng.choice([1, 1, 4, 0.1])
        arc = draft.real(0, rng.choice([INF, 2 * supply[0] / size]))
        terms[tail].append((arc, sign * size))
        terms[head].append((arc, -sign * size))
    for i in rng.sample(range(nodes), nodes - rng.randrange(2)):
        draft.row(supply[i], terms[i], supply[i])
    return draft


BLOCKS = (integers, periods, stock, capacities, flow)


def block(kind, seed):
    return kind(random.Random(f"{kind.__name__} {seed}")).mip()


def random_cost(rng, mip):
    """Now and then with ties, or with a gain on a variable that has no bound."""
    size = mip.num_variables
    cost = rng.normal(size=size) if rng.random() < 0.6 else rng.integers(-2, 3, size) * 1.0
    return np.where(np.isinf(mip.upper) & (rng.random() < 0.8), np.abs(cost), cost)


def _linked(seed):
    """Two or three random blocks, some of them twins, with soft demands on their sums."""
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    first = block(kind := rng.choice(BLOCKS), seed)
    mips = [replace(first, cost=random_cost(numbers, first))] * rng.randint(1, 2)
    other = rng.choice([first, block(kind, -seed), block(rng.choice(BLOCKS), -seed)])
    mips.append(replace(other, cost=np.abs(random_cost(numbers, other))))
    m = pyo.ConcreteModel(kind.__name__)
    m.part, m.short = pyo.Block(range(len(mips))), pyo.Var(range(3), bounds=(0, None))
    for mip, part in zip(mips, m.part.values()):
        part.x, part.rows = pyo.Var(range(mip.num_variables)), pyo.ConstraintList()
        for j, x in part.x.items():
            x.domain = pyo.Integers if mip.integer[j] else pyo.Reals
            x.bounds = mip.lower[j], None if mip.upper[j] == INF else mip.upper[j]
        for i in np.flatnonzero(
            mip.matrix.lengths * np.isfinite([mip.row_lower, mip.row_upper]).any(0)
        ):
            ends = [
                None if math.isinf(end[i]) else end[i] for end in (mip.row_lower, mip.row_upper)
            ]
            part.rows.add((ends[0], _dot(mip.matrix, i, part.x), ends[1]))
    m.link = pyo.ConstraintList()
    for short in m.short.values():
        picks, limit = rng.sample(range(100), 3), rng.choice([1, 2, 2.5, 4])
        total = sum(part.x[j % len(part.x)] for part in m.part.values() for j in picks)
        m.link.add(total + short >= limit if rng.random() < 0.5 else total - short <= limit)
    m.cost = pyo.Objective(
        expr=sum(
            c * x
            for mip, part in zip(mips, m.part.values())
            for c, x in zip(mip.cost.tolist(), part.x.values())
        )
        + 5 * sum(m.short.values())
    )
    return m, {"blocks": m.part}


def _dot(matrix: Sparse, i, x):
    return sum(a * x[j] for j, a in zip(*(each.tolist() for each in matrix.row(i))))


_MODELS = (
    (rostering, lambda seed: rostering.generate(2, 1 + seed % 2, seed=seed)),
    (unit_commitment, lambda seed: unit_commitment.generate(3, 4, seed=seed)),
    (lot_sizing, lambda seed: lot_sizing.generate(2, 5, seed=seed)),
    (time_indexed, lambda seed: time_indexed.generate(5, 2, 4, seed=seed)),
    (vector_packing, lambda seed: vector_packing.generate(6, seed=seed)),
    (shared_location, lambda seed: shared_location.generate(3, 5, slack=2, seed=seed)),
    (multicommodity, lambda seed: multicommodity.generate(5, 3, seed=seed)),
)


def draw(seed, tiny=True):
    """A model and its annotation, for `tests.mutants`."""
    if seed % 2:
        return _linked(seed)
    module, generate = _MODELS[seed // 2 % len(_MODELS)]
    m = module.build(generate(seed // 2))
    return m, module.annotation(m)
