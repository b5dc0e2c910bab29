import pickle

import pyomo.environ as pyo
import pytest

import dwdsl


def assign(m, j):
    return sum(m.x[k, j] for k in m.K) == 1


def capacity(m, k):
    return sum((j + 2) * m.x[k, j] for j in m.J) <= 9


def cost(m):
    return sum((j + 1) * m.x[k, j] for k in m.K for j in m.J)


def packing(kind=pyo.ConcreteModel):
    m = kind()
    m.K = pyo.Set(initialize=["a", "b"])
    m.J = pyo.RangeSet(0, 3)
    m.x = pyo.Var(m.K, m.J, domain=pyo.Binary)
    m.assign = pyo.Constraint(m.J, rule=assign)
    m.capacity = pyo.Constraint(m.K, rule=capacity)
    m.cost = pyo.Objective(rule=cost)
    return m


def names(components):
    return [component.name for component in components]


FORMS = [
    lambda m: {"over": m.K},
    lambda m: {"over": {m.x: 0}},
    lambda m: {"blocks": {k: [m.capacity[k]] for k in m.K}},
    lambda m: {"master": [m.assign]},
    lambda m: {"master": m.assign[:]},
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_every_form_gives_the_same_blocks_in_every_copy(form, copy):
    original = packing()
    dwdsl.annotate(original, **form(original))
    m = copy(original)
    found = dwdsl.reformulate(m)
    (block,) = found.blocks
    assert (block.multiplicity, block.pricer) == ((2, 2), "knapsack")
    assert names(found.master_constraints) == names(m.assign.values())
    assert names(block.constraints) == names(m.capacity.values())
    assert all(ours is theirs for ours, theirs in zip(block.variables, m.x.values(), strict=True))
    assert "no annotation" not in str(found)


def test_an_abstract_model_keeps_its_annotation():
    m = packing(pyo.AbstractModel)
    dwdsl.annotate(m, over=m.K, master=[m.assign])
    assert dwdsl.reformulate(m.create_instance()).blocks[0].members == ("a", "b")


def test_later_rows_count_and_later_calls_replace():
    m = packing()
    before = list(m.component_map())
    dwdsl.annotate(m, over=m.K)
    assert list(m.component_map()) == before
    m.extra = pyo.Constraint(expr=m.x["a", 0] + m.x["a", 1] <= 1)
    assert [block.members for block in dwdsl.reformulate(m).blocks] == [("a",), ("b",)]
    dwdsl.annotate(m, over=m.K, master=[m.extra])
    assert "extra" in names(dwdsl.reformulate(m).master_constraints)
    dwdsl.annotate(m)
    assert "no annotation" in str(dwdsl.reformulate(m))


def units():
    m = pyo.ConcreteModel()
    m.K = pyo.Set(initialize=[(0, "p"), (1, "q")])
    m.peak, m.slack = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1))
    m.unit = pyo.Block(m.K)
    for unit in m.unit.values():
        unit.x = pyo.Var([0, 1], bounds=(0, 3), domain=pyo.Integers)
        unit.limit = pyo.Constraint(expr=2 * unit.x[0] + 3 * unit.x[1] <= m.peak)
        unit.mix = pyo.Constraint(expr=unit.x[0] <= 2 * unit.x[1])
    m.demand = pyo.Constraint(expr=sum(m.unit[:, :].x[:]) + m.slack >= 5)
    m.cost = pyo.Objective(expr=m.peak + 9 * m.slack)
    return m


def test_a_variable_in_the_rows_of_two_blocks_links_them():
    m = units()
    dwdsl.annotate(m, blocks=m.unit)
    found = dwdsl.reformulate(m)
    assert (names(found.linking_variables), names(found.master_variables)) == (["peak"], ["slack"])
    assert names(found.master_constraints) == ["demand"]
    assert names(found.blocks[0].variables) == ["unit[0,p].x[0]", "unit[0,p].x[1]"]
    assert dwdsl.solve(found).objective == pytest.approx(7)


def test_over_reaches_into_indexed_blocks():
    m = units()
    dwdsl.annotate(m, over=m.K)
    found = dwdsl.reformulate(m)
    assert [name for block in found.blocks for name in block.members] == list(m.K)
    assert (found.linking_variables, len(found.master_constraints)) == ([], 3)


