"""At random points and levels, a problem as it was written and its lowered model agree.

No solver takes part, so a cut shows wherever it lies, and not only where it binds at an optimum.
"""

import cvxpy as cp
import numpy as np
import pytest

from cvxpy_gcp._api.state import state_of
from cvxpy_gcp._cvxpy.trees import fixed_exponent, nodes
from cvxpy_gcp._model.compile.assemble import fixed_levels
from cvxpy_gcp._model.compile.limits import covered_range, level_range
from cvxpy_gcp._model.declare.membership import dense
from cvxpy_gcp._model.declare.native import memberships
from cvxpy_gcp._model.lower.model import Grounds
from cvxpy_gcp._model.lower.wrappers import Chain
from cvxpy_gcp._model.rewrite import rewrite
from cvxpy_gcp._options import Options

POINTS = 40
CLEAR = 1e-3  # nearer to a boundary than this, the two may differ by their rounding rules
S = np.array([[2.0, 0.5], [0.5, 1.0]])


class Pieces:
    """Affine functions on the box [-1, 2]^3, whose signs only the constraints give."""

    def __init__(self, seed):
        self.rng, self.x = np.random.default_rng(seed), cp.Variable(3, name="x")
        self.p, self.k = cp.Parameter(name="p"), cp.Parameter(nonneg=True, name="k")
        self.box = [self.x >= -1, self.x <= 2]
        self.move()
        self.a, self.c, self.u, self.v = (self.affine(shift) for shift in (0, 0, 8, 8))
        self.A, self.U, self.V = (self.affine(shift, 3) for shift in (0, 8, 8))
        self.w = self.affine(0, 2)

    def move(self):
        self.p.value, self.k.value = self.rng.uniform(0.2, 1), self.rng.choice([0, 0.5, 2])

    def affine(self, shift, *shape):
        return self.rng.uniform(-1, 1, (*shape, 3)) @ self.x + shift + self.p

    def matrix(self, shift):
        return cp.bmat([[self.u + shift, self.a / 4], [self.a / 4, self.v + shift]])


