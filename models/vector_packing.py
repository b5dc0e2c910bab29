"""Vector bin packing: an item has a size in each of several dimensions."""

import operator
import random
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from models.tokens import FilePath, Matrix, Tokens, Vector

_MOST_COPIES = 10_000


@dataclass(frozen=True)
class Instance:
    capacity: Vector
    sizes: Matrix  # items by dimensions


def read(path: FilePath) -> Instance:
    """Read a .vbp file. An item with a demand of n becomes n items."""
    tokens = Tokens(path)
    capacity = tokens.vector(tokens.count("the number of dimensions"), "a capacity", 0)
    sizes: list[Vector] = []
    for _ in range(tokens.count("the number of items")):
        size = tokens.vector(len(capacity), "a size", 0)
        sizes += [size] * tokens.integer("a demand", 1, _MOST_COPIES)
    tokens.end()
    return Instance(capacity, tuple(sizes))


def generate(items: int = 12, dimensions: int = 3, *, seed: int = 0) -> Instance:
    """Sizes from a tenth to a half of the capacity."""
    rng = random.Random(seed)
    sizes = tuple(tuple(rng.randint(100, 500) for _ in range(dimensions)) for _ in range(items))
    return Instance((1000,) * dimensions, sizes)


def first_fit(instance: Instance) -> int:
    """The bins that first fit needs, with the largest items first."""
    rooms: list[list[float]] = []
    for size in sorted(instance.sizes, key=sum, reverse=True):
        room = next((room for room in rooms if all(map(operator.le, size, room))), None)
        if room is None:
            rooms.append(room := list(instance.capacity))
        room[:] = map(operator.sub, room, size)
    return len(rooms)


def build(instance: Instance) -> pyo.ConcreteModel:
    """x says that item i is in bin k, and y that the bin is used."""
    m = pyo.ConcreteModel("vector_packing")
    m.I = pyo.Set(initialize=range(len(instance.sizes)))
    m.D = pyo.Set(initialize=range(len(instance.capacity)))
    m.K = pyo.Set(initialize=range(first_fit(instance)))
    m.x = pyo.Var(m.I, m.K, domain=pyo.Binary)
    m.y = pyo.Var(m.K, domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sum(m.y.values()))
    m.once = pyo.Constraint(m.I, rule=lambda m, i: sum(m.x[i, k] for k in m.K) == 1)

    @m.Constraint(m.K, m.D)
    def capacity(m: Any, k: int, d: int) -> Any:
        load = sum(instance.sizes[i][d] * m.x[i, k] for i in m.I)
        return load <= instance.capacity[d] * m.y[k]

    return m


def annotation(model: pyo.ConcreteModel) -> dict[str, Any]:
    return {"over": model.K, "master": [model.once]}
