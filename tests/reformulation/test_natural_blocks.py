"""Detection finds the blocks that an author would name, and with little work."""

import random
from itertools import permutations

import numpy as np
import pyomo.environ as pyo
import pytest

import dwdsl
from dwdsl.core.budget import Budget
from dwdsl.reformulation import candidates, ranking
from dwdsl.reformulation.decompose import decompose
from dwdsl.strategy import STANDARD
from dwdsl.structure import paths
from models import lot_sizing, rostering, unit_commitment
from tests.reformulation.test_detection import anonymous, outline
from tests.solved import annotated, optimum


def both_ways(m):
    """What is found with the model's index sets, and from its matrix alone."""
    found = dwdsl.reformulate(m)
    matrix = anonymous(found._source.problem.mip)
    return found._decomposition, decompose(matrix, None, "auto", STANDARD.kinds, Budget())


def assert_finds(m, **annotation):
    found = both_ways(m)
    dwdsl.annotate(m, **annotation)
    expected = outline(dwdsl.reformulate(m)._decomposition)
    assert [outline(each) for each in found] == [expected, expected]


def calls(monkeypatch, module, name):
    made, original = [], getattr(module, name)

    def counted(*args, **options):
        made.append(args)
        return original(*args, **options)

    monkeypatch.setattr(module, name, counted)
    return made


@pytest.mark.parametrize("employees, weeks, shifts", [(3, 2, 2), (6, 2, 2), (12, 4, 3), (20, 2, 1)])
def test_an_employee_is_one_block(employees, weeks, shifts):
    m = rostering.build(rostering.generate(employees, weeks, shifts))
    assert_finds(m, **rostering.annotation(m))


@pytest.mark.parametrize("units, periods", [(3, 24), (5, 12), (30, 6)])
def test_a_thermal_unit_is_one_block(units, periods):
    m = unit_commitment.build(unit_commitment.generate(units, periods))
    assert_finds(m, **unit_commitment.annotation(m))


def test_rows_between_the_parts_of_a_block_are_taken_out_of_the_master():
    m = rostering.build(rostering.generate())
    problem = dwdsl.reformulate(m)._source.problem
    families, nothing = problem.row_families, np.zeros(problem.mip.num_rows, bool)
    cover, weekend = (
        families.of == families.labels.index(name) for name in ("covered", "weekend_worked")
    )
    halves = candidates.without(problem, cover | weekend, nothing)
    assert len(halves.names) == 2 * len(m.K)
    (master,) = candidates.by_reach(problem.mip, halves)
    assert np.array_equal(master, cover)


def routing(stops, vehicles):
    """Arcs and their costs, to which each test adds its rows."""
    rng = random.Random(stops)
    m = pyo.ConcreteModel()
    m.K, m.N, m.C = pyo.RangeSet(vehicles), pyo.RangeSet(0, stops), pyo.RangeSet(stops)
    m.A = pyo.Set(initialize=list(permutations(m.N, 2)))
    m.x = pyo.Var(m.A, m.K, domain=pyo.Binary)
    length = {arc: rng.randint(1, 50) for arc in m.A}
    m.cost = pyo.Objective(expr=sum(length[i, j] * m.x[i, j, k] for i, j, k in m.x))
    return m, {i: rng.randint(2, 9) for i in m.C}


@pytest.mark.parametrize("stops", [5, 9, 14])
def test_a_fleet_that_may_make_subtours_gets_no_block_a_node(stops):
    m, demand = routing(stops, 2)
    m.y = pyo.Var(m.N, m.K, domain=pyo.Binary)
    m.arrive = pyo.Constraint(m.N, rule=lambda m, i: sum(m.x[:, i, :]) == (1 if i else 2))
    m.depart = pyo.Constraint(m.N, rule=lambda m, i: sum(m.x[i, :, :]) == (1 if i else 2))
    m.into = pyo.Constraint(m.N, m.K, rule=lambda m, i, k: sum(m.x[:, i, k]) == m.y[i, k])
    m.out = pyo.Constraint(m.N, m.K, rule=lambda m, i, k: sum(m.x[i, :, k]) == m.y[i, k])
    m.room = pyo.Constraint(
        m.K, rule=lambda m, k: sum(demand[i] * m.y[i, k] for i in m.C) <= 4 * stops
    )
    assert_finds(m, over=m.K)


