"""Small routing and packing models, as drawn or with one change, solved by dwdsl and by HiGHS.

`python -m tests.mutants FIRST LAST` tries the mutants of these seeds, and with `--spellings` the
unchanged routing models. `--family` draws models with pairs, or with costs on times and loads. It
prints each fault at once, and at the end a count by pricer.
"""

import argparse
import math
import random
import time
import warnings
from collections import Counter

import highspy
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

import dwdsl
from models import bin_packing, bin_packing_conflicts, facility_location, gap, p_median
from tests import (
    banded,
    checked_spellings,
    costly_spellings,
    layered_spellings,
    paired_spellings,
    spellings,
)
from tests.reformulation import two_index_models
from tests.reformulation.reference import BIG_M_SLACK, OPTIONS
from tests.solved import satisfies, swept

TIME_LIMIT = 20
ROUTES = {"paired": paired_spellings, "costly": costly_spellings, "checked": checked_spellings}
FAMILIES = ROUTES | {"banded": banded}
PACKING = [
    (bin_packing, lambda seed: bin_packing.generate(5, capacity=20, seed=seed)),
    (bin_packing_conflicts, lambda seed: bin_packing_conflicts.generate(5, seed=seed)),
    (gap, lambda seed: gap.generate(2, 6, seed=seed)),
    (facility_location, lambda seed: facility_location.generate(3, 4, slack=2, seed=seed)),
    (p_median, lambda seed: p_median.generate(4, 2, seed=seed)),
]


