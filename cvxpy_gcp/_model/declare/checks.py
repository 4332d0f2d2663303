"""Refuses data that no solver can work with, and says where it is."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.error import ParameterError

from ..._cvxpy.internals import parameter_value
from ..._cvxpy.printing import brief


class MissingValueError(ParameterError, ValueError):
    """A parameter has no usable value."""


def check_constants(problem: cp.Problem) -> None:
    seen = set()
    for part in [problem.objective, *problem.constraints]:
        pending = list(part.args)
        while pending:
            node = pending.pop()
            if id(node) in seen or not isinstance(node, cp.Expression):
                continue
            seen.add(id(node))
            pending += node.args
            if isinstance(node, cp.Constant) and _has_nan(node.value):
                raise ValueError(f"{_name(part)} holds NaN data. Replace the NaN with a number.")


def check_parameters(problem: cp.Problem) -> None:
    for parameter in problem.parameters():
        value = parameter_value(parameter)
        if value is None or _has_nan(value):
            parts = [problem.objective, *problem.constraints]
            user = next(part for part in parts if any(p is parameter for p in part.parameters()))
            raise MissingValueError(
                f"{_name(user)} holds the parameter {parameter.name()}, which has "
                f"{'no value' if value is None else 'a NaN value'}. Set its value before solving."
            )


def check_belongs(parameter: cp.Parameter, problem: cp.Problem) -> None:
    if not any(parameter is known for known in problem.parameters()):
        raise ValueError(f"{parameter} is not one of the problem's cp.Parameter objects.")


def _has_nan(value: Any) -> bool:
    return bool(np.isnan(value.data if sp.issparse(value) else value).any())


def _name(part: Any) -> str:
    return f"The {'constraint' if isinstance(part, cp.Constraint) else 'objective'} {brief(part)}"
