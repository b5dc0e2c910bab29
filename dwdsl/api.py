"""`reformulate` and `solve`: a Pyomo model in, and the answer back into it."""

from __future__ import annotations

import dataclasses
import difflib
import math
from typing import Any

import pyomo.environ as pyo

from dwdsl.core.blas_threads import blas_within
from dwdsl.core.budget import Budget, LimitReached
from dwdsl.core.highs_thread import one_deputy
from dwdsl.core.settings import Settings
from dwdsl.errors import StabilizationError
from dwdsl.extending import initial_points, listener, with_oracles
from dwdsl.options import Options
from dwdsl.reformulated import Reformulation, reformulate_within
from dwdsl.reformulation.decomposition import Decomposition, Points
from dwdsl.reformulation.pricer_choice import with_pricers
from dwdsl.reformulation.recognition import KindTable
from dwdsl.report.log import logger, printing
from dwdsl.result import Result
from dwdsl.solving import Solved, solve_decomposition
from dwdsl.stats import Stats, Stopwatch
from dwdsl.strategy import STANDARD, Strategy
from dwdsl.two_stage import plan_of


def reformulate(model: Any, *, pricer: Any = "auto") -> Reformulation:
    """Split a Pyomo model into a master and classes of identical blocks, without solving it.

    Args:
        model: A linear Pyomo model, annotated or not.
        pricer: As for `solve`.
    """
    return reformulate_within(model, pricer, STANDARD.kinds, Budget())


def solve(model: Any, **options: Any) -> Result:
    """Solve a Pyomo model, or a `Reformulation` of one, by branch-and-price.

    Keyword Args:
        time_limit: Seconds for the whole call, reformulation included.
        node_limit: Nodes of the tree.
        memory_limit: Megabytes by which the call may grow the process.
        rel_gap: Stop when `|objective - bound|` is at most this share of `|objective|`. Default 0.
        abs_gap: Stop when `|objective - bound|` is at most this. Default 1e-6.
        relax: Solve the master LP only, for the exact Dantzig-Wolfe bound and its duals.
        pricer: `"auto"`, `"labeling"`, `"knapsack"`, `"diagram"`, `"lp"`, `"mip"`, a function
            `(block, costs)` of your own that returns points of the block, or a mapping from block
            name to these.
        two_stage: A `TwoStage`, to generate the compact variables too.
        stabilization: `"auto"`, `"none"`, `"smoothing"`, `"box"`, `"sdoi"`, `"fdoi"`, `"sfdoi"`,
            `"dynsar"`, or a list of them. `Result.summary` says what was used.
        warm_start: Start from the values now in the model. `Result.message` says if they held.
        initial_columns: Points to begin with, each a ComponentMap over one block's variables.
        direct: Let HiGHS work on the compact model beside the decomposition. Default True.
        repeatable: True gives the same result for the same seed, however the work is spread.
            False lets the clock steer, which is quicker. Default: True without a time limit.
        threads: How many cores to use, for pricing and the direct side. Default: all.
        executor: A `concurrent.futures.Executor` or a Dask client that prices the MIP blocks.
        tee: Print the progress log.
        callback: Gets a `Progress` at times and at each new solution. It returns True to stop.
        load_solutions: Put the solution into the model's variables. Default True.
        seed: For the heuristics.
    """
    return solve_with(model, _parse(options), Settings())


def solve_with(
    model: Any, options: Options, settings: Settings, strategy: Strategy = STANDARD
) -> Result:
    """`solve`, with other switches for the speed-ups, or other kinds of block and plug-ins."""
    budget, watch = Budget(options.time_limit, options.memory_limit), Stopwatch(Stats())
    with (
        budget.catching_interrupts(),
        printing(options.tee),
        one_deputy(),
        blas_within(options.threads),
    ):
        try:
            with watch.phase("reformulation"):
                reformulation = _reformulation(model, options.pricer, strategy.kinds, budget)
        except (LimitReached, MemoryError) as limit:
            status = limit.status if isinstance(limit, LimitReached) else "memory_limit"
            watch.stats.seconds, bound = budget.elapsed, _no_bound(model)
            result = Result(None, Solved(status, None, bound, bound, watch.stats))
        else:
            result = _solved(reformulation, options, budget, watch, settings, strategy)
        logger.info(f"\n{result.summary()}")
    return result


def _solved(
    reformulation: Reformulation,
    options: Options,
    budget: Budget,
    watch: Stopwatch,
    settings: Settings,
    strategy: Strategy,
) -> Result:
    source, form, callback = reformulation._source, reformulation._decomposition, options.callback
    initial: Points = ()
    if options.initial_columns is not None:
        form, initial = initial_points(options.initial_columns, form, source)

    def solve_form(form: Decomposition) -> Solved:
        plan = plan_of(options.two_stage, source, form.problem) if options.two_stage else None
        return solve_decomposition(
            with_oracles(form, source),
            options,
            budget,
            watch,
            start=source.values() if options.warm_start else None,
            initial=initial,
            listeners=[listener(callback, source, budget)] if callback is not None else [],
            two_stage=plan,
            settings=settings,
            strategy=strategy,
        )

    try:
        solved = solve_form(form)
    except StabilizationError:
        if form.plain is None or initial:
            raise
        solved = solve_form(form := form.plain)
    if options.load_solutions and solved.x is not None:
        source.load(solved.x)
    is_same = form is reformulation._decomposition
    return Result(reformulation if is_same else Reformulation(source, form), solved)


def _parse(options: dict[str, Any]) -> Options:
    known = [field.name for field in dataclasses.fields(Options)]
    for name in options.keys() - known:
        close = difflib.get_close_matches(name, known, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
        raise TypeError(f"solve() has no option {name!r}; {hint}")
    return Options(**options)


def _reformulation(model: Any, pricer: Any, kinds: KindTable, budget: Budget) -> Reformulation:
    if not isinstance(model, Reformulation):
        return reformulate_within(model, pricer, kinds, budget)
    if isinstance(pricer, str) and pricer == "auto":
        return model
    return Reformulation(model._source, with_pricers(model._decomposition, pricer, kinds, budget))


def _no_bound(model: Any) -> float:
    if isinstance(model, Reformulation):
        return model._decomposition.problem.user_value(-math.inf)
    objectives = model.component_data_objects(pyo.Objective, active=True)
    return -math.inf if all(objective.is_minimizing() for objective in objectives) else math.inf
