"""Every family, at its usual size and with ten times the data, by us and by our peers."""

import argparse
import itertools
import resource
import statistics
import time
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from tqdm import tqdm

from cvxpy_gcp._api.state import state_of
from cvxpy_gcp._model.compile.symbolic import subproblem
from cvxpy_gcp._options import Options

from .families import FAMILIES, POLYNOMIAL
from .isolated import measure
from .tables import print_table

BUILDERS = FAMILIES | POLYNOMIAL
PEER_SOLVERS = (cp.CLARABEL, cp.HIGHS, cp.SCS)


class Run(NamedTuple):
    seconds: float
    solves: int
    error: float
    megabytes: float = 0.0
    solver_seconds: float = 0.0
    search_seconds: float = 0.0  # of a second solve from a cold start, which compiles nothing
    name: str = ""


def _model(problem):
    return state_of(problem).choice(Options()).route.model


def ours(problem, optimum, algorithm):
    problem.solve(method="decomposed", algorithm=algorithm)
    return problem.status, problem.value, problem.solver_stats.num_iters


def cvxpy_bisection(problem, optimum, solver):
    calls, original = [], cp.Problem._solve

    def counted(self, *args, **options):
        calls.append(1)
        return original(self, *args, **options)

    cp.Problem._solve = counted  # only in this measuring process
    try:
        problem.solve(qcp=True, solver=solver)
    finally:
        cp.Problem._solve = original
    return problem.status, problem.value, len(calls) - 1


def expert_loop(problem, optimum, _):
    """Bisection over a DPP parameter, from an interval about as wide as the optimum is large."""
    model = _model(problem)
    best = model.sign * optimum
    t = cp.Parameter(nonneg=best > 0, nonpos=best < 0)
    pencils = [branch.cone._constrain(t * branch.b - branch.a) for branch in model.branches]
    fixed = subproblem(model, best).constraints[len(pencils) :]
    feasibility = cp.Problem(cp.Minimize(0), pencils + fixed)
    low, high, solves = best - 0.55 * abs(best), best + 0.7 * abs(best), 0
    while high - low > 1e-6:
        t.value, solves = (low + high) / 2, solves + 1
        try:
            feasibility.solve(cp.CLARABEL)
            is_feasible = feasibility.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        except cp.SolverError:
            is_feasible = False
        low, high = (low, t.value) if is_feasible else (t.value, high)
    return cp.OPTIMAL, model.sign * high, solves


def floor(problem, optimum, _):
    """One fresh solve, through CVXPY, of the paper's subproblem just below the optimum."""
    model = _model(problem)
    subproblem(model, model.sign * optimum - 1e-3 * abs(optimum)).solve(cp.CLARABEL)
    return cp.OPTIMAL, optimum, 1


def _build(name, data):
    return BUILDERS[name](np.random.default_rng(0), data)


def reference(name, data):
    return _build(name, data).solve(method="decomposed", eps=1e-8, solver=cp.CLARABEL, time_limit=5)


def timed(name, data, optimum, contender, argument):
    """The median of up to five fresh problems, after a first that warms the process up."""
    _build("affine_pencil", 0.01).solve(method="decomposed")
    before, runs = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, []
    while len(runs) < 6 and sum(run.seconds for run in runs) < 1.5:
        problem, start = _build(name, data), time.perf_counter()
        status, value, solves = contender(problem, optimum, argument)
        runs.append(Run(time.perf_counter() - start, solves, abs(value / optimum - 1)))
        if len(runs) == 1:
            peak = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
        if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) or not runs[-1].error < 1e-3:
            return "wrong value" if status == cp.OPTIMAL else f"failed: {status}"
    seconds = statistics.median(run.seconds for run in runs[len(runs) > 1 :])
    run = runs[-1]._replace(seconds=seconds, megabytes=peak, name=argument)
    if argument == "auto":
        problem.solve(method="decomposed", warm_start=False)
        stats = problem.solver_stats
        return run._replace(solver_seconds=stats.solve_time, search_seconds=stats.setup_time)
    return run