# Each is quasiconvex if its sign is 1, and quasiconcave if it is -1.
TERMS = {
    "ratio": (1, lambda s: s.a / s.u),
    "negative denominator": (1, lambda s: s.a / -s.u),
    "inv_pos": (1, lambda s: s.a * cp.inv_pos(s.u)),
    "inv_pos with a domain": (1, lambda s: s.u * cp.inv_pos(s.c)),
    "reciprocal factor": (-1, lambda s: s.a * (2 / s.u)),
    "equal factors": (1, lambda s: s.a * s.a / s.u),
    "logarithms": (1, lambda s: 2 * cp.log(s.u) - 2 * cp.log1p(s.c) + s.p),
    "root": (1, lambda s: cp.sqrt(cp.quad_form(s.w, S) + s.k) / s.u),
    "completed square": (1, lambda s: cp.sqrt(cp.sum_squares(s.w) + s.w[0] + 1) / s.u),
    "weighted squares": (1, lambda s: cp.sqrt(np.array([1, 3]) @ cp.square(s.w)) / s.u),
    "downside": (-1, lambda s: s.u / cp.sqrt(cp.mean(cp.square(cp.minimum(s.A - 4, 0))))),
    "covered": (-1, lambda s: s.a / cp.norm(s.U)),
    "covered under a cap": (1, lambda s: cp.minimum(s.a / cp.norm(s.U), 0.1)),
    "squared ratio": (-1, lambda s: cp.square(s.u) / cp.quad_form(s.w + 9, S)),
    "square over a product": (1, lambda s: cp.square(s.u) / s.v / (s.c + 9)),
    "difference": (1, lambda s: s.a / s.u - s.c / s.u + 1),
    "weights": (-1, lambda s: np.array([1, -2, 3]) @ (s.A / s.u)),
    "stack": (1, lambda s: cp.sum(cp.hstack([s.a / s.u, 2.0, s.c / s.u]))),
    "ratio of ratios": (1, lambda s: (s.a / s.v) / (s.u / s.v)),
    "twice divided": (1, lambda s: 3 / s.u / s.v),
    "square": (1, lambda s: cp.square(s.a / s.u - 0.1)),
    "huber": (1, lambda s: cp.huber(s.a / s.u + s.p, 0.3)),
    "absolute": (1, lambda s: cp.abs(s.a / s.u)),
    "norm": (1, lambda s: cp.norm(s.A / s.u - np.array([0.1, 0, -0.2]))),
    "chebyshev": (1, lambda s: cp.norm(s.A / s.V - 0.1, "inf")),
    "entry": (1, lambda s: (s.A / s.V)[1]),
    "rates": (-1, lambda s: cp.min(cp.log(1 + s.U / s.V))),
    "reserve": (1, lambda s: s.u / (0.01 - cp.inv_pos(s.v))),
    "inverse": (-1, lambda s: 1 / (s.u / s.v)),
    "product": (-1, lambda s: s.u * cp.sqrt(s.v)),
    "even": (1, lambda s: cp.square(s.u) / s.v),
    "function of parameters": (1, lambda s: (s.a + s.p**2) / (s.u + cp.sqrt(s.k))),
    "flat factor": (1, lambda s: s.k * (s.a / s.u)),
    "softplus": (1, lambda s: cp.logistic(s.a / s.u)),
    "root with a domain": (-1, lambda s: cp.sqrt(s.a / s.u)),
    "cube with a domain": (1, lambda s: cp.power(s.a / s.u, 3)),
    "ceil": (1, lambda s: cp.ceil(9 * s.a / s.u)),
    "floor": (-1, lambda s: cp.floor(9 * s.a / s.u)),
    "eigenvalue": (1, lambda s: cp.gen_lambda_max(s.matrix(-8), s.matrix(0))),
    "condition": (1, lambda s: cp.condition_number(s.matrix(0))),
    "least eigenvalue": (1, lambda s: (s.u + 1) / cp.lambda_min(s.matrix(0))),
}
# Each rises with the level. The second entry is what the level is bounded below by.
FUNCTIONS = {
    "level": (lambda t, s: t, None),
    "affine": (lambda t, s: 2 * t - s.p, None),
    "exponential": (lambda t, s: cp.exp(s.k * t), None),
    "cube": (lambda t, s: t * t * t, None),
    "square": (lambda t, s: t * t, 0),
    "power of a parameter": (lambda t, s: cp.power(t, s.k), 0),
    "reciprocal": (lambda t, s: -1 / t, 0),
    "root": (lambda t, s: cp.sqrt(t), None),
    "root of a square": (lambda t, s: cp.sqrt(t**2 + 1), 0),
    "logarithm": (lambda t, s: cp.log(t + 1), None),
    "flat below": (lambda t, s: cp.maximum(t, s.p), None),
    "flat above": (lambda t, s: cp.minimum(t, s.p), None),
    "positive part": (lambda t, s: cp.pos(t), None),
}
HOLDERS = {
    "pencil": lambda f, s: [f * s.u >= 9 * s.a],
    "free sign": lambda f, s: [f * s.a >= s.c],
    "epigraph": lambda f, s: [9 * s.a / s.u <= f],
    "limit": lambda f, s: [f <= 0.6, s.t * s.u >= s.a],
    "matrix": lambda f, s: [f * s.matrix(0) >> s.matrix(-6)],
    "eigenvalue": lambda f, s: [cp.lambda_max(s.matrix(-6) - f * s.matrix(0)) <= 0],
    "alias": lambda f, s: [(y := cp.Variable(bounds=[-2, 2])) == f, y * s.u >= 9 * s.a],
}


def margins(constraints):
    """By how much each holds; NaN where it is undefined."""
    for constraint in constraints:
        if (members := memberships(constraint)) is None:
            yield 1.0 if np.all(np.abs(constraint.expr.value) < 1e-9) else -1.0
        for member in members or []:
            yield depth(member.cone, member.real(member.expression).value)


def depth(cone, value):
    value = dense(value)
    if np.isnan(value).any():
        return np.nan
    return cone._geometry(value.shape).depth(cone._pack(np.nan_to_num(value))).min()


def as_written(problem, sign, bound):
    """The least margin, with that of the objective under `bound`."""
    powers = [n for n in nodes(problem.objective, *problem.constraints) if fixed_exponent(n)]
    logs = [n for n in nodes(*problem.constraints) if isinstance(n, cp.log)]
    domains = [c for part in [*powers, *logs, *problem.variables()] for c in part.domain]
    if min(margins(domains), default=0) < -1e-12:  # an older SciPy raises at such a point
        return -np.inf
    found = [*margins([*problem.constraints, *domains]), bound - sign * problem.objective.value]
    found = [margin for margin in found if not abs(margin) < 1e-12]  # a tie is met with no margin
    return -np.inf if np.isnan(found).any() else min(found)


def define_new_variables(model):
    """At the values that leave their constraints no slack."""
    for constraint, grounds in model.imposed:
        if grounds is not Grounds.DEFINITION:
            continue
        new = [v for v in constraint.variables() if v.name().startswith("var")]
        if isinstance(constraint, cp.SOC):
            (mean,) = [v for v in new if v not in set(constraint.args[0].variables())]
            mean.value = np.zeros(mean.shape)
            total, (gap, _) = constraint.args[0].value, constraint.args[1].value
            mean.value = np.sqrt(np.maximum(total**2 - gap**2, 0)) / 2
        elif isinstance(constraint, cp.PSD):
            new[0].value = 0.0
            new[0].value = max(np.linalg.eigvalsh(constraint.args[0].value)[0], 0)
        elif new:
            new[0].save_value(constraint.args[1].value)


