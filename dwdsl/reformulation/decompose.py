"""A problem and a partition of it, to a decomposition with a pricer for each class.

The blocks are first formed from the rows as they stand. Unless that gives plain routes, routes are
then looked for in the whole model.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from itertools import tee
from typing import Any

import numpy as np

from dwdsl.compact.index_tables import IndexTable
from dwdsl.compact.partition import MASTER, Partition, Proposal
from dwdsl.compact.problem import Problem
from dwdsl.core.arrays import Bools
from dwdsl.core.budget import Budget
from dwdsl.core.mip import Mip
from dwdsl.errors import DwdslWarning
from dwdsl.reformulation.classes import form_classes
from dwdsl.reformulation.decomposition import UNCHOSEN, Decomposition
from dwdsl.reformulation.detection import detect, refine
from dwdsl.reformulation.layout import Layout
from dwdsl.reformulation.pricer_choice import check_pricer, with_pricers
from dwdsl.reformulation.ranking import recognised_share
from dwdsl.reformulation.recognition import KindTable, clause, sentence
from dwdsl.reformulation.routes.no_subtours import forbid_subtours
from dwdsl.reformulation.routes.whole_model import WholeModel
from dwdsl.reformulation.shared_potentials import share_potentials
from dwdsl.structure.block import Declined
from dwdsl.structure.network import Network
from dwdsl.structure.paths import find_network
from dwdsl.structure.paths.checked import find_checked_network

# A master with more rows than this for each node of a network holds more than the stops' rows.
_ROWS_PER_NODE = 4


def decompose(
    problem: Problem,
    partition: Partition | None,
    pricer: Any,
    kinds: KindTable,
    budget: Budget,
    proposals: Iterable[Proposal] = (),
    without_subtours: Iterable[IndexTable] | None = None,
) -> Decomposition:
    """Without a partition, look for one, among `proposals` too. The pricer has no say in that.

    `without_subtours` has the variables' indices, if the user has said `subtours=False`.
    """
    check_pricer(pricer, kinds)
    said: list[str] = []
    every_kind, kinds = kinds, kinds.early
    if without_subtours is not None:
        partition = partition and replace(partition, literal=None)
        problem, partition, *said = forbid_subtours(problem, partition, without_subtours, budget)
    problem = problem.in_solver_units(_summed(problem.mip, partition))
    first, again = tee(each.widened(problem.mip.num_variables) for each in proposals)

    def as_it_stands(partition: Partition | None) -> Decomposition:
        found = _as_it_stands(problem, partition, first, kinds, budget)
        found = replace(found, rewritings=(*said, *found.rewritings))
        return with_pricers(found, "auto", kinds, budget)

    found = plain = as_it_stands(partition)
    whole = WholeModel(problem, partition, cache(lambda: list(again)), budget)
    routes = whole.as_routes() if _may_gain(plain, partition, kinds) else None
    if isinstance(routes, Declined):
        found = plain = _with_reason(plain, routes, kinds, budget)
        routes = replace(whole, is_last_resort=True).as_routes() if routes.close else None
    if not isinstance(routes, Decomposition):
        found = plain = _with_checks(plain, kinds, budget)
    elif _gains(routes, plain):
        note = "With no annotation, dwdsl chose the routes that it read from the whole model."
        notes = (note,) * (partition is None)
        found = replace(routes, rewritings=(*said, *routes.rewritings), notes=notes)
    if partition and partition.literal:
        plain = as_it_stands(partition.literal)
    if found is not plain:
        moved = np.union1d(plain.master_rows, plain.implied_rows)
        found = replace(found, plain=plain, moved_rows=moved[moved >= 0])
    found = with_pricers(_without_makeshifts(found), pricer, every_kind, budget)
    for complaint in _complaints(found, whole, every_kind, budget):
        warnings.warn(complaint, DwdslWarning, stacklevel=2)
    return found


def _without_makeshifts(found: Decomposition) -> Decomposition:
    """So that the late kinds are tried on those classes."""
    classes = [
        replace(each, kind=UNCHOSEN)
        if each.kind and each.kind.is_makeshift(each.structure)
        else each
        for each in found.classes
    ]
    return replace(found, classes=tuple(classes))


def _as_it_stands(
    problem: Problem,
    partition: Partition | None,
    proposals: Iterable[Proposal],
    kinds: KindTable,
    budget: Budget,
) -> Decomposition:
    if partition is None:
        return detect(problem, proposals, kinds, budget)
    found = form_classes(share_potentials(Layout.of(problem, partition), budget), budget)
    if partition.by_components and not partition.copies:
        return refine(problem, found, partition.pinned, kinds, budget)
    return found


def _is_paths(found: Decomposition) -> bool:
    return bool(found.classes) and all(each.kind.has_paths for each in found.classes)


def _may_gain(plain: Decomposition, partition: Partition | None, kinds: KindTable) -> bool:
    """Whether routes are worth looking for. Other blocks that the user chose and we know stay."""
    if not (plain.problem.mip.integer.any() and any(kind.has_paths for kind in kinds.special)):
        return False
    if not _is_paths(plain):
        return partition is None or recognised_share(plain) < 1
    nodes = max(each.structure.num_nodes for each in plain.classes)
    is_light = plain.master.num_rows <= _ROWS_PER_NODE * nodes and not plain.obstacles
    return not is_light or _mixes_vehicles(plain)


def _mixes_vehicles(found: Decomposition) -> bool:
    return any(each.routes and each.routes.has_vehicle_index for each in found.classes)


def _gains(routes: Decomposition, plain: Decomposition) -> bool:
    is_lighter = routes.master.num_rows < plain.master.num_rows
    if is_lighter or not _is_paths(plain):
        return True
    return _mixes_vehicles(plain) or any(each.structure.stray_cycles for each in plain.classes)


def _with_reason(
    plain: Decomposition, why: Declined, kinds: KindTable, budget: Budget
) -> Decomposition:
    """The whole model came closer to routes than its blocks did, unless it failed as one did."""
    answers = [each.recognition.answers.get(find_network) for each in plain.classes]
    if not why.close or _is_paths(plain):
        return plain
    classes = list(plain.classes)
    if not any(isinstance(each, Declined) and each == why for each in answers):
        for k, each in enumerate(classes):
            if each.kind is kinds.general:
                each.recognition.answers[find_network] = why
                classes[k] = replace(each, kind=UNCHOSEN)
    said = f"It looks like a routing model, but is not taken as routes: {clause(why.reason)}."
    found = replace(plain, classes=tuple(classes), obstacles=(said,))
    return with_pricers(found, "auto", kinds, budget)


def _with_checks(plain: Decomposition, kinds: KindTable, budget: Budget) -> Decomposition:
    """The last resort before the MIP pricer, for blocks that came close to being paths."""
    classes = list(plain.classes)
    for k, each in enumerate(classes):
        why = each.recognition.answers.get(find_network)
        if each.kind is kinds.general and isinstance(why, Declined) and why.close:
            if isinstance(found := find_checked_network(each.block, why, budget), Declined):
                break  # its like will fail too, and each try takes time
            each.recognition.answers[find_network] = found
            classes[k] = replace(each, kind=UNCHOSEN)
    return with_pricers(replace(plain, classes=tuple(classes)), "auto", kinds, budget)


def _summed(mip: Mip, partition: Partition | None) -> Bools:
    """The variables whose sum over an unknown number of copies counts. They cannot be shifted."""
    if partition is None or not partition.copies:
        return np.zeros(mip.num_variables, bool)
    counted = mip.cost != 0
    counted[mip.matrix.take_rows(np.flatnonzero(partition.row_block == MASTER)).index] = True
    return counted & np.isin(partition.variable_block, list(partition.copies))


def _complaints(
    found: Decomposition, whole: WholeModel, kinds: KindTable, budget: Budget
) -> list[str]:
    """What the user probably did not mean."""
    answers = [why for each in found.classes for why in each.recognition.answers.values()]
    answers += [each.checks.why for each in answers if isinstance(each, Network) and each.checks]
    suspects = [why.reason for why in answers if isinstance(why, Declined) and why.suspect]
    said = [sentence(reason[0].upper() + reason[1:]) for reason in suspects[:1]]
    if whole.partition is None:
        return said
    if arcs := not _is_paths(found) and whole.arcs_in_master():
        said.append(
            f"the annotation gains nothing: it leaves the arcs {arcs} in the master; give the "
            f"position of the block index in each variable, as in over={{m.{arcs}: 2}}, or remove "
            "the annotation to have the routes looked for"
        )
    elif complaint := _gains_nothing(found, kinds, budget):
        said.append(f"the annotation gains nothing: {complaint}")
    return said


def _gains_nothing(decomposition: Decomposition, kinds: KindTable, budget: Budget) -> str:
    classes, master = decomposition.classes, decomposition.master
    if any(each.copies for each in classes) or not decomposition.problem.mip.num_rows:
        return ""
    rows = sum(each.rows.size for each in classes)
    entries = sum(len(each.members) * len(each.block.mip.matrix.index) for each in classes)
    outside = len(master.matrix.index)
    outside += sum(len(each.members) * len(each.coupling.index) for each in classes)
    # A few long rows, like the capacities of an assignment problem, make good blocks.
    if 10 * rows < master.num_rows and 4 * entries < outside:
        return (
            f"its blocks hold {rows:,} of the {rows + master.num_rows:,} rows; choose blocks whose "
            "rows use their own variables only, or remove the annotation to have them looked for"
        )
    is_whole = len(classes) == 1 == len(classes[0].members) and not master.num_rows
    if is_whole and kinds.best(classes[0].recognition, budget).structure is None:
        return (
            "all rows are in one block, which HiGHS solves whole; name the rows that link "
            "its parts in master=, or remove the annotation to have them looked for"
        )
    return ""