def _contest(name, data, limit):
    optimum = measure(reference, (name, data), 10 * limit)

    def run(contender, argument=None):
        return measure(timed, (name, data, optimum, contender, argument), limit)

    results = {algorithm: run(ours, algorithm) for algorithm in ("auto", "paper", "bisection")}
    peers = [run(cvxpy_bisection, solver) for solver in PEER_SOLVERS if name in FAMILIES]
    right = [peer for peer in peers if isinstance(peer, Run)]
    results["qcp=True"] = min(right, default=peers[0] if peers else "-")
    return results | {"expert loop": run(expert_loop), "floor": run(floor)}


def _cell(run, auto):
    if isinstance(run, str) or isinstance(auto, str):
        return run if isinstance(run, str) else f"{1e3 * run.seconds:.0f} ms, {run.solves}"
    time_taken = (
        f"{1e3 * run.seconds:.0f} ms" if run is auto else f"{run.seconds / auto.seconds:.1f}x"
    )
    solver = f" {run.name}" if run.name in PEER_SOLVERS else ""
    return f"{time_taken}, {run.solves}{solver}"


def _details(run):
    return run if isinstance(run, str) else f"{run.megabytes:.0f} MB, {run.error:.0e}"


def _overheads(results):
    for (name, data), runs in results.items():
        if isinstance(auto := runs["auto"], str):
            continue
        share = auto.search_seconds / (auto.search_seconds + auto.solver_seconds)
        milliseconds = (
            auto.solver_seconds / auto.solves,
            auto.search_seconds,
            auto.seconds - auto.solver_seconds,
        )
        yield name, f"{data}x", *(f"{1e3 * part:.1f}" for part in milliseconds), f"{share:.0%}"


def _summaries(results):
    for peer, data in itertools.product(("qcp=True", "expert loop"), (1, 10)):
        pairs = [(runs[peer], runs["auto"]) for (_, size), runs in results.items() if size == data]
        solved = [pair for pair in pairs if all(isinstance(run, Run) for run in pair)]
        if ratios := [theirs.seconds / own.seconds for theirs, own in solved]:
            means = (min, statistics.median, statistics.geometric_mean, max)
            count = f"{len(ratios)} of {sum(theirs != '-' for theirs, _ in pairs)}"
            yield peer, f"{data}x", *(f"{mean(ratios):.1f}" for mean in means), count


def plot(results, path):
    import matplotlib.pyplot as plt

    names = [name for name, data in results if data == 1]
    _, ax = plt.subplots(figsize=(8, 0.36 * len(names) + 1.4), layout="constrained")
    for contender, marker in zip(results[names[0], 1], "oDs^v|"):
        runs = [results[name, 1][contender] for name in names]
        times = [1e3 * run.seconds if isinstance(run, Run) else np.nan for run in runs]
        ax.semilogx(times, names, marker, label=contender, markersize=12 if marker == "|" else 6)
    ax.set(xlabel="milliseconds from a fresh problem (a failure has no mark)")
    ax.invert_yaxis()
    ax.grid(axis="y", alpha=0.3)
    ax.figure.legend(loc="outside upper center", ncols=6)
    ax.figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(BUILDERS))
    parser.add_argument("--limit", type=float, default=6, help="seconds for each measurement")
    parser.add_argument("--plot", help="a file for the plot")
    arguments = parser.parse_args()
    fixed = ("sos_decay_rate", "sos_level_set")
    cases = [
        (name, data)
        for data in (1, 10)
        for name in arguments.families
        if data == 1 or name not in fixed
    ]
    results, bar = {}, tqdm(total=len(cases))
    for case in cases:
        results[case] = _contest(*case, arguments.limit)
        bar.update()
    bar.close()
    header = ["Family", "Data", *results[cases[0]]]
    rows = [(name, f"{data}x", runs) for (name, data), runs in results.items()]
    print_table(
        header, ((*key, *(_cell(r, runs["auto"]) for r in runs.values())) for *key, runs in rows)
    )
    print_table(header, ((*key, *map(_details, runs.values())) for *key, runs in rows))
    columns = ["ms per conic solve", "Our ms, compiled", "Our ms, fresh", "Our share, compiled"]
    print_table(["Family", "Data", *columns], _overheads(results))
    columns = ["Least", "Median", "Geometric mean", "Most", "Families that both solve"]
    print_table(["Time, as a multiple of auto's", "Data", *columns], _summaries(results))
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
