"""The graph of a model whose arcs have no index for a vehicle, and its plainest rewriting."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dwdsl.compact.problem import Problem
from dwdsl.core.arrays import Bools, Ints, Sparse, floats
from dwdsl.core.budget import Budget
from dwdsl.reformulation.routes import degrees
from dwdsl.reformulation.routes.flows import carriers, move_flows
from dwdsl.reformulation.routes.presolve import Presolved, binary
from dwdsl.reformulation.routes.route_graph import Graph
from dwdsl.reformulation.routes.splitting import Attempt, all_in_master, split
from dwdsl.reformulation.row_queries import sets
from dwdsl.reformulation.shared_potentials import move


def attempts(problem: Problem, pinned: Bools, budget: Budget) -> Iterator[Attempt | str | None]:
    """The ways to take the rows as they stand for routes, or what stood in the way.

    None comes first if the model seems to have a vehicle index, so that the caller can stop there.
    """
    mip = problem.mip
    if not (mip.integer.any() and ((mip.cost == 0) & ~binary(mip) & (mip.lower < mip.upper)).any()):
        return
    model = Presolved.of(mip, pinned)
    if (model.mip.lower > model.mip.upper).any():
        return
    if not (sides := degrees.find_sides(degrees.Sums.of(model), model, budget)):
        return
    if sides.grouped:
        yield None
    flows = _flows(model, sides)
    for graph in _graphs(model, sides, flows, budget):
        attempt = _attempt(problem, model, graph, flows, budget)
        if isinstance(attempt, Attempt):
            yield replace(attempt, has_vehicle_index=sides.grouped)
        elif graph.is_connected:
            yield attempt


def _attempt(
    problem: Problem, model: Presolved, graph: Graph, flows: Sparse, budget: Budget
) -> Attempt | str:
    """Each step makes a new layout as large as the model, and only the last is kept."""
    potentials = model.carried & (flows.lengths == 0)
    layout = all_in_master(problem, model, graph, ("route",))
    inner = model.mip.matrix.count_columns(potentials | (flows.count_columns(graph.is_arc) > 0))
    layout = replace(layout, mip=graph.without_marks(layout.mip, (inner > 0) & ~model.pinned))
    layout, node = move_flows(layout, graph, flows, budget)
    moved = move(layout, potentials, graph.visits, budget)
    return moved.obstacle or split(moved.layout, graph, node, budget)


def graphs(model: Presolved, sums: degrees.Sums, budget: Budget) -> Iterator[Graph]:
    """The ways to read the model, usually none or one. It need not have a time or a load."""
    if not (sides := degrees.find_sides(sums, model, budget)):
        return
    if not (has_potentials := model.carried.any()):
        sides = degrees.paired_by_missing_arcs(sides)
    has_windows = (model.carried & (model.mip.cost == 0)).any()
    if has_potentials or not sides.lone:
        for graph in _graphs(model, sides, _flows(model, sides), budget, any_depot=True):
            # Narrow windows can take a graph apart. Otherwise its parts are separate networks.
            if graph.is_connected or (has_windows and not sides.grouped):
                yield graph


def _flows(model: Presolved, sides: degrees.Sides) -> Sparse:
    own = np.arange(model.mip.num_variables)
    return carriers(model, np.where(sides.ends[:, 0] >= 0, own, -1))


def _graphs(
    model: Presolved, sides: degrees.Sides, flows: Sparse, budget: Budget, any_depot: bool = False
) -> Iterator[Graph]:
    """One for each choice of the depots. With `any_depot`, a tour may start at any of its stops."""
    carrier = np.where(sides.ends[:, 0] >= 0, np.arange(flows.height), -1)
    carrier[flows.entry_rows] = flows.index
    paired = degrees.pair_sides(sides, _touched(model, carrier), budget)
    if paired is None:
        return
    nodes, colouring = paired

    # A depot with one vehicle has a customer's degree rows, but no potential on both its sides.
    def size(node: degrees.Node) -> int:
        return int(sides.members.lengths[[node.first, node.second]].sum())

    claimed = [node for node in nodes if node.claims]
    doubtful = sorted((node for node in claimed if node.claims == 1), key=size, reverse=True)
    choices = [nodes]
    for depots in (set(doubtful[:count]) for count in (0, 1, 2, len(doubtful))):
        choices.append([node for node in claimed if node not in depots])
    if any_depot and not claimed:
        passed = [node for node in nodes if sides.lower[node.first] >= 1]
        # Lists of subtour rows leave the depot out, so its arcs are in the fewest rows.
        uses = sides.members.dot(floats(model.mip.matrix.transposed.lengths))
        uses /= sides.members.lengths
        depot = min(
            passed or nodes,
            key=lambda node: (uses[node.first] + uses[node.second], min(node.first, node.second)),
            default=None,
        )
        choices.append([node for node in nodes if node is not depot])
    for customers in {len(choice): choice for choice in choices if choice}.values():
        graph = Graph.of(sides, *degrees.directed(sides, customers, colouring))
        if len(graph.starts()):
            yield graph


def _touched(model: Presolved, carrier: Ints) -> Sparse:
    """The arcs in the rows of each potential, and then those of each row with several flows."""
    matrix, size = model.mip.matrix, model.mip.num_variables
    arcs = matrix.take_entries(carrier[matrix.index] >= 0)
    holds = matrix.take_entries((model.carried & (carrier < 0))[matrix.index])
    holds = holds.take_entries((holds.lengths <= 2)[holds.entry_rows])
    flows = np.flatnonzero(arcs.count(carrier[arcs.index] != arcs.index) > 1)
    found = arcs.take_rows(np.concatenate((holds.entry_rows, flows)))
    owner = np.concatenate((holds.index, size + np.arange(len(flows))))
    return sets(owner[found.entry_rows], carrier[found.index], (size + len(flows), size))
