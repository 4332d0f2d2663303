"""The generalized cone problem, as users declare it."""

from contextlib import suppress
from dataclasses import replace
from math import inf, nan
from typing import Any, NamedTuple

import cvxpy as cp

from .._model.compile.symbolic import subproblem
from .._model.declare.checks import MissingValueError, check_parameters
from .._model.lower.cone_form import StructureError
from .._options import Options
from .._routes.pencils import PencilRoute
from .state import ConeForm, state_of

THETA_TRIES = 5  # solves, each with other settings, before theta is given up


class Level(cp.Variable):
    """A scalar variable that may also stand to the left of a polynomial.

    CVXPY's own operators never defer to a foreign operand, so ``t * p`` needs this class.

    Parameters
    ----------
    name : str, optional
    **attributes
        As for `cp.Variable`, such as ``nonneg=True``.

    Examples
    --------
    >>> t, (x,) = gcp.Level(), sos.indeterminates("x", 1)
    >>> constraint = sos.SOS(t * (1 + x**2) - 2 * x)
    >>> round(gcp.GeneralizedConeProblem(cp.Minimize(t), [constraint]).solve(), 5)
    1.0
    """

    def __init__(self, name: str | None = None, **attributes: Any) -> None:
        super().__init__((), name, **attributes)

    def __add__(self, other: Any) -> Any:
        return NotImplemented if _is_foreign(other) else super().__add__(other)

    def __sub__(self, other: Any) -> Any:
        return NotImplemented if _is_foreign(other) else super().__sub__(other)

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if _is_foreign(other) else super().__mul__(other)

    def __le__(self, other: Any) -> Any:
        return NotImplemented if _is_foreign(other) else super().__le__(other)

    def __ge__(self, other: Any) -> Any:
        return NotImplemented if _is_foreign(other) else super().__ge__(other)


def _is_foreign(operand: Any) -> bool:
    return getattr(operand, "_takes_expressions", False)


class Theta(NamedTuple):
    """The subproblem's value at a level, and its derivative with respect to the level."""

    value: float
    slope: float


class GeneralizedConeProblem(cp.Problem, ConeForm):
    """Optimize a level t subject to ``t*b(x) - a(x)`` in cones, and to convex constraints.

    Each ``b(x)`` must lie in its cone (``-b(x)`` for a maximization), which makes the problem
    quasiconvex; ``b_in_cone=False`` lifts that. ``solve()`` means
    ``solve(method="decomposed")``.

    Parameters
    ----------
    objective : cp.Minimize or cp.Maximize
        Of one scalar variable, the level, or of a monotone function of it.
    constraints : list of cp.Constraint
        Each that holds the level must be affine in it, or in one monotone function of it, and
        convex once it is fixed.

    Raises
    ------
    cp.error.DQCPError
        If the problem does not have this structure. The error is also a `ValueError`.

    Examples
    --------
    >>> A = np.array([[-1.0, 3.0], [0.0, -4.0]])
    >>> t, P = cp.Variable(), cp.Variable((2, 2), symmetric=True)
    >>> problem = gcp.GeneralizedConeProblem(
    ...     cp.Minimize(t), [t * P - (A.T @ P + P @ A) >> 0, P >> np.eye(2)]
    ... )
    >>> round(problem.solve(), 5)
    -2.0
    """

    def __init__(self, objective: Any, constraints: list[cp.Constraint] | None = None) -> None:
        super().__init__(objective, constraints)
        with suppress(MissingValueError):  # a sign that needs it is proved at the first solve
            self._route()

    def solve(self, *args: Any, **options: Any) -> float:
        """Solve the problem, with ``method="decomposed"`` as the default."""
        return super().solve(*args, **options | {"method": options.get("method") or "decomposed"})

    def subproblem(self, t: float) -> cp.Problem:
        """Return the problem: minimize r subject to ``t*b(x) - a(x) + r*xi`` in K, x in X.

        Its first constraints are the relaxed ones, in order. Bounds on the level are left out.

        Examples
        --------
        >>> t, x = cp.Variable(), cp.Variable()
        >>> problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= 6, x <= 2, x >= 1])
        >>> round(float(problem.subproblem(1.0).solve()), 5)
        4.0
        """
        return subproblem(self._route().model, self._level(t))

    def theta(self, t: float, solver: Any = None, **solver_options: Any) -> Theta:
        """Return the value of ``subproblem(t)`` and its slope. No variable changes.

        Returns
        -------
        value, slope : float
            A named pair. The value is infinite, and the slope NaN, if the subproblem is
            infeasible or unbounded.

        Examples
        --------
        >>> t, x = cp.Variable(), cp.Variable()
        >>> problem = gcp.GeneralizedConeProblem(cp.Minimize(t), [t * x >= 6, x <= 2, x >= 1])
        >>> theta = problem.theta(1.0)
        >>> round(theta.value, 5), round(theta.slope, 5)
        (4.0, -2.0)
        """
        options = Options.parse({"solver": solver, "solver_opts": solver_options})
        check_parameters(self)
        route, level = self._route(), self._level(t)
        oracle = route.oracle(route.instance(options), replace(options, algorithm="paper"))
        for _ in range(THETA_TRIES):
            evidence = oracle.probe(level, -inf, inf)
            if evidence.lower == inf:
                return Theta(inf, nan)
            if not (evidence.failed or evidence.is_auxiliary):
                return Theta(float(evidence.theta), float(route.model.orientation * evidence.slope))
        raise cp.SolverError(f"The subproblem at t={t} was not solved: {evidence.status}.")

    def _route(self) -> PencilRoute:
        route = state_of(self).choice(Options()).route
        if not isinstance(route, PencilRoute):
            raise StructureError(
                "A constraint holds a quasiconvex atom that has no rule here. Write its sublevel "
                "set with convex constraints."
            )
        return route

    def _level(self, t: float) -> float:
        model = self._route().model
        level = model.orientation * float(t)
        is_convex = all(b.b is None or (level * b.b).is_concave() for b in model.branches)
        if not (abs(level) < inf and is_convex):
            raise ValueError(
                f"There is no convex subproblem at t={t}. Stay within the level's bounds."
            )
        return level
