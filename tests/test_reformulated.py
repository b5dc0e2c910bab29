import warnings

import numpy as np
import pyomo.environ as pyo
import pytest

import dwdsl
from dwdsl.compact.annotated import annotated_partition
from dwdsl.core.budget import Budget
from dwdsl.families.routing.kind import PathKind
from dwdsl.reformulation.classes import form_classes
from dwdsl.reformulation.layout import Layout
from dwdsl.reformulation.pricer_choice import with_pricers
from dwdsl.strategy import STANDARD
from models import bin_packing, cutting_stock, gap, lot_sizing, rcsp, vrptw
from tests.solved import annotated


def generated(module, *sizes):
    return annotated(module, module.generate(*sizes))


@pytest.mark.parametrize(
    ("module", "pricer"),
    [
        (vrptw, "labeling"),
        (rcsp, "labeling"),
        (gap, "knapsack"),
        (cutting_stock, "knapsack"),
        (lot_sizing, "diagram"),
    ],
)
def test_the_pricer_follows_from_the_rows_without_a_warning(module, pricer):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = dwdsl.reformulate(generated(module))
    assert {block.pricer for block in found.blocks} == {pricer}
    assert all(
        (block.network is not None) == (pricer in ("labeling", "diagram")) for block in found.blocks
    )


def test_a_class_is_analysed_once(monkeypatch):
    calls, find = [], PathKind.recognise
    monkeypatch.setattr(PathKind, "recognise", staticmethod(lambda *a: calls.append(a) or find(*a)))
    (block,) = dwdsl.reformulate(generated(vrptw, 5, 25)).blocks
    assert (block.multiplicity, block.members, len(calls)) == ((25, 25), tuple(range(25)), 1)


def test_merging_does_not_change_the_optimum():
    merged = dwdsl.reformulate(generated(bin_packing, 8))
    source, budget = merged._source, Budget()
    layout = Layout.of(source.problem, annotated_partition(source, budget))
    apart = with_pricers(
        form_classes(layout, budget, merging=False), "auto", STANDARD.kinds, budget
    )
    assert len(apart.classes) > len(merged.blocks) == 1
    assert (
        dwdsl.solve(dwdsl.Reformulation(source, apart)).objective == dwdsl.solve(merged).objective
    )


def test_the_network_speaks_of_the_models_variables():
    instance = vrptw.generate(6, 2)
    m = generated(vrptw, 6, 2)
    graph = dwdsl.reformulate(m, pricer="mip").blocks[0].network
    arcs = [arc for *_, arc in graph.edges(data=True) if arc["variable"] is not None]
    assert graph.number_of_nodes() == 8 and len(arcs) >= 12
    for arc in arcs:
        i, j, k = arc["variable"].index()
        assert (k, arc["cost"]) == (0, pytest.approx(instance.distance[i][j]))
        if j:
            assert arc["consumption"] == {"s": pytest.approx(instance.duration(i, j))}
            assert arc["windows"]["s"] == (instance.ready[j], instance.due[j])


def test_pricers_by_name():
    m = generated(vrptw, 5, 3)

    def chosen(pricer):
        return [(b.members, b.pricer) for b in dwdsl.reformulate(m, pricer=pricer).blocks]

    assert chosen("mip") == chosen({"0..2": "mip"}) == [((0, 1, 2), "mip")]
    assert chosen({1: "mip"}) == [((0, 2), "labeling"), ((1,), "mip")]
    own = dwdsl.reformulate(m, pricer=len)._decomposition.classes[0]
    assert (own.pricer, own.custom, own.structure is not None) == ("custom", len, True)
    split = dwdsl.solve(dwdsl.reformulate(m), pricer={"1": "mip"})
    assert split.objective == pytest.approx(dwdsl.solve(m).objective)


@pytest.mark.parametrize(
    ("pricer", "words"),
    [
        ("knapsack", r"does not fit block 0..2: variable s\[0,0\] is continuous"),
        ("lp", r"x\[0,1,0\] is integer"),
        ("labelling", "'labelling' is not a pricer"),
        ({7: "mip"}, "names the block 7"),
    ],
)
def test_a_pricer_that_does_not_fit_is_refused(pricer, words):
    with pytest.raises(dwdsl.DwdslError, match=words):
        dwdsl.reformulate(generated(vrptw, 5, 3), pricer=pricer)


def test_only_solutions_are_assembled():
    m = generated(bin_packing, 6)
    dwdsl.solve(m)
    found = dwdsl.reformulate(m)
    whole, x = found._decomposition, found._source.values()
    own, (points,) = whole.split(x)
    assert whole.problem.mip.cost @ whole.assemble(own, [points]) == whole.problem.mip.cost @ x
    assert whole.problem.mip.contains(whole.assemble(own, [points[::-1]]))
    assert whole.assemble(own, [points[1:]]) is None
    assert whole.assemble(own, [[(0 * point, count) for point, count in points]]) is None
    assert not whole.master.num_variables
    assert whole.spread(own, [points]).sum() == pytest.approx(x.sum())
    assert whole.split(0 * x).startswith("The row")
    assert whole.split(np.nan * x).endswith("has no value.")


def test_the_printout_says_what_was_found():
    text = str(dwdsl.reformulate(generated(vrptw, 20, 5)))
    for words in (
        "cover (20)",
        "5 identical blocks",
        "22 nodes",
        "s, from the rows time",
        "labeling",
    ):
        assert words in text


def test_the_printout_is_short_whatever_the_model():
    m = generated(gap, 60, 2)
    for k in range(60):
        m.add_component(f"a_long_name_{k}", pyo.Constraint(expr=sum(m.x.values()) <= 1000 + k))
    lines = str(dwdsl.reformulate(m)).splitlines()
    assert len(lines) < 60 and max(map(len, lines)) <= 100
    assert "more classes" in lines[-1]
