"""A structured singular value bound at 40 frequencies: a sweep, against a loop of qcp=True."""

import contextlib
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp
import numpy as np

import cvxpy_gcp as gcp

from .tables import print_table


def responses(count=40, n=5):
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(3, n, n))
    A = A - A.T - 0.3 * np.eye(n)
    return [C @ np.linalg.solve(1j * w * np.eye(n) - A, B) for w in np.logspace(-1, 1, count)]


def squared_bound(n):
    """M* D M is linear in the outer products of M's rows. With those as parameters, it is DPP."""
    d, outers = cp.Variable(n), [cp.Parameter((n, n), hermitian=True) for _ in range(n)]
    scaled = sum(d[k] * outers[k] for k in range(n))
    return cp.Problem(cp.Minimize(cp.gen_lambda_max(scaled, cp.diag(d))), [d >= 1]), outers


def _values(outers, matrices):
    return {p: [np.outer(M[k].conj(), M[k]) for M in matrices] for k, p in enumerate(outers)}


def swept(matrices, executor=None):
    problem, outers = squared_bound(len(matrices[0]))
    points = gcp.sweep(problem, _values(outers, matrices), executor)
    return [point.value if point.status == cp.OPTIMAL else np.nan for point in points], points


def looped(matrices):
    """CVXPY's bisection takes no complex matrices, so it gets their real embedding."""
    values, d = [], cp.Variable(len(matrices[0]))
    D = cp.diag(cp.hstack([d, d]))
    for M in matrices:
        R = np.block([[M.real, -M.imag], [M.imag, M.real]])
        problem = cp.Problem(cp.Minimize(cp.gen_lambda_max(R.T @ D @ R, D)), [d >= 1])
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(cp.SolverError):
            problem.solve(qcp=True, solver=cp.CLARABEL)
        values.append(np.nan if problem.value is None else problem.value)
    return values, None


def _rows(matrices):
    def row(name, run):
        start = time.perf_counter()
        values, points = run()
        seconds = time.perf_counter() - start
        first.setdefault("run", (seconds, values))
        agree = np.isclose(values, first["run"][1], rtol=1e-4).sum()
        solves = f"{np.mean([len(point.report.steps) for point in points]):.1f}" if points else "-"
        return name, f"{seconds:.1f} s", f"{seconds / first['run'][0]:.2f}", solves, agree

    first = {}
    yield row("`sweep`", lambda: swept(matrices))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # or the workers' threads fight over the cores
    for workers in (1, 2):
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            swept(matrices[:20], pool)  # starts the workers
            yield row(f"`sweep`, pool of {workers}", lambda pool=pool: swept(matrices, pool))
    yield row("loop of `qcp=True`", lambda: looped(matrices))


if __name__ == "__main__":
    print_table(
        ["Method", "Time", "Ratio", "Solves per point", "Points within 1e-4 of the first row"],
        _rows(responses()),
    )
