"""A reformulation for a paper."""

from __future__ import annotations

from dwdsl.reformulation.decomposition import Decomposition
from dwdsl.report import diagrams, outline, text
from dwdsl.report.formulas import Formulas, Program
from dwdsl.report.markup import Latex
from dwdsl.structure.diagram.diagram import Diagram
from dwdsl.structure.network import Network

_MOST_CLASSES = 20
_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath}
\allowdisplaybreaks
\setlength{\textwidth}{17cm}
\setlength{\oddsidemargin}{-0.3cm}
\begin{document}"""


def reformulation(decomposition: Decomposition, standalone: bool = False) -> str:
    markup = Latex()
    formulas, plain = Formulas(decomposition, markup), markup.text
    parts = [plain(outline.overview(decomposition))]
    for title, sentences in outline.sentences(decomposition):
        parts.append(rf"\paragraph{{{title}.}} " + plain(" ".join(sentences)))
    parts.append(
        rf"\paragraph{{Master.}} The extensive formulation is{_program(formulas.master())}"
    )
    parts.append(plain(outline.implied(decomposition)))
    written = outline.in_full(decomposition, _MOST_CLASSES)
    for each in written:
        about = outline.pricer(each)
        if isinstance(each.structure, Network):
            about += f" {outline.network_size(each.structure)}"
        elif isinstance(each.structure, Diagram):
            size = diagrams.facts(decomposition.problem, each, each.structure)[0][1]
            about += f" The diagram has {size}."
        parts.append(
            rf"\paragraph{{{plain(outline.title(each))}.}} {plain(about)} "
            f"The pricing problem is{_program(formulas.pricing(each))}"
        )
    if rest := len(decomposition.classes) - len(written):
        parts.append(f"Not written out: {text.count(rest, 'more class', 'more classes')}.")
    if standalone:
        parts = [_PREAMBLE, *parts, r"\end{document}"]
    return "\n\n".join(filter(None, parts)) + "\n"


def _program(program: Program) -> str:
    rows = [rf"\{program.sense} \quad & {program.objective}"]
    for n, line in enumerate(program.lines):
        first = r"\text{s.t.} \quad " * (n == 0)
        rows.append(f"{first}& {line.formula}" + rf" && \text{{{line.note}}}" * bool(line.note))
    body = " \\\\\n  ".join(rows)
    return f"\n\\begin{{align*}}\n  {body}\n\\end{{align*}}\n{program.legend}"
