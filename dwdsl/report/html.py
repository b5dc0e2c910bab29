"""A reformulation for a browser or a notebook. Its size is bounded, whatever the model's."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dwdsl.compact.problem import Problem
from dwdsl.reformulation.decomposition import BlockClass, Decomposition
from dwdsl.report import diagrams, matrix, networks, outline, page, svg, text
from dwdsl.report.formulas import Formulas, Program
from dwdsl.report.markup import Html, shortened
from dwdsl.report.notation import number
from dwdsl.structure.diagram.diagram import Diagram
from dwdsl.structure.knapsack import Knapsack
from dwdsl.structure.network import Network

_TITLE = "Dantzig-Wolfe reformulation"
_MOST_CLASSES = 100
_UNFOLDED = 2
_MOST_RESOURCES = 6

# Classes are written out until either is spent.
_CHARACTERS = 600_000
_VARIABLES = 100_000


def reformulation_page(decomposition: Decomposition) -> str:
    """One self-contained HTML document."""
    return page.document(_TITLE, sections(decomposition))


def reformulation_fragment(decomposition: Decomposition) -> str:
    """The same, to stand inside a notebook."""
    return page.fragment(sections(decomposition))


def sections(decomposition: Decomposition) -> Iterator[str]:
    yield page.heading(1, _TITLE)
    yield page.paragraph(outline.overview(decomposition))
    picture = matrix.picture(decomposition)
    yield page.figure(svg.matrix(picture), picture.caption)
    for title, sentences in outline.sentences(decomposition):
        yield page.heading(2, title)
        yield from map(page.paragraph, sentences)

    formulas = Formulas(decomposition, Html())
    yield page.heading(2, "Master")
    yield _program(formulas.master())
    yield page.note(outline.implied(decomposition))

    classes, characters, variables = decomposition.classes, 0, 0
    written: set[BlockClass] = set()
    for each in outline.in_full(decomposition, _MOST_CLASSES):
        if characters > _CHARACTERS or variables > _VARIABLES:
            break
        parts = list(_block(decomposition.problem, formulas, each))
        if len(written) < _UNFOLDED:
            yield from (page.heading(2, outline.title(each)), *parts)
        else:
            yield page.heading(2, "The other blocks") if len(written) == _UNFOLDED else ""
            yield page.folded(f"{outline.title(each)}, priced by {each.pricer}", parts)
        written.add(each)
        characters += sum(map(len, parts))
        variables += each.block.mip.num_variables
    if rest := [each for each in classes if each not in written]:
        yield page.heading(2, text.count(len(rest), "more class", "more classes"))
        rows = [(outline.title(each), each.pricer, each.reason) for each in rest[: page.MOST_ROWS]]
        yield page.table(("block", "pricer", "reason"), rows)
        yield page.first_of(len(rest))


def _program(program: Program) -> str:
    rows = [f'<td>{program.sense}</td><td class="math">{program.objective}</td><td></td>']
    for n, line in enumerate(program.lines):
        example = f'<div class="note">{line.example}</div>' if line.example else ""
        rows.append(
            f'<td>{"s.t." * (n == 0)}</td><td class="math">{line.formula}</td>'
            f"<td>{line.note}{example}</td>"
        )
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    legend = f'<p class="note">{program.legend}</p>'
    return f'<div class="scroll"><table class="program">{body}</table></div>{legend}'


def _block(problem: Problem, formulas: Formulas, each: BlockClass) -> Iterator[str]:
    yield page.paragraph(outline.pricer(each))
    yield page.heading(3, "Pricing problem")
    yield _program(formulas.pricing(each))
    if isinstance(each.structure, Network):
        yield from _network(problem, each, each.stated(each.structure))
    elif isinstance(each.structure, Diagram):
        yield from _diagram(problem, each, each.structure)
    elif isinstance(each.structure, Knapsack) and each.structure.row is not None:
        yield _items(problem, each, each.structure)


def _network(problem: Problem, each: BlockClass, network: Network) -> Iterator[str]:
    drawing = networks.drawing(problem, each, network)
    yield page.heading(3, "Network")
    yield page.paragraph(outline.network_size(network))
    shown = list(zip(drawing.windows, network.resources))[:_MOST_RESOURCES]
    if shown:
        rows = [
            (
                limits.name,
                number(r.start),
                f"{number(np.fmin.reduce(r.consumption, initial=np.inf))} to "
                f"{number(np.fmax.reduce(r.consumption, initial=-np.inf))}",
                text.families(problem.row_families, each.rows[0, r.rows]),
            )
            for limits, r in shown
        ]
        yield page.table(("resource", "at the source", "an arc takes", "from the rows"), rows)
    caption = f"{drawing.caption} Point at a node or an arc for its numbers."
    yield page.figure(svg.network(drawing), caption)
    for limits, _ in shown:
        if limits.varies(drawing.nodes[1:-1]):
            caption = f"The window of {limits.name} at each node."
            yield page.figure(svg.windows(drawing, limits), caption)
    if shown:
        nodes = range(min(network.num_nodes, page.MOST_ROWS))
        ends = {network.source: " (source)", network.sink: " (sink)"}
        cells = [
            [shortened(drawing.labels[node]) + ends.get(node, "")]
            + [networks.interval(limits, node) for limits, _ in shown]
            for node in nodes
        ]
        table = page.table(["node", *(limits.name for limits, _ in shown)], cells)
        yield page.folded("The windows as a table", [table, page.first_of(network.num_nodes)])


def _diagram(problem: Problem, each: BlockClass, diagram: Diagram) -> Iterator[str]:
    yield page.heading(3, "Diagram")
    yield page.table(("", "as compiled"), diagrams.facts(problem, each, diagram))
    layers = diagrams.layers(each, diagram, page.MOST_ROWS)
    table = page.table(("layer", "its arcs decide", "nodes"), layers, numbers=(0, 2))
    yield page.folded("The layers", [table, page.first_of(int(diagram.layer[0]))])


def _items(problem: Problem, each: BlockClass, knapsack: Knapsack) -> str:
    cost, shown = problem.sense * each.block.mip.cost, knapsack.items[: page.MOST_ROWS].tolist()
    rows = [
        (each.block.names.variable(j), number(weight), number(copies), number(cost[j]))
        for j, weight, copies in zip(shown, knapsack.weights, knapsack.copies)
    ]
    table = page.table(("item", "weight", "at most", "objective"), rows, numbers=(1, 2, 3))
    return page.folded("The items", [table, page.first_of(len(knapsack.items))])
