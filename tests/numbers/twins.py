"""Twins: a model in small units, and the same one in the numbers that real data has.

`python -m tests.numbers.twins FIRST LAST [--results FILE]` solves the twins of these seeds. With a
file it saves each verdict there, and skips the seeds that have one.
"""

import argparse
import json
import math
import random
import sys
import warnings
from collections import Counter
from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.repn import generate_standard_repn

import dwdsl
from dwdsl.errors import NumericalError
from tests.numbers import originals
from tests.numbers.originals import PENALTY, objective_of
from tests.solved import swept

EPOCH = 1.8e9
TIME_LIMIT = 30


def linear(expression):
    repn = generate_standard_repn(expression, quadratic=False)
    return ComponentMap(zip(repn.linear_vars, repn.linear_coefs)), repn.constant


class Twin:
    """Rewrites the original's model in place. A variable becomes `unit * original + shift`."""

    def __init__(self, original, rng):
        self.original, self.model, self._rng = original, original.model, rng
        self.changes = []
        self._unit, self._shift = ComponentMap(), ComponentMap()
        rows = list(self.model.component_data_objects(pyo.Constraint, active=True))
        stated = [self._read(row) for row in rows]
        if rng.random() < 0.4:
            self._raise_big_ms(rows, stated, rng.choice([1e5, 1e6, 1e7, 1e8, 1e9]))
        self._rewrite_variables()
        for row, factor, (terms, *limits) in zip(rows, self._units("rows", rows), stated):
            self._rewrite_row(row, factor, terms, limits)
        self._rewrite_objective()

    def _draw_unit(self):
        rng = self._rng
        return 10.0 ** (rng.randint(-4, 9) if rng.random() < 0.6 else rng.uniform(-4, 9))

    def _units(self, name, things, each=True):
        """A unit for each: none, one for each family, or one of its own."""
        how = self._rng.choice(["", "by family", "by family", "each" if each else "by family"])
        self.changes += [f"{name} {how}"] if how and things else []
        keys = [id(thing if how == "each" else thing.parent_component()) for thing in things]
        unit = {key: self._draw_unit() if how else 1 for key in dict.fromkeys(keys)}
        return [unit[key] for key in keys]

    @staticmethod
    def _read(row):
        terms, constant = linear(row.body)
        return [terms, *(None if end is None else end - constant for end in (row.lb, row.ub))]

    def _raise_big_ms(self, rows, stated, big_m):
        """Wherever a binary switches its row off altogether."""
        switches, raised = ComponentSet(self.original.switches), False
        for row, parts in zip(rows, stated):
            terms, lower, upper = parts
            if (lower is None) == (upper is None) or self.original.has_copies:
                continue
            sign, limit = (1, upper) if lower is None else (-1, -lower)
            binaries = [x for x in terms if x.is_integer() and x.bounds == (0, 1)]
            if not binaries or len(binaries) == len(terms):
                continue
            switch = max(binaries, key=lambda x: abs(terms[x]))
            a = sign * terms[switch]
            others = sum(_most(sign * b, x) for x, b in terms.items() if x is not switch)
            if row in switches or others + min(a, 0) <= limit + 1e-9:
                terms[switch], raised = sign * math.copysign(big_m, a), True
                parts[2 if lower is None else 1] = sign * (limit + (big_m - a) * (a > 0))
        self.changes += [f"big-M {big_m:g}"] * raised

    def _rewrite_variables(self):
        free = [x for x in self.model.component_data_objects(pyo.Var) if not x.fixed]
        reals = [x for x in free if x.is_continuous()]
        self._unit.update(zip(reals, self._units("variables", reals, not self.original.is_large)))
        if self.original.times and self._rng.random() < 0.5:
            self.changes.append("shifted")
            # Where times shrink, so does the shift, or it would swallow their digits.
            for x in self.original.times:
                self._shift[x] = EPOCH * min(self._unit.get(x, 1), 1)
        for x in free:
            if x in self._unit or x in self._shift:
                unit, shift = self._unit.get(x, 1), self._shift.get(x, 0)
                bounds = [None if end is None else unit * end + shift for end in x.bounds]
                x.domain, x.bounds = pyo.Reals if x.is_continuous() else pyo.Integers, bounds

    def _substituted(self, terms, factor):
        """The new body, and the constant that it has gained."""
        terms = [(factor * a / self._unit.get(x, 1), x) for x, a in terms.items()]
        return sum(a * x for a, x in terms), math.fsum(a * self._shift.get(x, 0) for a, x in terms)

    def _rewrite_row(self, row, factor, terms, limits):
        if terms:
            body, gained = self._substituted(terms, factor)
            lower, upper = (None if end is None else factor * end + gained for end in limits)
            row.set_value(body == lower if lower == upper else (lower, body, upper))

    def _rewrite_objective(self):
        rng, objective = self._rng, objective_of(self.model)
        self.sense = int(objective.sense)
        self._costs, self._constant = linear(self.sense * objective.expr)
        closed = [x for x, a in self._costs.items() if a > PENALTY / 2]
        # Doubles cannot add a distance to the largest.
        plain = all(self._costs[x] == PENALTY for x in closed)
        self.penalty = rng.choice([1e9, 1e12, *[1e15, 1e18, sys.maxsize] * plain])
        self.unit = self._draw_unit() if rng.random() < 0.7 else 1
        if closed:
            self.unit = min(self.unit, sys.maxsize / self.penalty)
        self.changes += [f"penalty {self.penalty:g}"] * bool(closed) + [f"cost {self.unit:g}"]
        costs = ComponentMap(self._costs)
        costs.update((x, self.penalty + (costs[x] - PENALTY)) for x in closed)
        body, self._gained = self._substituted(costs, self.unit)
        objective.expr = self.sense * (body + (self.unit * self._constant - self._gained))

    @property
    def least(self):
        """The optimum as a minimisation, and how near to it a right answer is."""
        least = self.original.least
        if math.isinf(least):
            return least, 0
        closed = round(least / PENALTY)
        least = self.unit * (closed * self.penalty + (least - closed * PENALTY))
        return least, self.precision * self.unit + 1e-14 * (abs(least) + abs(self._gained))

    @property
    def size(self):
        """Of the objective's terms."""
        return abs(self.least[0]) + abs(self._gained)

    @property
    def precision(self):
        """In the original's costs. Terms of 1.8e9 may leave a row 1e-4 short."""
        return 1e-3 if self._shift else 1e-4

    def original_cost(self):
        """Of the values in the model."""
        return self._constant + sum(
            a * (x.value - self._shift.get(x, 0)) / self._unit.get(x, 1)
            for x, a in self._costs.items()
        )


