"""Checks answers against the published value, or without one against the other solvers'."""

import math
from collections.abc import Iterable

from benchmarks.cases import Case
from benchmarks.drivers import Record

SOLVED = ("optimal", "infeasible")
STOPPED = ("time_limit", "node_limit", "memory_limit", "done")


def claims(case: Case, record: Record) -> tuple[float, float]:
    """Between which values the record says that the optimum lies, as a minimisation."""
    if record["status"] == "infeasible":
        return math.inf, math.inf
    sign = -1 if case.maximize else 1
    objective, bound = record.get("objective"), record.get("bound")
    upper = math.inf if objective is None else sign * objective
    lower = -math.inf if bound is None else sign * bound
    if record["status"] == "optimal":
        lower = max(lower, upper - case.gap * abs(upper) if case.gap else upper)
    return lower, upper


def wrong(case: Case, record: Record, others: Iterable[Record] = ()) -> str | None:
    """Why the answer cannot be right, if so. With no published optimum, any solution counts."""

    def exceeds(a: float, b: float) -> bool:
        return a > b and (math.isinf(a - b) or a - b > max(case.tolerance, 1e-6 * abs(b)))

    if record["status"] in ("unbounded", "invalid path"):
        return f"it reports: {record['status']}"
    lower, upper = claims(case, record)
    said = f"{record['status']}, objective {record.get('objective')}, bound {record.get('bound')}"
    if math.isnan(lower) or math.isnan(upper) or exceeds(lower, upper):
        return f"{said}: these contradict each other"
    if case.optimum is not None:
        known = -case.optimum if case.maximize and math.isfinite(case.optimum) else case.optimum
        if exceeds(lower, known) or (case.proven and exceeds(known, upper)):
            return f"{said}, but the published value is {case.optimum:.10g}"
        if case.proven:
            return None
    for other in others:
        if exceeds(lower, claims(case, other)[1]):
            return f"{said}, but {other['solver']} has a solution of {other['objective']}"
    return None


def failed(record: Record) -> bool:
    return record["status"] not in SOLVED + STOPPED
