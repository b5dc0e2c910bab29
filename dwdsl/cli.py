"""The `dwdsl` command."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from dwdsl.compact import writer_names
from dwdsl.compact.annotated import annotated_partition
from dwdsl.compact.annotation import annotation_of
from dwdsl.compact.block_file import read_blocks
from dwdsl.compact.index_tables import without_subtours
from dwdsl.compact.model_file import read_problem, run_python
from dwdsl.compact.partition import Partition
from dwdsl.compact.problem import Problem
from dwdsl.compact.proposals import proposals
from dwdsl.compact.pyomo_model import PyomoModel, read_model
from dwdsl.compact.text_file import file_kind
from dwdsl.core.blas_threads import blas_within
from dwdsl.core.budget import Budget, LimitReached
from dwdsl.errors import DwdslError
from dwdsl.options import STABILIZATIONS, Options
from dwdsl.reformulation.decompose import decompose
from dwdsl.reformulation.decomposition import Decomposition
from dwdsl.reformulation.written import Written
from dwdsl.report import html, text
from dwdsl.report.dec import write_dec
from dwdsl.report.log import printing
from dwdsl.solving import Solved, solve_decomposition
from dwdsl.stats import Stats, Stopwatch
from dwdsl.strategy import STANDARD
from dwdsl.version import __version__

_ANSWERED, _FAILED, _INTERRUPTED = 0, 1, 130
_EXIT_CODES = """exit codes:
  0    an answer, whatever its status: optimal, infeasible, unbounded or a limit
  1    an error in a file or in the model
  2    an error in the command line
  130  stopped by Ctrl-C"""


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show is no failure
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _complain("warning", message)
        try:
            return int(args.run(args))
        except (DwdslError, OSError, MemoryError) as error:
            message = str(error) or "out of memory"
            _complain("error", message)
            if getattr(args, "json", False):
                nothing = {"status": "error", "objective": None, "bound": None}
                print(json.dumps(nothing | {"message": message}))
            return _FAILED
        except KeyboardInterrupt:
            return _INTERRUPTED


def _complain(kind: str, message: object) -> None:
    print(f"dwdsl: {kind}: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXIT_CODES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    about = "Branch-and-price from a compact model."
    parser = argparse.ArgumentParser(prog="dwdsl", description=about, **style)
    parser.add_argument("--version", action="version", version=f"dwdsl {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[[argparse.Namespace], int], name: str) -> Callable[..., Any]:
        one = commands.add_parser(name, help=run.__doc__, description=run.__doc__, **style)
        one.set_defaults(run=run)
        add = one.add_argument
        add("model", metavar="MODEL", help="an .mps or .lp file, plain or gzipped, or a .py file")
        add("data", metavar="DATA", nargs="?", help="a .dat file for an AbstractModel")
        add("--dec", metavar="FILE", help="the blocks, in a .dec, .blk or .block file")
        add(
            "--pricer",
            choices=("auto", *STANDARD.kinds.names),
            default="auto",
            help="for all blocks",
        )
        return add

    add = command(_solve, "solve")
    add("--time-limit", type=_amount(float), metavar="S", help="seconds, reading included")
    add("--node-limit", type=_amount(int), metavar="N", help="nodes of the tree")
    add("--memory-limit", type=_amount(float), metavar="MB", help="megabytes")
    add("--rel-gap", type=_amount(float), metavar="G", help="stop at this share (default: 0)")
    add("--abs-gap", type=_amount(float), metavar="G", help="or at this gap (default: 1e-6)")
    add("--relax", action="store_true", help="solve the master LP only")
    add(
        "--stabilization",
        action="append",
        choices=STABILIZATIONS,
        metavar="NAME",
        help=f"one of {', '.join(STABILIZATIONS)}; repeat it to combine them (default: auto)",
    )
    add("--no-direct", dest="direct", action="store_false", help="no HiGHS beside the search")
    add("--threads", type=_amount(int, 1), metavar="N", help="default: all cores")
    add("--seed", type=_amount(int), metavar="N", help="for the heuristics (default: 0)")
    add("--solution", metavar="FILE", help="write the values that are not zero")
    add("--json", action="store_true", help="print one JSON object and nothing else")
    add("--quiet", action="store_true", help="print the summary without the progress log")
    add = command(_inspect, "inspect")
    add("--html", metavar="FILE", help="write a page with the matrix, mathematics and networks")
    add("--write-dec", metavar="FILE", help="write the blocks as a .dec file")
    return parser


def _amount(kind: type, least: int = 0) -> Callable[[str], Any]:
    def parse(word: str) -> Any:
        try:
            if kind(word) >= least:
                return kind(word)
        except ValueError:
            pass
        number = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"expected {number} from {least} up, not {word!r}")

    return parse


@dataclass(frozen=True)
class _Input:
    problem: Problem
    partition: Partition | None
    source: PyomoModel | None = None  # of a Python file

    def decomposition(self, pricer: str, budget: Budget) -> Decomposition:
        source = self.source
        hints = (
            (proposals(source, budget), without_subtours(source, budget)) if source else ((), None)
        )
        return decompose(self.problem, self.partition, pricer, STANDARD.kinds, budget, *hints)


def _read(args: argparse.Namespace, budget: Budget) -> _Input:
    if file_kind(args.model) == ".py":
        source = read_model(run_python(args.model, args.data, budget), budget)
        if args.dec is None:
            return _Input(source.problem, annotated_partition(source, budget), source)
        if (annotation := annotation_of(source.model)) and annotation.copies is not None:
            raise DwdslError(f"{args.model} is annotated with copies; leave out --dec")
        partition = read_blocks(args.dec, source.problem, budget, writer_names.lookup_of(source))
        return _Input(source.problem, partition, source)
    if args.data is not None:
        raise DwdslError(f"only a .py model takes a data file; did you mean --dec {args.data}?")
    problem = read_problem(args.model, budget)
    return _Input(problem, None if args.dec is None else read_blocks(args.dec, problem, budget))


def _inspect(args: argparse.Namespace) -> int:
    """Show the master, the blocks and their pricers, without solving."""
    _check_outputs(args, args.html, args.write_dec)
    budget = Budget()
    given = _read(args, budget)
    decomposition = Written(given.decomposition(args.pricer, budget)).decomposition
    print(text.describe(decomposition))
    if args.html:
        Path(args.html).write_text(html.reformulation_page(decomposition), encoding="utf-8")
    if args.write_dec:
        names = writer_names.by_row(given.source) if given.source else None
        write_dec(decomposition, args.write_dec, names)
    return _ANSWERED


def _solve(args: argparse.Namespace) -> int:
    """Solve a model by branch-and-price."""
    _check_outputs(args, args.solution)
    chosen = {field.name: getattr(args, field.name, None) for field in fields(Options)}
    options = Options(**{name: value for name, value in chosen.items() if value is not None})
    budget, watch = Budget(options.time_limit, options.memory_limit), Stopwatch(Stats())
    given, reading = None, math.inf
    with _output_to_stderr() if args.json else nullcontext():
        try:
            given, reading = _read(args, budget), budget.elapsed
            tee = not (args.json or args.quiet)
            with budget.catching_interrupts(), printing(tee), blas_within(options.threads):
                with watch.phase("reformulation"):
                    decomposition = given.decomposition(args.pricer, budget)
                solved = solve_decomposition(decomposition, options, budget, watch)
        except (LimitReached, MemoryError, KeyboardInterrupt) as stop:
            status = "memory_limit" if isinstance(stop, MemoryError) else "interrupted"
            status = stop.status if isinstance(stop, LimitReached) else status
            bound = math.nan if given is None else given.problem.user_value(-math.inf)
            solved = Solved(status, None, bound, bound, watch.stats)
    reading = min(reading, budget.elapsed)
    watch.stats.seconds = budget.elapsed - reading
    if args.solution:
        _write_solution(Path(args.solution), solved, given)
    if args.json:
        print(json.dumps(_record(solved) | {"read_seconds": reading}, allow_nan=False))
    else:
        print(solved.summary() if args.quiet else f"\n{solved.summary()}")
    return _INTERRUPTED if solved.status == "interrupted" else _ANSWERED


def _check_outputs(args: argparse.Namespace, *outputs: str | None) -> None:
    """Before the work, so that none is lost to a misspelt folder."""
    inputs = [Path(name).resolve() for name in (args.model, args.data, args.dec) if name]
    for path in map(Path, filter(None, outputs)):
        if path.resolve() in inputs:
            raise DwdslError(f"{path} is one of the inputs; choose another name to write to")
        if path.is_dir() or not path.parent.is_dir():
            raise DwdslError(f"cannot write {path}; name a file in a folder that exists")


def _record(solved: Solved) -> dict[str, Any]:
    def number(value: float | None) -> float | None:  # JSON has no infinity
        return value + 0.0 if value is not None and math.isfinite(value) else None

    return {
        "status": solved.status,
        "objective": number(solved.objective),
        "bound": number(solved.bound),
        "gap": number(solved.gap),
        "root_bound": number(solved.root_bound),
        "solved_by": solved.solved_by,
        "nodes": solved.stats.nodes,
        "iterations": solved.stats.iterations,
        "columns": solved.stats.columns,
        "message": " ".join(solved.notes),
        "seconds": solved.stats.seconds,
    }


def _write_solution(path: Path, solved: Solved, given: _Input | None) -> None:
    """Also when there is none, or the file of an earlier solve would pass for this one's."""
    lines = [f"# status {solved.status}"]
    if solved.x is not None and given is not None:
        name, values = given.problem.names.variable, solved.x.tolist()
        lines.append(f"=obj= {solved.objective!r}".removesuffix(".0"))
        for j in np.flatnonzero(solved.x[: given.problem.mip.num_variables]).tolist():
            lines.append(f"{name(j)} {values[j]!r}".removesuffix(".0"))
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """A Python model may print, and so may a library or a program that it calls."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original, 1)
        os.close(original)
