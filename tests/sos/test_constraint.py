"""The sum-of-squares constraint, its bases and its certificates."""

import cvxpy as cp
import numpy as np
import pytest

import cvxpy_gcp as gcp
from benchmarks.paper import PUBLISHED, decay_problem, stability_problem
from cvxpy_gcp import sos

from ..helpers import assert_feasible, assert_optimal, solves

x1, x2 = x = sos.indeterminates("x", 2)
MOTZKIN = x1**4 * x2**2 + x1**2 * x2**4 - 3 * x1**2 * x2**2 + 1


def proved(p, method="decomposed", **options):
    constraint = sos.SOS(p, **options)
    problem = cp.Problem(cp.Minimize(0), [constraint])
    problem.solve(method=method, solver=cp.CLARABEL)
    return constraint.certificate() if problem.status == cp.OPTIMAL else problem.status


def assert_certifies(proof, p):
    points = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    z = np.array([monomial(points) for monomial in proof.basis])
    assert np.einsum("ik,ij,jk->k", z, proof.gram, z) == pytest.approx(p(points), abs=1e-6)
    assert sum(q(points) ** 2 for q in proof.squares) == pytest.approx(p(points), abs=1e-6)
    assert proof.least_eigenvalue == pytest.approx(np.linalg.eigvalsh(proof.gram)[0], abs=1e-12)
    assert proof.least_eigenvalue > -1e-7
    assert proof.residual < 1e-7


@pytest.mark.parametrize("method", [None, "decomposed"])
def test_a_certificate_can_be_checked(method):
    p = 2 * x1**4 + 2 * x1**3 * x2 - x1**2 * x2**2 + 5 * x2**4
    assert_certifies(proved(p, method), p)
    assert_certifies(proved(MOTZKIN * (x @ x + 1), method), MOTZKIN * (x @ x + 1))


@pytest.mark.parametrize("p", [MOTZKIN, x1**3, x1**3 + x2**2, x1 * x2, -1, x1**2 - 1e-3])
def test_what_is_no_sum_of_squares_is_infeasible(p):
    assert proved(p) == cp.INFEASIBLE


def test_zero_is_a_sum_of_no_squares():
    assert proved(x1 - x1).squares == []


@pytest.mark.parametrize("p", [MOTZKIN, x1**3])
def test_no_level_helps(p):
    t = gcp.Level()
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [sos.SOS(t + p)])
    assert problem.solve() == np.inf
    assert (problem.status, solves(problem) <= 4) == (cp.INFEASIBLE, True)


def test_the_basis_is_reduced_and_split():
    proof = proved(x1**4 * x2**2 + x1**2 * x2**4 + 1)
    assert sorted(map(str, proof.basis)) == ["1", "x1**2*x2", "x1*x2**2"]
    constraint = sos.SOS((x @ x + 1) ** 2)
    assert sorted(variable.shape[0] for variable in constraint.variables()) == [1, 1, 1, 3]
    y = sos.indeterminates("y", 3)
    assert len(proved(np.prod(y) ** 40 + 1).basis) == 21


def test_a_basis_past_the_limit_is_refused():
    y = sos.indeterminates("y", 12)
    with pytest.raises(ValueError, match="limit"):
        sos.SOS(np.sum(y**12) + 1)
    with pytest.raises(ValueError, match="limit is 500"):
        sos.sos_polynomial(sos.monomials(y, 0, 4))


@pytest.mark.parametrize("kind", [cp.Problem, gcp.GeneralizedConeProblem])
def test_a_minimum_on_a_domain(kind):
    t = gcp.Level()
    constraint = sos.SOS(x1 + x2 - t, on=[1 - x @ x])
    assert_optimal(kind(cp.Maximize(t), [constraint]), -(2**0.5))
    (s,) = (proof := constraint.certificate()).multipliers
    assert_certifies(proof, x1 + x2 - t.value - s * (1 - x @ x))
    assert proved(x1 * (1 - x1), on=[x1, 1 - x1]).residual < 1e-7


def test_the_level_may_multiply_a_term_that_only_a_multiplier_reaches():
    """On [1, 2], the largest value of 1 / x^3 is 1."""
    t = gcp.Level()
    problem = gcp.GeneralizedConeProblem(
        cp.Minimize(t), [sos.SOS(t * x1**3 - 1, on=[x1 - 1, 2 - x1])]
    )
    assert_optimal(problem, 1, 20)


def test_a_matrix():
    t = gcp.Level()
    matrix = [[t * (x1**2 + 1), 2 * x1], [2 * x1, 4]]
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [sos.SOS(matrix)])
    assert_optimal(problem, 1, 15)
    assert proved(np.array([[1, x1], [x1, 1]]), on=1 - x1**2).residual < 1e-7
    assert proved(np.array([[1, x1], [x1, 1]])) == cp.INFEASIBLE
    with pytest.raises(ValueError, match="not symmetric"):
        sos.SOS([[1, x1], [x2, 1]])
    with pytest.raises(ValueError, match="square"):
        sos.SOS([x1, x2])


def test_there_is_no_certificate_before_a_solve():
    with pytest.raises(ValueError, match="no certificate"):
        sos.SOS(x1**2).certificate()


def test_a_problem_that_is_not_dpp():
    c, bound = cp.Parameter(value=2.0), cp.Variable()
    problem = cp.Problem(cp.Maximize(bound), [sos.SOS(x1**2 - x1 * (c * c) - bound)])
    assert_optimal(problem, -4, 1)


@pytest.mark.parametrize(
    ("build", "truth"), [(decay_problem, -3.8560), (stability_problem, -2.3045)]
)
def test_the_problems_of_the_paper(build, truth):
    problem = build()
    assert problem.solve() == pytest.approx(truth, abs=5e-5)
    assert (problem.status, solves(problem) <= 10) == (cp.OPTIMAL, True)
    assert_feasible(problem)
    assert problem.constraints[0].certificate().residual < 1e-9
    before, after = (problem.subproblem(t).solve(cp.CLARABEL) for t in (-4.01, -3.99))
    assert problem.theta(-4).slope == pytest.approx((after - before) / 0.02, rel=1e-3)


def test_the_published_counts():
    total = 0
    for build, t0, low, high, published, _ in PUBLISHED:
        options = {"t0": t0, "low": low, "high": high, "eps": 1e-3}
        (problem := build()).solve(algorithm="paper", **options)
        assert abs(solves(problem) - published) <= 2
        (problem := build()).solve(**options)
        total += solves(problem)
    assert total < sum(row[4] for row in PUBLISHED)


@pytest.mark.parametrize(
    ("degrees", "scale"),
    [((0, 1), 1), ((0, 2), 1), ((1, 2), 1e6), ((1, 2), 1e-6)],
)
@pytest.mark.filterwarnings("ignore:The proof of optimality covers only")
def test_a_singular_gram_matrix_and_other_units(degrees, scale):
    """The limit is where the ellipse first touches {dV/dt = 0}, found here along rays."""
    angles = np.linspace(1e-3, np.pi, 200_001)
    c, s = np.cos(angles), np.sin(angles)
    quartic = c**2 * s * (2 * s - c)
    touching = np.min((1.5 * c**2 - c * s + s**2)[quartic > 0] / quartic[quartic > 0])
    problem = stability_problem(degrees, scale, margin=0)
    assert_optimal(problem, -scale * touching, 30)
