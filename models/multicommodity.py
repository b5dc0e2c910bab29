"""Linear multicommodity flow: each commodity has one origin and one destination, and may split."""

import math
import random
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from models.tokens import FilePath, Tokens


@dataclass(frozen=True)
class Instance:
    """Nodes are numbered from 0."""

    nodes: int
    arcs: tuple[tuple[int, int, float, float], ...]  # tail, head, cost, capacity
    commodities: tuple[tuple[int, int, float], ...]  # origin, destination, demand


def read(path: FilePath) -> Instance:
    """Read a planar or a grid file of the CommaLab collection."""
    tokens = Tokens(path)
    nodes, arcs, count = (
        tokens.count(f"the number of {x}") for x in ("nodes", "arcs", "commodities")
    )
    tokens.require(4 * arcs + 3 * count)

    def node() -> int:
        return tokens.integer("a node", 1, nodes) - 1

    network = tuple(
        (node(), node(), tokens.number("a cost", 0), tokens.number("a capacity", 0))
        for _ in range(arcs)
    )
    commodities = tuple((node(), node(), tokens.number("a demand", 0)) for _ in range(count))
    tokens.end()
    return Instance(nodes, network, commodities)


def generate(nodes: int = 12, commodities: int = 10, *, seed: int = 0) -> Instance:
    """Near nodes are joined by narrow arcs. A dear ring has room for everything."""
    rng = random.Random(seed)
    at = [(rng.uniform(0, 100), rng.uniform(0, 100)) for _ in range(nodes)]
    ends = [rng.sample(range(nodes), 2) for _ in range(commodities)]
    wanted = tuple((origin, end, rng.randint(5, 40)) for origin, end in ends)
    total = sum(demand for _, _, demand in wanted)
    arcs = [(i, j, 300.0, total) for i, j in pairwise([*range(nodes), 0])]
    for i in range(nodes):
        for j in sorted(range(nodes), key=lambda j: math.dist(at[i], at[j]))[1:5]:
            room = math.ceil(total * rng.uniform(0.3, 1) / math.sqrt(nodes) / 2)
            arcs.append((i, j, 1 + round(math.dist(at[i], at[j])), room))
    return Instance(nodes, tuple(arcs), wanted)


def build(instance: Instance) -> pyo.ConcreteModel:
    """x is the flow of commodity k on arc a."""
    arcs = instance.arcs
    leaving: list[list[int]] = [[] for _ in range(instance.nodes)]
    entering: list[list[int]] = [[] for _ in range(instance.nodes)]
    for a, (tail, head, _, _) in enumerate(arcs):
        leaving[tail].append(a)
        entering[head].append(a)

    m = pyo.ConcreteModel("multicommodity")
    m.K = pyo.Set(initialize=range(len(instance.commodities)))
    m.N = pyo.Set(initialize=range(instance.nodes))
    m.A = pyo.Set(initialize=range(len(arcs)))
    m.x = pyo.Var(m.K, m.A, domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(expr=sum(arcs[a][2] * x for (_, a), x in m.x.items()))

    @m.Constraint(m.A)
    def capacity(m: Any, a: int) -> Any:
        return sum(m.x[k, a] for k in m.K) <= arcs[a][3]

    @m.Constraint(m.K, m.N)
    def balance(m: Any, k: int, i: int) -> Any:
        origin, end, demand = instance.commodities[k]
        supply = demand * ((i == origin) - (i == end))
        if not (leaving[i] or entering[i]):
            return pyo.Constraint.Infeasible if supply else pyo.Constraint.Skip
        return sum(m.x[k, a] for a in leaving[i]) - sum(m.x[k, a] for a in entering[i]) == supply

    return m


def annotation(model: pyo.ConcreteModel) -> dict[str, Any]:
    return {"over": model.K, "master": [model.capacity]}
