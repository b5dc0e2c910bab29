"""What the user is shown of a diagram or a flow, and why a block has none."""

import itertools
import re

import networkx
import pyomo.environ as pyo
import pytest

import dwdsl
from benchmarks.diagrams import scattered
from models import gap, lot_sizing, multicommodity, rostering, unit_commitment
from tests.solved import annotated, meets, optimum


def nurses(weeks=4):
    return annotated(rostering, rostering.generate(2, weeks))


def test_the_printout_and_the_page_give_the_size_the_order_and_the_resources(tmp_path):
    found = dwdsl.reformulate(nurses())
    graph = found.blocks[0].network
    found.write_html(page := tmp_path / "page.html")
    size = f"{len(graph):,} nodes and {graph.number_of_edges():,} arcs"
    for said in (str(found), page.read_text()):
        assert size in said and "x[0,0,0], x[0,0,1], x[0,1,0]" in said
        assert re.search(r"minutes\[0\], from \d+ to \d+", said)
    assert size in found.to_latex()


def test_the_printout_names_the_state():
    found = dwdsl.reformulate(annotated(lot_sizing, lot_sizing.generate(2, 9)))
    assert re.search(r"state +s, through \d stages", str(found))


@pytest.mark.parametrize("origin", [0, 10**9])
def test_the_paths_of_the_graph_are_the_points_of_the_block(origin):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(7), domain=pyo.Integers, bounds=(origin, origin + 2))
    y = [x - origin for x in m.x.values()]
    m.near = pyo.Constraint(range(6), rule=lambda m, t: y[t] + y[t + 1] <= 2)
    m.total = pyo.Constraint(expr=(5, sum((t + 1) * y[t] for t in range(7)), 11))
    m.link = pyo.Constraint(expr=y[0] + y[6] >= 1)
    m.cost = pyo.Objective(expr=sum((t - 3) * y[t] for t in range(7)), sense=pyo.maximize)
    dwdsl.annotate(m, master=[m.link])
    graph, points, paths = dwdsl.reformulate(m).blocks[0].network, {}, {}
    for values in itertools.product(range(origin, origin + 3), repeat=7):
        m.x.set_values(dict(enumerate(values)))
        if meets([m.total, *m.near.values()]):
            points[values] = m.cost()
    for path in networkx.all_simple_edge_paths(graph, graph.graph["source"], graph.graph["sink"]):
        arcs = [graph.edges[arc] for arc in path]
        used = graph.graph["resources"]["total"] + sum(arc["consumption"]["total"] for arc in arcs)
        low, high = graph.nodes[graph.graph["sink"]]["windows"]["total"]
        if low <= used <= high:
            given = {a["variable"].index(): a["value"] for a in arcs if a["variable"] is not None}
            paths[tuple(given.get(t, origin) for t in range(7))] = sum(a["cost"] for a in arcs)
    assert paths == points


def test_the_graph_of_a_flow_is_the_instances():
    instance = multicommodity.generate(6, 2)
    m = annotated(multicommodity, instance)
    graph = dwdsl.reformulate(m).blocks[0].network
    assert sorted((i, j, c) for i, j, c in graph.edges(data="cost")) == sorted(
        arc[:3] for arc in instance.arcs
    )
    assert (graph.graph["source"], graph.graph["sink"]) == instance.commodities[0][:2]


def test_the_reason_names_the_row_that_makes_a_diagram_too_large():
    m = scattered(100, 5)
    (block,) = dwdsl.reformulate(m).blocks
    assert block.pricer == "mip"
    assert re.search(r"not compiled into a diagram: row rows\[\d+\] makes it too", block.reason)
    with pytest.raises(dwdsl.DwdslError, match=r"the diagram pricer does not fit.*rows\[\d+\]"):
        dwdsl.solve(m, pricer="diagram")


def test_a_diagram_can_be_asked_for_where_another_kernel_fits():
    m = annotated(gap, gap.generate(3, 12))
    result = dwdsl.solve(m, pricer="diagram", direct=False)
    assert result.objective == optimum(m)
    assert {block.pricer for block in result.reformulation.blocks} == {"diagram"}


@pytest.mark.parametrize(
    "module, generate, usual",
    [
        (rostering, lambda weeks: rostering.generate(1, weeks), 3),
        (unit_commitment, lambda hours: unit_commitment.generate(1, hours), 24),
        (lot_sizing, lambda periods: lot_sizing.generate(1, periods), 20),
    ],
)
def test_the_nodes_grow_in_step_with_the_horizon(module, generate, usual):
    short, long = (
        len(dwdsl.reformulate(annotated(module, generate(horizon))).blocks[0].network)
        for horizon in (usual, 10 * usual)
    )
    assert long <= 15 * short
