"""The time to build and compile: a large sum-of-squares constraint, and many small branches."""

import time
import warnings

import cvxpy as cp
import numpy as np

import cvxpy_gcp as gcp
from cvxpy_gcp import sos
from cvxpy_gcp._api.state import state_of
from cvxpy_gcp._options import Options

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


def _rows():
    for builder, size in [(sextic, 84), *((b, n) for b in (ratios, cones) for n in (200, 2000))]:
        start = time.perf_counter()
        problem = builder(size)
        built = time.perf_counter()
        state_of(problem).choice(Options()).route.instance(Options())
        yield (
            builder.__name__,
            size,
            f"{built - start:.2f} s",
            f"{time.perf_counter() - built:.2f} s",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(["Problem", "Size", "Building", "Compiling"], _rows())
