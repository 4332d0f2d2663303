"""Exported proofs, held to the manual's checker; sparse and matrix domains; minimizers."""

import copy
import json
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import sympy

from cvxpy_gcp import sos

from ..test_project import ROOT, blocks

a, b = x = sos.indeterminates("x", 2)
DISC = np.array([[1 + a, b], [b, 1 - a]])  # semidefinite on the unit disc


@pytest.fixture(scope="module")
def holds():
    namespace = {}
    exec(blocks(ROOT / "docs" / "proofs.md", "python")[0], namespace)
    return namespace["holds"]


def exported(constraint):
    cp.Problem(cp.Minimize(0), [constraint]).solve(method="decomposed")
    return json.loads(constraint.certificate().exact().to_json())


def bounded(p, **options):
    bound = cp.Variable()
    constraint = sos.SOS(p - bound, **options)
    return cp.Problem(cp.Maximize(bound), [constraint]).solve(method="decomposed"), constraint


def rosenbrock(n):
    y = sos.indeterminates("x", n)
    return sum(100 * (v - u**2) ** 2 + (1 - v) ** 2 for u, v in pairwise(y))


def read(proof, terms):
    names = sympy.symbols(proof["indeterminates"])
    return sum(sympy.Rational(c) * sympy.prod(map(pow, names, powers)) for powers, c in terms)


CLAIMS = {
    "plain": lambda: sos.SOS(a**4 - a * b + b**4 + 0.2),
    "domain": lambda: sos.SOS(a + b + 1.5, on=[x @ x == 1, a <= 0.5]),
    "matrix": lambda: sos.SOS([[1 + a**2, a], [a, 2]]),
    "matrix domain": lambda: sos.SOS(a + b + 1.5, on=[sos.SOS(DISC)]),
    "sparse": lambda: sos.SOS(rosenbrock(5) + 1, sparse=True),
    "turned": lambda: sos.SOS((a - b) ** 4 + a**2 + 1),
}


@pytest.mark.parametrize("claim", CLAIMS.values(), ids=CLAIMS)
def test_a_proof_holds_until_it_is_tampered_with(claim, holds):
    proof = exported(claim())
    assert holds(proof)
    wrong = copy.deepcopy(proof)
    wrong["polynomial"][0][1] = str(Fraction(wrong["polynomial"][0][1]) - Fraction(1, 10**30))
    assert not holds(wrong)
    wrong = copy.deepcopy(proof)  # the sum stays true, by a square that is negative
    constant = [0] * len(proof["indeterminates"])
    wrong["polynomial"].append([constant, "-9"])
    wrong["squares"].append({"factor": [[constant, "1"]], "basis": [constant], "gram": [["-9"]]})
    assert not holds(wrong)


def assert_proves_its_region(proof, holds):
    region, names = proof["region"], sympy.symbols(proof["indeterminates"])
    assert all(map(holds, [proof, region["positivity"], *region["limits"]]))
    V, f = read(proof, region["V"]), [read(proof, p) for p in region["system"]]
    rate = sum(V.diff(name) * fi for name, fi in zip(names, f))
    if region["discrete"]:
        rate = V.subs(dict(zip(names, f)), simultaneous=True) - V
    claimed = read(proof, proof["polynomial"]) + read(proof, region["margin"])
    assert sympy.expand(claimed + rate) == 0
    floor = V - read(proof, region["positivity"]["polynomial"])
    assert sympy.hessian(floor, names[: len(f)]).is_positive_definite
    bounds = [1, *(read(proof, g) for g in region["bounds"])]
    allowed = {sympy.expand(g * h) for g in bounds for h in bounds}
    allowed |= {sympy.Rational(region["level"]) - V} if region["level"] else set()
    assert {read(proof, square["factor"]) for square in proof["squares"]} <= allowed


def test_a_kept_proof_of_format_1(holds):
    proof = json.loads((Path(__file__).parent / "data" / "region_format_1.json").read_text())
    assert_proves_its_region(proof, holds)
    (y,), (gain,) = sos.indeterminates("x", 1), sos.indeterminates("a", 1)
    bounds = [gain >= 0.5, gain <= 1.5]
    region = sos.largest_level_set(y**2, [gain * y**3 - y], [y], on=bounds, within=[y <= 2])
    fresh = json.loads(region.certificate().exact().to_json())
    for key in ("centre", "system", "discrete", "V", "margin", "equations", "bounds"):
        assert fresh["region"][key] == proof["region"][key]
    assert fresh.keys() == proof.keys()


@pytest.mark.parametrize(
    ("f", "options"),
    [
        ([2 - b, a - 1 + ((a - 1) ** 2 - 1) * (b - 2)], {"equilibrium": [1.1, 1.9]}),
        ([0.5 * b, 0.3 * a + a**2], {"discrete": True}),
        ([-a - a**3, -b], {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The region still grew")
def test_a_regions_proof(f, options, holds):
    region = sos.region_of_attraction(f[::-1], x[::-1], 2, 2, **options)
    proof = json.loads(region.certificate().exact().to_json())
    assert proof["indeterminates"] == ["x2", "x1"]
    assert_proves_its_region(proof, holds)


def test_a_multiplier_is_no_proof():
    cp.Problem(cp.Minimize(0), [claim := CLAIMS["domain"]()]).solve(method="decomposed")
    with pytest.raises(ValueError, match="Export the certificate that holds it"):
        claim.certificate().exact().multipliers[0].to_json()


def test_a_matrix_domain():
    value, constraint = bounded(a + b, on=[sos.SOS(DISC)], degree=2)
    assert value == pytest.approx(-(2**0.5), abs=1e-6)
    assert constraint.certificate().multipliers[0].shape == (2, 2)
    value, constraint = bounded((a - 2) ** 2 + (b - 2) ** 2, on=[sos.SOS(DISC)], degree=2)
    assert constraint.minimizers() == pytest.approx(np.full((1, 2), 0.5**0.5), abs=1e-4)
    with pytest.raises(TypeError, match=r"sos.SOS\(G\).*one by one"):
        sos.SOS(a, on=[DISC])


def test_cliques():
    with pytest.raises(ValueError, match="sparse=True"):
        sos.SOS(rosenbrock(40))
    value, constraint = bounded(rosenbrock(8), sparse=True)
    assert value == pytest.approx(0, abs=1e-5)
    assert max(variable.shape[0] for variable in constraint.variables() if variable.shape) <= 6
    assert constraint.minimizers() == pytest.approx(np.array([[-1] + [1] * 7, [1] * 8]), abs=1e-3)


def test_cliques_of_a_cycle_on_a_box():
    """An even cycle of products is least where the signs alternate."""
    y = sos.indeterminates("x", 6)
    value, _ = bounded(y @ np.roll(y, 1), on=[yi**2 <= 1 for yi in y], sparse=True)
    assert value == pytest.approx(-6, abs=1e-5)


def test_minimizers_with_a_pruned_basis_and_after_a_flagged_solve():
    _, constraint = bounded(rosenbrock(2))
    assert constraint.minimizers() == pytest.approx(np.array([[-1, 1], [1, 1]]), abs=1e-3)
    constraint = sos.SOS((a**2 - 4) ** 2 + (b - 1) ** 2 - (bound := cp.Variable()))
    problem = cp.Problem(cp.Maximize(bound), [constraint])
    with pytest.warns(UserWarning, match="max_iters"):
        problem.solve(method="decomposed", eps=1e-15, max_iters=2)
    assert constraint.minimizers() == pytest.approx(np.array([[-2, 1], [2, 1]]), abs=1e-3)