def test_flows_that_are_not_recognised_get_no_block_a_node_or_an_arc():
    m, demand = routing(12, 1)
    m.f = pyo.Var(m.A, domain=pyo.NonNegativeReals)
    m.cost.expr += sum(m.f[i, j] * (-1) ** i for i, j in m.A)  # some gain by growing
    m.arrive = pyo.Constraint(m.C, rule=lambda m, i: sum(m.x[:, i, :]) == 1)
    m.depart = pyo.Constraint(m.C, rule=lambda m, i: sum(m.x[i, :, :]) == 1)
    m.cap = pyo.Constraint(m.A, rule=lambda m, i, j: m.f[i, j] <= 20 * m.x[i, j, 1])
    m.unload = pyo.Constraint(m.C, rule=lambda m, i: sum(m.f[:, i]) - sum(m.f[i, :]) == demand[i])
    for found in both_ways(m):
        assert [len(each.members) for each in found.classes] == [1]
        assert "no useful structure" in found.notes[0]


def two_stages(scenarios):
    """Buy machines, and then place each scenario's jobs on them or pay for overtime."""
    rng = random.Random(0)
    m = pyo.ConcreteModel()
    m.S, m.M, m.J = pyo.RangeSet(scenarios), pyo.RangeSet(2), pyo.RangeSet(6)
    m.buy = pyo.Var(m.M, domain=pyo.Binary)
    m.place = pyo.Var(m.S, m.J, m.M, domain=pyo.Binary)
    m.overtime = pyo.Var(m.S, m.M, domain=pyo.NonNegativeReals)
    m.placed = pyo.Constraint(m.S, m.J, rule=lambda m, s, j: sum(m.place[s, j, :]) == 1)

    @m.Constraint(m.S, m.M)
    def hours(m, s, i):
        busy = sum(rng.randint(2, 9) * m.place[s, j, i] for j in m.J)
        return busy <= 20 * m.buy[i] + m.overtime[s, i]

    m.cost = pyo.Objective(expr=25 * sum(m.buy.values()) + sum(m.overtime.values()))
    return m


def test_a_scenario_is_one_block_and_the_first_stage_links_them():
    m = two_stages(8)
    assert "linked by buy" in str(dwdsl.reformulate(m))
    assert_finds(m, blocks={s: [*m.placed[s, :], *m.hours[s, :]] for s in m.S})
    assert dwdsl.solve(two_stages(4), threads=1).objective == optimum(two_stages(4))


def test_evident_blocks_end_the_search(monkeypatch):
    tried = calls(monkeypatch, candidates, "without")
    found = dwdsl.reformulate(unit_commitment.build(unit_commitment.generate(20)))
    assert (len(found.blocks), len(tried)) == (20, 0)


def test_the_blocks_of_a_losing_candidate_are_not_all_read(monkeypatch):
    read = calls(monkeypatch, paths, "opposite_rows")  # once for each block that is read
    found = dwdsl.reformulate(lot_sizing.build(lot_sizing.generate(12, 20)))
    assert len(found.blocks) == 12 <= len(read) < 60  # one loser has a block an item and period


def test_a_larger_matrix_gets_fewer_candidates(monkeypatch):
    m = lot_sizing.build(lot_sizing.generate())
    tried = calls(monkeypatch, candidates, "without")
    entries = len(dwdsl.reformulate(m)._source.problem.mip.matrix.index)
    unlimited = len(tried)
    tried.clear()
    monkeypatch.setattr(ranking, "_MAX_ENTRIES", entries)
    assert len(dwdsl.reformulate(m).blocks) == len(m.K)
    assert len(tried) < unlimited


def test_an_obstacle_that_all_blocks_have_takes_one_full_reading(monkeypatch):
    read = calls(monkeypatch, paths, "normalise")
    found = dwdsl.reformulate(annotated(unit_commitment, unit_commitment.generate(20)))
    assert [block.pricer for block in found.blocks] == ["diagram"] * 20
    assert len(read) == 1


def test_a_path_is_recognised_after_a_block_with_an_obstacle():
    m = pyo.ConcreteModel()
    m.K = pyo.RangeSet(3)
    m.A = pyo.Set(initialize=[(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)])
    m.x = pyo.Var(m.A, m.K, domain=pyo.Binary)
    m.excess = pyo.Var([1, 2], domain=pyo.NonNegativeReals)
    m.little = pyo.Constraint(expr=sum(m.excess.values()) == 1)

    @m.Constraint(range(4), m.K)
    def flow(m, i, k):
        return sum(m.x[i, :, k]) - sum(m.x[:, i, k]) == (i == 0) - (i == 3)

    m.long = pyo.Constraint([1, 2], rule=lambda m, k: sum(m.x[:, :, k]) - 2 <= m.excess[k])
    m.share = pyo.Constraint(m.A, rule=lambda m, i, j: sum(m.x[i, j, :]) <= 2)
    m.cost = pyo.Objective(
        expr=sum((i + j + k) * m.x[i, j, k] for i, j, k in m.x) + sum(m.excess.values())
    )
    dwdsl.annotate(m, master=[m.share, m.little])
    blocks = dwdsl.reformulate(m).blocks
    assert [block.pricer for block in blocks] == ["diagram", "diagram", "labeling"]
