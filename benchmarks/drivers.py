"""Runs one peer on one problem, inside that peer's environment: `drivers.py PEER JOB ANSWER`.

JOB and ANSWER are JSON files. Settings are the peer's defaults unless a comment says otherwise,
and only its solve call is timed.
"""

import json
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

Record = dict[str, Any]


def timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def highs(job: Record) -> Record:
    import highspy

    solver = highspy.Highs()
    # The same proof is asked of everyone: one thread, and the suite's gap.
    options = {"threads": 1, "mip_rel_gap": job["gap"], "time_limit": job["limit"]}
    for option, value in options.items():
        solver.setOptionValue(option, value)
    if solver.readModel(job["model"]) == highspy.HighsStatus.kError:
        raise ValueError(f"HiGHS cannot read {job['model']}")
    seconds = timed(solver.run)
    status, info = solver.modelStatusToString(solver.getModelStatus()), solver.getInfo()
    is_feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return {
        "status": "time_limit" if status == "Time limit reached" else status.lower(),
        "objective": info.objective_function_value if is_feasible else None,
        "bound": info.mip_dual_bound if info.mip_node_count >= 0 else None,  # an LP has none
        "nodes": info.mip_node_count,
        "seconds": seconds,
    }


def cpsat(job: Record) -> Record:
    from ortools.linear_solver.python import model_builder

    model, solver = model_builder.Model(), model_builder.Solver("sat")
    if not model.import_from_mps_file(job["model"]):
        raise ValueError(f"CP-SAT cannot read {job['model']}")
    # It has only integers, so a continuous variable counts in thousandths.
    solver.set_solver_specific_parameters(
        f"num_workers: 1, mip_var_scaling: 1000, relative_gap_limit: {job['gap']}"
    )
    solver.set_time_limit_in_seconds(job["limit"])
    statuses = []
    seconds = timed(lambda: statuses.append(solver.solve(model).name.lower()))
    if statuses[0] not in ("optimal", "feasible"):
        return {
            "status": statuses[0] if "infeasible" in statuses else "time_limit",
            "seconds": seconds,
        }
    return {
        "status": "optimal" if "optimal" in statuses else "time_limit",
        "objective": solver.objective_value,
        "bound": solver.best_objective_bound,
        "seconds": seconds,
    }


def scip(job: Record) -> Record:
    import pyscipopt

    return _by_scip(pyscipopt.Model(), [job["model"]], job)


def gcg(job: Record) -> Record:
    import pygcgopt

    return _by_scip(pygcgopt.Model(), [job["model"], job["blocks"]], job)


def _by_scip(solver: Any, files: list[str], job: Record) -> Record:
    for file in files:
        solver.readProblem(file)
    solver.setParam("limits/time", job["limit"])
    solver.setParam("limits/gap", job["gap"])
    seconds = timed(solver.optimize)
    status = solver.getStatus()
    return {
        "status": {"timelimit": "time_limit", "gaplimit": "optimal"}.get(status, status),
        "objective": solver.getPrimalbound(),
        "bound": solver.getDualbound(),
        "nodes": solver.getNTotalNodes(),
        "seconds": seconds,
    }


def vrpsolvereasy(job: Record) -> Record:
    import VRPSolverEasy

    size, has_windows = len(job["demand"]), "due" in job
    ready, due, service = (job.get(key, [0] * size) for key in ("ready", "due", "service"))
    solver = VRPSolverEasy.Model()
    solver.add_depot(id=0, tw_begin=ready[0], tw_end=due[0])
    solver.add_vehicle_type(
        id=1,
        max_number=job["vehicles"],
        capacity=job["capacity"],
        start_point_id=0,
        end_point_id=0,
        tw_begin=ready[0],
        tw_end=due[0],
        var_cost_dist=1,
    )
    for i in range(1, size):
        window = {"tw_begin": ready[i], "tw_end": due[i] + service[i]}  # it bounds the end
        solver.add_customer(id=i, demand=job["demand"][i], service_time=service[i], **window)
    for i, lengths in enumerate(job["distance"]):
        for j in range(i + 1, size):  # undirected links, so that it can use the symmetry
            solver.add_link(i, j, distance=lengths[j], time=lengths[j] * has_windows)
    solver.set_parameters(time_limit=job["limit"])
    seconds = timed(solver.solve)
    if solver.status not in range(4):
        return {"status": "error", "message": solver.message, "seconds": seconds}
    return {
        "status": ("optimal", "time_limit", "infeasible", "time_limit")[solver.status],
        "objective": solver.solution.value if solver.solution.is_defined() else None,
        "bound": solver.statistics.best_lb,
        "root_bound": solver.statistics.root_lb,
        "nodes": solver.statistics.nb_branch_and_bound_nodes,
        "seconds": seconds,
    }


