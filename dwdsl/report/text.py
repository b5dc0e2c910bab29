"""A reformulation for a terminal: under 60 lines, whatever the model's size."""

from __future__ import annotations

import math
import textwrap
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from dwdsl.compact.problem import Families, Problem
from dwdsl.core.arrays import Ints
from dwdsl.reformulation.decomposition import BlockClass, Decomposition
from dwdsl.report import diagrams
from dwdsl.structure.diagram.diagram import Diagram
from dwdsl.structure.network import Network, Resource

_MAX_LINES = 58
_WIDTH = 100
_LABEL = 13


def describe(decomposition: Decomposition) -> str:
    problem, classes = decomposition.problem, decomposition.classes
    mip = problem.mip
    blocks = sum(len(each.members) for each in classes)
    lines = [
        f"Dantzig-Wolfe reformulation: {'minimise' if problem.sense > 0 else 'maximise'} over "
        f"{count(mip.num_variables, 'variable')} and {count(mip.num_rows, 'row')}",
        f"{count(blocks, 'block')} in {count(len(classes), 'class', 'classes')}",
    ]
    for title, sentences in remarks(decomposition):
        lines += ["", title]
        lines += [line for text in sentences[:5] for line in _wrapped(text, "  ", 4)]
    lines += ["", "Master", *_master(decomposition)]

    # Classes that fell back to the MIP pricer come first when not all fit: their reasons matter.
    entries: dict[int, list[str]] = {}
    room = _MAX_LINES - len(lines) - 3
    for k in sorted(range(len(classes)), key=lambda k: classes[k].pricer != "mip"):
        entry = ["", *_block_class(problem, classes[k])]
        if len(entry) > room and entries:
            break
        entries[k] = entry[:room]
        room -= len(entry)
    lines += [line for k in sorted(entries) for line in entries[k]]
    if rest := Counter(each.pricer for k, each in enumerate(classes) if k not in entries):
        pricers = ", ".join(f"{number:,} by {pricer}" for pricer, number in rest.items())
        more = count(rest.total(), "more class", "more classes")
        lines += ["", f"and {more}, priced {pricers}; see .blocks"]
    return "\n".join(lines)


def remarks(decomposition: Decomposition) -> list[tuple[str, tuple[str, ...]]]:
    """How the blocks were found and what was rewritten, each under its title."""
    found = decomposition.notes + decomposition.obstacles
    titled = ("Found", found), ("Rewritten", decomposition.rewritings)
    return [(title, sentences) for title, sentences in titled if sentences]


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def _wrapped(text: str, first: str, most: int) -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        max_lines=most,
        placeholder=" ...",
    )


def _field(label: str, text: str, most: int = 2) -> list[str]:
    return _wrapped(text, f"  {label}".ljust(_LABEL), most)


def families(of: Families, chosen: Ints) -> str:
    found = of.count(np.unique(chosen[chosen >= 0]))
    parts = [f"{label} ({number:,})" for label, number in found[:20]]
    return ", ".join(parts + [f"{len(found) - 20:,} more"] * (len(found) > 20)) or "none"


def _master(decomposition: Decomposition) -> list[str]:
    problem, linking = decomposition.problem, decomposition.linking_variables
    lines = _field("rows", families(problem.row_families, decomposition.master_rows), 3)
    if len(decomposition.implied_rows):
        lines += _field("implied", families(problem.row_families, decomposition.implied_rows), 1)
    if len(own := np.setdiff1d(decomposition.master_variables, linking)):
        lines += _field("variables", families(problem.variable_families, own))
    if len(linking):
        ties = int((decomposition.master_rows < 0).sum())
        how = f"tied to the blocks' copies by {count(ties, 'row')}" if ties else "copied in blocks"
        lines += _field("linking", f"{families(problem.variable_families, linking)}, {how}")
    return lines


def multiplicity(each: BlockClass) -> str:
    fewest, most = each.multiplicity
    if not each.copies:
        return count(fewest, "identical block") if fewest > 1 else "1 block"
    if fewest == most:
        return count(fewest, "copy", "copies")
    if math.isinf(most):
        return f"{fewest:,} or more copies"
    return f"{fewest:,} to {int(most):,} copies"


def _members(members: Sequence[Hashable]) -> str:
    names = list(map(str, members))
    return ", ".join(names if len(names) <= 8 else [*names[:4], "...", names[-1]])


def _block_class(problem: Problem, each: BlockClass) -> list[str]:
    lines = _wrapped(f"Block {each.name}: {multiplicity(each)}", "", 1)
    if len(each.members) > 1:
        lines += _field("members", _members(each.members), 1)
    lines += _field("variables", families(problem.variable_families, each.variables[0]))
    lines += _field("rows", families(problem.row_families, each.rows[0]))
    if isinstance(network := each.structure, Network):
        lines += _field("network", network_sizes(network))
        for resource in each.stated(network).resources[:4]:
            lines += _field("resource", _resource(problem, each, resource), 1)
        if len(network.resources) > 4:
            lines += _field("", f"and {len(network.resources) - 4} more")
    elif isinstance(each.structure, Diagram):
        facts = diagrams.facts(problem, each, each.structure)
        lines += [line for label, said in facts[:6] for line in _field(label, said)]
        if len(facts) > 6:
            lines += _field("", f"and {len(facts) - 6} more")
    return lines + _field("pricer", f"{each.pricer}. {each.reason}", 6)


def network_sizes(network: Network) -> str:
    sizes = [count(network.num_nodes, "node"), count(network.num_arcs, "arc")]
    sizes += [count(len(network.pairs), "pair")] * bool(len(network.pairs))
    return ", ".join([*sizes, count(len(network.resources), "resource")])


def resource_name(problem: Problem, each: BlockClass, resource: Resource) -> str:
    """That of the variables that hold it, or else that of its row."""
    held = problem.variable_families.count(each.variables[0, resource.variables])
    if held:
        return "/".join(label for label, _ in held[:3])
    return each.block.names.row(int(resource.rows[0])) if len(resource.rows) else "resource"


def _resource(problem: Problem, each: BlockClass, resource: Resource) -> str:
    parts = [resource_name(problem, each, resource)]
    if len(resource.variables) and len(resource.rows):
        parts.append(f"from the rows {families(problem.row_families, each.rows[0, resource.rows])}")
    limits = resource.upper[np.isfinite(resource.upper)]
    if len(limits) and limits.min() == limits.max():
        parts.append(f"at most {limits[0] + 0.0:.10g}")
    elif len(limits):
        parts.append(f"with limits from {limits.min() + 0.0:.10g} to {limits.max() + 0.0:.10g}")
    return ", ".join(parts)
