"""A block's paths, flow or diagram as a graph of networkx."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dwdsl.compact.problem import Problem
from dwdsl.compact.pyomo_model import PyomoModel
from dwdsl.reformulation.decomposition import BlockClass
from dwdsl.report import text
from dwdsl.structure.diagram.diagram import Diagram
from dwdsl.structure.flow import Flow
from dwdsl.structure.network import Network, Resource

if TYPE_CHECKING:
    import networkx


def graph_of(
    source: PyomoModel, problem: Problem, of: BlockClass, structure: Any
) -> networkx.MultiDiGraph | None:
    if isinstance(structure, Network):
        return _of_paths(source, problem, of, of.stated(structure))
    if isinstance(structure, Diagram):
        return _of_diagram(source, of, structure)
    return _of_flow(source, of, structure) if isinstance(structure, Flow) else None


def _of_paths(
    source: PyomoModel, problem: Problem, of: BlockClass, network: Network
) -> networkx.MultiDiGraph:
    import networkx

    resources: dict[str, Resource] = {}
    for resource in network.resources:
        name = text.resource_name(problem, of, resource)
        resources[name if name not in resources else f"{name} ({len(resources) + 1})"] = resource
    start = {name: float(resource.start) for name, resource in resources.items()}
    graph = networkx.MultiDiGraph(source=network.source, sink=network.sink, resources=start)
    graph.graph["pairs"] = [tuple(pair) for pair in network.pairs.tolist()]

    ends = {network.source: "source", network.sink: "sink"}
    for node, row in enumerate(network.node_rows.tolist()):
        label = ends.get(node) or (of.block.names.row(row) if row >= 0 else str(node))
        graph.add_node(node, label=label, windows={})
    cost = source.problem.sense * network.arc_points.dot(of.block.mip.cost) + 0.0
    for arc, j in enumerate(network.flow_variable.tolist()):
        head = int(network.head[arc])
        windows = {n: (float(r.lower[arc]), float(r.upper[arc])) for n, r in resources.items()}
        taken = {name: float(r.consumption[arc]) for name, r in resources.items()}
        graph.add_edge(
            int(network.tail[arc]),
            head,
            key=arc,
            variable=source.variables[of.variables[0, j]] if j >= 0 else None,
            cost=float(cost[arc]),
            consumption={name: None if math.isnan(q) else q for name, q in taken.items()},
            windows=windows,
        )
        # A node's window covers those of the arcs into it.
        at_node = graph.nodes[head]["windows"]
        for name, (low, high) in windows.items():
            earliest, latest = at_node.get(name, (low, high))
            at_node[name] = (min(earliest, low), max(latest, high))
    return graph


def _of_diagram(source: PyomoModel, of: BlockClass, diagram: Diagram) -> networkx.MultiDiGraph:
    import networkx

    mip, rows, choices = of.block.mip, diagram.resource_rows.tolist(), diagram.choices
    names, dense = [of.block.names.row(row) for row in rows], mip.matrix.take_rows(rows).dense()
    # A path starts from these values: those of fixed variables, and our origins for far integers.
    rest = np.where(mip.integer, diagram.base, 0)
    if (units := of.recognition.block.units) is not None:
        rest = np.where(mip.integer, units.to_user(rest), 0)
    start = dict(zip(names, (dense @ rest).tolist()))
    limits = zip(names, mip.row_lower[rows].tolist(), mip.row_upper[rows].tolist())
    at_end = {name: (low, high) for name, low, high in limits}
    root = diagram.num_nodes - 1
    graph = networkx.MultiDiGraph(source=root, sink=0, resources=start, pairs=[])
    for node, layer in enumerate(diagram.layer.tolist()):
        label = {root: "source", 0: "sink"}.get(node, f"layer {layer + 1}")
        graph.add_node(node, label=label, windows={} if node else at_end)
    tails = diagram.tails.tolist()
    for arc, (tail, (head, choice)) in enumerate(zip(tails, diagram.arcs.tolist())):
        j, value = int(choices.variable[choice]), float(choices.value[choice])
        step = value if j >= 0 else 0.0
        graph.add_edge(
            tail,
            head,
            key=arc,
            variable=source.variables[of.variables[0, j]] if j >= 0 else None,
            value=value + float(rest[j]) if j >= 0 else None,
            cost=source.problem.sense * float(mip.cost[j]) * step + 0.0,
            consumption=dict(zip(names, (step * dense[:, j] + 0.0).tolist())),
            windows={} if head else at_end,
        )
    return graph


def _of_flow(source: PyomoModel, of: BlockClass, flow: Flow) -> networkx.MultiDiGraph:
    import networkx

    sinks = np.flatnonzero(flow.demand).tolist()
    ends = {"source": flow.source, "sink": sinks[0] if len(sinks) == 1 else None}
    graph = networkx.MultiDiGraph(**ends, resources={}, pairs=[])
    for node, row in enumerate(flow.rows.tolist()):
        graph.add_node(node, label=of.block.names.row(row), windows={})
    if len(flow.rows) in (*flow.tail.tolist(), *flow.head.tolist()):
        graph.add_node(len(flow.rows), label="outside", windows={})
    cost = source.problem.sense * of.block.mip.cost + 0.0
    for arc, j in enumerate(flow.variable.tolist()):
        graph.add_edge(
            int(flow.tail[arc]),
            int(flow.head[arc]),
            key=arc,
            variable=source.variables[of.variables[0, j]],
            cost=float(cost[j]),
            consumption={},
            windows={},
        )
    return graph