def pyvrp(job: Record) -> Record:
    import numpy as np
    import pyvrp
    from pyvrp.stop import MaxRuntime

    def whole(values: Any) -> Any:
        """It has only integers, and the distances with windows are in tenths."""
        return np.rint(unit * np.array(values)).astype(np.int64).tolist()

    size, has_windows = len(job["demand"]), "due" in job
    unit, times = 10 if has_windows else 1, [dict[str, int]() for _ in range(size)]
    if has_windows:
        fields = zip(*(whole(job[key]) for key in ("ready", "due", "service")))
        times = [dict(zip(("tw_early", "tw_late", "service_duration"), each)) for each in fields]
        del times[0]["service_duration"]
    clients = [pyvrp.Client(i, [job["demand"][i]], **times[i]) for i in range(1, size)]
    fleet = pyvrp.VehicleType(
        job["vehicles"] if has_windows else size, [job["capacity"]], **times[0]
    )
    lengths = np.array(whole(job["distance"]))
    places, depots = [pyvrp.Location(0, 0) for _ in range(size)], [pyvrp.Depot(0)]
    data = pyvrp.ProblemData(places, clients, depots, [fleet], [lengths], [lengths * has_windows])
    results = []
    seconds = timed(lambda: results.append(pyvrp.solve(data, MaxRuntime(job["limit"]), seed=0)))
    objective = results[0].cost() / unit if results[0].is_feasible() else None
    return {"status": "time_limit", "objective": objective, "seconds": seconds}


def released(job: Record) -> Record:
    """The installed dwdsl, on this checkout's model."""
    import dwdsl

    sys.path.append(str(Path(__file__).resolve().parents[1]))
    from benchmarks.cases import Case

    model, results = Case(**job["case"]).annotated(), []
    options = {"threads": 1, "time_limit": job["limit"], "rel_gap": job["gap"]}
    seconds = timed(lambda: results.append(dwdsl.solve(model, **options)))
    kept = {key: getattr(results[0], key) for key in ("objective", "bound", "root_bound")}
    return {"status": str(results[0].status), **kept, "seconds": seconds}


def pathwyse(job: Record) -> Record:
    import routepricer

    sink = len(job["demand"]) - 1
    solver = routepricer.PWSolver()
    solver.createProblem()
    solver.setNumNodes(sink + 1)
    solver.setOrigin(0)
    solver.setDestination(sink)
    solver.setDirected(True)
    solver.setCyclic(True)
    solver.initProblem()
    clock = solver.addResource("TW")
    solver.setResBounds(clock, job["ready"][0], job["due"][0])
    load = solver.addResource("CAP")
    solver.setResBounds(load, 0, job["capacity"])
    for node in range(sink + 1):
        solver.setResNodeBound(clock, node, job["ready"][node], job["due"][node])
        solver.setResNodeConsumption(load, node, job["demand"][node])
    for tail, head, cost, duration in zip(job["tail"], job["head"], job["cost"], job["duration"]):
        solver.addArc(tail, head)
        solver.setArcCost(tail, head, cost)
        solver.setResArcConsumption(clock, tail, head, duration)
    solver.buildProblem()
    solver.setupAlgorithms()
    signal.setitimer(
        signal.ITIMER_REAL, job["limit"]
    )  # it has no limit; the alarm ends the process
    seconds = timed(solver.solve)
    signal.setitimer(signal.ITIMER_REAL, 0)
    path = list(solver.getSolutionTour(0)) if solver.getNumberOfSolutions() else []
    return {"status": "optimal", "path": path, "seconds": seconds}


if __name__ == "__main__":
    peer, job_file, answer_file = sys.argv[1:]
    drivers = (highs, cpsat, scip, gcg, vrpsolvereasy, pyvrp, released, pathwyse)
    driver = {driver.__name__: driver for driver in drivers}[peer]
    Path(answer_file).write_text(json.dumps(driver(json.loads(Path(job_file).read_text()))))
