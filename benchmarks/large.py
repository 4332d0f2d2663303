"""Large matrix problems, each with its time and peak memory, by the default solver and Clarabel."""

import argparse
import resource
import time

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.optimize

import cvxpy_gcp as gcp
from cvxpy_gcp import sos

from . import aircraft
from .isolated import measure
from .tables import print_table


def decay_rate(n):
    """Of a polytope with three vertices. Also returns what the solution's P is worth."""
    rng, P = np.random.default_rng(1), cp.Variable((n, n), symmetric=True)
    vertices = (rng.normal(size=(n, n)) + 0.3 * rng.normal(size=(3, n, n))) / n**0.5 - 2 * np.eye(n)
    growth = cp.maximum(*(cp.gen_lambda_max(A.T @ P + P @ A, P) for A in vertices))

    def worth():
        pencils = ((A.T @ P.value + P.value @ A, P.value) for A in vertices)
        return max(scipy.linalg.eigvalsh(*pencil)[-1] for pencil in pencils)

    return cp.Problem(cp.Minimize(growth), [P >> np.eye(n)]), worth


def _cubic_system(n, degree):
    rng, x = np.random.default_rng(1), sos.indeterminates("x", n)
    A = rng.normal(size=(n, n)) / n**0.5 - 1.5 * np.eye(n)
    picks, weights = x[rng.integers(n, size=(5, n))], rng.normal(size=(2, n))
    f = A @ x + weights[0] * picks[:2].prod(0) + weights[1] / 2 * picks[2:].prod(0)
    V = x @ scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(n)) @ x
    return list(f), x, V + (degree > 2) * 0.1 * (x @ x) ** 2


def level_set(n, degree=2):
    """Problem (14), with a quartic multiplier. Also returns a local search for the true level."""
    f, x, V = _cubic_system(n, degree)
    t, s, rate = (
        gcp.Level(),
        sos.sos_polynomial(sos.monomials(x, 1, 2)),
        sos.lie_derivative(V, f, x),
    )

    def nearest_growth():
        rises = {"type": "ineq", "fun": lambda y: rate(y) / V(y)}
        starts = 3 * np.random.default_rng(0).normal(size=(30, n))
        found = (scipy.optimize.minimize(V, y, constraints=rises, tol=1e-10) for y in starts)
        return -min(result.fun for result in found if result.success)

    decrease = (t + V) * s >= rate + 1e-6 * (x @ x)
    return gcp.GeneralizedConeProblem(cp.Minimize(t), [decrease]), nearest_growth


def _search(builder, sizes, solver):
    problem = builder(*sizes)[0]
    problem.solve(method="decomposed", solver=solver)
    return f"{problem.status}, {problem.solver_stats.num_iters} solves"


def _analysis(n, degree, solver):
    f, x, V = _cubic_system(n, degree)
    return f"level {sos.largest_level_set(V, f, x, solver=solver).level:.6f}"


def _aircraft(solver):
    region = sos.region_of_attraction(*aircraft.longitudinal(), degree=4, rounds=20, solver=solver)
    return f"{len(region.history)} rounds"


def _timed(function, arguments):
    start = time.process_time()
    outcome = function(*arguments)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return time.process_time() - start, megabytes, outcome


CASES = {
    **{f"Decay rate, order {n}": (_search, decay_rate, (n,)) for n in (20, 30, 50, 80)},
    **{f"Problem (14), {n} states": (_search, level_set, (n,)) for n in (4, 5, 6, 8)},
    "`largest_level_set`, 8 states, quadratic V": (_analysis, 8, 2),
    "`largest_level_set`, 6 states, quartic V": (_analysis, 6, 4),
    "`region_of_attraction`, aircraft, quartic V": (_aircraft,),
}
WITH_CLARABEL = ("order 20", "order 30", "4 states", "5 states")  # the others take minutes


def _rows(limit):
    for name, (function, *arguments) in CASES.items():
        ours, theirs = measure(_timed, (function, (*arguments, None)), limit), "-"
        if isinstance(ours, str):
            yield name, ours, "-", "-", "-"
            continue
        if name.endswith(WITH_CLARABEL):
            theirs = measure(_timed, (function, (*arguments, cp.CLARABEL)), limit)
            theirs = theirs if isinstance(theirs, str) else f"{theirs[0] / ours[0]:.1f}x"
        yield name, ours[2], f"{ours[0]:.1f} s", f"{ours[1]:.0f} MB", theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=150, help="seconds for each measurement")
    header = ["Problem", "Result", "Time", "Peak memory", "Clarabel's time"]
    print_table(header, _rows(parser.parse_args().limit))


if __name__ == "__main__":
    main()
