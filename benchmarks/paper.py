"""The numerical results of Cunis (2025), section 6, beside ours."""

import cvxpy as cp
import numpy as np

import cvxpy_gcp as gcp
from cvxpy_gcp import sos

from .tables import print_table

ALGORITHMS = ("paper", "auto", "bisection")


def decay_problem():
    """Problem (13)."""
    x1, x2 = x = sos.indeterminates("x", 2)
    terms = sos.monomials(x, 1, 3)
    f = [
        sos.polynomial(terms, [-4, 5, 0.75, 1.5, 0.75, -0.125, 0, -1.125, 0.75]),
        sos.polynomial(terms, [-1, -2, 0.25, 0.5, 0.25, 0, -0.375, 0.75, -0.875]),
    ]
    t, V = gcp.Level(), sos.polynomial(sos.monomials(x, 2, 2))
    constraints = [sos.SOS(t * V - sos.lie_derivative(V, f, x)), sos.SOS(V - x1**2 - x2**2)]
    return gcp.GeneralizedConeProblem(cp.Minimize(t), constraints)


def van_der_pol():
    """In reversed time: the limit cycle bounds the origin's region of attraction."""
    x1, x2 = x = sos.indeterminates("x", 2)
    return [-x2, x1 + (x1**2 - 1) * x2], x, 1.5 * x1**2 - x1 * x2 + x2**2


def stability_problem(degrees=(1, 2), scale=1.0, margin=1e-6):
    """Problem (14)."""
    f, x, V = van_der_pol()
    t, s, V = gcp.Level(), sos.sos_polynomial(sos.monomials(x, *degrees)), scale * V
    decrease = sos.SOS((t + V) * s - sos.lie_derivative(V, f, x) - margin * (x @ x))
    return gcp.GeneralizedConeProblem(cp.Minimize(t), [decrease])


# The problem, t0, the interval, and the published iterations of Algorithm 1 and of gsosopt.
PUBLISHED = [
    (decay_problem, -25, -50, 0, 8, 16),
    (decay_problem, -4, -50, 0, 4, 13),
    (decay_problem, -3, -50, 0, 11, 17),
    (decay_problem, -10, -np.inf, np.inf, 7, None),
    (stability_problem, -25, -50, 0, 7, 16),
    (stability_problem, -10, -50, 0, 5, 15),
    (stability_problem, -5, -50, 0, 4, 14),
    (stability_problem, -2.5, -50, 0, 3, 13),
    (stability_problem, -2, -50, 0, 3, 17),
    (stability_problem, -5, -np.inf, 0, 4, None),
    (stability_problem, -2, -np.inf, 0, 3, None),
    (stability_problem, -5, -np.inf, np.inf, 7, None),
    (stability_problem, -2, -np.inf, np.inf, 3, None),
]
PROBLEMS = {decay_problem: ("(13)", -3.8560), stability_problem: ("(14)", -2.3045)}


def _solve(build, **options):
    problem = build()
    problem.solve(eps=1e-3, **options)
    return problem


def _values():
    for build, (name, published) in PROBLEMS.items():
        ours = [_solve(build, algorithm=a, low=-50, high=0).value for a in ALGORITHMS]
        yield name, *(f"{value:.4f}" for value in (published, *ours)), f"{build().solve():.6f}"


def _counts():
    for build, t0, low, high, published, gsosopt in PUBLISHED:
        runs = [_solve(build, algorithm=a, t0=t0, low=low, high=high) for a in ALGORITHMS]
        paper, auto, bisection = (run.solver_stats.num_iters for run in runs)
        name, interval = PROBLEMS[build][0], f"({low:g}, {high:g})"
        yield name, t0, interval, published, paper, auto, gsosopt or "-", bisection


def _scheme():
    f, x, _ = van_der_pol()
    for start, published, gsosopt in (("warm", 6.5, 17), ("cold", 10, 16)):
        means = []
        for algorithm in ALGORITHMS:
            options = {"algorithm": algorithm, "eps": 1e-3, "warm_start": start == "warm"}
            options["t0"] = -1 if start == "warm" else None
            region = sos.region_of_attraction(f, x, degree=4, rounds=20, low=-50, high=0, **options)
            means.append(f"{np.mean([len(each.report.steps) for each in region.history]):.1f}")
        yield start, published, *means[:2], gsosopt, means[2]


def _areas():
    f, x, V = van_der_pol()
    yield "first quadratic", f"{sos.largest_level_set(V, f, x).volume:.2f}"
    for degree in (2, 4, 6):
        yield f"degree {degree}, 20 rounds", f"{sos.region_of_attraction(f, x, degree).volume:.2f}"


def main():
    ours = [f'`"{algorithm}"`' for algorithm in ALGORITHMS]
    counts = ["Published", *ours[:2], "gsosopt", ours[2]]
    print_table(["Problem", "Published", *ours, "Default `eps`"], _values())
    print_table(["Problem", "t0", "Interval", *counts], _counts())
    print_table(["Start", *counts], _scheme())
    print_table(["Region", "Area"], _areas())


if __name__ == "__main__":
    main()
