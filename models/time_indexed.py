"""Weighted tardiness on identical parallel machines, with a variable for each start time."""

import random
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from models.tokens import FilePath, FormatError, Tokens


@dataclass(frozen=True)
class Instance:
    machines: int
    processing: tuple[int, ...]
    weight: tuple[int, ...]
    due: tuple[int, ...]

    @property
    def horizon(self) -> int:
        """Some optimum ends by then."""
        longest = max(self.processing)
        return (sum(self.processing) - longest) // self.machines + longest


def read(path: FilePath, machines: int | None = None) -> Instance:
    """Read a file of Pessoa and others. Its name, such as wt40-2m-1.txt, gives the machines."""
    tokens = Tokens(path)
    jobs = tokens.count("the number of jobs")
    tokens.require(3 * jobs)
    rows = [
        tuple(tokens.integer(what, lowest) for _ in range(jobs))
        for what, lowest in (("a processing time", 1), ("a weight", 0), ("a due date", 0))
    ]
    tokens.end()
    named = re.search(r"-([1-9]\d*)m-", Path(path).name)
    if machines is None and named is None:
        raise FormatError(f"{path}: its name does not give the machines; pass machines=")
    return Instance(machines or int(named[1] if named else 0), *rows)


def generate(jobs: int = 10, machines: int = 2, longest: int = 10, *, seed: int = 0) -> Instance:
    """The due dates lie between a fifth and three fifths of a machine's work."""
    rng = random.Random(seed)
    processing = tuple(rng.randint(1, longest) for _ in range(jobs))
    weight = tuple(rng.randint(1, 10) for _ in range(jobs))
    due = tuple(round(sum(processing) / machines * rng.uniform(0.2, 0.6)) for _ in range(jobs))
    return Instance(machines, processing, weight, due)


def build(instance: Instance) -> pyo.ConcreteModel:
    """x says that machine k starts job j at time t."""
    p, horizon = instance.processing, instance.horizon

    m = pyo.ConcreteModel("time_indexed")
    m.J = pyo.Set(initialize=range(len(p)))
    m.K = pyo.Set(initialize=range(instance.machines))
    m.T = pyo.Set(initialize=range(horizon))
    m.S = pyo.Set(initialize=[(j, t) for j in m.J for t in range(horizon - p[j] + 1)], dimen=2)
    m.x = pyo.Var(m.S, m.K, domain=pyo.Binary)
    m.cost = pyo.Objective(
        expr=sum(
            instance.weight[j] * max(t + p[j] - instance.due[j], 0) * m.x[j, t, k]
            for j, t, k in m.x
        )
    )
    starts = {(j, k): [m.x[j, t, k] for t in range(horizon - p[j] + 1)] for j in m.J for k in m.K}

    @m.Constraint(m.J)
    def once(m: Any, j: int) -> Any:
        return sum(x for k in m.K for x in starts[j, k]) == 1

    @m.Constraint(m.K, m.T)
    def busy(m: Any, k: int, t: int) -> Any:
        return sum(x for j in m.J for x in starts[j, k][max(t - p[j] + 1, 0) : t + 1]) <= 1

    return m


def annotation(model: pyo.ConcreteModel) -> dict[str, Any]:
    return {"over": model.K, "master": [model.once]}