def original(seed, family=None):
    """A model, the arguments for `dwdsl.annotate`, and its kind."""
    if family:
        return *FAMILIES[family].draw(seed, tiny=True)[:2], family
    if seed % 2:
        return *layered_spellings.draw(seed, tiny=True)[:2], "layered"
    seed //= 2
    if seed % 10 < 6:
        shape = (["three-index"] * 3 + ["shared potentials"] * 2 + ["two-index"])[seed % 10]
        return *spellings.draw(seed, tiny=True, shape=shape)[:2], shape
    if seed % 10 == 6:
        return two_index_models.draw(seed, tiny=True)[0], {}, "two-index"
    module, generate = PACKING[(seed // 10 + seed) % len(PACKING)]
    m = module.build(generate(seed))
    return m, module.annotation(m), m.name


def mutate(m, rng):
    """Change, add or drop one coefficient, bound or row, and say which."""
    row = rng.choice(list(m.component_data_objects(pyo.Constraint, active=True)))
    free = [v for v in m.component_data_objects(pyo.Var) if not v.fixed]
    other = rng.choice(free if rng.random() < 0.5 else [v for v in free if v.ub != 1] or free)
    repn = generate_standard_repn(row.body)
    terms = list(zip(repn.linear_vars, repn.linear_coefs)) or [(other, 1)]
    own, size = rng.choice(terms)
    step = rng.choice([-20, -3, -1, -1, -0.5, 0.5, 1, 1, 2, 20])

    def add(term):
        body = row.body + term
        row.set_value(body == row.ub if row.equality else (row.lb, body, row.ub))

    kinds = ["coefficient", "new term", "lost term", "limit", "new row", "bound"] * 2
    kind = rng.choice([*kinds, "lost row", "lost row", "one side", "no bound", "domain", "cost"])
    if kind == "coefficient":
        add(rng.choice([step, step, size, -size / 2, -2 * size]) * own)
    elif kind == "new term":
        add(rng.choice([step, size]) * other)
    elif kind == "lost term" and len(terms) > 1:
        add(-size * own)
    elif kind == "limit":
        add(step * rng.choice([1, min(abs(size) for _, size in terms)]))
    elif kind == "new row":
        near = [own, rng.choice(terms)[0], other, rng.choice(free)]
        chosen = list({id(v): v for v in rng.sample(near, rng.randint(1, 3))}.values())
        body = sum(rng.choice([1, 1, -1, 2]) * v for v in chosen)
        limit = rng.choice([0, 0, 1, 1, 5])
        m.extra = pyo.Constraint(
            expr=rng.choice([body <= limit] * 2 + [body >= limit, body == limit])
        )
    elif kind == "bound":
        side = rng.randrange(2)
        bound = other.bounds[side]
        moved = 1 - side if other.is_binary() else 10 * step if bound is None else bound + step
        (other.setlb, other.setub)[side](moved)
    elif kind == "one side":
        row.set_value(row.body <= (row.ub or 0) if step > 0 else row.body >= (row.lb or 0))
    elif kind in ("no bound", "domain"):
        lower, upper = other.bounds
        other.domain = pyo.Integers if other.is_integer() == (kind == "no bound") else pyo.Reals
        other.bounds = (lower, upper)
        if kind == "no bound":
            (other.setub if step > 0 else other.setlb)(None)
    elif kind == "cost":
        (objective,) = m.component_data_objects(pyo.Objective, active=True)
        objective.set_value(objective.expr + step * other)
    else:
        kind = "lost row"
        row.deactivate()
    return f"{kind} ({row.name}, {own.name}, {other.name}, {step})"


def by_highs(m, presolve="on"):
    """The status and the optimum, through Pyomo's own reading of the rows."""
    highs, number = highspy.Highs(), {}
    for name, value in (OPTIONS | {"output_flag": False, "mip_rel_gap": 0.0}).items():
        highs.setOptionValue(name, value)
    highs.setOptionValue("presolve", presolve)
    for v in m.component_data_objects(pyo.Var):
        if not v.fixed:
            number[id(v)] = len(number)
            lower, upper = _limits(v)
            if v.is_integer():  # HiGHS can err on fractional bounds of an integer
                lower, upper = -_floor(-lower), _floor(upper)
            if lower > upper:
                return "infeasible", None
            highs.addVar(lower, upper)
            highs.changeColIntegrality(number[id(v)], highspy.HighsVarType(int(v.is_integer())))

    def linear(expression):
        repn = generate_standard_repn(expression, quadratic=False)
        columns = [number[id(v)] for v in repn.linear_vars]
        return repn.constant, (len(columns), columns, [float(a) for a in repn.linear_coefs])

    for row in m.component_data_objects(pyo.Constraint, active=True):
        constant, entries = linear(row.body)
        highs.addRow(*(limit - constant for limit in _limits(row)), *entries)
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    constant, (count, columns, costs) = linear(int(objective.sense) * objective.expr)
    highs.changeColsCost(count, columns, costs)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        return "optimal", int(objective.sense) * (highs.getObjectiveValue() + constant)
    highs.changeColsCost(count, columns, [0.0] * count)
    highs.run()
    feasible = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return "unbounded" if feasible else "infeasible", None


def _floor(value):
    return value if math.isinf(value) else math.floor(value + 1e-9)


def _limits(of):
    return -math.inf if of.lb is None else of.lb, math.inf if of.ub is None else of.ub


def _answer(reformulation, **options):
    # HiGHS, as a pricer, is slow on integer times that have no bound.
    seconds = TIME_LIMIT * (10 if options.get("pricer") == "mip" else 1)
    result = swept(reformulation, time_limit=seconds, threads=1, **options)
    return str(result.status), result.objective if result.status == "optimal" else None


def _agree(one, other):
    return one[0] == other[0] and math.isclose(one[1] or 0, other[1] or 0, abs_tol=1e-4)


def _pricers(reformulation):
    return "+".join(sorted({block.pricer for block in reformulation.blocks})) or "no block"


def _check_optimum(m, reformulation, has_word):
    reference = layered_spellings.with_ordering_rows(m) if has_word else m
    expected = by_highs(reference)
    found = _answer(reformulation)
    if found[0] == "optimal":
        assert satisfies(m, BIG_M_SLACK)
    # HiGHS's presolve is wrong now and then, so it is heard again without.
    agreed = _agree(found, expected) or _agree(found, by_highs(reference, presolve="off"))
    assert agreed, f"dwdsl has {found} and HiGHS {expected}"
    return found[0]


def mutant(seed, family=None):
    """The model, annotated three times in four; its depots under `subtours=False`; a few words."""
    m, annotation, kind = original(seed, family)
    rng = random.Random(f"mutant {seed}")
    dwdsl.annotate(m, **(annotation if rng.random() < 0.75 else _word(annotation)))
    depots = _depots(dwdsl.reformulate(m)) if _word(annotation) else None
    return m, depots, f"{kind}, {mutate(m, rng)}"


def _word(annotation):
    """What an annotation says apart from the blocks."""
    return {name: value for name, value in annotation.items() if name == "subtours"}


def _depots(reformulation):
    """The printout's sentence on `subtours=False`."""
    return reformulation._decomposition.rewritings[0]


def check_mutant(seed, family=None):
    """Returns the pricers and the status."""
    m, depots, about = mutant(seed, family)
    try:
        try:
            reformulation = dwdsl.reformulate(m)
        except dwdsl.AnnotationError:
            assert depots
            return "no block", "no routes for subtours=False"
        pricers = _pricers(reformulation)
        if depots and _depots(reformulation) != depots:
            return pricers, "other depots for subtours=False"  # a stop has lost its rows
        status = _check_optimum(m, reformulation, depots is not None)
        if pricers != "mip":
            own, mip = (_answer(reformulation, relax=True, pricer=p) for p in ("auto", "mip"))
            assert own[0] != "time_limit", "the relaxation is unfinished"
            assert _agree(own, mip), f"the bound is {own} by {pricers} and {mip} by MIP"
    except Exception as fault:
        raise AssertionError(f"{about}: {fault!r}") from fault
    return pricers, status


def check_spelling(seed, family=None):
    generator = layered_spellings if seed % 2 else spellings
    m, annotation, _ = FAMILIES[family].draw(seed) if family else generator.draw(seed // 2)
    word = _word(annotation)
    for arguments in [word, annotation][: 1 + (annotation != word)]:
        dwdsl.annotate(m, **arguments)
        found = dwdsl.reformulate(m)
        reasons = [block.reason for block in found.blocks if block.pricer != "labeling"]
        assert _pricers(found) == "labeling", f"annotated: {arguments != word}, {reasons[:1]}"
        status = _check_optimum(m, found, bool(word))
    return "labeling", status


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--spellings", action="store_true")
    parser.add_argument("--family", choices=FAMILIES)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dwdsl.DwdslWarning)
    check = check_spelling if args.spellings else check_mutant
    seeds, counts, began = range(args.first, args.last + 1), Counter(), time.process_time()
    for seed in seeds:
        try:
            counts[check(seed, args.family)] += 1
        except Exception as fault:
            print(f"seed {seed}: {fault}", flush=True)
    for (pricers, status), count in sorted(counts.items()):
        print(f"{count:6} {pricers}, {status}")
    faults, seconds = len(seeds) - counts.total(), time.process_time() - began
    print(f"{faults} faults in {len(seeds)} models, {seconds / len(seeds):.3f} s of CPU each")
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
