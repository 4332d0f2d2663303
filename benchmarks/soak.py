"""Solves random problems, judges each by its oracle, and counts right, flagged and wrong."""

import argparse
import contextlib
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np
from tqdm import tqdm

from . import hard_problems  # noqa: F401  it adds kinds
from .random_problems import KINDS, build
from .tables import print_table

VERDICTS = ("right", "flagged", "wrong")


def tolerance(truth):
    """Twice the promised bracket: five digits, and 1e-6 or 1e-7 of the value."""
    return 2 * min(max(1e-6, 1e-7 * abs(truth)), 5e-6 * abs(truth))


def judge(case, **options):
    """Right: the true status and value. Flagged: less than that, and said so. Else wrong."""
    problem, truth = case.problem, case.truth
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(cp.SolverError):
        problem.solve(method="decomposed", **options)
    report, slack = problem.solver_stats.extra_stats, tolerance(truth) if np.isfinite(truth) else 0
    if not report.lower - slack / 2 <= truth <= report.upper + slack / 2:
        return "wrong"
    if problem.status in cp.settings.SOLUTION_PRESENT:
        size = max([1, *(np.abs(side.value).max() for c in case.checks for side in c.args)])
        if any(np.max(check.violation()) > 1e-6 * size for check in case.checks):
            return "wrong"
        if case.worth and case.worth() > problem.value + slack / 10:
            return "wrong"
        if not np.isclose(problem.objective.value, problem.value, rtol=1e-12, atol=0):
            return "wrong"
    if problem.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
        return "right" if problem.value == truth or abs(problem.value - truth) <= slack else "wrong"
    return "flagged"


def trial(name, seed):
    """Three problems in four are in random units."""
    case = build(name, seed, scaled=seed % 4 > 0)
    return judge(case), case.problem.solver_stats.num_iters


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--each", type=int, default=250, help="problems of each kind")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.each)
    trials = [(name, seed) for name in arguments.kinds for seed in seeds]
    verdicts, solves, odd = defaultdict(Counter), defaultdict(list), defaultdict(list)
    bar = tqdm(total=len(trials))
    with ProcessPoolExecutor() as pool:
        for (name, seed), (verdict, count) in zip(
            trials, pool.map(trial, *zip(*trials), chunksize=10)
        ):
            for row in (name, "all"):
                verdicts[row][verdict] += 1
                solves[row].append(count)
            odd[name, verdict].append(seed)
            bar.update()
    bar.close()
    rows = (
        (
            row,
            *(verdicts[row][verdict] for verdict in VERDICTS),
            f"{np.median(solves[row]):g}",
            max(solves[row]),
        )
        for row in (*arguments.kinds, "all")
    )
    print_table(["Kind", "Right", "Flagged", "Wrong", "Median solves", "Most"], rows)
    for (name, verdict), found in odd.items():
        if verdict != "right":
            print(f"{verdict}: {name}, seeds {found[:12]}")
    return int(verdicts["all"]["wrong"] > 0 or verdicts["all"]["right"] < 0.99 * len(trials))


if __name__ == "__main__":
    raise SystemExit(main())