def _most(a, x):
    end = x.ub if a > 0 else x.lb
    return math.inf if end is None else a * end


def draw(seed):
    return Twin(originals.draw(seed), random.Random(f"twin {seed}"))


def assert_rows_hold(rows):
    """To 1e-6 plus the rounding of their terms."""
    for row in rows:
        terms, constant = linear(row.body)
        values = [constant, *(a * x.value for x, a in terms.items())]
        slack, activity = 1e-6 + 1e-14 * sum(map(abs, values)), math.fsum(values)
        assert row.lb is None or activity >= row.lb - slack, f"{row.name} is broken"
        assert row.ub is None or activity <= row.ub + slack, f"{row.name} is broken"


def _assert_solution(twin):
    m = twin.model
    if twin.original.has_copies:  # the model holds their sums
        return assert_rows_hold(getattr(m, "master", getattr(m, "demand", None)).values())
    for x in m.component_data_objects(pyo.Var):
        if x.value is not None:
            slack = 1e-6 + 1e-14 * abs(x.value)
            assert -_most(-1, x) - slack <= x.value <= _most(1, x) + slack, x.name
            assert x.is_continuous() or x.value == round(x.value), x.name
    return assert_rows_hold(m.component_data_objects(pyo.Constraint, active=True))


def check(twin, *switched_off, **options):
    """The result, or None if it was refused. A wrong answer is an AssertionError."""
    options |= {"abs_gap": 1e-6 * twin.unit, "time_limit": TIME_LIMIT, "threads": 1}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            result = swept(twin.model, *switched_off, **options)
        except NumericalError:
            return None
    least, near = twin.least
    about = f"{result.status} at {result.objective}, bound {result.bound}, for {twin.sense * least}"
    for bound in (result.bound, result.root_bound):
        assert twin.sense * bound <= least + near, about
    if result.objective is not None:
        _assert_solution(twin)
        assert twin.sense * result.objective >= least - near, about
    if result.status != "time_limit":
        expected = {math.inf: "infeasible", -math.inf: "unbounded"}.get(least, "optimal")
        assert result.status == expected, about
    if result.status == "optimal":
        assert abs(twin.sense * result.objective - least) <= near, about
        assert twin.sense * result.bound >= least - near - 1e-10 * twin.size, about
        cost = twin.original_cost()
        assert abs(cost - twin.original.least) <= twin.precision, (
            f"{cost} for {twin.original.least}"
        )
    return None if any("range of coefficients" in str(w.message) for w in said) else result


def verdict(seed):
    family = originals.family_of(seed).__name__
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dwdsl.DwdslWarning)
        twin = draw(seed)
    found = {"seed": seed, "family": family, "changes": twin.changes}
    try:
        # A good first solution and a list of routes would leave the tree little to do.
        harder = twin.original.is_large and seed % 3 == 0
        result = check(twin, *["enumeration", "local_search"] * harder)
    except Exception as fault:
        return found | {"verdict": "wrong", "fault": repr(fault)}
    if result is None:
        return found | {"verdict": "refused"}
    return found | {
        "verdict": "unfinished" if result.status == "time_limit" else "right",
        "status": str(result.status),
        "seconds": round(result.stats.seconds, 2),
        "nodes": result.stats.nodes,
        "phases": sorted(result.stats.phases),
        "pricers": sorted({block.pricer for block in result.reformulation.blocks}),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--results", type=Path)
    args = parser.parse_args()
    lines = args.results.read_text().splitlines() if args.results and args.results.exists() else []
    saved, counts = {found["seed"]: found for found in map(json.loads, lines)}, Counter()
    for seed in range(args.first, args.last + 1):
        found = saved.get(seed) or verdict(seed)
        if args.results and seed not in saved:
            with args.results.open("a") as file:
                print(json.dumps(found), file=file)
        if found["verdict"] != "right":
            print(found, flush=True)
        counts[found["family"], found["verdict"]] += 1
    for (family, kind), count in sorted(counts.items()):
        print(f"{count:6} {family}, {kind}")
    return int(any(kind == "wrong" for _, kind in counts))


if __name__ == "__main__":
    raise SystemExit(main())