def meets(branch, levels):
    levels = np.broadcast_to(levels, branch.a.size if branch.cone._fits(()) else 1)
    if (levels == -np.inf).any():
        return False
    g = np.minimum(levels, 1e30).reshape(branch.a.shape if levels.size > 1 else (), order="F")
    b = 1.0 if branch.b is None else dense(branch.b.value)
    return depth(branch.cone, g * b - dense(branch.a.value)) >= -1e-9


def as_lowered(model, level):
    define_new_variables(model)
    floor, ceiling = level_range(model)
    return (
        floor <= level <= ceiling
        and all(margin >= -1e-9 for margin in margins(model.constraints))
        and all(meets(b, Chain(b.wrappers).inverse(np.float64(level))) for b in model.branches)
        and all(meets(s.branch, fixed_levels(s)) for s in model.sublevels)
    )


@np.errstate(all="ignore")
def verdicts(problem, s):
    """Compares the two at random points, for two sets of parameters. Returns what they said."""
    seen, sign = set(), 1 if isinstance(problem.objective, cp.Minimize) else -1
    for count in range(POINTS):
        if count in (0, POINTS // 2):
            s.move()
            model = state_of(problem).choice(Options()).route.model
        s.x.value = s.rng.uniform(-1, 2, 3)
        if model.level is not None:
            level = s.rng.uniform(0 if model.level.is_nonneg() else -3, 3)
            model.level.value, level, bound = level, model.orientation * level, np.inf
        model.statement.complete()
        if model.level is None:
            value = np.nan_to_num(sign * problem.objective.value)
            bound = value + s.rng.choice([-1, 1]) * s.rng.uniform(0.01, 0.3)
            level = Chain(model.outer).inverse(np.float64(bound)).item()
        low, high = covered_range(model)
        if abs(margin := as_written(problem, sign, bound)) > CLEAR and low <= level <= high:
            assert (level > -np.inf and as_lowered(model, level)) == (margin > 0), (
                s.x.value,
                level,
            )
            seen.add(bool(margin > 0))
    return seen


@pytest.mark.parametrize("name", TERMS)
def test_an_objective(name):
    (sign, term), s = TERMS[name], Pieces(len(name))
    problem = cp.Problem((cp.Minimize if sign > 0 else cp.Maximize)(term(s)), s.box)
    assert verdicts(problem, s) == {True, False}


@pytest.mark.parametrize("name", [name for name in TERMS if "covered" not in name])
def test_a_constraint(name):
    (sign, term), s = TERMS[name], Pieces(len(name) + 1)
    s.x.value = np.full(3, 0.5)
    with np.errstate(all="ignore"):
        expression = term(s)
        bound = np.nan_to_num(expression.value) + 0.4 * sign * ("ceil" in name or "floor" in name)
    cut = expression <= bound if sign > 0 else expression >= bound
    assert False in verdicts(cp.Problem(cp.Minimize(cp.sum(s.x)), [cut, *s.box]), s)


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_of_the_level(name, holder):
    (function, least), s = FUNCTIONS[name], Pieces(len(name) + len(holder))
    s.t = cp.Variable(name="t", nonneg=least is not None)
    constraints = [*HOLDERS[holder](function(s.t, s), s), *s.box]
    assert verdicts(cp.Problem(cp.Minimize(s.t), constraints), s)


@pytest.mark.parametrize("tie", ["below", "equal", "capped"])
def test_epigraph_variables(tie):
    s, y = Pieces(0), cp.Variable(3, name="y", nonneg=True)
    ties = [
        y[k] == s.U[k] / s.V[k] if tie == "equal" else y[k] <= s.U[k] / s.V[k] for k in range(3)
    ]
    caps = [y <= 0.95] if tie == "capped" else []
    problem = cp.Problem(cp.Maximize(cp.min(y)), [*ties, *caps, *s.box])
    assert verdicts(problem, s) == {True, False}


def test_every_rule_is_tested(monkeypatch):
    fired = set()

    def watched(rule):
        def apply(node, context):
            if (found := rule(node, context)) is not None and found is not node:
                fired.add(rule)
            return found

        return apply

    rules = rewrite.RULES
    monkeypatch.setattr(rewrite, "RULES", [(kinds, watched(rule)) for kinds, rule in rules])
    for sign, term in TERMS.values():
        s = Pieces(0)
        problem = cp.Problem((cp.Minimize if sign > 0 else cp.Maximize)(term(s)), s.box)
        state_of(problem).choice(Options())
    s, t = Pieces(0), cp.Variable()
    state_of(
        problem := cp.Problem(
            cp.Minimize(t), [t * t * t >= s.a / s.u, t**2 * s.u >= 1, t >= 0, *s.box]
        )
    ).choice(Options())
    assert fired == {rule for _, rule in rules}
