"""Compile a block whose rows are local in some order into a decision diagram."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from weakref import WeakValueDictionary

import numpy as np

from dwdsl.core import tolerances
from dwdsl.core.arrays import Ints, Sparse, floats, ints
from dwdsl.core.budget import Budget
from dwdsl.kernels.diagram.compiler import Compiler, TooLarge
from dwdsl.kernels.diagram.polytopes import (
    MOST_VARIABLES,
    Polytopes,
    TooManyVertices,
    UnboundedState,
)
from dwdsl.structure.block import Block, Declined
from dwdsl.structure.core import Core, Misfit, core_of
from dwdsl.structure.diagram.diagram import Choices, Diagram, StagePolytopes
from dwdsl.structure.diagram.layers import Layers, Plan, digest

# The cap on the work of compiling, in steps of about a nanosecond: so many, and for each entry.
_STEPS, _STEPS_PER_ENTRY = 2e7, 400
_AFTER_A_REFUSAL = 0.05  # of that, for the next block
_MOST_VALUES = 2000  # of an integer variable
_FARTHEST = 1e8  # of a state, or of a bound from which a variable is measured
_WIDE = 0.5  # the share of the layers from which a row is wide
_FEW_SUMS = 2.5  # a wide row with no more partial sums than this is compiled like any other
_MOST_RESOURCES = 48

# Blocks that differ in costs alone share a diagram, for as long as one of them has it.
_known: WeakValueDictionary[bytes, Diagram] = WeakValueDictionary()


def find_diagram(block: Block, budget: Budget, effort: float = 1.0) -> Diagram | Declined:
    mip, matrix = block.written_rows, block.written_rows.matrix
    rows = matrix.start, matrix.index, matrix.value, mip.row_lower, mip.row_upper
    if not mip.integer.any():
        return Declined("all its variables are continuous")
    key = digest(*rows, mip.lower, mip.upper, mip.integer)
    if effort == 1 and (known := _known.get(key)):
        return known
    try:
        core = core_of(mip, block.names)
        _check_bounds(core)
        return _known.setdefault(key, _compile(core, effort, budget))
    except Misfit as obstacle:
        again = _fails_again if len(obstacle.args) > 1 else None
        return Declined(obstacle.args[0], close=True, again=again)


def _fails_again(block: Block) -> Declined | None:
    """One block was too large, so the next one gets a short try."""
    found = find_diagram(block, Budget(), _AFTER_A_REFUSAL)
    return found if isinstance(found, Declined) else None


def _check_bounds(core: Core) -> None:
    mip = core.mip
    for wrong, fault in (
        (mip.integer & (mip.upper - mip.lower > _MOST_VALUES), "has too many values"),
        (
            np.minimum(abs(mip.lower), abs(mip.upper)) > _FARTHEST,
            "has no bound near enough to zero",
        ),
    ):
        if wrong.any():
            raise Misfit(f"variable {core.names.variable(int(wrong.argmax()))} {fault}")


def _compile(core: Core, effort: float, budget: Budget) -> Diagram:
    plan = Plan.of(core.mip, budget)
    order, stages = plan.order(core.mip)
    if len(stages) and np.diff(stages.start).max() > MOST_VARIABLES:
        raise Misfit(_entangled(core, stages.sequence, stages.start))
    layers = plan.layers(core.mip, order, stages)
    steps, refusals = effort * _STEPS + _STEPS_PER_ENTRY * len(core.mip.matrix.index), []
    for resources, dropped in _ways(core, layers):
        try:
            return _compile_with(core, layers, resources, dropped, steps, plan, budget)
        except TooLarge as error:
            refusals.append(error)
    rows, sums = refusals[0].args
    values = [len(np.unique(column)) for column in sums.T]
    culprit = f"row {core.names.row(rows[np.argmax(values)])}" if rows else "its size"
    raise Misfit(f"{culprit} makes it too large", "a short try will do for its like")


def _entangled(core: Core, sequence: Ints, start: Ints) -> str:
    sizes = np.diff(start)
    name = core.names.variable(int(sequence[start[sizes.argmax()]]))
    return f"the rows tie {sizes.max():,} continuous variables, {name} among them, too closely"


def _ways(core: Core, layers: Layers) -> Iterator[tuple[Ints, Ints]]:
    """The rows to keep as resources, the likeliest way first; and all that are not compiled."""
    wide, can_fail, sums = layers.wide_rows(core.mip, _WIDE)
    many = can_fail & (sums > _FEW_SUMS)
    local = core.mip.num_rows - len(wide)
    # Labels with resources do not carry a state, and they do badly where most rows are resources.
    has_state = (layers.stages.out_row >= 0).any()
    ways = [] if has_state else [many, can_fail]
    ways = [way for way in ways if way.sum() <= min(max(local, 4), _MOST_RESOURCES)]
    if not ways or 4 * many.sum() > local:
        ways.insert(0, np.zeros(len(wide), bool))
    for way in {way.tobytes(): way for way in ways}.values():
        yield wide[way], wide[way | ~can_fail]


def _compile_with(
    core: Core,
    layers: Layers,
    resources: Ints,
    dropped: Ints,
    steps: float,
    plan: Plan,
    budget: Budget,
) -> Diagram:
    mip, stages, size = core.mip, layers.stages, len(core.base)
    is_compiled = np.ones(mip.num_rows, bool)
    is_compiled[dropped] = False
    columns = mip.matrix.transposed
    columns = columns.take_entries(is_compiled[columns.index])
    reals = core.variables[stages.sequence]
    bounds = mip.lower[stages.sequence], mip.upper[stages.sequence]
    polytopes = Polytopes(stages, reals, *bounds, mip.row_lower, mip.row_upper)
    try:
        compiler = Compiler(columns, mip, layers.integers, layers.first, layers.stage, polytopes)
        compiled = compiler.run(steps, budget)
    except TooManyVertices as error:
        raise Misfit(_entangled(core, stages.sequence, stages.start[error.args[0] :][:2])) from None
    except UnboundedState as error:
        row = core.names.row(int(stages.out_row[error.args[0]]))
        raise Misfit(f"nothing limits what row {row} takes over from the rows before") from None
    if compiled is None:
        raise Misfit("no point satisfies its rows")
    if polytopes.widest > _FARTHEST:
        row = core.names.row(int(stages.out_row[stages.out_row >= 0][-1]))
        raise Misfit(f"what row {row} takes over from the rows before has too wide a range")

    start, arcs, layer, choices = compiled
    variable, value, polytope, choice_layer = (ints(column) for column in choices.T)
    carries = stages.carries[layers.stage[choice_layer]]
    variable = np.where(variable >= 0, core.variables[variable], -1)
    vertex_start, vertices, states, edge_start, edges, rays = polytopes.arrays()
    resolution = tolerances.ZERO + tolerances.ROUNDING * polytopes.widest
    shapes = Sparse(*vertices, size), states, edge_start, edges, Sparse(*rays, size), resolution
    variable_layer = np.full(size, -1)
    variable_layer[core.variables[layers.integers]] = layers.of_variable[layers.integers]
    rows = mip.matrix.take_rows(resources)
    return Diagram(
        start,
        arcs,
        layer,
        Choices(variable, floats(value), polytope, carries, choice_layer),
        StagePolytopes(vertex_start, *shapes),
        variable_layer,
        core.base,
        order=core.variables[np.argsort(layers.of_variable, kind="stable")],
        state_variables=core.variables[stages.state_variables],
        resource_rows=core.rows[resources],
        resources=replace(rows, index=core.variables[rows.index], width=size),
        resource_lower=mip.row_lower[resources],
        resource_upper=mip.row_upper[resources],
        plan=plan,
    )
