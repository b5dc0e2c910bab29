"""The reformulation as the user sees it: in the model's own components."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dwdsl.compact import writer_names
from dwdsl.compact.annotated import annotated_partition
from dwdsl.compact.index_tables import without_subtours
from dwdsl.compact.proposals import proposals
from dwdsl.compact.pyomo_model import PyomoModel, read_model
from dwdsl.compact.text_file import FilePath
from dwdsl.core.arrays import ints
from dwdsl.core.budget import Budget
from dwdsl.reformulation.decompose import decompose
from dwdsl.reformulation.decomposition import BlockClass, Decomposition
from dwdsl.reformulation.pricer_choice import check_pricer
from dwdsl.reformulation.recognition import KindTable
from dwdsl.reformulation.written import Written
from dwdsl.report import html, latex, plots, text
from dwdsl.report.dec import write_dec
from dwdsl.report.graphs import graph_of
from dwdsl.strategy import STANDARD

if TYPE_CHECKING:
    from os import PathLike

    import networkx
    from matplotlib.figure import Figure


class ReformulatedBlock:
    """A class of identical blocks, which is priced once.

    Attributes:
        name: The name of its one member, or those of its first and last, as in `"0..24"`.
        members: The names of the blocks in it.
        multiplicity: The lowest and the highest number of copies; `math.inf` if there is no limit.
        pricer: `"labeling"`, `"knapsack"`, `"diagram"`, `"lp"`, `"mip"` or `"custom"`.
        reason: Why it has that pricer, and what stood in the way of a faster one.
    """

    def __init__(self, source: PyomoModel, decomposition: Decomposition, of: BlockClass) -> None:
        self._source, self._decomposition, self._class = source, decomposition, of
        self.name: str = of.name
        self.members: tuple[Hashable, ...] = of.members
        self.multiplicity: tuple[int, float] = of.multiplicity
        self.pricer: str = of.pricer
        self.reason: str = of.reason

    @cached_property
    def variables(self) -> list[Any]:
        """The Pyomo variables of all its members, member by member, without the linking ones."""
        every = self._class.variables.ravel()
        own = every[~np.isin(every, self._decomposition.master_variables)]
        return self._source.variables_at(ints(list(dict.fromkeys(own.tolist()))))

    @cached_property
    def constraints(self) -> list[Any]:
        """The Pyomo constraints of all its members, member by member."""
        every, whole = self._class.rows.ravel(), self._decomposition
        outside = np.concatenate((whole.master_rows, whole.implied_rows))
        own = every[~np.isin(every, outside)]
        return self._source.constraints_at(ints(list(dict.fromkeys(own.tolist()))))

    @cached_property
    def network(self) -> networkx.MultiDiGraph | None:
        """The network of its first member, if it has paths, a flow or a diagram.

        The graph has the attributes `source`, `sink`, `resources` (their names, each with its
        value at the source) and `pairs` (the nodes of each pickup and its delivery). A node has a
        `label`, which is the name of its flow row, and its `windows`. An arc has its `variable`
        (None if it has none), its `cost` in the objective, and for each resource its
        `consumption` and its `windows`, the limits on arrival.
        The numbers are the model's own. A consumption is None where no row gives one. Arcs that
        no path can use, and resources that limit no path, are left out.

        In a diagram an arc also has the `value` that it gives its integer variable, and windows
        hold at the sink alone. Its continuous variables are not shown. A flow to several nodes has
        the sink None.
        """
        structure = self._class.structure
        if structure is None:
            structure = STANDARD.kinds.best(self._class.recognition, Budget()).structure
        return graph_of(self._source, self._decomposition.problem, self._class, structure)

    def __repr__(self) -> str:
        return f"<block {self.name}: {text.multiplicity(self._class)}, priced by {self.pricer}>"


class Reformulation:
    """What was made of a model: a master and classes of identical blocks. Print it to see.

    It holds the model's numbers as they were when it was made.

    Attributes:
        blocks: One entry for each class of identical blocks.
    """

    def __init__(self, source: PyomoModel, decomposition: Decomposition) -> None:
        self._source = source
        self._decomposition = decomposition
        self._shown = shown = Written(decomposition).decomposition
        self.blocks = [ReformulatedBlock(source, shown, each) for each in shown.classes]

    @cached_property
    def master_constraints(self) -> list[Any]:
        """The Pyomo constraints that stay in the master."""
        rows = np.union1d(self._decomposition.master_rows, self._decomposition.implied_rows)
        return self._source.constraints_at(rows)

    @cached_property
    def master_variables(self) -> list[Any]:
        """The Pyomo variables that are in no block."""
        whole = self._decomposition
        own = np.setdiff1d(whole.master_variables, whole.linking_variables)
        return self._source.variables_at(own)

    @cached_property
    def linking_variables(self) -> list[Any]:
        """The Pyomo variables that are in the rows of several blocks."""
        return self._source.variables_at(self._decomposition.linking_variables)

    def to_latex(self, *, standalone: bool = False) -> str:
        """The master and the pricing problems for a paper, with a line for each family of rows.

        Args:
            standalone: Give a whole document. Otherwise the text needs the package `amsmath`.
        """
        return latex.reformulation(self._shown, standalone)

    def write_html(self, path: str | PathLike[str]) -> None:
        """Write one self-contained page: the matrix, the mathematics, the networks, the reasons."""
        Path(path).write_text(html.reformulation_page(self._shown), encoding="utf-8")

    def plot(self) -> Figure:
        """The permuted matrix and the first networks. Needs the extra `plot`."""
        return plots.reformulation(self._shown)

    def _repr_html_(self) -> str:
        return html.reformulation_fragment(self._shown)

    def write_dec(self, path: FilePath) -> None:
        """Write the blocks as a .dec file, for GCG.

        It goes with `model.write("model.lp", io_options={"symbolic_solver_labels": True})`.
        """
        write_dec(self._decomposition, path, writer_names.by_row(self._source))

    def __str__(self) -> str:
        return text.describe(self._shown)

    def __repr__(self) -> str:
        return str(self)


def reformulate_within(model: Any, pricer: Any, kinds: KindTable, budget: Budget) -> Reformulation:
    check_pricer(pricer, kinds)
    source = read_model(model, budget)
    partition = annotated_partition(source, budget)
    hints = proposals(source, budget), without_subtours(source, budget)
    found = decompose(source.problem, partition, pricer, kinds, budget, *hints)
    return Reformulation(source, found)
