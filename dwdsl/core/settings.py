"""A switch for each speed-up of the search. Tests and benchmarks turn them off; users need not."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class LabelingSettings:
    """The first four set the strength of the ng bound. The rest changes speed only."""

    neighbours: int = 8  # the visit sets that a node remembers at first
    max_neighbours: int = 24  # and that a memory holds at most, unless growth is forced
    arc_memories: bool = True  # a memory grows on a cycle's arcs, and not at its nodes
    selective: Literal["none", "set_based", "pairwise", "both"] = "both"
    layers: int = 64  # buckets for each node
    bidirectional: bool = True
    symmetry: bool = True  # one direction serves as both where it can
    completion_bounds: bool = True
    relaxed_bounds: bool = True  # where resources feed others, a run without them bounds the next
    bound_rounds_after: float = 1e6  # the work from which a round of relaxation bounds the next
    last_pass_after: float = 4e7  # with feeds, an exact pass this slow has a wide one before it
    relax_after: float = 4e8  # the work without a bound, after which pairs and feeds rest once
    shortcuts: bool = True  # forget sets that are out of reach, and drop dominated batches whole
    early_exact: bool = True  # answer a heuristic request exactly while that is nearly as cheap
    lazy_resources: bool = True  # leave a resource out until a best path breaks it
    twins: bool = True  # the copies of a station are priced as one
    skipping: bool = True  # a label may dominate one that has more pairs open
    threads: int = 1  # the pricer's share of the user's option
    fork_after: float = 1e5  # the work of a run from which its directions get a thread each


@dataclass(frozen=True)
class Settings:
    stabilization: tuple[str, ...] = ("auto",)  # the user's option; the switches are for "auto"
    smoothing: bool = True
    dense_simplex: bool = True
    parallel_slacks: bool = True
    volume: bool = True
    proximal_start: bool = True
    rough_solves: bool = True
    bundle: bool = True
    dual_aids: bool = True
    batching: bool = True
    rationing: bool = True
    lp_start: bool = True
    root_heuristics: bool = True
    heuristic_pricing: bool = True
    early_termination: bool = True
    shrinking: bool = True
    column_cleanup: bool = True
    propagation: bool = True
    fixing: bool = True
    bucket_arcs: bool = True
    enumeration: bool = True
    tentative_bounds: bool = True
    listed_mip: bool = True
    capacity_cuts: bool = True
    rank1_cuts: bool = True
    priced_subsets: bool = True
    branch_and_cut: bool = True
    node_memories: bool = True
    cluster_branching: bool = True
    local_search: bool = True
    guided_search: bool = True
    long_runs: bool = True
    lagrangian_heuristic: bool = True
    dynamic_ng: bool = True
    ryan_foster: bool = True
    fleet_first: bool = True
    saved_bases: bool = True
    strong_branching: bool = True
    diving: bool = True
    restricted_master: bool = True
    neighbourhood_search: bool = True
    reoptimisation: bool = True
    sos_branching: bool = True
    count_branching: bool = True
    observed_gains: bool = True
    cost_tiers: bool = True
    labeling: LabelingSettings = LabelingSettings()
    seed: int = 0  # for the heuristics; nothing else is random
