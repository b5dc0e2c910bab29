"""Enumeration: all elementary paths below a threshold, from the labels of a whole run."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dwdsl.core.arrays import Floats, ints
from dwdsl.kernels.labeling.path_enumeration import Enumeration
from dwdsl.pricing.labeling.passes import WholeRun
from dwdsl.pricing.labeling.runs import LabelingTask, Runner
from dwdsl.pricing.protocol import Paths

_LABELS_PER_PATH, _SPARE_LABELS = 20, 100_000  # it gives up beyond these
# The paths multiply with the threshold. So pilot runs go these shares of the way to it, with these
# shares of the limits, and most attempts in vain end early.
_PILOTS = ((0.25, 0.03), (0.5, 0.15))
_FEW = 1000  # paths, which any pilot may find


def list_paths(
    runner: Runner,
    task: LabelingTask,
    whole: WholeRun,
    true_cost: Floats,
    by_visits: bool,
    max_paths: int,
) -> Paths | None:
    """None if there are too many. It may also run out of work."""
    subgraph, rules, meter = task.subgraph, whole.rules, runner.search.meter
    network, priced, most_work = runner.prepared.network, runner.prepared.costs, meter.max_work
    every = np.full_like(rules.memory, 2**64 - 1)
    carried = ints([*rules.resources, *whole.dropped])
    elementary = replace(rules, resources=carried, memory=every, arc_memory=None)
    true_costs = subgraph.points.dot(true_cost)
    true_rates = priced.rates(subgraph.arcs, true_cost, rules).table if priced else None
    lowest = min(whole.through.min(initial=math.inf), task.threshold)
    pilots = [(lowest + way * (task.threshold - lowest), share) for way, share in _PILOTS]
    for threshold, share in (*(pilots if task.threshold < math.inf else ()), (task.threshold, 1)):
        meter.limit(min(meter.work + share * most_work, most_work))
        listed = Enumeration(meter).run(
            runner.search,
            np.where(whole.through < threshold, whole.costs, np.inf),
            true_costs,
            true_rates,
            elementary,
            by_visits and not network.checks,  # a path must pass before it may dominate
            threshold,
            min(int(share * max_paths) + _FEW, max_paths),
            _LABELS_PER_PATH * max_paths + _SPARE_LABELS,
        )
        if listed is None:
            return None
        start, arcs, cost = listed
    arcs = subgraph.arcs[arcs]
    paths = Paths(start, arcs, network.labelled_points(start, arcs), cost)
    return runner.checker.passing(paths, task.threshold, true_cost if by_visits else None, meter)
