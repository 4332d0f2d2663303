"""The derivative of the optimal value with respect to a parameter."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from .._cvxpy.internals import parameter_value, store_value, stored_value, values_kept
from .._linalg.types import Array
from .._model.declare.checks import check_belongs
from .._model.declare.membership import dense
from .._model.declare.statement import sign_of
from .._report.result import Prediction
from .state import state_of


def sensitivity(problem: cp.Problem, parameter: cp.Parameter) -> Any:
    """Return the derivative of the optimal value with respect to a parameter.

    It differentiates the Lagrangian at the last solution. Where the optimal value has a kink, the
    result is one of its subgradients.

    Parameters
    ----------
    problem : cp.Problem
        Solved to optimality with ``method="decomposed"``, at the parameters' present values.
    parameter : cp.Parameter

    Returns
    -------
    float or numpy.ndarray
        G in the parameter's shape: a change D moves the value by ``sum(real(conj(G) * D))``.
        It has the parameter's own structure, so it is symmetric if the parameter is.

    Raises
    ------
    ValueError
        If there is no solution yet, or no derivative.

    Examples
    --------
    >>> x, cap = cp.Variable(nonneg=True), cp.Parameter(value=1.0)
    >>> problem = cp.Problem(cp.Maximize(x / (x + 1)), [x <= cap])
    >>> round(problem.solve(method="decomposed"), 5), round(gcp.sensitivity(problem, cap), 5)
    (0.5, 0.25)
    """
    check_belongs(parameter, problem)
    if isinstance(parameter, cp.CallbackParam):
        raise ValueError(f"{parameter} is a callback. Ask for a cp.Parameter that it reads.")
    prediction = _prediction(problem)
    value = dense(stored_value(parameter)).astype(complex if parameter.is_complex() else float)
    with values_kept([parameter]):
        gradient = _gradient(prediction, parameter, value)
    if parameter.sparse_idx is not None:
        entries, gradient = gradient, np.zeros(parameter.shape)
        gradient[parameter.sparse_idx] = entries
    return (
        (sign_of(problem) * gradient).item() if parameter.ndim == 0 else sign_of(problem) * gradient
    )


def _prediction(problem: cp.Problem) -> Prediction:
    """Return the first-order model of the last solve, or raise if it is missing or stale."""
    solved = state_of(problem).solved
    if solved is None or solved.stats is not problem.solver_stats:
        raise ValueError("There is no solution yet. Call solve(method='decomposed') first.")
    for parameter, value in zip(problem.parameters(), solved.parameter_values):
        now = parameter_value(parameter)
        if now is None or not np.array_equal(dense(now), dense(value)):
            raise ValueError(f"The parameter {parameter} has changed since the solve. Solve again.")
    if problem.status != cp.OPTIMAL:
        raise ValueError(f"There is no derivative: the status is {problem.status}, not optimal.")
    if solved.prediction is None:
        raise ValueError(
            "There is no derivative, because the solve found no multipliers. Integer variables and "
            "step functions have none, and a quadratic program needs a conic solver."
        )
    return solved.prediction


def _gradient(prediction: Prediction, parameter: cp.Parameter, value: Array) -> Array:
    """Return the analytic gradient if a test direction confirms it, and else differences."""
    centre, gradient = prediction.value(), np.zeros_like(value)
    steps = 1e-5 * np.maximum(np.abs(value), 1e-3 * np.abs(value).max(initial=0) or 1e-2)
    quick = prediction.gradient(parameter)
    if quick is not None and quick.shape == value.shape and not _is_structured(parameter):
        side = -1 if parameter.is_nonpos() else 1
        change = side * steps * np.random.default_rng(0).uniform(0.5, 1, value.shape)
        miss = _rate(prediction, centre, parameter, value, change) - np.sum(quick * change)
        if abs(miss) <= 1e-6 * np.abs(quick * change).sum() + 1e-14 * abs(centre):
            return quick
    for direction in _directions(parameter, value):
        step = steps[direction != 0].max()
        rate = _rate(prediction, centre, parameter, value, step * direction) / step
        gradient += rate * direction / np.count_nonzero(direction)
    return gradient


def _is_structured(parameter: cp.Parameter) -> bool:
    kinds = ("symmetric", "hermitian", "PSD", "NSD", "diag", "complex", "imag")
    return any(parameter.attributes[kind] for kind in kinds)


def _directions(parameter: cp.Parameter, value: Array) -> Iterator[Array]:
    """Yield an orthogonal basis of the changes that the parameter's attributes allow."""
    has = parameter.attributes
    is_mirrored = has["symmetric"] or has["hermitian"] or has["PSD"] or has["NSD"]
    units = [1j] if has["imag"] else [1, 1j] if parameter.is_complex() else [1]
    for index in np.ndindex(value.shape):
        is_diagonal = len(index) > 1 and index[-1] == index[-2]
        if (is_mirrored and index[-2] > index[-1]) or (has["diag"] and not is_diagonal):
            continue
        for unit in units[: 1 if is_mirrored and is_diagonal else 2]:
            direction = np.zeros_like(value)
            direction[index] = unit
            if is_mirrored:
                direction[(*index[:-2], index[-1], index[-2])] = np.conj(unit)
            yield direction


def _rate(
    prediction: Prediction, centre: float, parameter: cp.Parameter, value: Array, change: Array
) -> float:
    """Return the predicted change along `change`, exact if the data are affine in it."""
    rates = []
    for side in (1, -1):
        moved = value + side * change
        if (parameter.is_nonneg() and moved.min() < 0) or (
            parameter.is_nonpos() and moved.max() > 0
        ):
            continue
        store_value(parameter, moved)
        rates.append(side * (prediction.value() - centre))
    if not rates or not np.ptp(rates) <= 0.01 * np.abs(rates).max() + 1e-9 * abs(centre) + 1e-13:
        raise ValueError(
            f"The problem's data are not differentiable in {parameter} at its present value. Let "
            "the parameter enter affinely, such as a factor F in place of the matrix F.T @ F."
        )
    return float(np.mean(rates))
