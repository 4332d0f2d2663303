"""The three solvers on matrix problems of growing order: the basis of `solver=None`."""

import argparse

import cvxpy as cp
import numpy as np

from .families import affine_pencil, decay_rate
from .isolated import measure
from .tables import print_table

CASES = [
    *((affine_pencil, n, {"m": 20}) for n in (15, 20, 30, 50)),
    (affine_pencil, 30, {"m": 120}),
    *((decay_rate, n, {}) for n in (10, 20, 30)),
]


def solve(builder, n, sizes, solver):
    affine_pencil(np.random.default_rng(0), 0.01).solve(method="decomposed", solver=solver)  # loads
    problem = builder(np.random.default_rng(0), 1, n=n, **sizes)
    problem.solve(method="decomposed", solver=solver)
    stats = problem.solver_stats
    return problem.status, stats.num_iters, stats.solve_time + stats.setup_time, stats.solver_name


def _rows(limit):
    for builder, n, sizes in CASES:
        cells = []
        for solver in (cp.CLARABEL, cp.SCS, "QICS", None):
            found = measure(solve, (builder, n, sizes, solver), limit)
            if isinstance(found, str):
                cells.append(found)
            else:
                status, solves, seconds, _ = found
                cells.append(
                    f"{seconds:.2f} s, {solves} solves" + f", {status}" * (status != cp.OPTIMAL)
                )
        yield builder.__name__, n, sizes.get("m", n * (n + 1) // 2), *cells


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=20, help="seconds for each measurement")
    header = ["Family", "Order", "Variables", "Clarabel", "SCS", "QICS", "`solver=None`"]
    print_table(header, _rows(parser.parse_args().limit))


if __name__ == "__main__":
    main()
