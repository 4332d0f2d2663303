"""Replaces variables of a problem by numbers or parameters."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from .._cvxpy.internals import parameter_value, values_kept
from .._cvxpy.trees import declared_attributes, substituted
from .._model.declare.membership import ConeConstraint, dense
from .._model.declare.residual import attribute_violation
from .._verify import TOLERANCE


def fix(problem: cp.Problem, values: Mapping[cp.Variable, Any]) -> cp.Problem:
    """Return a new problem in which some variables are replaced by values.

    The other variables are shared with `problem`, which is unchanged, and the constraints keep
    their order. With parameters as the values, the new problem is compiled once for all of them.

    Parameters
    ----------
    problem : cp.Problem
    values : dict
        For each variable, a number, an array or a `cp.Parameter` of the same shape.

    Raises
    ------
    ValueError
        If a value has the wrong shape, or breaks an attribute such as ``nonneg=True``. A
        parameter is checked at the value that it has now.

    Examples
    --------
    >>> x, y = cp.Variable(), cp.Variable()
    >>> problem = cp.Problem(cp.Minimize(x), [x * y >= 6])
    >>> round(gcp.fix(problem, {y: 2.0}).solve(method="decomposed"), 5)
    3.0
    """
    if not isinstance(values, Mapping):
        raise TypeError("Give the values to fix as {variable: value, ...}.")
    known = {id(variable) for variable in problem.variables()}
    for variable in values:
        if id(variable) not in known:
            raise ValueError(f"{variable} is not one of the problem's cp.Variable objects.")
    images = {variable.id: _image(variable, value) for variable, value in values.items()}

    def image(node: cp.Expression) -> cp.Expression | None:
        return images.get(node.id) if isinstance(node, cp.Variable) else None

    def fixed(constraint: cp.Constraint) -> cp.Constraint:
        if not any(variable.id in images for variable in constraint.variables()):
            return constraint
        if isinstance(constraint, ConeConstraint):
            return constraint._substituted(image)
        new = substituted(constraint, image)
        return new if new.variables() else _despite_rounding(new)

    objective = type(problem.objective)(substituted(problem.objective.expr, image))
    found = cp.Problem(objective, [fixed(constraint) for constraint in problem.constraints])
    if stuck := [variable for variable in found.variables() if variable.id in images]:
        raise ValueError(
            f"{stuck[0]} stands inside cp.perspective, where it cannot be replaced. Add the "
            f"constraint {stuck[0]} == value instead."
        )
    return found


def _image(variable: cp.Variable, value: Any) -> cp.Expression:
    """Return the value as an expression, after checking it against the variable."""
    if isinstance(value, cp.Expression) and not isinstance(value, cp.Parameter | cp.Constant):
        raise ValueError(f"The value of {variable} must be a number, an array or a cp.Parameter.")
    image = value if isinstance(value, cp.Expression) else cp.Constant(dense(value))
    if image.shape != variable.shape:
        raise ValueError(
            f"{variable} has the shape {variable.shape}, but its value has {image.shape}. "
            "Give it a value of the same shape."
        )
    number = parameter_value(image) if isinstance(image, cp.Parameter) else image.value
    if number is not None:
        with values_kept([variable]):
            try:
                variable.value = number
                is_valid = bool(np.isfinite(dense(number)).all())
                is_valid &= attribute_violation(variable) <= TOLERANCE
            except ValueError:
                is_valid = False
        if not is_valid:
            has = declared_attributes(variable)
            raise ValueError(
                f"The value of {variable} must be finite, and meet its attributes "
                f"({', '.join(has) or 'real'}). Change the value, or drop them."
            )
    return image


def _despite_rounding(constraint: cp.Constraint) -> cp.Constraint:
    """Restate a constraint without variables so that rounding does not make it infeasible.

    Its values often come from an earlier solve, which left them on its boundary.
    """
    excess = _Excess(constraint)
    if parameters := constraint.parameters():  # the zero term keeps them in the problem
        parts = (cp.sum(p if p.is_real() else cp.real(p)) for p in parameters)
        return cp.CallbackParam(excess) + 0 * sum(parts) <= 0
    return cp.Constant(excess()) <= 0 if np.max(constraint.violation()) > 0 else constraint


class _Excess:
    """Computes a constraint's violation beyond rounding. Unlike a closure, it can be pickled."""

    def __init__(self, constraint: cp.Constraint) -> None:
        self._constraint = constraint

    def __call__(self) -> float:
        leaves = [*self._constraint.constants(), *self._constraint.parameters()]
        size = max(np.abs(dense(leaf.value)).max() for leaf in leaves)
        return 1.0 if np.max(self._constraint.violation()) > TOLERANCE * size else -1.0
