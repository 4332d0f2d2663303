"""The time to build a problem, and to prepare it: to prove its signs, rewrite and compile it."""

import time
import warnings

import cvxpy as cp
import numpy as np

import cvxpy_gcp as gcp
from cvxpy_gcp import sos
from cvxpy_gcp._api.state import state_of
from cvxpy_gcp._options import Options

from .loops import calmar, least_time
from .tables import print_table


def sextic(_):
    """Degree 6 in 6 indeterminates: a Gram basis of 84."""
    x, t = sos.indeterminates("x", 6), gcp.Level()
    terms = sos.monomials(x, 0, 6)
    p = sos.polynomial(terms, np.random.default_rng(0).normal(size=len(terms)))
    s = sos.sos_polynomial(sos.monomials(x, 0, 2))
    return gcp.GeneralizedConeProblem(cp.Minimize(t), [sos.SOS((t + x @ x) * s - p)])


def ratios(count):
    x = cp.Variable(count, nonneg=True)
    return cp.Problem(
        cp.Minimize(cp.maximum(*((k + 1) / (x[k] + 1) for k in range(count)))), [cp.sum(x) <= 1]
    )


def cones(count):
    t, x = cp.Variable(), cp.Variable(count)
    holders = [cp.SOC(t * x[k], cp.hstack([x[k] - k, 1])) for k in range(count)]
    return gcp.GeneralizedConeProblem(cp.Minimize(t), [*holders, cp.sum(x) <= count])


def drawdown(days):
    return calmar(np.random.default_rng(0), days)[0]


def dynamics(steps):
    return least_time(np.random.default_rng(0), steps)[0]


SIZES = {
    sextic: [84],
    ratios: [200, 2000],
    cones: [200, 2000],
    drawdown: [750, 7500],
    dynamics: [100, 1000],
}


def _prepare(problem):
    options = Options(b_in_cone=False)
    route = state_of(problem).choice(options).route
    return route.rows_at(1.0, options) if hasattr(route, "rows_at") else route.instance(options)


def _rows():
    for builder, sizes in SIZES.items():
        for size in sizes:
            start = time.process_time()
            problem = builder(size)
            built = time.process_time()
            _prepare(problem)
            preparing = time.process_time() - built
            yield builder.__name__, size, f"{built - start:.2f} s", f"{preparing:.2f} s"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(["Problem", "Size", "Building", "Preparing"], _rows())