def roll():
    m = pyo.ConcreteModel()
    m.roll = pyo.Block()
    m.roll.used = pyo.Var(domain=pyo.Binary)
    m.roll.cut = pyo.Var([3, 4], domain=pyo.NonNegativeIntegers)
    m.roll.width = pyo.Constraint(expr=3 * m.roll.cut[3] + 4 * m.roll.cut[4] <= 10 * m.roll.used)
    m.demand = pyo.Constraint([3, 4], rule=lambda m, w: m.roll.cut[w] >= 100 * (5 - w))
    m.price = pyo.Expression(expr=2)
    m.cost = pyo.Objective(expr=m.price * m.roll.used)
    return m


@pytest.mark.parametrize(
    ("copies", "expected"), [((0, None), 200), (120, 200), ({"roll": (0, 100)}, 200), (99, None)]
)
def test_copies_add_up(copies, expected):
    m = roll()
    dwdsl.annotate(m, blocks=m.roll, copies=copies)
    assert dwdsl.solve(m).objective == pytest.approx(expected)
    assert expected is None or m.roll.used.value == 100


def test_a_fixed_variable_counts_once_for_each_copy():
    m = roll()
    m.roll.used.fix(1)
    dwdsl.annotate(m, blocks=m.roll, copies=120)
    assert dwdsl.solve(m).objective == pytest.approx(240)
    assert m.roll.used.value == 1


def test_copies_cannot_share_a_linking_variable():
    m = units()
    dwdsl.annotate(m, blocks=m.unit, copies=3)
    with pytest.raises(dwdsl.AnnotationError, match="peak is in the rows of several blocks"):
        dwdsl.reformulate(m)
    m.peak.fix(7)
    assert [block.multiplicity for block in dwdsl.reformulate(m).blocks] == [(3, 3), (3, 3)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (lambda m: {"over": m.J}, r"y is indexed twice by J.*over=\{m.y: 1\}"),
        (lambda m: {"over": m.twin}, "no variable is indexed by the Set twin"),
        (lambda m: {"over": range(2)}, "position of the block index"),
        (lambda m: {"over": packing().K}, "not a component of this model"),
        (lambda m: {"over": {m.x: 2}}, "x has no index at position 2"),
        (lambda m: {"over": {m.assign: 0}}, "not the Constraint assign"),
        (lambda m: {"over": m.K, "blocks": {}}, "not by both"),
        (lambda m: {"blocks": [m.capacity]}, "mapping from names to rows"),
        (lambda m: {"blocks": {1: [m.x]}}, "not the Var x"),
        (lambda m: {"blocks": {1: m.x["a", :]}}, r"holds x\[a,0\]"),
        (lambda m: {"blocks": {1: m.capacity, 2: m.capacity["b"]}}, r"capacity\[b\] is in the"),
        (lambda m: {"master": "assign"}, "not 'assign'"),
        (lambda m: {"copies": 2}, "needs a block"),
        (lambda m: {"over": m.K, "copies": (3, 2)}, "at least, at most"),
        (lambda m: {"over": m.K, "copies": 1.5}, "whole number"),
        (lambda m: {"over": m.K, "copies": {"c": 2}}, "names the block 'c'"),
    ],
)
def test_mistakes_are_named(arguments, words):
    m = packing()
    m.twin = pyo.Set(initialize=m.K)
    m.y = pyo.Var(m.J, m.J)
    with pytest.raises(dwdsl.AnnotationError, match=words):
        dwdsl.annotate(m, **arguments(m))
        dwdsl.reformulate(m)


@pytest.mark.parametrize(
    "form", [lambda m: {"over": m.K, "master": [m.capacity]}, lambda m: {"master": []}]
)
def test_an_annotation_that_gains_nothing_is_warned_of(form, monkeypatch):
    monkeypatch.setattr("dwdsl.structure.diagram._MOST_VALUES", 0)  # so that no diagram is made
    m = packing()
    dwdsl.annotate(m, **form(m))
    with pytest.warns(dwdsl.DwdslWarning, match="gains nothing"):
        assert dwdsl.solve(m).objective == pytest.approx(10)
